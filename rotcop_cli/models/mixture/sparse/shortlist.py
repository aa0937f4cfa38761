"""Reallocate a step's rows with pi integrated out, paying only for a few corners' densities.

The corners are split at random into groups, and a row may move only within its own. Within a
group, every corner that holds a row is on a shortlist, and each empty one with probability
`chance`. Given the list, the target gains a factor `chance` for each empty corner on it. So an
empty corner's weight is divided by `chance`, and the Gibbs update over the list is exact.
"""

from typing import NamedTuple

from numpy.random import Generator

from rotcop_cli.copulas.density import density, padded
from rotcop_cli.models.mixture.moves.allocated import Grouped, group_rows
from rotcop_cli.models.mixture.state import State
from rotcop_cli.models.rotations.problem import Data
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner, pasted
from rotcop_cli.numerics.random import below

BLOCK = 256  # rows whose densities are held at once
SCANS = 2  # passes over a block; its densities cost more than a pass does


class Shortlist(NamedTuple):
    chance: float
    group_of: Array  # (K,)
    members: Array  # (K,) the corners on the list
    place: Array  # (K,) each corner's position on it
    weights: Array  # (K,) by position
    f: Array  # (BLOCK, K) densities, by row and position


@inner
def _split_corners(rng: Generator, data: Data, group_of: Array) -> None:
    """Into up to four groups, by whether two random digits equal a third.

    Corners that overlap most stay together: opposite ones always, and neighbours often.
    """
    a, b, c = below(rng, data.rows.m), below(rng, data.rows.m), below(rng, data.rows.m)
    for k in range(group_of.size):
        code = data.corners[k]
        group_of[k] = 2 * ((code >> a ^ code >> b) & 1) + ((code >> a ^ code >> c) & 1)


@inner
def _weight(alpha: float, count: int, chance: float) -> float:
    """Corners with alpha >= 1 are always listed."""
    return alpha + count if count > 0 or alpha >= 1.0 else alpha / chance


@pasted
def _scan_rows(
    rng: Generator,
    base: Array,
    lagged: Array,
    counts: Array,
    z: Array,
    rows: Array,
    short: Shortlist,
    size: int,
) -> None:
    """Redraw each of `rows`, whose densities are in `short.f`, among the first `size` members."""
    weights, chance = short.weights[:size], short.chance
    for i, row in enumerate(rows):
        f = short.f[i, :size]
        k = z[row]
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
        z[row] = k
        counts[k] += 1
        weights[short.place[k]] = base[k] + lagged[k] + counts[k]


@inner
def reallocate(
    rng: Generator,
    data: Data,
    base: Array,
    state: State,
    z: Array,
    t: int,
    grouped: Grouped,
    short: Shortlist,
) -> None:
    """Update z (rows,) and the counts of step t."""
    counts, lagged, chance = state.counts[t], state.lagged[t], short.chance
    _split_corners(rng, data, short.group_of)
    group_rows(data, z, t, short.group_of, grouped)
    for group in range(4):
        size, start, end = 0, grouped.first[group], grouped.first[group + 1]
        for k in range(base.size if end > start else 0):
            alpha = base[k] + lagged[k]
            if short.group_of[k] != group:
                continue
            if counts[k] > 0 or alpha >= 1.0 or rng.random() < chance:
                short.members[size], short.place[k] = k, size
                short.weights[size] = _weight(alpha, counts[k], chance)
                size += 1

        for lo in range(start, end, BLOCK):
            rows = grouped.row[lo : min(lo + BLOCK, end)]
            line = grouped.line[: padded(rows.size)]
            for position in range(size):
                k = short.members[position]
                density(grouped.rows, data.corners[k], lo, state.excess[t, k], line)
                for i in range(rows.size):
                    short.f[i, position] = line[i]
            for _scan in range(SCANS):
                _scan_rows(rng, base, lagged, counts, z, rows, short, size)
