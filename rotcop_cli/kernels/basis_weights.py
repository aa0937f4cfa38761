"""From a pair's latent series to the weights of its basis copulas, and the chain rule back.

The series are each part's log weight, and then each part's strength. All is done for a group of
`NARROW` steps at once, one in each lane.

The likelihood has a kink at every grid point, and each kink would cost a trajectory an error in its
energy. So the gradient is that of a likelihood with the kinks rounded off, which needs the grid
point beyond the two nearest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rotcop_cli.copulas.standard_basis import STANDARD
from rotcop_cli.kernels import simd
from rotcop_cli.kernels.simd import NARROW, Vector, add_to, clip, store
from rotcop_cli.kernels.simd import load_narrow as load
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inline, inner

# A kink is rounded over this share of the spacing, on either side. The change in the likelihood
# grows as the root of the rows, and costs rejections, so beyond so many rows the share narrows.
ROUNDED, MANY_ROWS = 0.15, 10_000

FORMS_IN = np.diff(STANDARD.first_form)  # each part
PARTS, FORMS = len(FORMS_IN), int(FORMS_IN.max())
SQUARE = (NARROW + 1) * NARROW  # a narrow vector for each step in a group, and one of zeros
# Where each line of `Weights.parts` begins. A line has a narrow vector for each part.
LOWER, UPPER = 0, PARTS * NARROW  # the weights of the two nearest grid points
POINT = 2 * PARTS * NARROW  # the lower grid point's first basis copula
_STRETCH = 3 * PARTS * NARROW  # the weight, times the slope of the place in the strength
BEND = 4 * PARTS * NARROW  # how far into a rounded kink the place lies; negative if that is below
BEYOND = 5 * PARTS * NARROW  # the gradient in the weight of the grid point past that kink

_FIRST_FORM = STANDARD.first_form
_SLOT = (FORMS * STANDARD.part + np.arange(len(STANDARD.part)) - _FIRST_FORM[STANDARD.part]).astype(
    np.uint64
)
_FIRST_COPULA = STANDARD.first_copula[_FIRST_FORM[:-1]].astype(np.float32)
_LAST_POINT, _COUPLING = (
    STANDARD.last_point.astype(np.float32),
    np.array(STANDARD.coupling, np.float32),
)
_PER_CENTRE, _PER_CORNER = 1 / np.array(
    [STANDARD.centre_spacing, STANDARD.corner_spacing], np.float32
)
_LIGHTEST = np.float32(1e-17)  # of a weight; single precision would soon underflow
_ZERO, _HALF, _ONE, _THREE = map(np.float32, (0, 0.5, 1, 3))


class Weights(NamedTuple):
    """Arrays are flat, in single precision. All from `share` on are one chain's scratch."""

    rounded: np.float32  # see `ROUNDED`
    present: Array  # (parts, forms) 1 where a part has that form
    log_shares: Array  # (parts, forms) the prior's means
    share_sd: np.float32  # and its standard deviation
    share: Array  # (parts, forms) of each form within its part
    parts: Array  # (lines, parts, steps in a group)
    # (parts, 2 grid points, `SQUARE`) partial sums of the gradient in their weights. A step without
    # rows keeps those of an earlier one, which are finite.
    on_point: Array


def make_weights(log_shares: Sequence[float], share_sd: float, rows: float) -> Weights:
    present, means, share = (simd.aligned(simd.padded(PARTS * FORMS)) for _ in range(3))
    present[_SLOT], means[_SLOT] = 1, log_shares
    scratch = map(simd.aligned, (BEYOND + PARTS * NARROW, 2 * PARTS * SQUARE))
    rounded = np.float32(ROUNDED / max(1, rows / MANY_ROWS) ** 0.5)
    return Weights(rounded, present, means, np.float32(share_sd), share, *scratch)


@inner
def find_shares(of: Weights, normals: Array) -> None:
    """Fill the forms' shares, from the standard normals behind them."""
    share = of.share
    for c in range(_SLOT.size):
        share[_SLOT[c]] = normals[c]
    for c in range(0, share.size, NARROW):
        logs = load(of.log_shares, c) + of.share_sd * load(share, c)
        store(simd.exp(logs) * load(of.present, c), share, c)
    for k in range(PARTS):
        total = _ZERO
        for c in range(FORMS):
            total += share[k * FORMS + c]
        for c in range(FORMS):
            share[k * FORMS + c] /= total


