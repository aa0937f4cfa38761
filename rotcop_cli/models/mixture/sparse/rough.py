"""Rows' densities in a list of corners, in single precision. They only propose allocations.

Clayton's are found for several corners at once, one in each lane. Those of other families are
rounded from the true ones.
"""

import math
from typing import NamedTuple

import numpy as np

from rotcop_cli.copulas.density import CLAYTON, density, padded
from rotcop_cli.models.mixture.moves.allocated import Grouped, lay_out
from rotcop_cli.models.rotations.problem import Data
from rotcop_cli.numerics import Array, lanes, vector
from rotcop_cli.numerics.jit import inline, inner
from rotcop_cli.numerics.lanes import NARROW, add_to, full_narrow, store
from rotcop_cli.numerics.lanes import load_narrow as load

BLOCK = 128  # rows whose densities are held at once
ERROR = 0.01  # of a log density, at most, wherever `is_close` says so
_LEAST_THETA, _MOST_TERM = 0.02, 1e4  # beyond these, Clayton's formula cancels too much
LOWEST, HIGHEST = np.exp([-39, 39], dtype=np.float32)  # `lanes.exp` clips just outside these
_ZERO, _ONE = np.float32(0), np.float32(1)


class Rough(NamedTuple):
    sides: Array  # (rows, m, 2) flat: Clayton's coordinate, and what a reflection adds to it
    most_theta: float
    lines: Array  # (2 + m, lanes) flat: theta, the log of the constant, and each corner's digits
    x_of: Array  # (m, lanes) flat; scratch, like the rest
    inside: Array  # (BLOCK, lanes), like the next
    logs: Array


def make_rough(data: Data) -> Rough:
    m = data.rows.m
    plain, reflected = data.rows.x[: 2 * m].T.reshape(-1, m, 2).transpose(2, 0, 1)
    sides = np.stack([plain, reflected - plain], axis=-1).astype(np.float32, order="C").ravel()
    most_theta = _MOST_TERM / (m * abs(data.rows.x[: 2 * m]).max())
    return Rough(sides, most_theta, *(lanes.aligned(n * NARROW) for n in (2 + m, m, BLOCK, BLOCK)))


@inline
def is_close(rough: Rough, excess: float, f: float) -> bool:
    return LOWEST < f < HIGHEST and _LEAST_THETA <= excess < rough.most_theta


@inner
def _clayton(rough: Rough, m: int, rows: Array, out: Array, apart: int) -> None:
    """For the corners in `lines`. Each power is scaled by the largest, so that none overflows."""
    vector.use_widest()
    lines, x_of, inside, sides = rough.lines, rough.x_of, rough.inside, rough.sides
    theta, zero = load(lines, 0), full_narrow(_ZERO)
    power, others = _ONE / theta + np.float32(m), np.float32(m - 1)
    rate = theta * np.float32(1 / math.log(2))
    # Short loops let the processor work on several rows at once.
    for i in range(rows.size):
        at, top, both = np.uint64(2 * m * rows[i]), zero, zero
        for v in range(m):
            x = sides[at + np.uint64(2 * v)] + sides[at + np.uint64(2 * v + 1)] * load(
                lines, (2 + v) * NARROW
            )
            top, both = lanes.larger(top, x), both + x
            store(x, x_of, v * NARROW)
        shift = zero - rate * top
        total = zero - others * lanes.rough_exp2(shift)
        for v in range(m):
            total = total + lanes.rough_exp2(rate * load(x_of, v * NARROW) + shift)
        store(total, inside, i * NARROW)
        logs = load(lines, NARROW) + others * top + (theta + _ONE) * (both - np.float32(m) * top)
        store(logs, rough.logs, i * NARROW)
    for i in range(rows.size):
        add_to(zero - power * lanes.log(load(inside, i * NARROW)), rough.logs, i * NARROW)
    for i in range(rows.size):
        store(lanes.exp(load(rough.logs, i * NARROW)), out, i * apart)


@inner
def find(
    data: Data,
    excess: Array,
    members: Array,
    rows: Array,
    grouped: Grouped,
    rough: Rough,
    out: Array,
    apart: int,
) -> None:
    """For a block of rows. Their first vectors of `members` lie `apart` in `out`.

    Each further vector lies a square of `NARROW` vectors beyond the one before.
    """
    m = data.rows.m
    if data.rows.family != CLAYTON:
        lay_out(data, rows, grouped)
    for place, k in enumerate(members):
        lane, square = place % NARROW, out[place // NARROW * NARROW**2 :]
        if data.rows.family != CLAYTON:
            line = grouped.line[: padded(rows.size)]
            density(grouped.rows, data.corners[k], 0, excess[k], line)
            for i in range(rows.size):
                square[np.uint64(i * apart + lane)] = min(max(line[i], LOWEST / 2), 2 * HIGHEST)
            continue
        theta, growth = max(excess[k], _LEAST_THETA), 1.0
        for v in range(m):
            rough.lines[(2 + v) * NARROW + lane] = data.corners[k] >> v & 1
            growth *= 1.0 + v * theta
        rough.lines[lane], rough.lines[NARROW + lane] = theta, vector.log(growth)
        if lane == NARROW - 1 or place == members.size - 1:
            _clayton(rough, m, rows, square, apart)
