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
from rotcop_cli.models.flexible.prior import COUPLING, PART, FlexiblePrior
from rotcop_cli.models.flexible.table import Table
from rotcop_cli.models.persistent.gradient import Tape
from rotcop_cli.models.persistent.latent import Series
from rotcop_cli.numerics import Array, across, lanes, vector
from rotcop_cli.numerics.jit import inline, inner, piece
from rotcop_cli.numerics.lanes import NARROW, WIDTH, Lanes, add_to, clip, load, load_narrow, store

# Of the gap, on either side of a rung. What that changes grows as the root of the rows, and
# costs rejections of its own. So beyond so many rows' worth it narrows in step.
ROUNDED, MANY_ROWS = 0.15, 10_000

COMPONENTS, PARTS = len(PART), int(PART[-1]) + 1
# Loops of a fixed length unroll. So a part with fewer forms reads on, and gives the rest no share.
_FORMS = int(np.bincount(PART).max())
_MEMBERS = np.searchsorted(PART, np.arange(PARTS + 1))  # each part's first component
_SLOT = (_FORMS * PART + np.arange(COMPONENTS) - _MEMBERS[PART]).astype(np.uint64)
_BOTTOM = (WIDTH * FIRST[_MEMBERS[:-1]]).astype(np.float32)  # where its first rung is in a block
_APART = WIDTH * np.diff(_MEMBERS)  # from one rung to the next
_TOP = np.diff(FIRST)[_MEMBERS[:-1]].astype(np.float32) - 1  # its last rung
_COUPLING = COUPLING.astype(np.float32)
_LIGHTEST = np.float32(1e-17)  # of a weight; single precision would soon underflow
_ZERO, _HALF, _ONE, _FOUR = map(np.float32, (0, 0.5, 1, 4))

# Where each line begins in `Terms.parts`. It has a narrow vector for each part. The first two are
# the tape's lines transposed, so they are padded to whole squares.
_SERIES, _OWN = 0, PARTS * NARROW
_LOWER, _UPPER, _RUNG, _STRETCH, _BEND, _END = (
    NARROW * (lanes.padded(2 * PARTS) + PARTS * line) for line in range(6)
)
_SQUARE = NARROW * NARROW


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
    on_share: Array  # (parts, forms, narrow lanes) partial sums of the gradient in those
    parts: Array  # (lines, parts, steps in a group)
    sums: Array  # (parts, 3 rungs, steps in a group, narrow lanes) the same in the rungs' weights


def make_terms(prior: FlexiblePrior, table: Table, power: float) -> Terms:
    present, log_shares, share = (lanes.aligned(lanes.padded(PARTS * _FORMS)) for _ in range(3))
    present[_SLOT], log_shares[_SLOT] = 1, prior.log_shares
    scratch = map(lanes.aligned, (share.size * NARROW, _END, 3 * PARTS * _SQUARE))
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
def _find_rungs(parts: Array, rounded: np.float32) -> None:
    """From the lines of the log weights and the parts' own strengths, fill the others."""
    vector.use_widest()
    odds, centre = lanes.full_narrow(_ZERO), load_narrow(parts, _OWN)
    for at in range(0, PARTS * NARROW, NARROW):
        own = lanes.exp(load_narrow(parts, _SERIES + at))
        store(own, parts, _SERIES + at)
        odds = odds + own
    for k in range(PARTS):
        at, place = k * NARROW, (centre + np.float32(CENTRE_MOST)) * np.float32(1 / CENTRE_GAP)
        stretch = lanes.full_narrow(np.float32(1 / CENTRE_GAP))
        if k:
            theta = lanes.exp(load_narrow(parts, _OWN + at) + _COUPLING[k] * centre)
            place = lanes.log(theta + _ONE) * np.float32(1 / CORNER_GAP)
            stretch = theta / (theta + _ONE) * np.float32(1 / CORNER_GAP)
        place, last = clip(place, _ZERO, _TOP[k]), _TOP[k] - _ONE
        inside = clip(place * (_TOP[k] - place) * np.float32(1e9), _ZERO, _ONE)
        rung = lanes.truncate(clip(place, _ZERO, last))
        weight, up = load_narrow(parts, _SERIES + at) / odds + _LIGHTEST, place - rung
        below = clip(rounded - up, _ZERO, _ONE) * clip(rung, _ZERO, _ONE)
        above = clip(up - (_ONE - rounded), _ZERO, _ONE) * clip(last - rung, _ZERO, _ONE)
        store(weight * (_ONE - up), parts, _LOWER + at)
        store(weight * up, parts, _UPPER + at)
        store(_BOTTOM[k] + np.float32(_APART[k]) * rung, parts, _RUNG + at)
        store(inside * stretch * weight, parts, _STRETCH + at)
        store((above - below) * (_HALF / rounded), parts, _BEND + at)


