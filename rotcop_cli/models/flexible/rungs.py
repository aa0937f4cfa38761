"""From a pair's series to the weights of its basis copulas, and the chain rule back.

The series are each part's log weight, and then each part's strength. All is done for a group of
`NARROW` steps at once, one in each lane.

The slope in a strength jumps at every rung, and each jump would cost a trajectory an error in its
energy. So the way back rounds the corner off, with the help of the rung beyond. It reports by how
much that changes the likelihood: taken for the leapfrog's error, it would shrink the step for ever.
"""

from typing import NamedTuple

import numpy as np

from rotcop_cli.models.flexible.basis import CENTRE_GAP, CENTRE_MOST, CORNER_GAP, FIRST
from rotcop_cli.models.flexible.prior import COUPLING, MEMBERS, PART, FlexiblePrior
from rotcop_cli.numerics import Array, across, lanes, vector
from rotcop_cli.numerics.jit import inline, inner
from rotcop_cli.numerics.lanes import NARROW, Lanes, add_to, clip, store
from rotcop_cli.numerics.lanes import load_narrow as load

# Of the gap, on either side of a rung. What that changes grows as the root of the rows, and
# costs rejections of its own. So beyond so many rows' worth it narrows in step.
ROUNDED, MANY_ROWS = 0.15, 10_000

COMPONENTS, PARTS = len(PART), int(PART[-1]) + 1
HAS = np.bincount(PART)  # forms, by part
FORMS = int(HAS.max())
SQUARE = (NARROW + 1) * NARROW  # a narrow vector for each step in a group, and one of zeros
# Where each line begins in `Rungs.parts`. It has a narrow vector for each part: the weights of its
# lower and upper rung, the lower one's first basis copula, the place's slope in the strength times
# the weight, how far and to which side it is rounded, and the gradient in the rung beyond.
LOWER, UPPER, RUNG, _STRETCH, BEND, BEYOND, _END = (NARROW * PARTS * line for line in range(7))

_SLOT = (FORMS * PART + np.arange(COMPONENTS) - MEMBERS[PART]).astype(np.uint64)
_BOTTOM = FIRST[MEMBERS[:-1]].astype(np.float32)  # its first basis copula
_TOP = np.diff(FIRST)[MEMBERS[:-1]].astype(np.float32) - 1  # its last rung
_COUPLING = COUPLING.astype(np.float32)
_LIGHTEST = np.float32(1e-17)  # of a weight; single precision would soon underflow
_ZERO, _HALF, _ONE, _THREE = map(np.float32, (0, 0.5, 1, 3))


class Rungs(NamedTuple):
    """Arrays are flat, in single precision. All from `share` on are one chain's scratch."""

    rounded: np.float32  # see `ROUNDED`
    present: Array  # (parts, forms) 1 where a part has that form
    log_shares: Array  # the same shape; the prior's, like the next
    share_sd: np.float32
    share: Array  # (parts, forms) of each form within its part
    parts: Array  # (lines, parts, steps in a group)
    # (parts, 2 rungs, `SQUARE`) partial sums of the gradient in their weights. A step without rows
    # keeps those of an earlier one, which are finite.
    on_rung: Array


def make_rungs(prior: FlexiblePrior, rows: float) -> Rungs:
    present, log_shares, share = (lanes.aligned(lanes.padded(PARTS * FORMS)) for _ in range(3))
    present[_SLOT], log_shares[_SLOT] = 1, prior.log_shares
    scratch = map(lanes.aligned, (_END, 2 * PARTS * SQUARE))
    rounded = np.float32(ROUNDED / max(1, rows / MANY_ROWS) ** 0.5)
    return Rungs(rounded, present, log_shares, np.float32(prior.share_sd), share, *scratch)


@inline
def find_shares(of: Rungs, normals: Array) -> None:
    share = of.share
    for c in range(COMPONENTS):
        share[_SLOT[c]] = normals[c]
    for c in range(0, share.size, NARROW):
        logs = load(of.log_shares, c) + of.share_sd * load(share, c)
        store(lanes.exp(logs) * load(of.present, c), share, c)
    for k in range(PARTS):
        total = _ZERO
        for c in range(FORMS):
            total += share[k * FORMS + c]
        for c in range(FORMS):
            share[k * FORMS + c] /= total


