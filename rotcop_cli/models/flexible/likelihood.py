"""A pair's likelihood of its latent series: each part's log weight, then each part's strength.

Every row's density under every basis copula is computed once, so an evaluation costs two
multiply-adds a row and component, whatever the component, and whether or not the row is tied.
All else is done for a group of `NARROW` steps at once, one in each lane.

The slope in a strength jumps at every rung, and each jump would cost a trajectory an error in its
energy. So `slopes` rounds the corner off, with the help of the rung beyond. It reports by how much
that changes the likelihood: taken for the leapfrog's own error, it would shrink the step for ever.
"""

from typing import NamedTuple

import numpy as np

from rotcop_cli.models.flexible.basis import CENTRE_GAP, CENTRE_MOST, CORNER_GAP, FIRST, SIZE
from rotcop_cli.models.flexible.prior import COUPLING, MEMBERS, PART, FlexiblePrior
from rotcop_cli.models.flexible.table import BLOCK, Table
from rotcop_cli.models.persistent.gradient import Tape
from rotcop_cli.models.persistent.latent import Series
from rotcop_cli.numerics import Array, across, lanes, vector
from rotcop_cli.numerics.jit import inline, inner, piece
from rotcop_cli.numerics.lanes import NARROW, Lanes, add_to, clip, load_narrow, store

# Of the gap, on either side of a rung. What that changes grows as the root of the rows, and
# costs rejections of its own. So beyond so many rows' worth it narrows in step.
ROUNDED, MANY_ROWS = 0.15, 10_000

COMPONENTS, PARTS = len(PART), int(PART[-1]) + 1
_HAS = np.bincount(PART)  # forms, by part
# Loops over forms have this fixed length. A part with fewer reads on, and gives that a share of 0.
_FORMS = int(_HAS.max())
_SLOT = (_FORMS * PART + np.arange(COMPONENTS) - MEMBERS[PART]).astype(np.uint64)
_BOTTOM = FIRST[MEMBERS[:-1]].astype(np.float32)  # its first basis copula
_TOP = np.diff(FIRST)[MEMBERS[:-1]].astype(np.float32) - 1  # its last rung
_COUPLING = COUPLING.astype(np.float32)
_LIGHTEST = np.float32(1e-17)  # of a weight; single precision would soon underflow
_ZERO, _HALF, _ONE = map(np.float32, (0, 0.5, 1))

# Where each line begins in `Terms.parts`. It has a narrow vector for each part.
_LOWER, _UPPER, _RUNG, _STRETCH, _UP, _BEND, _END = (NARROW * PARTS * line for line in range(7))
_SQUARE = NARROW * NARROW
load, full = lanes.makers(BLOCK)


class Terms(NamedTuple):
    """Arrays are flat, in single precision. All from `share` on are one chain's scratch."""

    table: Table
    merged: Table  # the surrogate
    power: float  # of the likelihood
    rounded: np.float32  # see `ROUNDED`
    present: Array  # (parts, forms) 1 where a part has that form
    log_shares: Array  # the same shape; the prior's, like the next
    share_sd: float
    share: Array  # (parts, forms) of each form within its part
    # (parts, forms, narrow lanes) partial sums of the gradient in those. In place of a part's first
    # form, which the others imply, it has that in the part's log weight.
    on_share: Array
    parts: Array  # (lines, parts, steps in a group)
    densities: Array  # of a step's rows; or (parts, 2 rungs, rows in a block), the forms mixed
    sums: Array  # (parts, 2 rungs, steps in a group, narrow lanes) the gradient in their weights


def make_terms(prior: FlexiblePrior, table: Table, power: float) -> Terms:
    present, log_shares, share = (lanes.aligned(lanes.padded(PARTS * _FORMS)) for _ in range(3))
    present[_SLOT], log_shares[_SLOT] = 1, prior.log_shares
    densities = max(np.diff(table.starts).max(), 2 * PARTS * BLOCK)
    sizes = share.size * NARROW, _END, densities, 2 * PARTS * _SQUARE
    scratch = map(lanes.aligned, sizes)
    rounded = np.float32(ROUNDED / max(1, power * table.sizes.sum() / MANY_ROWS) ** 0.5)
    return Terms(table, table, power, rounded, present, log_shares, prior.share_sd, share, *scratch)


