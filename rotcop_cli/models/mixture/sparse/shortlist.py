"""Reallocate a step's rows with pi integrated out, paying only for a few corners' densities.

The corners are split at random into groups, and a row may move only within its own. Within a
group, every corner that holds a row is on a shortlist, and each empty one with probability
`chance`. Given the list, the target gains a factor `chance` for each empty corner on it. So an
empty corner's weight is divided by `chance`, and the Gibbs update over the list is exact.

That update uses rough densities, so it is only a proposal, which the true ones judge. They are
seldom needed: nearly always, the test would be passed whatever the error, within its known bound.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rotcop_cli.copulas.density import log_density
from rotcop_cli.models.mixture.moves.allocated import Grouped, group_rows, order_rows
from rotcop_cli.models.mixture.sparse.rough import (
    BLOCK,
    CLAYTON,
    ERROR,
    Rough,
    find,
    is_close,
    make_rough,
)
from rotcop_cli.models.mixture.state import State
from rotcop_cli.models.rotations.problem import Data
from rotcop_cli.numerics import Array, lanes, vector
from rotcop_cli.numerics.jit import inner, pasted
from rotcop_cli.numerics.lanes import NARROW
from rotcop_cli.numerics.lanes import load_narrow as load
from rotcop_cli.numerics.random import below

SPLITS = 2  # of the corners, into four groups
SCANS = 2  # passes over a block; its densities cost more than a pass does


class Shortlist(NamedTuple):
    chance: float
    group_of: Array  # (K,)
    members: Array  # (K,) the corners on the list
    place: Array  # (K,) each corner's position on it
    weights: Array  # by position, and then zeros
    without: Array  # ones, but for a zero in the middle
    rough: Rough


def make_shortlist(data: Data, chance: float) -> Shortlist:
    width = lanes.padded(len(data.corners))
    without = (np.arange(2 * width) != width).astype(np.float32)
    group_of, members, place = np.zeros((3, len(data.corners)), np.int64)
    weights = lanes.aligned(width)
    return Shortlist(chance, group_of, members, place, weights, without, make_rough(data))


@inner
def _split_corners(rng: Generator, data: Data, group_of: Array) -> None:
    """Into groups, by whether each of a few random digits equals another.

    Corners that overlap most stay together: opposite ones always, and neighbours often.
    """
    m, digits = data.rows.m, 0
    vector.fill(group_of, 0)
    first = digit = below(rng, m)
    for _ in range(min(SPLITS, m - 1)):
        digits |= 1 << digit
        while digits >> digit & 1:
            digit = below(rng, m)
        for k, code in enumerate(data.corners):
            group_of[k] = 2 * group_of[k] + ((code >> first ^ code >> digit) & 1)


@inner
def _weight(alpha: float, count: int, chance: float) -> float:
    """Corners with alpha >= 1 are always listed."""
    return alpha + count if count > 0 or alpha >= 1.0 else alpha / chance


@inner
def _error(data: Data, grouped: Grouped, row: int, k: np.uint64, excess: float, f: float) -> float:
    log_density(data.rows, data.corners[k], row, excess, grouped.line[:1])
    return grouped.line[0] - math.log(f)


@inner
def _propose(rng: Generator, short: Shortlist, first: int, width: int, at: int, own: float) -> int:
    """A position, for the row whose densities begin at `first`. `own` is the weight of its own."""
    vector.use_widest()
    f, weights, others = short.rough.f, short.weights, lanes.full_narrow(np.float32(0))
    for j in range(0, width, NARROW):
        weight = load(weights, j) * load(short.without, weights.size - at + j)
        others = others + weight * load(f, first + j)
    staying = own * f[np.uint64(first + at)]
    left = rng.random() * (lanes.total(others) + staying) - staying
    for j in range(width if left > 0.0 else 0):
        left -= weights[j] * f[np.uint64(first + j)] if j != at else 0.0
        if left <= 0.0:
            return j
    return at


@pasted
def _scan_rows(
    rng: Generator,
    data: Data,
    base: Array,
    state: State,
    z: Array,
    t: int,
    grouped: Grouped,
    short: Shortlist,
    rows: Array,
    width: int,
) -> None:
    """Redraw each of `rows`, whose densities are in `short.rough`."""
    counts, lagged, excess = state.counts[t], state.lagged[t], state.excess[t]
    chance, rough = short.chance, short.rough
    for i, row in enumerate(rows):
        old = np.uint64(z[np.uint64(row)])
        own = _weight(base[old] + lagged[old], counts[old] - 1, chance)
        at = short.place[old]
        to = _propose(rng, short, i * width, width, at, own)
        if to == at:
            continue
        new, chosen = np.uint64(short.members[np.uint64(to)]), rng.random()
        f, g = rough.f[np.uint64(i * width + at)], rough.f[np.uint64(i * width + to)]
        close = is_close(rough, excess[old], f) and is_close(rough, excess[new], g)
        if not (close and chosen < 1 - 2 * ERROR):
            gain = _error(data, grouped, row, new, excess[new], g)
            gain -= _error(data, grouped, row, old, excess[old], f)
            if not chosen < math.exp(gain):
                continue
        z[np.uint64(row)], short.weights[np.uint64(at)] = new, own
        counts[old] -= 1
        counts[new] += 1
        short.weights[np.uint64(to)] = base[new] + lagged[new] + counts[new]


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
    if data.rows.family == CLAYTON:
        order_rows(data, z, t, short.group_of, grouped)
    else:
        group_rows(data, z, t, short.group_of, grouped)
    for group in range(2**SPLITS):
        size, start, end = 0, grouped.first[group], grouped.first[group + 1]
        for k in range(base.size if end > start else 0):
            alpha = base[k] + lagged[k]
            if short.group_of[k] != group:
                continue
            if counts[k] > 0 or alpha >= 1.0 or rng.random() < chance:
                short.members[size], short.place[k] = k, size
                short.weights[size] = _weight(alpha, counts[k], chance)
                size += 1

        vector.fill(short.weights[size : size + NARROW], 0.0)
        for lo in range(start, end, BLOCK):
            hi = min(lo + BLOCK, end)
            width = find(data, state.excess[t], short.members[:size], grouped, lo, hi, short.rough)
            for _scan in range(SCANS):
                _scan_rows(rng, data, base, state, z, t, grouped, short, grouped.row[lo:hi], width)
