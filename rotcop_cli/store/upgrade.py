"""Carry a checkpoint forward from an earlier version, so that its fit goes on."""

import numpy as np

from rotcop_cli.store.checkpoint import Saved
from rotcop_cli.version import __version__


def resumable(saved: Saved) -> bool:
    """Whether this version's samplers can go on from `saved`, which is altered to suit them."""
    if saved.progress["version"] != "0.2.0":
        return bool(saved.progress["version"] == __version__)
    for chain in saved.chains:
        if "guide_curves" in chain:  # its rates were all 1, and its power was its spread squared
            curves = chain["guide_curves"]
            chain["guide_rates"] = np.ones_like(chain["guide_counts"])
            chain["guide_curves"] = np.concatenate([curves, curves[..., 1:] ** 2], axis=-1)
    return True
