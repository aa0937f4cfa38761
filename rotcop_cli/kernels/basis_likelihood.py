"""A pair's likelihood of its latent series, and its gradient, from a table of basis densities.

Every row's density under every basis copula is computed once. So an evaluation costs two
multiply-adds a row and form, whatever the form, and whether or not the row is tied.

Each group of steps first lists where its blocks of rows lie in the table. If an address were found
only when needed, it would wait behind the arithmetic before it, and so would the read from memory.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rotcop_cli.copulas.standard_basis import STANDARD
from rotcop_cli.kernels import basis_weights, simd
from rotcop_cli.kernels.basis_table import BLOCK, BasisTable
from rotcop_cli.kernels.basis_weights import (
    BEND,
    BEYOND,
    FORMS,
    FORMS_IN,
    LOWER,
    PARTS,
    POINT,
    SQUARE,
    UPPER,
    Weights,
)
from rotcop_cli.kernels.simd import NARROW, Vector, load_narrow, store
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inline, inner

AHEAD = 2  # blocks that are fetched before they are needed
# A block's line of addresses has that of each part's lower grid point, and then these two.
_LANE, _ROWS, _LINE = PARTS, PARTS + 1, 8
_ONWARDS = np.pad(BLOCK * FORMS_IN, (0, _LINE - PARTS))  # from one such line to the next in a step
_SIZE, _ZERO = STANDARD.size, np.float32(0)
load, full = simd.makers(BLOCK)
# Scratch that can stay in registers, since a store costs as much as several multiply-adds.
_by_point, _by_part = map(simd.zeros_maker, (2 * PARTS * BLOCK, PARTS * NARROW))
_by_form = simd.zeros_maker(PARTS * FORMS * NARROW)


class Likelihood(NamedTuple):
    """All from `weights` on is one chain's scratch, for one group of steps."""

    table: BasisTable
    surrogate: BasisTable
    power: float  # to which the likelihood is raised
    has_rows: Array  # 1 or 0, by step
    weights: Weights
    addresses: Array  # flat, with a line for each block; see `_LINE`
    kinks: Array  # the places in `addresses` of the parts that lie in a rounded kink
    pulls: Array  # the log likelihood's slope in each row's density


