"""Reallocate the rows with pi integrated out, paying only for a few corners' densities.

A step's corners are split at random into groups, and a row may move only within its own. Within a
group, every corner that holds a row is on a shortlist, and each empty one with probability
`chance`. Given the list, the target gains a factor `chance` for each empty corner on it. So an
empty corner's weight is divided by `chance`, and the Gibbs update over the list is exact.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rotcop_cli.copulas.density import density, padded
from rotcop_cli.models.mixture.moves.allocated import Grouped, lay_out, order_rows
from rotcop_cli.models.mixture.state import State
from rotcop_cli.models.rotations.problem import Data
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner
from rotcop_cli.numerics.random import below

SPLITS = 2  # each halves the groups of corners
SCANS = 2  # passes over a group's rows; their densities cost more than a pass does


class Shortlist(NamedTuple):
    """Room for the list of corners that a row may move to.

    All but `chance` is scratch. From `members` on, the arrays are indexed by the place on the list.
    """

    chance: float
    group_of: Array  # (K,) each corner's group
    place: Array  # (K,) each listed corner's place on the list
    members: Array  # the listed corners
    alpha: Array  # their Dirichlet parameters
    if_empty: Array  # their weights while they hold no row
    weight: Array  # their weights now
    cumulative: Array  # one row's chances
    densities: Array  # (K, rows in a step)


def make_shortlist(data: Data, chance: float) -> Shortlist:
    count, rows = len(data.corners), data.rows.work.shape[1]
    by_corner = *np.zeros((3, count), np.int64), *np.zeros((4, count))
    return Shortlist(chance, *by_corner, densities=np.zeros((count, rows)))  # type: ignore[misc]


@inner
def _split_corners(rng: Generator, data: Data, group_of: Array) -> None:
    """Group the corners by whether each of a few random digits equals another digit.

    The corners that overlap most stay together: opposite ones always, and neighbours often.
    """
    m, digits = data.rows.m, 0
    vector.fill(group_of, 0)
    first = digit = below(rng, m)
    for _ in range(min(SPLITS, m - 2)):
        digits |= 1 << digit
        while digits >> digit & 1:
            digit = below(rng, m)
        for k, code in enumerate(data.corners):
            group_of[k] = 2 * group_of[k] + ((code >> first ^ code >> digit) & 1)


@inner
def _draw_list(
    rng: Generator, base: Array, state: State, t: int, group: int, short: Shortlist
) -> int:
    """List a group's corners, and return how many. Those with alpha >= 1 are always listed."""
    size = 0
    for k in range(base.size):
        alpha, count = base[k] + state.lagged[t, k], state.counts[t, k]
        if short.group_of[k] == group and (count or alpha >= 1.0 or rng.random() < short.chance):
            short.members[size], short.place[k], short.alpha[size] = k, size, alpha
            short.if_empty[size] = alpha if alpha >= 1.0 else alpha / short.chance
            short.weight[size] = alpha + count if count else short.if_empty[size]
            size += 1
    return size


@inner
def _scan(
    rng: Generator, rows: Array, z: Array, counts: Array, short: Shortlist, size: int
) -> None:
    """Redraw each row's corner from the list, given the corners of all other rows."""
    for i in range(rows.size):
        old = np.uint64(z[np.uint64(rows[i])])
        counts[old] -= 1
        at, total = np.uint64(short.place[old]), 0.0
        short.weight[at] = short.alpha[at] + counts[old] if counts[old] else short.if_empty[at]
        for j in range(size):
            total += short.weight[j] * short.densities[j, i]
            short.cumulative[j] = total
        limit, passed = total * rng.random(), 0
        for j in range(size - 1):
            passed += short.cumulative[j] < limit
        at = np.uint64(passed)
        new = np.uint64(short.members[at])
        counts[new] += 1
        z[np.uint64(rows[i])], short.weight[at] = new, short.alpha[at] + counts[new]


@inner
def reallocate(
    rng: Generator,
    data: Data,
    base: Array,
    state: State,
    z: Array,
    grouped: Grouped,
    short: Shortlist,
) -> None:
    """Update each row's corner z (rows,), and the counts."""
    for t in range(len(state.counts)):
        _split_corners(rng, data, short.group_of)
        order_rows(data, z, t, short.group_of, grouped)
        for group in range(2**SPLITS):
            rows = grouped.row[grouped.first[group] : grouped.first[group + 1]]
            size = _draw_list(rng, base, state, t, group, short) if rows.size else 0
            lay_out(data, rows, grouped)
            for j, k in enumerate(short.members[:size]):
                line = short.densities[j, : padded(rows.size)]
                density(grouped.rows, data.corners[k], 0 * k, state.excess[t, k], line)
            for _ in range(SCANS):
                _scan(rng, rows, z, state.counts[t], short, size)
