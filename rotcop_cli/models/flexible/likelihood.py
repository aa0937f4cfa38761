"""A pair's likelihood of its latent series, and its gradient, from a table of densities.

Every row's density under every basis copula is computed once, so an evaluation costs two
multiply-adds a row and component, whatever the component, and whether or not the row is tied.

A group of steps first lists where its blocks of rows lie. Found on the way, each address would wait
behind the arithmetic before it, and so would the reads from memory.
"""

from typing import NamedTuple

import numpy as np

from rotcop_cli.models.flexible import rungs
from rotcop_cli.models.flexible.basis import SIZE
from rotcop_cli.models.flexible.prior import FlexiblePrior
from rotcop_cli.models.flexible.rungs import (
    BEND,
    BEYOND,
    FORMS,
    HAS,
    LOWER,
    PARTS,
    RUNG,
    SQUARE,
    UPPER,
    Rungs,
)
from rotcop_cli.models.flexible.table import BLOCK, Table
from rotcop_cli.models.persistent.gradient import Tape
from rotcop_cli.models.persistent.latent import Series
from rotcop_cli.numerics import Array, across, lanes, vector
from rotcop_cli.numerics.jit import inline, piece
from rotcop_cli.numerics.lanes import NARROW, Lanes, load_narrow, store
from rotcop_cli.numerics.pointers import Pointer

AHEAD = 2  # blocks that are fetched before they are needed
# A block's line in `Terms.places` has each part's lower rung in the table, and then these.
_LANE, _ROWS, _LINE = PARTS, PARTS + 1, 8
_ONWARDS = np.pad(BLOCK * HAS, (0, _LINE - PARTS))  # from one such line to the next in a step
_ZERO = np.float32(0)
load, full = lanes.makers(BLOCK)
# Scratch that can stay in registers, as a store costs several multiply-adds.
_by_rung, _by_part = map(lanes.zeros_maker, (2 * PARTS * BLOCK, PARTS * NARROW))
_by_form = lanes.zeros_maker(PARTS * FORMS * NARROW)


class Terms(NamedTuple):
    """All from `places` on is flat, and one chain's scratch for one group of steps."""

    table: Table
    merged: Table  # the surrogate
    power: float  # of the likelihood
    has_rows: Array  # 1 or 0, by step
    rungs: Rungs
    places: Array  # by block; see `_LINE`
    bent: Array  # those places whose kink is rounded
    pulls: Array  # the slope in each row's density
    series: Array  # (series, steps) their values


