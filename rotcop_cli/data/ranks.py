"""The rank transform, and the way back to a step's own units."""

import numpy as np
from numpy.random import Generator

from rotcop_cli.numerics import Array
from rotcop_cli.numerics.ranks import mid_ranks


def to_unit_scale(values: Array, rng: Generator | None = None) -> Array:
    """rank / (n + 1). Ties share their mid-rank, or with `rng` are put in random order."""
    if rng is not None:
        return (np.argsort(np.lexsort([rng.random(len(values)), values])) + 1) / (len(values) + 1)
    return mid_ranks(values) / (len(values) + 1)


def empirical_cdf(sample: Array, values: Array) -> Array:
    """Mid-ranks of `values` in `sample`: linear between its points, and flat beyond them."""
    order = np.sort(sample)
    return np.interp(values, order, to_unit_scale(order))


def empirical_quantile(sample: Array, u: Array) -> Array:
    return np.interp(u, np.arange(1, len(sample) + 1) / (len(sample) + 1), np.sort(sample))
