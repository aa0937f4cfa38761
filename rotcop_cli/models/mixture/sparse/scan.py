"""A Gibbs scan of rows over their shortlists, for a vector of lists at once.

It uses rough densities, so a move is only a proposal, which the true ones judge. They are seldom
needed: nearly always, the test would be passed whatever the error, within its known bound.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rotcop_cli.copulas.density import log_density
from rotcop_cli.models.mixture.sparse.rough import (
    BLOCK,
    ERROR,
    HIGHEST,
    LOWEST,
    Rough,
    is_close,
    make_rough,
)
from rotcop_cli.models.rotations.problem import Data
from rotcop_cli.numerics import Array, across, lanes, vector
from rotcop_cli.numerics.jit import inline, inner
from rotcop_cli.numerics.lanes import NARROW, Lanes, add_to, equal, full_narrow, less, store
from rotcop_cli.numerics.lanes import load_narrow as load

_ZERO, _ONE, _SURE = map(np.float32, (0, 1, 1 - 2 * ERROR))
_GRID = 2.0**24  # a uniform double holds two independent ones of single precision
_CHOICE, _TEST, _TO, _OLD, _NEW, _END = range(0, 6 * NARROW, NARROW)  # in `Lists.move`


class Lists(NamedTuple):
    """From `doubt` on, arrays are flat and in single precision. Their last axis is the lanes."""

    rough: Rough
    step: Array  # (lanes,)
    members: Array  # (lanes, positions) corners
    rows: Array  # (lanes, the most in a step)
    doubt: Array  # positive where some member's theta is beyond the rough densities' reach
    counts: Array  # by position, and then zeros; like the next three
    alpha: Array
    bonus: Array  # what the weight gains while the corner is empty
    totals: Array  # scratch, like the next
    move: Array
    at: Array  # by row in a block: its position, or -1 where a lane has no more rows
    f: Array  # by row in a block and position: the rough densities


def make_lists(data: Data) -> Lists:
    width = lanes.padded(len(data.corners))
    shapes = NARROW, (NARROW, width), (NARROW, np.diff(data.starts).max())
    sizes = 1, *[width] * 4, _END // NARROW, BLOCK, BLOCK * width
    whole = (np.zeros(shape, np.int64) for shape in shapes)
    real = (lanes.aligned(size * NARROW) for size in sizes)
    return Lists(make_rough(data), *whole, *real)


@inline
def _propose(
    lists: Lists, first: int, size: int, at: Lanes, arriving: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """New positions, and the densities at the old and the new. These begin at `first`.

    The rows leave the counts, and those before them join at the positions `arriving`.
    """
    total = old = new = to = position = full_narrow(_ZERO)
    for j in range(0, size * NARROW, NARROW):
        leaving, f = equal(position, at), load(lists.f, first + j)
        count = load(lists.counts, j) - leaving + equal(position, arriving)
        weight = count + load(lists.alpha, j) + less(count, _ONE) * load(lists.bonus, j)
        total, old, position = total + weight * f, old + leaving * f, position + _ONE
        store(count, lists.counts, j)
        store(total, lists.totals, j)
    limit, before = total * load(lists.move, _CHOICE), full_narrow(_ONE)
    for j in range(0, size * NARROW, NARROW):
        beyond = less(load(lists.totals, j), limit)
        to, new, before = to + beyond, new + (before - beyond) * load(lists.f, first + j), beyond
    return to - (to + _ONE) * less(at, _ZERO), old, new


@inner
def _judge(
    data: Data, excess: Array, lists: Lists, lane: int, at: int, row: int, line: Array
) -> None:
    """Undo a lane's move if it fails its test."""
    own, move, rough = excess[lists.step[lane]], lists.move[lane:], lists.rough
    old, new = lists.members[lane, at], lists.members[lane, int(move[_TO])]
    close = is_close(rough, own[old], move[_OLD]) and is_close(rough, own[new], move[_NEW])
    if close and move[_TEST] < _SURE:
        return
    gain = math.log(np.float64(move[_OLD]) / move[_NEW])
    for k, sign in ((new, 1), (old, -1)):
        log_density(data.rows, data.corners[k], row, own[k], line)
        gain += sign * line[0]
    if not move[_TEST] < math.exp(gain):
        move[_TO] = at


@inner
def scan(
    rng: Generator,
    data: Data,
    excess: Array,
    lists: Lists,
    done: int,
    rows: int,
    size: int,
    apart: int,
    line: Array,
) -> None:
    """Redraw `at` for so many `rows`, which follow `done` others, on lists of up to that `size`."""
    vector.use_widest()
    move, to, one = lists.move, full_narrow(-_ONE), full_narrow(_ONE)
    for i in range(rows):
        for lane in range(NARROW):
            if lists.at[np.uint64(i * NARROW + lane)] >= 0:
                both = rng.random() * _GRID
                move[_CHOICE + lane] = (math.floor(both) + 1) / _GRID
                move[_TEST + lane] = both - math.floor(both)
        at = load(lists.at, i * NARROW)
        to, old, new = _propose(lists, i * apart, size, at, to)
        sure = less(load(move, _TEST), _SURE) * less(load(lists.doubt, 0), _ONE)
        sure = sure * less(old, HIGHEST) * less(new, HIGHEST)
        sure = sure * less(full_narrow(LOWEST), old) * less(full_narrow(LOWEST), new)
        if across.total((one - equal(to, at)) * (one - sure)):
            store(to, move, _TO)
            store(old, move, _OLD)
            store(new, move, _NEW)
            for lane in range(NARROW):
                own = lists.at[i * NARROW + lane]
                if move[_TO + lane] != own:
                    _judge(data, excess, lists, lane, int(own), lists.rows[lane, done + i], line)
            to = load(move, _TO)
        store(to, lists.at, i * NARROW)
    for j in range(size):
        add_to(equal(to, np.float32(j)), lists.counts, j * NARROW)