def make_terms(prior: FlexiblePrior, table: Table, power: float) -> Terms:
    rows = NARROW * np.diff(table.starts).max()
    lists = np.zeros((2, _LINE * (rows // BLOCK + AHEAD)), np.int64)
    has_rows = lanes.aligned(lanes.padded(len(table.sizes)))
    has_rows[np.flatnonzero(table.sizes)] = 1
    return Terms(
        table,
        table,
        power,
        has_rows,
        rungs.make_rungs(prior, power * table.sizes.sum()),
        *lists,
        *map(lanes.aligned, (rows, 2 * PARTS * NARROW)),
    )


@inline
def _of(terms: Terms, line: int, k: int, lane: int) -> np.float32:
    return terms.rungs.parts[np.uint64(line + k * NARROW + lane)]


@inline
def _place(terms: Terms, block: int, what: int) -> int:
    return terms.places[np.uint64(block * _LINE + what)]


@inline
def _locate(terms: Terms, table: Table, first: int) -> int:
    """Fill `places` for the group that begins at this step, and count its blocks."""
    places, line = terms.places, 0
    for lane in range(min(NARROW, table.sizes.size - first)):
        begin = table.starts[np.uint64(first + lane)]
        rows = table.starts[np.uint64(first + lane + 1)] - begin
        places[np.uint64(line + _LANE)], places[np.uint64(line + _ROWS)] = lane, rows
        for k in range(PARTS):
            places[np.uint64(line + k)] = SIZE * begin + rows * int(_of(terms, RUNG, k, lane))
        for later in range(1, rows // BLOCK):
            for i in range(_LINE):
                own = places[np.uint64(line + i)] + later * _ONWARDS[i]
                places[np.uint64(line + later * _LINE + i)] = own
        line += rows // BLOCK * _LINE
    return line // _LINE


@inline
def _of_rung(terms: Terms, values: Array, at: int, k: int, forms: int) -> Lanes:
    """A block's densities under the rung of part k that begins here.

    Asked for more `forms` than the part has, it reads on, and gives those a share of 0.
    """
    share = terms.rungs.share
    density = share[np.uint64(k * FORMS)] * load(values, at)
    for c in range(1, FORMS):
        if c < forms:
            density = density + share[np.uint64(k * FORMS + c)] * load(values, at + c * BLOCK)
    return density


@inline
def _density(terms: Terms, values: Array, block: int, of_rungs: Array) -> Lanes:
    """A block's. That under each rung is left in `of_rungs`, (parts, 2 rungs, rows)."""
    lane, rows, density = _place(terms, block, _LANE), _place(terms, block, _ROWS), full(_ZERO)
    for k in range(PARTS):
        at = _place(terms, block, k)
        lower = _of_rung(terms, values, at, k, HAS[k])
        upper = _of_rung(terms, values, at + rows * HAS[k], k, HAS[k])
        store(lower, of_rungs, 2 * k * BLOCK)
        store(upper, of_rungs, (2 * k + 1) * BLOCK)
        own = _of(terms, LOWER, k, lane) * lower + _of(terms, UPPER, k, lane) * upper
        density = density + own if k else own
    return density


@inline
def _prefetch(terms: Terms, values: Array, block: int) -> None:
    """No processor foresees a block's reads. Past a group's end the guess is wrong, harmlessly."""
    for k in range(PARTS):
        at, apart = _place(terms, block, k), _place(terms, block, _ROWS) * HAS[k]
        for c in range(FORMS):
            lanes.prefetch(values, at + c * BLOCK)
            lanes.prefetch(values, at + apart + c * BLOCK)


@piece
def log_likelihood(terms: Terms, series: Series, true: bool) -> float:
    vector.use_widest()
    table, total = terms.table if true else terms.merged, 0.0
    rungs.find_shares(terms.rungs, series.constant)
    for first in range(0, table.sizes.size, NARROW):
        for lane in range(min(NARROW, table.sizes.size - first)):
            for s in range(2 * PARTS):
                terms.series[s * NARROW + lane] = series.value[s, first + lane]
        rungs.find_parts(terms.series, NARROW, terms.rungs.parts, terms.rungs.rounded)
        blocks, counts = _locate(terms, table, first), table.counts[table.starts[first] :]
        for block in range(blocks):
            _prefetch(terms, table.values, block + AHEAD)
            density = _density(terms, table.values, block, _by_rung())
            floor = table.floors[np.uint64(first + _place(terms, block, _LANE))]
            kept = lanes.larger(density, full(floor))
            logs = lanes.log(kept) + (density - kept) / kept  # as `merging.softened_log`
            total += across.total(load(counts, block * BLOCK) * logs)
    return terms.power * total


@inline
def _add_shares(terms: Terms, values: Array, block: int, pull: Lanes, on_share: Array) -> None:
    lane, rows = _place(terms, block, _LANE), _place(terms, block, _ROWS)
    for k in range(PARTS):
        at = _place(terms, block, k)
        a, b = _of(terms, LOWER, k, lane) * pull, _of(terms, UPPER, k, lane) * pull
        for c in range(1, FORMS):
            own = load_narrow(on_share, (k * FORMS + c) * NARROW)
            own = across.plus_dot(own, a, load(values, at + c * BLOCK))
            own = across.plus_dot(own, b, load(values, at + rows * HAS[k] + c * BLOCK))
            store(own, on_share, (k * FORMS + c) * NARROW)


@inline
def _add_rungs(on_rung: Array, lane: int, fresh: bool, pull: Lanes, of_rungs: Array) -> None:
    """A step's first block is `fresh`. It adds to the vector of zeros, so nothing is cleared."""
    for j in range(2 * PARTS):
        before = load_narrow(on_rung, j * SQUARE + (NARROW if fresh else lane) * NARROW)
        own = across.plus_dot(before, pull, load(of_rungs, j * BLOCK))
        store(own, on_rung, j * SQUARE + lane * NARROW)


@inline
def _look_beyond(terms: Terms, values: Array, blocks: int) -> None:
    """Find the gradient in the rungs past the kinks. Listing them first spares a branch."""
    count = 0
    for block in range(blocks):
        lane = _place(terms, block, _LANE)
        for k in range(PARTS):
            terms.bent[np.uint64(count)] = block * _LINE + k
            count += vector.bits(_of(terms, BEND, k, lane)) != 0
    for i in range(count):
        place = terms.bent[np.uint64(i)]
        block, k = place // _LINE, place % _LINE
        lane, apart = _place(terms, block, _LANE), _place(terms, block, _ROWS) * HAS[k]
        negative = np.int64(vector.bits(_of(terms, BEND, k, lane))) >> 31
        at = _place(terms, block, k) + (2 - 3 * negative) * apart
        own = across.total(load(terms.pulls, block * BLOCK) * _of_rung(terms, values, at, k, FORMS))
        terms.rungs.parts[np.uint64(BEYOND + k * NARROW + lane)] += own


@piece
def slopes(to_terms: Pointer[Terms], to_tape: Pointer[Tape], true: bool) -> None:
    vector.use_widest()
    terms, tape, rounding = to_terms[0], to_tape[0], lanes.full_narrow(_ZERO)
    table, of = terms.table if true else terms.merged, terms.rungs
    of_rungs, on_weight, on_share = _by_rung(), _by_part(), _by_form()
    rungs.find_shares(of, tape.constant)
    for first in range(0, tape.steps, NARROW):
        rungs.find_parts(tape.value[tape.start + first :], tape.width, of.parts, of.rounded)
        blocks, counts = _locate(terms, table, first), table.counts[table.starts[first] :]
        lane = -1
        for block in range(blocks):
            last, lane = lane, _place(terms, block, _LANE)
            floor = full(table.floors[np.uint64(first + lane)])
            kept = lanes.larger(_density(terms, table.values, block, of_rungs), floor)
            pull = np.float32(terms.power) * load(counts, block * BLOCK) / kept
            # This store makes LLVM read the table again, where it would spill what it had read.
            store(pull, terms.pulls, block * BLOCK)
            _add_shares(terms, table.values, block, pull, on_share)
            _add_rungs(of.on_rung, lane, lane != last, pull, of_rungs)
        _look_beyond(terms, table.values, blocks)
        has_rows, slope = load_narrow(terms.has_rows, first), tape.slope[tape.start + first :]
        rounding = rounding + rungs.to_series(of, has_rows, on_weight, slope, tape.width)
    tape.rounding[0] = across.total(rounding)
    rungs.to_normals(of, on_weight, on_share, tape.on_constant)