@inner
def _find_shares(terms: Terms) -> None:
    """`share` comes holding its normals."""
    vector.use_widest()
    share = terms.share
    for c in range(0, share.size, NARROW):
        logs = load_narrow(terms.log_shares, c) + np.float32(terms.share_sd) * load_narrow(share, c)
        store(lanes.exp(logs) * load_narrow(terms.present, c), share, c)
    for k in range(PARTS):
        total = _ZERO
        for c in range(_FORMS):
            total += share[k * _FORMS + c]
        for c in range(_FORMS):
            share[k * _FORMS + c] /= total


@inner
def _find_rungs(value: Array, apart: int, parts: Array, rounded: np.float32) -> None:
    """Fill `parts`, from a group's log weights and own strengths, whose lines lie `apart`.

    The loops are many and short, so that the processor overlaps their turns.
    """
    vector.use_widest()
    odds, centre = lanes.full_narrow(_ZERO), load_narrow(value, PARTS * apart)
    for k in range(1, PARTS):
        theta = lanes.exp(load_narrow(value, (PARTS + k) * apart) + _COUPLING[k] * centre)
        store(theta, parts, _UP + k * NARROW)
    for k in range(PARTS):
        own = lanes.exp(load_narrow(value, k * apart))
        store(own, parts, _LOWER + k * NARROW)
        odds = odds + own
    store((centre + np.float32(CENTRE_MOST)) * np.float32(1 / CENTRE_GAP), parts, _UP)
    store(lanes.full_narrow(np.float32(1 / CENTRE_GAP)), parts, _STRETCH)
    for at in range(NARROW, PARTS * NARROW, NARROW):
        theta = load_narrow(parts, _UP + at)
        store(lanes.log(theta + _ONE) * np.float32(1 / CORNER_GAP), parts, _UP + at)
        store(theta / (theta + _ONE) * np.float32(1 / CORNER_GAP), parts, _STRETCH + at)
    for k in range(PARTS):
        at, last = k * NARROW, _TOP[k] - _ONE
        place = clip(load_narrow(parts, _UP + at), _ZERO, _TOP[k])
        inside = clip(place * (_TOP[k] - place) * np.float32(1e9), _ZERO, _ONE)
        rung = lanes.truncate(clip(place, _ZERO, last))
        weight, up = load_narrow(parts, _LOWER + at) * (_ONE / odds) + _LIGHTEST, place - rung
        below = clip(rounded - up, _ZERO, _ONE) * clip(rung, _ZERO, _ONE)
        above = clip(up - (_ONE - rounded), _ZERO, _ONE) * clip(last - rung, _ZERO, _ONE)
        store(weight * (_ONE - up), parts, _LOWER + at)
        store(weight * up, parts, _UPPER + at)
        store(_BOTTOM[k] + np.float32(_HAS[k]) * rung, parts, _RUNG + at)
        store(inside * load_narrow(parts, _STRETCH + at) * weight, parts, _STRETCH + at)
        store(up, parts, _UP + at)
        store((above - below) * (_HALF / rounded), parts, _BEND + at)


@inline
def _of(terms: Terms, line: int, k: int, lane: int) -> np.float32:
    return terms.parts[np.uint64(line + k * NARROW + lane)]


@inline
def _span(table: Table, t: int) -> tuple[int, int]:
    """Where a step begins among the padded rows, and how many it has. The last step repeats."""
    at = min(t, table.sizes.size - 1)
    begin = table.starts[np.uint64(at)]
    return begin, table.starts[np.uint64(at + 1)] - begin


@inline
def _place(terms: Terms, k: int, lane: int, span: tuple[int, int]) -> tuple[int, int]:
    """Where part k's lower rung begins in a step's table, and how far on the next one does."""
    begin, rows = span
    return SIZE * begin + rows * int(_of(terms, _RUNG, k, lane)), rows * _HAS[k]


@inline
def _of_rung(terms: Terms, values: Array, at: int, k: int) -> Lanes:
    """A block's densities under the rung of part k that begins here."""
    density = terms.share[np.uint64(k * _FORMS)] * load(values, at)
    for c in range(1, _FORMS):
        density = density + terms.share[np.uint64(k * _FORMS + c)] * load(values, at + c * BLOCK)
    return density