@inline
def _mixture(terms: Terms, values: Array, lane: np.uint64, row: int) -> Lanes:
    """The densities of the block of rows that begins at this one."""
    density, parts = lanes.full(_ZERO), terms.parts[lane:]
    for k in range(PARTS):
        at, share = row * SIZE + int(parts[_RUNG + k * NARROW]), terms.share[k * _FORMS]
        lower, upper = share * load(values, at), share * load(values, at + _APART[k])
        for c in range(1, _FORMS):
            share = terms.share[k * _FORMS + c]
            lower = lower + share * load(values, at + c * WIDTH)
            upper = upper + share * load(values, at + c * WIDTH + _APART[k])
        density = density + parts[_LOWER + k * NARROW] * lower + parts[_UPPER + k * NARROW] * upper
    return density


@inline
def _prefetch(terms: Terms, values: Array, lane: np.uint64, row: int, k: int) -> None:
    """What `_mixture` will read of part k: a short run, which no processor foresees.

    Past a group's last lane this is a guess, and does no harm.
    """
    at = row * SIZE + int(terms.parts[np.uint64(_RUNG + k * NARROW) + lane])
    for further in range(0, 2 * _FORMS * WIDTH, lanes.CACHE_LINE):
        lanes.prefetch(values, at + further)


@piece
def log_likelihood(terms: Terms, series: Series, true: bool) -> float:
    vector.use_widest()
    values, counts, spread, starts, sizes = terms.table if true else terms.merged
    for c in range(COMPONENTS):
        terms.share[_SLOT[c]] = series.constant[c]
    _find_shares(terms)
    total = 0.0
    for first in range(0, sizes.size, NARROW):
        count = min(NARROW, sizes.size - first)
        for lane in range(count):
            for s in range(2 * PARTS):
                terms.parts[s * NARROW + lane] = series.value[s, first + lane]
        _find_rungs(terms.parts, terms.rounded)
        for lane in range(count):
            for row in range(starts[first + lane], starts[first + lane + 1], WIDTH):
                following = np.uint64(lane + (row + WIDTH == starts[first + lane + 1]))
                for k in range(PARTS):
                    _prefetch(terms, values, following, row + WIDTH, k)
                density = _mixture(terms, values, np.uint64(lane), row)
                logs, off = lanes.log(density), (density - _ONE) / (density + _ONE)
                total += across.total(load(counts, row) * logs - load(spread, row) * off * off)
    return terms.power * total


@inline
def _add_block(
    terms: Terms, values: Array, lane: np.uint64, row: int, pull: Lanes, following: np.uint64
) -> None:
    """To `on_share` and `sums`. `pull` is the slope in each row's density.

    Meanwhile it fetches the next block, whose lane is the `following`.
    """
    parts, share, zero = terms.parts[lane:], terms.share, lanes.full_narrow(_ZERO)
    for k in range(PARTS):
        _prefetch(terms, values, following, row + WIDTH, k)
        at, lowers, uppers = row * SIZE + int(parts[_RUNG + k * NARROW]), zero, zero
        a, b, bend = (
            parts[_LOWER + k * NARROW],
            parts[_UPPER + k * NARROW],
            parts[_BEND + k * NARROW],
        )
        for c in range(_FORMS):
            lower = across.partial_dot(pull, load(values, at + c * WIDTH))
            upper = across.partial_dot(pull, load(values, at + c * WIDTH + _APART[k]))
            own = k * _FORMS + c
            add_to(a * lower + b * upper, terms.on_share, own * NARROW)
            lowers, uppers = lowers + share[own] * lower, uppers + share[own] * upper
        sums = 3 * k * _SQUARE + np.int64(lane) * NARROW
        add_to(lowers, terms.sums, sums)
        add_to(uppers, terms.sums, sums + _SQUARE)
        if bend:
            at, beyond = at + (2 * _APART[k] if bend > 0 else -_APART[k]), zero
            for c in range(_FORMS):
                third = across.partial_dot(pull, load(values, at + c * WIDTH))
                beyond = beyond + share[k * _FORMS + c] * third
            add_to(beyond, terms.sums, sums + 2 * _SQUARE)