def make_likelihood(
    table: BasisTable, power: float, log_shares: Sequence[float], share_sd: float
) -> Likelihood:
    """The table is its own surrogate at first. The last two arguments are the shares' prior."""
    rows = NARROW * np.diff(table.starts).max()
    addresses, kinks = np.zeros((2, _LINE * (rows // BLOCK + AHEAD)), np.int64)
    has_rows = simd.aligned(simd.padded(len(table.sizes)))
    has_rows[np.flatnonzero(table.sizes)] = 1
    weights = basis_weights.make_weights(log_shares, share_sd, power * table.sizes.sum())
    return Likelihood(table, table, power, has_rows, weights, addresses, kinks, simd.aligned(rows))


@inline
def _part(of: Likelihood, line: int, k: int, lane: int) -> np.float32:
    return of.weights.parts[np.uint64(line + k * NARROW + lane)]


@inline
def _address(of: Likelihood, block: int, what: int) -> int:
    return of.addresses[np.uint64(block * _LINE + what)]


@inner
def _list_blocks(addresses: Array, parts: Array, starts: Array) -> int:
    """Fill the addresses for the group of steps that begins `starts`, and count its blocks."""
    line = 0
    for lane in range(min(NARROW, starts.size - 1)):
        rows = starts[lane + 1] - starts[lane]
        addresses[np.uint64(line + _LANE)], addresses[np.uint64(line + _ROWS)] = lane, rows
        for k in range(PARTS):
            point = int(parts[np.uint64(POINT + k * NARROW + lane)])
            addresses[np.uint64(line + k)] = _SIZE * starts[lane] + rows * point
        for later in range(1, rows // BLOCK):
            for i in range(_LINE):
                own = addresses[np.uint64(line + i)] + later * _ONWARDS[i]
                addresses[np.uint64(line + later * _LINE + i)] = own
        line += rows // BLOCK * _LINE
    return line // _LINE


@inline
def _point_density(of: Likelihood, values: Array, at: int, k: int, forms: int) -> Vector:
    """A block's densities under the grid point of part k that lies at this address.

    Asked for more `forms` than the part has, it reads on, and gives those a share of 0.
    """
    share = of.weights.share
    density = share[np.uint64(k * FORMS)] * load(values, at)
    for c in range(1, FORMS):
        if c < forms:
            density = density + share[np.uint64(k * FORMS + c)] * load(values, at + c * BLOCK)
    return density


@inline
def _density(of: Likelihood, values: Array, block: int, by_point: Array) -> Vector:
    """The mixture density of one block of rows.

    It also stores each grid point's density in `by_point` (parts, 2, rows), for the gradient.
    """
    lane, rows, density = _address(of, block, _LANE), _address(of, block, _ROWS), full(_ZERO)
    for k in range(PARTS):
        at = _address(of, block, k)
        lower = _point_density(of, values, at, k, FORMS_IN[k])
        upper = _point_density(of, values, at + rows * FORMS_IN[k], k, FORMS_IN[k])
        store(lower, by_point, 2 * k * BLOCK)
        store(upper, by_point, (2 * k + 1) * BLOCK)
        own = _part(of, LOWER, k, lane) * lower + _part(of, UPPER, k, lane) * upper
        density = density + own if k else own
    return density


@inline
def _prefetch(of: Likelihood, values: Array, block: int) -> None:
    """No processor foresees a block's reads. Past a group's end the guess is wrong, harmlessly."""
    for k in range(PARTS):
        at, apart = _address(of, block, k), _address(of, block, _ROWS) * FORMS_IN[k]
        for c in range(FORMS):
            simd.prefetch(values, at + c * BLOCK)
            simd.prefetch(values, at + apart + c * BLOCK)


@inner
def log_likelihood(of: Likelihood, series: Array, normals: Array, exact: bool) -> float:
    """At the series' values (T, 2 parts), and the standard normals behind the forms' shares."""
    vector.use_widest()
    table, total = of.table if exact else of.surrogate, 0.0
    basis_weights.find_shares(of.weights, normals)
    for first in range(0, len(series), NARROW):
        basis_weights.find_parts(series[first:], of.weights.parts, of.weights.rounded)
        counts = table.counts[table.starts[first] :]
        for block in range(_list_blocks(of.addresses, of.weights.parts, table.starts[first:])):
            _prefetch(of, table.values, block + AHEAD)
            density = _density(of, table.values, block, _by_point())
            floor = table.floors[np.uint64(first + _address(of, block, _LANE))]
            kept = simd.larger(density, full(floor))
            logs = simd.log(kept) + (density - kept) / kept
            total += simd.total(load(counts, block * BLOCK) * logs)
    return of.power * total


@inline
def _add_to_shares(
    of: Likelihood, values: Array, block: int, pull: Vector, on_share: Array
) -> None:
    """Add a block's part of the gradient in the forms' shares."""
    lane, rows = _address(of, block, _LANE), _address(of, block, _ROWS)
    for k in range(PARTS):
        at = _address(of, block, k)
        a, b = _part(of, LOWER, k, lane) * pull, _part(of, UPPER, k, lane) * pull
        for c in range(1, FORMS):
            own = load_narrow(on_share, (k * FORMS + c) * NARROW)
            own = simd.plus_dot(own, a, load(values, at + c * BLOCK))
            own = simd.plus_dot(own, b, load(values, at + rows * FORMS_IN[k] + c * BLOCK))
            store(own, on_share, (k * FORMS + c) * NARROW)


@inline
def _add_to_points(on_point: Array, lane: int, fresh: bool, pull: Vector, by_point: Array) -> None:
    """Add a block's part of the gradient in the grid points' weights.

    A step's first block is `fresh`. It adds to the vector of zeros, so nothing needs clearing.
    """
    for j in range(2 * PARTS):
        before = load_narrow(on_point, j * SQUARE + (NARROW if fresh else lane) * NARROW)
        own = simd.plus_dot(before, pull, load(by_point, j * BLOCK))
        store(own, on_point, j * SQUARE + lane * NARROW)


@inline
def _look_past_kinks(of: Likelihood, values: Array, blocks: int) -> None:
    """Find the gradient in the grid points beyond the kinks. Listing them first spares a branch."""
    count = 0
    for block in range(blocks):
        lane = _address(of, block, _LANE)
        for k in range(PARTS):
            of.kinks[np.uint64(count)] = block * _LINE + k
            count += vector.bits(_part(of, BEND, k, lane)) != 0
    for i in range(count):
        block, k = of.kinks[i] // _LINE, of.kinks[i] % _LINE
        lane, apart = _address(of, block, _LANE), _address(of, block, _ROWS) * FORMS_IN[k]
        negative = np.int64(vector.bits(_part(of, BEND, k, lane))) >> 31
        at = _address(of, block, k) + (2 - 3 * negative) * apart
        own = load(of.pulls, block * BLOCK) * _point_density(of, values, at, k, FORMS)
        of.weights.parts[np.uint64(BEYOND + k * NARROW + lane)] += simd.total(own)


@inner
def slopes(
    of: Likelihood, series: Array, normals: Array, exact: bool, on_series: Array, on_normals: Array
) -> float:
    """Fill the gradient of `log_likelihood`, with its kinks rounded, and return what that adds."""
    vector.use_widest()
    table, weights, rounding = (
        of.table if exact else of.surrogate,
        of.weights,
        simd.full_narrow(_ZERO),
    )
    by_point, on_weight, on_share = _by_point(), _by_part(), _by_form()
    basis_weights.find_shares(weights, normals)
    for first in range(0, len(series), NARROW):
        basis_weights.find_parts(series[first:], weights.parts, weights.rounded)
        blocks = _list_blocks(of.addresses, weights.parts, table.starts[first:])
        counts, lane = table.counts[table.starts[first] :], -1
        for block in range(blocks):
            last, lane = lane, _address(of, block, _LANE)
            floor = full(table.floors[np.uint64(first + lane)])
            kept = simd.larger(_density(of, table.values, block, by_point), floor)
            pull = np.float32(of.power) * load(counts, block * BLOCK) / kept
            # This store makes LLVM read the table again, where it would spill what it had read.
            store(pull, of.pulls, block * BLOCK)
            _add_to_shares(of, table.values, block, pull, on_share)
            _add_to_points(weights.on_point, lane, lane != last, pull, by_point)
        _look_past_kinks(of, table.values, blocks)
        has_rows = load_narrow(of.has_rows, first)
        rounding = rounding + basis_weights.to_series(
            weights, has_rows, on_weight, on_series[first:]
        )
    basis_weights.to_normals(weights, on_weight, on_share, on_normals)
    return float(simd.total(rounding))
