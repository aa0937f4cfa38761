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


class Terms(NamedTuple):
    """All from `places` on is flat, and one chain's scratch for one group of steps."""

    table: Table
    merged: Table  # the surrogate
    power: float  # of the likelihood
    rungs: Rungs
    places: Array  # by block; see `_LINE`
    bent: Array  # those places, in a step's first block, whose kink is rounded
    pulls: Array  # the slope in each row's density
    densities: Array  # (2 blocks, parts, 2 rungs, rows in a block), the forms mixed
    series: Array  # (series, steps) their values


def make_terms(prior: FlexiblePrior, table: Table, power: float) -> Terms:
    rows = NARROW * np.diff(table.starts).max()
    return Terms(
        table,
        table,
        power,
        rungs.make_rungs(prior, power * table.sizes.sum()),
        np.zeros(_LINE * (rows // BLOCK + AHEAD), np.int64),
        np.zeros(PARTS * NARROW + 1, np.int64),
        *map(lanes.aligned, (rows, 4 * PARTS * BLOCK, 2 * PARTS * NARROW)),
    )


@inline
def _of(terms: Terms, line: int, k: int, lane: int) -> np.float32:
    return terms.rungs.parts[np.uint64(line + k * NARROW + lane)]


@inline
def _place(terms: Terms, block: int, what: int) -> int:
    return terms.places[np.uint64(block * _LINE + what)]


@inline
def _locate(terms: Terms, table: Table, first: int) -> tuple[int, int]:
    """Fill `places` and `bent` for the group that begins at this step, and count both."""
    block = bent = 0
    for lane in range(min(NARROW, table.sizes.size - first)):
        begin = table.starts[np.uint64(first + lane)]
        rows = table.starts[np.uint64(first + lane + 1)] - begin
        line = terms.places[np.uint64(block * _LINE) :]
        line[_LANE], line[_ROWS] = lane, rows
        for k in range(PARTS):
            line[k] = SIZE * begin + rows * int(_of(terms, RUNG, k, lane))
            terms.bent[np.uint64(bent)] = block * _LINE + k
            bent += (vector.bits(_of(terms, BEND, k, lane)) != 0) & (rows > 0)
        block += rows // BLOCK
        for later in range(1, rows // BLOCK):
            for i in range(_LINE):
                line[np.uint64(later * _LINE + i)] = line[i] + later * _ONWARDS[i]
    return block, bent


@inline
def _of_rung(terms: Terms, values: Array, at: int, k: int) -> Lanes:
    """A block's densities under the rung of part k that begins here.

    A part with fewer than `FORMS` reads on, and gives that a share of 0.
    """
    share = terms.rungs.share
    density = share[np.uint64(k * FORMS)] * load(values, at)
    for c in range(1, FORMS):
        density = density + share[np.uint64(k * FORMS + c)] * load(values, at + c * BLOCK)
    return density


@inline
def _density(terms: Terms, values: Array, block: int) -> Lanes:
    """A block's. Each rung's is left in `densities`."""
    lane, rows, density = _place(terms, block, _LANE), _place(terms, block, _ROWS), full(_ZERO)
    for k in range(PARTS):
        at, line = _place(terms, block, k), 2 * (block % 2 * PARTS + k) * BLOCK
        lower = _of_rung(terms, values, at, k)
        upper = _of_rung(terms, values, at + rows * HAS[k], k)
        store(lower, terms.densities, line)
        store(upper, terms.densities, line + BLOCK)
        own = _of(terms, LOWER, k, lane) * lower + _of(terms, UPPER, k, lane) * upper
        density = density + own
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
        blocks, counts = _locate(terms, table, first)[0], table.counts[table.starts[first] :]
        for block in range(blocks):
            _prefetch(terms, table.values, block + AHEAD)
            density = _density(terms, table.values, block)
            floor = table.floors[np.uint64(first + _place(terms, block, _LANE))]
            kept = lanes.larger(density, full(floor))
            logs = lanes.log(kept) + (density - kept) / kept  # as `merging.softened_log`
            total += across.total(load(counts, block * BLOCK) * logs)
    return terms.power * total


@inline
def _add_block(terms: Terms, values: Array, block: int) -> None:
    """To the gradients in the shares and the rungs' weights."""
    lane, rows = _place(terms, block, _LANE), _place(terms, block, _ROWS)
    pull = load(terms.pulls, block * BLOCK)
    on_share, on_rung = terms.rungs.on_share, terms.rungs.on_rung
    for k in range(PARTS):
        at, line = _place(terms, block, k), 2 * (block % 2 * PARTS + k) * BLOCK
        a, b = _of(terms, LOWER, k, lane) * pull, _of(terms, UPPER, k, lane) * pull
        for c in range(1, FORMS):
            own = load_narrow(on_share, (k * FORMS + c) * NARROW)
            own = across.plus_dot(own, a, load(values, at + c * BLOCK))
            own = across.plus_dot(own, b, load(values, at + rows * HAS[k] + c * BLOCK))
            store(own, on_share, (k * FORMS + c) * NARROW)
        for side in range(2):
            i, density = (2 * k + side) * SQUARE + lane * NARROW, line + side * BLOCK
            own = across.plus_dot(load_narrow(on_rung, i), pull, load(terms.densities, density))
            store(own, on_rung, i)


@inline
def _look_beyond(terms: Terms, values: Array, block: int, k: int) -> None:
    """Find the gradient in the rung past the kink, for the step that begins with this block."""
    lane, rows, row = _place(terms, block, _LANE), _place(terms, block, _ROWS), 0
    negative = np.int64(vector.bits(_of(terms, BEND, k, lane))) >> 31
    at, own = _place(terms, block, k) + (2 - 3 * negative) * rows * HAS[k], lanes.full_narrow(_ZERO)
    while row < rows:
        pull = load(terms.pulls, block * BLOCK + row)
        own = across.plus_dot(own, pull, _of_rung(terms, values, at + row * HAS[k], k))
        row += BLOCK
    terms.rungs.parts[np.uint64(BEYOND + k * NARROW + lane)] = across.total(own)


@piece
def slopes(to_terms: Pointer[Terms], to_tape: Pointer[Tape], true: bool) -> None:
    vector.use_widest()
    terms, tape, rounding = to_terms[0], to_tape[0], lanes.full_narrow(_ZERO)
    table, of = terms.table if true else terms.merged, terms.rungs
    rungs.find_shares(of, tape.constant)
    for first in range(0, tape.steps, NARROW):
        rungs.find_parts(tape.value[tape.start + first :], tape.width, of.parts, of.rounded)
        (blocks, bent), counts = _locate(terms, table, first), table.counts[table.starts[first] :]
        for block in range(blocks + 1):  # each block's division runs while the last one is added
            if block < blocks:
                floor = table.floors[np.uint64(first + _place(terms, block, _LANE))]
                kept = lanes.larger(_density(terms, table.values, block), full(floor))
                pull = np.float32(terms.power) * load(counts, block * BLOCK) / kept
                store(pull, terms.pulls, block * BLOCK)
            if block:
                _add_block(terms, table.values, block - 1)
        for place in terms.bent[:bent]:
            _look_beyond(terms, table.values, place // _LINE, place % _LINE)
        rounding = rounding + rungs.to_series(of, tape.slope[tape.start + first :], tape.width)
    tape.rounding[0] = across.total(rounding)
    rungs.to_normals(of, tape.on_constant)
