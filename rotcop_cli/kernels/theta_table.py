"""The rotations' densities, tabulated over theta, so that each costs two multiply-adds a row.

Nothing here decides a posterior: every sampler that reads the table ends each iteration with a
Metropolis-Hastings test against the true densities.

Between nodes the density is linear. That is a mixture of two copulas, and so itself a density,
which makes the rows' errors cancel rather than add up.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rotcop_cli.copulas.density import Rows, log_densities
from rotcop_cli.kernels import simd
from rotcop_cli.kernels.simd import Vector
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inline, inner, pasted

_OFFSET = 0.25  # nodes divide each octave of excess + _OFFSET evenly
_OFFSET_BITS = np.float64(_OFFSET).view(np.uint64)
_EXPONENT = np.float64(np.inf).view(np.uint64)
_TOP, _BOTTOM = 80.0, -50.0  # a row's log densities are fitted between these, for float32
_MOST_POOLED = 2000  # rows; the errors of pooled rows add up
NEGLIGIBLE = 1e-9  # lighter corners are left out


class ThetaTable(NamedTuple):
    """Each step's rows are padded to a width, with rows whose density is 1 in every corner."""

    values: Array  # float32, flat: by step, corner, node and row; up to a factor for each row
    starts: Array  # (T + 1,) of the padded steps
    sizes: Array  # (T,) true rows
    components: int
    nodes: int
    per_octave: int


class Cache(NamedTuple):
    """The table, with what one chain keeps beside it."""

    table: ThetaTable
    fit: Array  # (T,) each step's log likelihood by the table; a move that changes it updates it
    line: Array  # (the widest step,) scratch
    rests: Array  # (padded rows,) scratch


class Blend(NamedTuple):
    """A corner's weighted densities, as shares of the table's lines at two neighbouring nodes."""

    left: int
    right: int
    left_share: np.float32
    right_share: np.float32


def per_octave_for(rows: int, components: int) -> int:
    """How many nodes an octave needs. Errors grow with the rows, and where corners are few."""
    return math.ceil(6 * max(rows / 7000, 1) ** (1 / 6) * max(4 / components, 1))


def nodes(excess_max: float, per_octave: int) -> Array:
    """The tabulated values of theta's excess over independence, from 0 to past `excess_max`."""
    octaves = math.ceil(math.log2(1 + excess_max / _OFFSET)) + 1
    octave, part = np.divmod(np.arange(octaves * per_octave + 1), per_octave)
    excess = _OFFSET * (2.0**octave * (1 + part / per_octave) - 1)
    return excess[: np.searchsorted(excess, excess_max * (1 + 1e-9), "right") + 1]


def size_in_bytes(rows: int, steps: int, components: int, excess_max: float) -> int:
    count = len(nodes(excess_max, per_octave_for(rows, components)))
    return 4 * count * components * (rows + simd.WIDTH * steps)


