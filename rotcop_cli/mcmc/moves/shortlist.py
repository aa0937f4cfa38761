"""Reallocate a step's rows with pi integrated out, paying only for a shortlist of the corners.

Every corner that holds a row is on the list, and each empty one with probability `chance`. Given
the list, the target gains a factor `chance` for each empty corner on it. So an empty corner's
weight is divided by `chance`, and the Gibbs update over the list is exact.
"""

from typing import NamedTuple

from numpy.random import Generator

from rotcop_cli.copulas.density import density
from rotcop_cli.mcmc.state import Data, State
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner

BLOCK = 256  # rows whose densities are held at once
SCANS = 3  # passes over a block; its densities cost more than a pass does


class Shortlist(NamedTuple):
    members: Array  # (K,) the corners on the list
    place: Array  # (K,) each corner's position on it
    weights: Array  # (K,) by position
    f: Array  # (BLOCK, K) densities, by row and position
    line: Array  # (BLOCK,)


@inner
def _weight(alpha: float, count: int, chance: float) -> float:
    return alpha + count if count > 0 else alpha / (1.0 if alpha >= 1.0 else chance)


@inner
def reallocate(
    rng: Generator,
    data: Data,
    base: Array,
    state: State,
    z: Array,
    t: int,
    chance: float,
    short: Shortlist,
) -> None:
    """Update z (rows,) and the counts of step t. Corners with alpha >= 1 are always listed."""
    counts, lagged, size = state.counts[t], state.lagged[t], 0
    for k in range(base.size):
        alpha = base[k] + lagged[k]
        if counts[k] > 0 or alpha >= 1.0 or rng.random() < chance:
            short.members[size], short.place[k] = k, size
            short.weights[size] = _weight(alpha, counts[k], chance)
            size += 1
    weights = short.weights[:size]

    for lo in range(data.starts[t], data.starts[t + 1], BLOCK):
        n = min(BLOCK, data.starts[t + 1] - lo)
        for position in range(size):
            k = short.members[position]
            density(data.rows, data.corners[k], lo, state.excess[t, k], short.line[:n])
            for i in range(n):
                short.f[i, position] = short.line[i]
        for visit in range(SCANS * n):
            i = visit % n
            k, f = z[lo + i], short.f[i, :size]
            counts[k] -= 1
            position = short.place[k]
            weights[position] = _weight(base[k] + lagged[k], counts[k], chance)
            # Most rows stay where they are, so look there first.
            left = rng.random() * vector.dot(weights, f) - weights[position] * f[position]
            for other in range(size if left > 0.0 else 0):
                if other != position:
                    left -= weights[other] * f[other]
                    if left <= 0.0:
                        k = short.members[other]
                        break
            z[lo + i] = k
            counts[k] += 1
            weights[short.place[k]] = base[k] + lagged[k] + counts[k]