@inner
def find_parts(values: Array, parts: Array, rounded: np.float32) -> None:
    """Fill `parts` for the group of steps that begins the series' `values` (steps, series).

    The loops are many and short, so that the processor overlaps their turns.
    """
    vector.use_widest()
    for lane in range(min(NARROW, len(values))):
        for k in range(PARTS):
            parts[np.uint64(LOWER + k * NARROW + lane)] = values[lane, k]
            strength = values[lane, PARTS + k] + _COUPLING[k] * values[lane, PARTS]
            parts[np.uint64(POINT + k * NARROW + lane)] = strength
    odds = simd.full_narrow(_ZERO)
    for at in range(0, PARTS * NARROW, NARROW):
        own = simd.exp(load(parts, LOWER + at))
        store(own, parts, LOWER + at)
        odds = odds + own
    store(load(parts, POINT) * _PER_CENTRE + _HALF * _LAST_POINT[0], parts, POINT)
    store(simd.full_narrow(_PER_CENTRE), parts, _STRETCH)
    for at in range(NARROW, PARTS * NARROW, NARROW):
        theta = simd.exp(load(parts, POINT + at))
        store(simd.log(theta + _ONE) * _PER_CORNER, parts, POINT + at)
        store(theta / (theta + _ONE) * _PER_CORNER, parts, _STRETCH + at)
    for k in range(PARTS):
        at, last = k * NARROW, _LAST_POINT[k] - _ONE
        place = clip(load(parts, POINT + at), _ZERO, _LAST_POINT[k])
        inside = clip(place * (_LAST_POINT[k] - place) * np.float32(1e9), _ZERO, _ONE)
        point = simd.truncate(clip(place, _ZERO, last))
        weight, up = load(parts, LOWER + at) * (_ONE / odds) + _LIGHTEST, place - point
        below = clip(rounded - up, _ZERO, _ONE) * clip(point, _ZERO, _ONE)
        above = clip(up - (_ONE - rounded), _ZERO, _ONE) * clip(last - point, _ZERO, _ONE)
        store(weight * (_ONE - up), parts, LOWER + at)
        store(weight * up, parts, UPPER + at)
        store(_FIRST_COPULA[k] + np.float32(FORMS_IN[k]) * point, parts, POINT + at)
        store(inside * load(parts, _STRETCH + at) * weight, parts, _STRETCH + at)
        store((above - below) * (_HALF / rounded), parts, BEND + at)
        store(simd.full_narrow(_ZERO), parts, BEYOND + at)


@inline
def to_series(of: Weights, has_rows: Vector, on_weight: Array, slopes: Array) -> Vector:
    """Fill a group's `slopes` (steps, series), and return what rounding adds to each step's log.

    It also adds to `on_weight`, a narrow vector for each part: the gradient in its log weight.
    """
    parts = of.parts
    whole = coupled = rounding = simd.full_narrow(_ZERO)
    for k in range(PARTS - 1, -1, -1):
        at, first = k * NARROW, 2 * k * SQUARE
        lower = has_rows * simd.totals(of.on_point, first)
        upper = has_rows * simd.totals(of.on_point, first + SQUARE)
        a, b, bend = load(parts, LOWER + at), load(parts, UPPER + at), load(parts, BEND + at)
        held, rise = a * lower + b * upper, upper - lower
        straight = upper + rise - _THREE * rise * simd.less(bend, _ZERO)  # had there been no kink
        turn = bend * (load(parts, BEYOND + at) - straight)
        rise = (rise + turn) * load(parts, _STRETCH + at)
        whole, coupled = whole + held, coupled + _COUPLING[k] * rise
        rounding = rounding + (a + b) * bend * turn
        add_to(held, on_weight, at)
        store(held, parts, BEND + at)  # these two lines are free now, and take the slopes
        store(rise if k else rise + coupled, parts, BEYOND + at)
    for at in range(0, PARTS * NARROW, NARROW):
        weight = load(parts, LOWER + at) + load(parts, UPPER + at)
        store(load(parts, BEND + at) - whole * weight, parts, BEND + at)
    for lane in range(min(NARROW, len(slopes))):
        for s in range(2 * PARTS):
            slopes[lane, s] = parts[np.uint64(BEND + s * NARROW + lane)]
    return of.rounded * rounding


@inline
def to_normals(of: Weights, on_weight: Array, on_share: Array, slope: Array) -> None:
    """Fill the `slope` in the shares' normals, once all groups of steps are done.

    `on_share` is (parts, forms, narrow lanes). It lacks each first form, which the others imply.
    """
    for k in range(PARTS):
        whole, others = load(on_weight, k * NARROW), _ZERO
        for c in range(1, FORMS):
            if c < FORMS_IN[k]:
                own = simd.total(load(on_share, (k * FORMS + c) * NARROW) - whole)
                own *= of.share_sd * of.share[k * FORMS + c]
                slope[_FIRST_FORM[k] + c], others = own, others + own
        slope[_FIRST_FORM[k]] = -others
