"""The final states of one forecast's chains, from which the next forecast's start."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from rotcop_cli.store import atomic
from rotcop_cli.store.checkpoint import UNREADABLE, Arrays
from rotcop_cli.version import __version__

FinalStates = dict[str, list[Arrays]]  # by stage and chain


def save(path: Path, states: FinalStates) -> None:
    flat: dict[str, Any] = {
        f"{__version__}/{stage}/{i}/{name}": array
        for stage, chains in states.items()
        for i, chain in enumerate(chains)
        for name, array in chain.items()
    }
    np.savez(buffer := io.BytesIO(), **flat)
    atomic.write(path, buffer.getbuffer())


def load(path: Path) -> FinalStates:
    """Read the final states.

    They are empty if the file is missing, damaged or of another version.
    """
    found: dict[str, dict[str, Arrays]] = {}
    try:
        with np.load(path) as file:
            for key in file:
                version, stage, chain, name = key.split("/")
                if version == __version__:
                    found.setdefault(stage, {}).setdefault(chain, {})[name] = file[key]
    except UNREADABLE:
        return {}
    return {stage: list(chains.values()) for stage, chains in found.items()}
