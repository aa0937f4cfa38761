"""A rank is only an estimate of the value on the unit scale.

Taken at face value, the ranks of a small step blur the tails: Frank's copula and Gumbel's then both
pass for a Gaussian one. So a pair of ranks counts as the mean density over the values that could
have given it. Those are two order statistics, taken as jointly normal on the probit scale. Their
correlation is that of the two empirical cdfs, under a Gaussian copula fitted to the step.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from rotcop_cli.copulas import elliptical
from rotcop_cli.copulas.ranges import Ranges
from rotcop_cli.numerics import Array

MOST_ROWS = 300  # in a step; with more, the noise is too small to matter


def nodes(u: Ranges, v: Ranges, among: Array, step: Array) -> list[tuple[Ranges, Ranges]]:
    """Four points of equal weight for each row. `among` (2, rows) is the number of values ranked.

    A tied row keeps its ranges.
    """
    if np.median(among) > MOST_ROWS:
        return [(u, v)]
    p, untied = np.array([u.middle, v.middle]), (u.lower == u.upper) & (v.lower == v.upper)
    centre = ndtri(np.where(untied, (p * (among + 1) - 0.375) / (among + 0.25), p))
    spread = np.sqrt(2 * np.pi * p * (1 - p) / (among + 2)) * np.exp(ndtri(p) ** 2 / 2)
    cross, squares = (np.bincount(step, x) for x in (centre.prod(0), (centre**2).mean(0)))
    # A tiny step's ranks often agree by chance, so its correlation is kept from reaching 1.
    rho = (cross / (squares + 2 / np.bincount(step).clip(1)))[step]
    both = elliptical.gaussian(p[0], p[1], rho, False, False) - p.prod(axis=0)
    together = np.clip(both / np.sqrt((p * (1 - p)).prod(axis=0)), -1, 1)
    along, across = np.sqrt((1 + together) / 2), np.outer([1, -1], np.sqrt((1 - together) / 2))

    def moved(x: Ranges, point: Array) -> Ranges:
        return Ranges(np.where(untied, point, x.lower), np.where(untied, point, x.upper))

    points = [ndtr(centre + spread * (i * along + j * across)) for i in (1, -1) for j in (1, -1)]
    return [(moved(u, x), moved(v, y)) for x, y in points]
