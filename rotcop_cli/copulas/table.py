"""Densities tabulated over theta, so that a proposal costs two multiply-adds a row and corner.

Nothing here decides a posterior: every sampler that reads the table ends each iteration with a
Metropolis-Hastings test against the true densities.

Between nodes the density is linear. That is a mixture of two copulas, and so itself a density,
which makes the rows' errors cancel rather than add up.
"""

import math
from typing import NamedTuple

import numpy as np

from rotcop_cli.copulas.density import Rows, log_densities
from rotcop_cli.numerics import Array, across, lanes, vector
from rotcop_cli.numerics.jit import inline
from rotcop_cli.numerics.lanes import Lanes

_OFFSET = 0.25  # nodes divide each octave of excess + _OFFSET evenly
_OFFSET_BITS = np.float64(_OFFSET).view(np.uint64)
_EXPONENT = np.float64(np.inf).view(np.uint64)
_TOP, _BOTTOM = 80.0, -50.0  # a row's log densities are fitted between these, for float32
_MOST_POOLED = 2000  # rows; the errors of pooled rows add up
NEGLIGIBLE = 1e-9  # lighter corners are left out


class Table(NamedTuple):
    """Each step's rows are padded to a width, with rows whose density is 1 in every corner."""

    values: Array  # float32, flat: by step, corner, node and row; up to a factor for each row
    starts: Array  # (T + 1,) of the padded steps
    sizes: Array  # (T,) true rows
    components: int
    nodes: int
    per_octave: int


class Blend(NamedTuple):
    """A corner's weighted densities, as shares of two lines of the table."""

    left: int
    right: int
    left_share: np.float32
    right_share: np.float32


def per_octave_for(rows: int, components: int) -> int:
    """Errors grow with the rows, and where too few corners leave the rows ill fitted."""
    return math.ceil(6 * max(rows / 7000, 1) ** (1 / 6) * max(4 / components, 1))


def nodes(excess_max: float, per_octave: int) -> Array:
    """Values of the excess, from 0 to beyond `excess_max`."""
    octaves = math.ceil(math.log2(1 + excess_max / _OFFSET)) + 1
    octave, part = np.divmod(np.arange(octaves * per_octave + 1), per_octave)
    excess = _OFFSET * (2.0**octave * (1 + part / per_octave) - 1)
    return excess[: np.searchsorted(excess, excess_max * (1 + 1e-9), "right") + 1]


def tabulate(rows: Rows, starts: Array, codes: Array, excess_max: float, per_octave: int) -> Table:
    sizes, excess = np.diff(starts), nodes(excess_max, per_octave)
    padded = np.r_[0, np.cumsum(-(-sizes // lanes.WIDTH) * lanes.WIDTH)]
    lines = len(codes) * len(excess)
    values = lanes.aligned(lines * padded[-1])
    values[:] = 1
    for t in np.flatnonzero(sizes):
        block = values[lines * padded[t] : lines * padded[t + 1]]
        logs = block.reshape(len(codes), len(excess), -1)[:, :, : sizes[t]]
        for k, corner in enumerate(codes):
            logs[k] = log_densities(rows, corner, starts[t], sizes[t], excess)
        if len(codes) == 1 and sizes[t] <= _MOST_POOLED:
            # A lone corner must explain even outliers, whose densities change too fast between
            # nodes. But only the rows' product matters, so each can hold their geometric mean.
            logs[:] = logs.mean(axis=2, keepdims=True, dtype=float)
        logs += _TOP - logs.max(axis=(0, 1))
        np.exp(np.maximum(logs, _BOTTOM, out=logs), out=logs)
    return Table(values, padded, sizes, len(codes), len(excess), per_octave)


@inline
def width(table: Table, t: int) -> int:
    return table.starts[t + 1] - table.starts[t]


@inline
def blend(table: Table, t: int, k: int, weight: float, excess: float) -> Blend:
    # Read as an integer, a float counts octaves and then runs evenly through one.
    place = np.int64(vector.bits(excess + _OFFSET) - _OFFSET_BITS) * (table.per_octave / 2.0**52)
    node, n = max(min(int(place), table.nodes - 2), 0), width(table, t)
    first = (table.starts[t] * table.components + k * n) * table.nodes + node * n
    weight = weight if weight > NEGLIGIBLE else 0.0
    right = weight * (place - node)
    return Blend(first, first + n, np.float32(weight - right), np.float32(right))


@inline
def node_gap(table: Table, excess: float) -> float:
    """The distance between the two nodes around `excess`."""
    return vector.from_bits(vector.bits(excess + _OFFSET) & _EXPONENT) / table.per_octave


@inline
def blocks(table: Table, t: int) -> range:
    """The first row of each of step t's `Lanes`."""
    return range(0, width(table, t), lanes.WIDTH)


@inline
def plus(mixture: Lanes, table: Table, part: Blend, i: int) -> Lanes:
    """With one more corner, for the rows from i."""
    mixture = mixture + part.left_share * lanes.load(table.values, part.left + i)
    return mixture + part.right_share * lanes.load(table.values, part.right + i)


@inline
def sum_others(table: Table, t: int, pi: Array, excess: Array, j: int, k: int, out: Array) -> None:
    """Step t's mixture without corners j and k. Subtracting them instead would cancel."""
    nothing, begun, waiting = lanes.full(np.float32(0)), False, -1
    for c in range(pi.size):
        if pi[c] <= NEGLIGIBLE or c in (j, k):
            continue
        if waiting < 0:  # two corners at a time halve the traffic through `out`
            waiting = c
            continue
        a = blend(table, t, waiting, pi[waiting], excess[waiting])
        b = blend(table, t, c, pi[c], excess[c])
        for i in blocks(table, t):
            rest = lanes.load(out, i) if begun else nothing
            lanes.store(plus(plus(rest, table, a, i), table, b, i), out, i)
        begun, waiting = True, -1
    if waiting >= 0 or not begun:
        last = max(waiting, 0)
        a = blend(table, t, last, pi[last] if waiting >= 0 else 0.0, excess[last])
        for i in blocks(table, t):
            lanes.store(plus(lanes.load(out, i) if begun else nothing, table, a, i), out, i)


@inline
def log_likelihood_with(table: Table, t: int, rest: Array, *parts: Blend) -> float:
    """Of step t, whose mixture is the `rest` from `sum_others` and one or two more corners.

    It is the log of a product, whose exponents are kept apart so that it cannot overflow.
    """
    exponents, fractions = lanes.full(np.uint32(0)), lanes.full(np.float32(1))
    for i in blocks(table, t):
        mixture = lanes.load(rest, i)
        for part in parts:
            mixture = plus(mixture, table, part, i)
        exponent, fractions = lanes.split(fractions * mixture)
        exponents = exponents + exponent
    powers = np.int64(across.total(exponents)) - lanes.BIAS * width(table, t)
    return math.log(across.product(fractions)) + powers * math.log(2.0)


@inline
def step_log_likelihood(table: Table, t: int, pi: Array, excess: Array, line: Array) -> float:
    """From pi and excess (K,). `line` is scratch."""
    last = pi.size - 1
    sum_others(table, t, pi, excess, 0 * t, last, line)
    a = blend(table, t, 0 * t, pi[0] if last else 0.0, excess[0])
    return log_likelihood_with(table, t, line, a, blend(table, t, last, pi[last], excess[last]))
