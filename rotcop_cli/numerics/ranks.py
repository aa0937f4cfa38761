"""Ranks of a sample, without the cost of importing SciPy's statistics."""

import numpy as np

from rotcop_cli.numerics import Array


def mid_ranks(values: Array) -> Array:
    """Ranks from 1, which ties share."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts - 1) / 2)[which]
