"""Reallocate the rows with pi integrated out, paying only for a few corners' densities.

A step's corners are split at random into groups, and a row may move only within its own. Within a
group, every corner that holds a row is on a shortlist, and each empty one with probability
`chance`. Given the list, the target gains a factor `chance` for each empty corner on it. So an
empty corner's weight is divided by `chance`, and the Gibbs update over the list is exact.

Given the trials, the groups are independent. So those of a few steps share a vector, a lane each.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rotcop_cli.models.mixture.moves.allocated import Grouped, order_rows
from rotcop_cli.models.mixture.sparse.rough import BLOCK, find, is_close
from rotcop_cli.models.mixture.sparse.scan import Lists, make_lists, scan
from rotcop_cli.models.mixture.state import State
from rotcop_cli.models.rotations.problem import Data
from rotcop_cli.numerics import Array, across, vector
from rotcop_cli.numerics.jit import inner
from rotcop_cli.numerics.lanes import NARROW
from rotcop_cli.numerics.random import below

SPLITS = 2  # of the corners
GROUPS = 2**SPLITS
SCANS = 2  # passes over a block; its densities cost more than a pass does


class Shortlist(NamedTuple):
    chance: float
    group_of: Array  # (K,)
    place: Array  # (lanes, K) each corner's position on its list
    size: Array  # (lanes,) of each list
    rows: Array  # (lanes,) how many each group has
    lists: Lists


def make_shortlist(data: Data, chance: float) -> Shortlist:
    group_of, (size, rows) = np.zeros(len(data.corners), np.int64), np.zeros((2, NARROW), np.int64)
    place = np.zeros((NARROW, len(group_of)), np.int64)
    return Shortlist(chance, group_of, place, size, rows, make_lists(data))


@inner
def _split_corners(rng: Generator, data: Data, group_of: Array) -> None:
    """Into groups, by whether each of a few random digits equals another.

    Corners that overlap most stay together: opposite ones always, and neighbours often.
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
def _draw_lists(
    rng: Generator, base: Array, state: State, t: int, first: int, short: Shortlist
) -> None:
    """Step t's, in the lanes from the `first`. Corners with alpha >= 1 are always listed."""
    lists = short.lists
    for k in range(base.size):
        alpha, count = base[k] + state.lagged[t, k], state.counts[t, k]
        if count > 0 or alpha >= 1.0 or rng.random() < short.chance:
            lane = np.uint64(first + short.group_of[k])
            j = np.uint64(short.size[lane])
            short.size[lane] += 1
            short.place[lane, k], lists.members[lane, j], lists.step[lane] = j, k, t
            at = j * np.uint64(NARROW) + lane
            lists.counts[at], lists.alpha[at] = count, alpha
            lists.bonus[at] = alpha / short.chance - alpha if alpha < 1.0 else 0.0
            lists.doubt[lane] += not is_close(lists.rough, state.excess[t, k], 1.0)


@inner
def _redraw(
    rng: Generator, data: Data, state: State, z: Array, grouped: Grouped, short: Shortlist
) -> None:
    """The rows of all lanes, a block at a time. Leaves the lists empty."""
    lists, longest, most = short.lists, 0, 0
    for lane in range(NARROW):
        longest = max(longest, short.size[lane] * (short.rows[lane] > 0))
        most = max(most, short.rows[lane])
    apart = (longest + NARROW - 1) // NARROW * NARROW**2
    for done in range(0, most, BLOCK):
        length = min(most - done, BLOCK)
        vector.fill(lists.at[: length * NARROW], -1.0)
        for lane in range(NARROW):
            rows, t = lists.rows[lane, done : min(done + BLOCK, short.rows[lane])], lists.step[lane]
            members = lists.members[lane, : short.size[lane] * (rows.size > 0)]
            at, f, place = lists.at[lane:], lists.f[lane * NARROW :], short.place[lane]
            find(data, state.excess[t], members, rows, grouped, lists.rough, f, apart)
            for i in range(rows.size):
                at[np.uint64(i * NARROW)] = place[np.uint64(z[np.uint64(rows[i])])]
        for square in range(0, length * apart, NARROW**2):
            across.transpose(lists.f, square)
        for _scan in range(SCANS):
            scan(rng, data, state.excess, lists, done, length, longest, apart, grouped.line[:1])
        for lane in range(NARROW):
            rows = lists.rows[lane, done : min(done + BLOCK, short.rows[lane])]
            at, members = lists.at[lane:], lists.members[lane]
            for i in range(rows.size):
                z[np.uint64(rows[i])] = members[np.uint32(at[np.uint64(i * NARROW)])]
    for lane in range(NARROW):
        for j in range(short.size[lane]):
            cell = np.uint64(j * NARROW + lane)
            state.counts[lists.step[lane], lists.members[lane, j]] = lists.counts[cell]
            lists.counts[cell] = lists.alpha[cell] = lists.bonus[cell] = 0
        short.size[lane] = short.rows[lane] = lists.doubt[lane] = 0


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
    """Update z (rows,) and the counts."""
    for t in range(len(state.counts)):
        first = t * GROUPS % NARROW
        _split_corners(rng, data, short.group_of)
        _draw_lists(rng, base, state, t, first, short)
        order_rows(data, z, t, short.group_of, grouped)
        for group in range(GROUPS):
            rows = grouped.row[grouped.first[group] : grouped.first[group + 1]]
            vector.copy(rows, short.lists.rows[first + group, : rows.size])
            short.rows[first + group] = rows.size
        if first + GROUPS == NARROW or t == len(state.counts) - 1:
            _redraw(rng, data, state, z, grouped, short)