@inner
def find_parts(value: Array, apart: int, parts: Array, rounded: np.float32) -> None:
    """Fill `parts`, from a group's log weights and own strengths, whose lines lie `apart`.

    The loops are many and short, so that the processor overlaps their turns.
    """
    vector.use_widest()
    odds, centre = lanes.full_narrow(_ZERO), load(value, PARTS * apart)
    for k in range(1, PARTS):
        theta = lanes.exp(load(value, (PARTS + k) * apart) + _COUPLING[k] * centre)
        store(theta, parts, RUNG + k * NARROW)
    for k in range(PARTS):
        own = lanes.exp(load(value, k * apart))
        store(own, parts, LOWER + k * NARROW)
        odds = odds + own
    store((centre + np.float32(CENTRE_MOST)) * np.float32(1 / CENTRE_GAP), parts, RUNG)
    store(lanes.full_narrow(np.float32(1 / CENTRE_GAP)), parts, _STRETCH)
    for at in range(NARROW, PARTS * NARROW, NARROW):
        theta = load(parts, RUNG + at)
        store(lanes.log(theta + _ONE) * np.float32(1 / CORNER_GAP), parts, RUNG + at)
        store(theta / (theta + _ONE) * np.float32(1 / CORNER_GAP), parts, _STRETCH + at)
    for k in range(PARTS):
        at, last = k * NARROW, _TOP[k] - _ONE
        place = clip(load(parts, RUNG + at), _ZERO, _TOP[k])
        inside = clip(place * (_TOP[k] - place) * np.float32(1e9), _ZERO, _ONE)
        rung = lanes.truncate(clip(place, _ZERO, last))
        weight, up = load(parts, LOWER + at) * (_ONE / odds) + _LIGHTEST, place - rung
        below = clip(rounded - up, _ZERO, _ONE) * clip(rung, _ZERO, _ONE)
        above = clip(up - (_ONE - rounded), _ZERO, _ONE) * clip(last - rung, _ZERO, _ONE)
        store(weight * (_ONE - up), parts, LOWER + at)
        store(weight * up, parts, UPPER + at)
        store(_BOTTOM[k] + np.float32(HAS[k]) * rung, parts, RUNG + at)
        store(inside * load(parts, _STRETCH + at) * weight, parts, _STRETCH + at)
        store((above - below) * (_HALF / rounded), parts, BEND + at)
        store(lanes.full_narrow(_ZERO), parts, BEYOND + at)


@inline
def to_series(of: Rungs, has_rows: Lanes, on_weight: Array, slope: Array, apart: int) -> Lanes:
    """Fill a group's lines of `slope`, which lie `apart`. Returns the change from rounding.

    It adds to `on_weight`, a narrow vector for each part: the gradient in the log of its weight.
    """
    parts, zero = of.parts, lanes.full_narrow(_ZERO)
    whole = coupled = rounding = zero
    for k in range(PARTS - 1, -1, -1):
        at, first = k * NARROW, 2 * k * SQUARE
        lower = has_rows * across.totals(of.on_rung, first)
        upper = has_rows * across.totals(of.on_rung, first + SQUARE)
        a, b, bend = load(parts, LOWER + at), load(parts, UPPER + at), load(parts, BEND + at)
        held, rise = a * lower + b * upper, upper - lower
        straight = upper + rise - _THREE * rise * lanes.less(bend, _ZERO)  # on to the rung beyond
        turn = bend * (load(parts, BEYOND + at) - straight)
        rise = (rise + turn) * load(parts, _STRETCH + at)
        whole, coupled = whole + held, coupled + _COUPLING[k] * rise
        rounding = rounding + (a + b) * bend * turn
        add_to(held, on_weight, at)
        store(held, slope, k * apart)
        store(rise if k else rise + coupled, slope, (PARTS + k) * apart)
    for k in range(PARTS):
        weight = load(parts, LOWER + k * NARROW) + load(parts, UPPER + k * NARROW)
        add_to(zero - whole * weight, slope, k * apart)
    return of.rounded * rounding


@inline
def to_normals(of: Rungs, on_weight: Array, on_share: Array, slope: Array) -> None:
    """Fill the `slope` in the shares' normals, once all groups are done.

    `on_share` is (parts, forms, narrow lanes). It lacks each first form, which the others imply.
    """
    for k in range(PARTS):
        whole, others = load(on_weight, k * NARROW), _ZERO
        for c in range(1, FORMS):
            if c < HAS[k]:
                own = across.total(load(on_share, (k * FORMS + c) * NARROW) - whole)
                own *= of.share_sd * of.share[k * FORMS + c]
                slope[MEMBERS[k] + c], others = own, others + own
        slope[MEMBERS[k]] = -others