@inline
def _prefetch(values: Array, at: int, apart: int) -> None:
    """A block under two rungs. No processor foresees such reads. A wrong guess does no harm."""
    for c in range(_FORMS):
        lanes.prefetch(values, at + c * BLOCK)
        lanes.prefetch(values, at + apart + c * BLOCK)


@inline
def _of_step(terms: Terms, table: Table, t: int, lane: int) -> Lanes:
    """Its log likelihood, as their total. Each part's densities are one long run in the table."""
    span, values, found = _span(table, t), table.values, terms.densities
    for k in range(PARTS):
        (at, apart), last = _place(terms, k, lane, span), k == PARTS - 1
        then, further = _place(terms, (k + 1) % PARTS, lane + last, _span(table, t + last))
        a, b = _of(terms, _LOWER, k, lane), _of(terms, _UPPER, k, lane)
        for row in range(0, span[1], BLOCK):
            _prefetch(values, then + _FORMS * row, further)
            own = a * _of_rung(terms, values, at, k) + b * _of_rung(terms, values, at + apart, k)
            store(own + load(found, row) if k else own, found, row)
            at += BLOCK * _HAS[k]
    total = full(_ZERO)
    for row in range(0, span[1], BLOCK):  # as `merging.softened_log`
        kept = lanes.larger(load(found, row), full(table.floors[t]))
        logs = lanes.log(kept) + (load(found, row) - kept) / kept
        total = total + load(table.counts, span[0] + row) * logs
    return total


@piece
def log_likelihood(terms: Terms, series: Series, true: bool) -> float:
    vector.use_widest()
    table = terms.table if true else terms.merged
    for c in range(COMPONENTS):
        terms.share[_SLOT[c]] = series.constant[c]
    _find_shares(terms)
    total, value = 0.0, terms.sums  # which only the gradient needs
    for first in range(0, table.sizes.size, NARROW):
        count = min(NARROW, table.sizes.size - first)
        for lane in range(count):
            for s in range(2 * PARTS):
                value[s * NARROW + lane] = series.value[s, first + lane]
        _find_rungs(value, NARROW, terms.parts, terms.rounded)
        for lane in range(count):
            total += across.total(_of_step(terms, table, first + lane, lane))
    return terms.power * total


@inline
def _pull(terms: Terms, table: Table, t: int, lane: int, row: int) -> Lanes:
    """The slope in the density of each row of a block. It fills `densities` on the way."""
    lowers = uppers = full(_ZERO)
    span, values = _span(table, t), table.values
    for k in range(PARTS):
        at, apart = _place(terms, k, lane, span)
        at += row * _HAS[k]
        lower, upper = _of_rung(terms, values, at, k), _of_rung(terms, values, at + apart, k)
        lowers = lowers + _of(terms, _LOWER, k, lane) * lower
        uppers = uppers + _of(terms, _UPPER, k, lane) * upper
        store(lower, terms.densities, 2 * k * BLOCK)
        store(upper, terms.densities, (2 * k + 1) * BLOCK)
    kept = lanes.larger(lowers + uppers, full(table.floors[np.uint64(t)]))
    return np.float32(terms.power) * load(table.counts, span[0] + row) / kept


