"""The one place that rotates: a corner's digit 1 replaces u by 1 - u."""

import itertools

import numpy as np

from rotcop_cli.copulas import Family
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.jit import inline


def coordinates(family: Family, u: Array) -> Array:
    """A family's coordinates of rows u (n, m), plain and reflected: (2 m features, n)."""
    log_u, log_1mu = np.log(u.T), np.log1p(-u.T)
    sides = [family.coordinates(log_u, log_1mu), family.coordinates(log_1mu, log_u)]
    by_feature_variable_side: Array = np.moveaxis(np.array(sides), 0, 2)
    lines = int(np.prod(by_feature_variable_side.shape[:3]))
    return np.ascontiguousarray(by_feature_variable_side.reshape(lines, len(u)))


@inline
def column(m: int, corner: int, variable: int, feature: int) -> int:
    """The line of `coordinates` that holds one feature of one variable, as `corner` sees it."""
    return 2 * (feature * m + variable) + ((corner >> variable) & 1)


def reflect(u: Array, high: Array) -> Array:
    """Rows u (n, m) turned to the corners `high` (n, m), and kept strictly inside (0, 1)."""
    return np.clip(np.where(high, 1.0 - u, u), 2.0**-53, 1.0 - 2.0**-53)


def box_probability(family: Family, lower: Array, upper: Array, excess: Array) -> Array:
    """(n,) the probability of boxes under the unrotated form, by inclusion and exclusion.

    The bounds are (k, n) or (k, 1).
    """
    lower, upper = (1 - upper, 1 - lower) if family.SURVIVAL else (lower, upper)
    total = np.zeros(len(excess))
    for lowered in itertools.product(*([0, 1][: 1 + int(x.any())] for x in lower)):
        point = np.where(np.c_[list(lowered)], lower, upper)
        inside = point[(point < 1).any(axis=1)]  # a margin is of the same family
        if len(inside) > 1:
            inside = family.textbook_cdf(inside.clip(1e-300, 1 - 1e-16), excess)[None]
        total += (-1) ** sum(lowered) * inside.prod(axis=0)
    return np.maximum(total, 0)
