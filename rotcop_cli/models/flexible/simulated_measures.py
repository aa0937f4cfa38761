"""Measures of the pairs outside a vine's first tree, which have no formula and are simulated.

One large sample from the mean copula gives each value. Small samples from single draws, all made
from the same quasi-random points, give the differences between draws.
"""

import functools
from typing import NamedTuple

import numpy as np

from rotcop_cli.models.flexible import checkerboard
from rotcop_cli.numerics import Array

DRAWS, POINTS, CELLS = 100, 2048, 32  # for the differences
BOX_DRAWS, BOX_POINTS = 100, 256  # the same for the probability of a box
MEAN_POINTS = 2**15


@functools.cache
def sobol(count: int, m: int) -> Array:
    from scipy.stats import qmc

    return qmc.Sobol(m, seed=0).random(count)


def masses(first: Array, second: Array, sets: int, cells: int) -> Array:
    """(sets, cells, cells) the share of rows in each cell. The sets of rows lie end to end."""
    place = (first * cells + second).reshape(sets, -1) + cells * cells * np.arange(sets)[:, None]
    counts = np.bincount(place.ravel(), minlength=sets * cells * cells)
    return counts.reshape(sets, cells, cells) / place.shape[1]


class Measures(NamedTuple):
    tau: Array  # (sets,)
    rho: Array
    corners: Array  # (sets, 4, cells) the mass between each corner and each node on its diagonal

    @classmethod
    def of(cls, mass: Array) -> "Measures":
        turned = np.stack([mass, mass[:, :, ::-1], mass[:, ::-1], mass[:, ::-1, ::-1]], axis=1)
        rings = np.tril(turned).sum(axis=-1) + np.triu(turned, 1).sum(axis=-2)
        return cls(checkerboard.tau_of(mass), checkerboard.rho_of(mass), rings.cumsum(axis=-1))

    def extremes(self, levels: Array) -> Array:
        """(sets, levels, 4) the mass within each level of each corner, divided by that level."""
        x = checkerboard.nodes(self.corners.shape[-1])[1:]
        shares = np.array([np.interp(levels, x, one) for one in np.eye(len(x))])
        return (self.corners / x @ shares).transpose(0, 2, 1)


def around(mean: Array, draws: Array, count: int) -> Array:
    """`count` draws with the value `mean` (1, ...) and the spread of `draws`."""
    return (mean + draws - draws.mean(axis=0))[np.arange(count) * len(draws) // count]