@inline
def _add_block(terms: Terms, table: Table, t: int, lane: int, row: int) -> Lanes:
    """To `on_share` and `sums`, which a step's first block begins. Returns the rounding."""
    span, values, pull = _span(table, t), table.values, _pull(terms, table, t, lane, row)
    last = row + BLOCK >= span[1]
    next_span, next_row = _span(table, t + last), 0 if last else row + BLOCK
    rounding = zero = lanes.full_narrow(_ZERO)
    for k in range(PARTS):
        at, apart = _place(terms, k, lane + last, next_span)
        _prefetch(values, at + next_row * _HAS[k], apart)
        at, apart = _place(terms, k, lane, span)
        at += row * _HAS[k]
        a, b = _of(terms, _LOWER, k, lane), _of(terms, _UPPER, k, lane)
        lower = across.plus_dot(zero, pull, load(terms.densities, 2 * k * BLOCK))
        upper = across.plus_dot(zero, pull, load(terms.densities, (2 * k + 1) * BLOCK))
        for c in range(1, _FORMS):
            own = load_narrow(terms.on_share, (k * _FORMS + c) * NARROW)
            own = across.plus_dot(own, a * pull, load(values, at + c * BLOCK))
            own = across.plus_dot(own, b * pull, load(values, at + apart + c * BLOCK))
            store(own, terms.on_share, (k * _FORMS + c) * NARROW)
        bend = _of(terms, _BEND, k, lane)
        if bend:  # turn the line through the two rungs, about its point at the strength
            third = at + (3 * (bend > 0) - 1) * apart
            beyond = across.plus_dot(zero, pull, _of_rung(terms, values, third, k))
            near, far = (upper, lower) if bend > 0 else (lower, upper)
            turn, up = bend * (beyond - near - (near - far)), _of(terms, _UP, k, lane)
            lower, upper = lower - up * turn, upper + turn - up * turn
            rounding = rounding + (a + b) * bend * turn
        line = 2 * k * _SQUARE + lane * NARROW
        if row:
            lower = lower + load_narrow(terms.sums, line)
            upper = upper + load_narrow(terms.sums, line + _SQUARE)
        store(lower, terms.sums, line)
        store(upper, terms.sums, line + _SQUARE)
    return rounding


@inner
def _finish_group(parts: Array, sums: Array, on_share: Array, slope: Array, apart: int) -> None:
    """Fill the lines of `slope`, which lie `apart`."""
    vector.use_widest()
    whole = coupled = zero = lanes.full_narrow(_ZERO)
    for k in range(PARTS - 1, -1, -1):
        at, first = k * NARROW, 2 * k * _SQUARE
        lower, upper = across.totals(sums, first), across.totals(sums, first + _SQUARE)
        held = load_narrow(parts, _LOWER + at) * lower + load_narrow(parts, _UPPER + at) * upper
        rise = (upper - lower) * load_narrow(parts, _STRETCH + at)
        whole, coupled = whole + held, coupled + _COUPLING[k] * rise
        add_to(held, on_share, _FORMS * at)
        store(held, slope, k * apart)
        store(rise if k else rise + coupled, slope, (PARTS + k) * apart)
    for k in range(PARTS):
        weight = load_narrow(parts, _LOWER + k * NARROW) + load_narrow(parts, _UPPER + k * NARROW)
        add_to(zero - whole * weight, slope, k * apart)


@piece
def slopes(terms: Terms, tape: Tape, true: bool) -> None:
    vector.use_widest()
    table = terms.table if true else terms.merged
    share = terms.share
    rounding = zero = lanes.full_narrow(_ZERO)
    for c in range(COMPONENTS):
        share[_SLOT[c]] = tape.constant[c]
    for at in range(0, PARTS * _FORMS * NARROW, NARROW):
        store(zero, terms.on_share, at)
    _find_shares(terms)
    for first in range(0, tape.steps, NARROW):
        _find_rungs(tape.value[tape.start + first :], tape.width, terms.parts, terms.rounded)
        for lane in range(NARROW):
            rows = _span(table, first + lane)[1] * (first + lane < tape.steps)
            for row in range(0, rows, BLOCK):
                rounding = rounding + _add_block(terms, table, first + lane, lane, row)
            for line in range(0 if rows else 2 * PARTS):
                store(zero, terms.sums, line * _SQUARE + lane * NARROW)
        slope = tape.slope[tape.start + first :]
        _finish_group(terms.parts, terms.sums, terms.on_share, slope, tape.width)
    tape.rounding[0] = terms.rounded * across.total(rounding)
    for k in range(PARTS):
        whole, others = load_narrow(terms.on_share, k * _FORMS * NARROW), _ZERO
        for c in range(1, _FORMS):
            if c < _HAS[k]:
                own = across.total(load_narrow(terms.on_share, (k * _FORMS + c) * NARROW) - whole)
                own *= np.float32(terms.share_sd) * share[k * _FORMS + c]
                tape.on_constant[MEMBERS[k] + c], others = own, others + own
        tape.on_constant[MEMBERS[k]] = -others