def tabulate(
    rows: Rows, starts: Array, codes: Array, excess_max: float, per_octave: int
) -> ThetaTable:
    sizes, excess = np.diff(starts), nodes(excess_max, per_octave)
    padded = np.r_[0, np.cumsum(-(-sizes // simd.WIDTH) * simd.WIDTH)]
    lines = len(codes) * len(excess)
    values = simd.aligned(lines * padded[-1])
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
    return ThetaTable(values, padded, sizes, len(codes), len(excess), per_octave)


def make_cache(table: ThetaTable) -> Cache:
    line, rests = simd.aligned(np.diff(table.starts).max()), simd.aligned(table.starts[-1])
    return Cache(table, np.zeros(len(table.sizes)), line, rests)


@pasted
def rest_of(cache: Cache, t: int) -> Array:
    """Room for step t's `sum_others`, for a move that needs those of all steps at once."""
    return cache.rests[np.uint64(cache.table.starts[t]) :]


@inline
def _width(table: ThetaTable, t: int) -> int:
    return table.starts[t + 1] - table.starts[t]


@inline
def blend(table: ThetaTable, t: int, k: int, weight: float, excess: float) -> Blend:
    # Read as an integer, a float counts octaves and then runs evenly through one.
    place = np.int64(vector.bits(excess + _OFFSET) - _OFFSET_BITS) * (table.per_octave / 2.0**52)
    node, n = max(min(int(place), table.nodes - 2), 0), _width(table, t)
    first = (table.starts[t] * table.components + k * n) * table.nodes + node * n
    weight = weight if weight > NEGLIGIBLE else 0.0
    right = weight * (place - node)
    return Blend(first, first + n, np.float32(weight - right), np.float32(right))


@inline
def _node_gap(table: ThetaTable, excess: float) -> float:
    """The distance between the two nodes around `excess`."""
    return vector.from_bits(vector.bits(excess + _OFFSET) & _EXPONENT) / table.per_octave


@inline
def _blocks(table: ThetaTable, t: int) -> range:
    """The first row of each of step t's vectors."""
    return range(0, _width(table, t), simd.WIDTH)


@inline
def _plus(mixture: Vector, table: ThetaTable, part: Blend, i: int) -> Vector:
    """The mixture density of a vector of rows from row i, with one more corner added."""
    mixture = mixture + part.left_share * simd.load(table.values, part.left + i)
    return mixture + part.right_share * simd.load(table.values, part.right + i)


@inline
def sum_others(
    table: ThetaTable, t: int, pi: Array, excess: Array, j: int, k: int, out: Array
) -> None:
    """Fill `out` with step t's mixture without corners j and k. Subtracting them would cancel."""
    nothing, begun, waiting = simd.full(np.float32(0)), False, -1
    for c in range(pi.size):
        if pi[c] <= NEGLIGIBLE or c in (j, k):
            continue
        if waiting < 0:  # two corners at a time halve the traffic through `out`
            waiting = c
            continue
        a = blend(table, t, waiting, pi[waiting], excess[waiting])
        b = blend(table, t, c, pi[c], excess[c])
        for i in _blocks(table, t):
            rest = simd.load(out, i) if begun else nothing
            simd.store(_plus(_plus(rest, table, a, i), table, b, i), out, i)
        begun, waiting = True, -1
    if waiting >= 0 or not begun:
        last = max(waiting, 0)
        a = blend(table, t, last, pi[last] if waiting >= 0 else 0.0, excess[last])
        for i in _blocks(table, t):
            simd.store(_plus(simd.load(out, i) if begun else nothing, table, a, i), out, i)


@inline
def log_likelihood_with(table: ThetaTable, t: int, rest: Array, *parts: Blend) -> float:
    """Step t's log likelihood, under the `rest` from `sum_others` and one or two more corners.

    It is the log of a product, whose exponents are kept apart so that it cannot overflow.
    """
    exponents, fractions = simd.full(np.uint32(0)), simd.full(np.float32(1))
    for i in _blocks(table, t):
        mixture = simd.load(rest, i)
        for part in parts:
            mixture = _plus(mixture, table, part, i)
        exponent, fractions = simd.split(fractions * mixture)
        exponents = exponents + exponent
    powers = np.int64(simd.total(exponents)) - simd.BIAS * _width(table, t)
    return math.log(simd.product(fractions)) + powers * math.log(2.0)


@inline
def step_log_likelihood(table: ThetaTable, t: int, pi: Array, excess: Array, line: Array) -> float:
    """Step t's log likelihood, at pi and excess (K,). `line` is scratch."""
    last = pi.size - 1
    sum_others(table, t, pi, excess, 0 * t, last, line)
    a = blend(table, t, 0 * t, pi[0] if last else 0.0, excess[0])
    return log_likelihood_with(table, t, line, a, blend(table, t, last, pi[last], excess[last]))


@inner
def refresh(cache: Cache, pi: Array, excess: Array) -> float:
    """Recompute `cache.fit` at pi and excess (T, K), and return its sum."""
    total = 0.0
    for t in range(cache.fit.size):
        cache.fit[t] = step_log_likelihood(cache.table, t, pi[t], excess[t], cache.line)
        total += cache.fit[t]
    return total


@inline
def step_slopes(cache: Cache, t: int, pi: Array, excess: Array, out: Array) -> None:
    """Fill `out` (2 K,) with the slopes of step t's log likelihood.

    The first K are in the log weights, before their softmax. The others are in the excesses.
    """
    table, inverse = cache.table, cache.line[: _width(cache.table, t)]
    sum_others(table, t, pi, excess, pi.size, pi.size, inverse)
    for i in _blocks(table, t):
        simd.store(np.float32(1) / simd.load(inverse, i), inverse, i)
    for k in range(pi.size):
        part = blend(table, t, k, pi[k], excess[k])
        lefts = rights = simd.full(np.float32(0))
        for i in _blocks(table, t):
            lefts = lefts + simd.load(inverse, i) * simd.load(table.values, part.left + i)
            rights = rights + simd.load(inverse, i) * simd.load(table.values, part.right + i)
        left, right = simd.total(lefts), simd.total(rights)
        out[k] = part.left_share * left + part.right_share * right - pi[k] * inverse.size
        out[pi.size + k] = pi[k] * (right - left) / _node_gap(table, excess[k])


@inner
def draw_counts(rng: Generator, cache: Cache, pi: Array, excess: Array, counts: Array) -> None:
    """Allocate every row to a corner, and fill `counts` with how many each gets. All are (T, K)."""
    table, components = cache.table, cache.table.components
    for t in range(table.sizes.size):
        # Each row starts at minus a uniform share of its density, and stops where it passes 0.
        unplaced, left, heaviest = table.sizes[t], cache.line[: _width(table, t)], 0
        sum_others(table, t, pi[t], excess[t], components, components, left)
        for i in range(unplaced):
            left[i] *= np.float32(-rng.random())
        for i in range(unplaced, left.size):
            left[i] = 1.0
        for k in range(components):
            heaviest = k if pi[t, k] > pi[t, heaviest] else heaviest
        for k in range(components):
            if k != heaviest:  # it comes last, and so takes any row that rounding leaves over
                part, remaining = blend(table, t, k, pi[t, k], excess[t, k]), np.int32(0)
                for i in _blocks(table, t):
                    simd.store(_plus(simd.load(left, i), table, part, i), left, i)
                for i in range(left.size):
                    remaining = np.int32(remaining + (left[i] <= 0))
                counts[t, k], unplaced = unplaced - remaining, remaining
        counts[t, heaviest] = unplaced