@inner
def _finish_group(parts: Array, sums: Array) -> float:
    """Put the slopes in the lines of the series, and clear `sums`. Returns rounding per width."""
    vector.use_widest()
    whole = coupled = rounding = zero = lanes.full_narrow(_ZERO)
    for k in range(PARTS - 1, -1, -1):
        at, first = k * NARROW, 3 * k * _SQUARE
        lower, upper = across.totals(sums, first), across.totals(sums, first + _SQUARE)
        held = load_narrow(parts, _LOWER + at) * lower + load_narrow(parts, _UPPER + at) * upper
        beyond, bend = across.totals(sums, first + 2 * _SQUARE), load_narrow(parts, _BEND + at)
        turn = clip(bend, _ZERO, _ONE) * (beyond - upper - (upper - lower))
        turn = turn + clip(bend, -_ONE, _ZERO) * (beyond - lower - (lower - upper))
        rise = (upper - lower + turn) * load_narrow(parts, _STRETCH + at)
        weight = load_narrow(parts, _LOWER + at) + load_narrow(parts, _UPPER + at)
        rounding = rounding + weight * turn * bend
        whole, coupled = whole + held, coupled + _COUPLING[k] * rise
        store(held, parts, _SERIES + at)
        store(rise if k else rise + coupled, parts, _OWN + at)
    for at in range(0, PARTS * NARROW, NARROW):
        weight = load_narrow(parts, _LOWER + at) + load_narrow(parts, _UPPER + at)
        add_to(zero - whole * weight, parts, _SERIES + at)
    for at in range(0, sums.size, NARROW):
        store(zero, sums, at)
    return across.total(rounding)


@piece
def slopes(terms: Terms, tape: Tape, true: bool) -> None:
    vector.use_widest()
    values, counts, spread, starts, sizes = terms.table if true else terms.merged
    share, parts, power = terms.share, terms.parts, np.float32(terms.power)
    for c in range(COMPONENTS):
        share[_SLOT[c]] = tape.constant[c]
        store(lanes.full_narrow(_ZERO), terms.on_share, _SLOT[c] * NARROW)
    _find_shares(terms)
    tape.rounding[0] = 0
    for first in range(0, sizes.size, NARROW):
        count = min(NARROW, sizes.size - first)
        for s in range(2 * PARTS):
            store(load_narrow(tape.value, s * tape.width + tape.start + first), parts, s * NARROW)
        _find_rungs(parts, terms.rounded)
        for lane in range(count):
            for row in range(starts[first + lane], starts[first + lane + 1], WIDTH):
                density = _mixture(terms, values, np.uint64(lane), row)
                over, back = _ONE / (density + _ONE), _FOUR * load(spread, row) * (density - _ONE)
                pull = load(counts, row) / density - back * over * (over * over)
                following = np.uint64(lane + (row + WIDTH == starts[first + lane + 1]))
                _add_block(terms, values, np.uint64(lane), row, power * pull, following)
        tape.rounding[0] += terms.rounded * _finish_group(parts, terms.sums)
        for s in range(2 * PARTS):
            store(load_narrow(parts, s * NARROW), tape.slope, s * tape.width + tape.start + first)
    for k in range(PARTS):
        whole = _ZERO
        for c in range(_MEMBERS[k], _MEMBERS[k + 1]):
            tape.on_constant[c] = across.total(load_narrow(terms.on_share, _SLOT[c] * NARROW))
            whole += share[_SLOT[c]] * tape.on_constant[c]
        for c in range(_MEMBERS[k], _MEMBERS[k + 1]):
            tape.on_constant[c] = terms.share_sd * share[_SLOT[c]] * (tape.on_constant[c] - whole)
