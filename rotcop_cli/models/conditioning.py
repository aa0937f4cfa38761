"""Simulate some variables given others, for any kind of model and in any order.

Each simulated row is the end of a Metropolis chain of its own, on the probit scale. It starts from
a row of a large joint sample that lies near the given values, and so is nearly right already. It
moves by differences between two other such rows, which have the right size and direction, and can
leap between corners.
"""

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri

from rotcop_cli.models.draws import Draws
from rotcop_cli.numerics import Array

JOINT_ROWS, NEIGHBOURS = 100_000, 300
STEPS, STEPS_PER_VARIABLE = 30, 25
_SHRINKS = (1.0, 0.6, 0.3, 0.1)
_ROWS_AT_ONCE = 20_000


def simulate(draws: Draws, rng: Generator, bounds: Array, count: int) -> Array:
    """Simulate the open variables, as (given rows, count, m).

    `bounds` (2, given rows, m) are (0, 1) where a variable is open.
    """
    mean, given = draws.mean(), bounds[1] - bounds[0] < 1
    joint = mean.sample(rng, rng.integers(len(mean), size=JOINT_ROWS))
    out = np.empty((bounds.shape[1], count, draws.m))
    for pattern in np.unique(given, axis=0):
        alike = np.flatnonzero((given == pattern).all(axis=1))
        if not pattern.any():
            made = mean.sample(rng, rng.integers(len(mean), size=len(alike) * count))
            out[alike] = made.reshape(len(alike), count, -1)
            continue
        tree, total = KDTree(ndtri(joint[:, pattern])), len(alike) * count
        for chains in np.array_split(np.arange(total), 1 + total // _ROWS_AT_ONCE):
            rows, own = np.unique(alike[chains // count], return_inverse=True)
            middle = ndtri(bounds[:, rows][..., pattern].mean(axis=0))
            near = tree.query(middle, NEIGHBOURS)[1]
            found = _metropolis(mean, rng, bounds[:, rows[own]], ndtri(joint)[near], own)
            out[rows[own], chains % count] = found
    return out


def _metropolis(mean: Draws, rng: Generator, bounds: Array, near: Array, own: Array) -> Array:
    """Run one chain for each simulated row.

    A tied value moves too, within its range. `near` (given rows, neighbours, m) holds the joint
    sample's nearest rows.
    """
    (lower, upper), n = bounds, len(own)
    free, tied = lower < upper, (lower < upper) & (upper - lower < 1)

    def neighbour() -> Array:
        found = near[own, rng.integers(NEIGHBOURS, size=n)]
        return np.where(tied, rng.standard_normal(found.shape), found) * free

    def target(z: Array) -> tuple[Array, Array]:
        u = np.clip(lower + (upper - lower) * ndtr(z), 1e-12, 1 - 1e-12)
        return u, mean.quick_log_density(u) - 0.5 * np.sum(z * z, axis=1)

    z = neighbour()
    u, current = target(z)
    for _ in range(STEPS + STEPS_PER_VARIABLE * int(free.sum(axis=1).max())):
        new_z = z + rng.choice(_SHRINKS, (n, 1)) * (neighbour() - neighbour())
        new_u, new = target(new_z)
        taken = new - current > -rng.standard_exponential(n)
        z[taken], u[taken], current[taken] = new_z[taken], new_u[taken], new[taken]
    return u
