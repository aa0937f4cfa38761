"""Ranks and quantiles of a sample, without the cost of importing SciPy's statistics."""

from collections.abc import Sequence

import numpy as np

from rotcop_cli.numerics import Array


def mid_ranks(values: Array) -> Array:
    """Ranks from 1, which ties share."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts - 1) / 2)[which]


def weighted_quantiles(values: Array, weights: Array, levels: Sequence[float]) -> Array:
    """Each value lies at the middle of its weight, and quantiles between two are interpolated."""
    order = np.argsort(values)
    middles = weights[order].cumsum() - weights[order] / 2
    return np.interp(np.multiply(levels, weights.sum()), middles, values[order])
