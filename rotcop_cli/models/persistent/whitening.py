"""Coordinates in which the rows' sharpest constraint on the series is flat, and of spread 1.

The rows pin down one combination b of the series far better than the rest: roughly, a step's tau.
Take a column of standard normals z, one for each series: their levels, a wave, or the innovations
of a step. The rows pin down u.z + a, where u is b times the prior sds, and a is the rest of the
combination. As u turns with the scales, this is a curved ridge, which narrows as rows are added.

Were that knowledge Gaussian, with precision p and precision times mean h, z would have the form

    z = e + u (m + g u.e),    m = r^2 (h - p a),    g = -p r^2 / (1 + r),    r = (1 + p u.u)^(-1/2)

with e standard normal. Trajectories run in e. The map is one to one for any b, p and h, with
Jacobian r, so these affect only the speed. At p = h = 0 it is the identity.

Nor need a be right. For a step it is the steady part, from levels and waves, plus phi times the
last step's y, where y = u.z + phi times the y before. One phi thus stands in for every group's.
"""

from typing import NamedTuple

import numpy as np

from rotcop_cli.numerics import Array, across, lanes
from rotcop_cli.numerics.jit import inline, inner
from rotcop_cli.numerics.lanes import NARROW, Lanes, add_to, store
from rotcop_cli.numerics.lanes import load_narrow as load

_ZERO, _ONE, _TWO = map(np.float32, (0, 1, 2))
STEADY, ON_STEADY, _R, _M, _G, _E, _LENGTH, _EARLIER, _SHIFT, _ON_U, _LINES = range(11)


class Whitening(NamedTuple):
    """All is in single precision, and lines are as on the tape. From `squares` on it is scratch."""

    width: int
    first: Array  # (G + 1,) each group's first series
    direction: Array  # b (S,)
    known: Array  # a line of p, and one of h
    squares: Array  # (G,) the sum of b^2
    size: Array  # the prior sds, in a line for each group; like the next three
    on_size: Array
    summed: Array  # the group's sum of b e
    pushed: Array  # and of b times the likelihood's force on size z
    normal: Array  # z, in a line for each series
    # Lines of the steady part and the force on it; r, m, g, u.e and u.u; y in the column before;
    # and the multiples of u that are added to e and to the force.
    found: Array


def make_whitening(first: Array, width: int) -> Whitening:
    groups, series = len(first) - 1, first[-1]
    lines = (lanes.aligned(width * count) for count in (*[groups] * 4, series, _LINES))
    given = lanes.aligned(series), lanes.aligned(2 * width), lanes.aligned(groups)
    return Whitening(width, first.astype(np.uint64), *given, *lines)


@inline
def _get(of: Whitening, line: int, at: int) -> Lanes:
    return load(of.found, line * of.width + at)


@inline
def _put(of: Whitening, x: Lanes, line: int, at: int) -> None:
    store(x, of.found, line * of.width + at)


@inline
def measure(of: Whitening, point: Array) -> None:
    """Begin the way forwards, with all that does not wait for the columns before."""
    width, zero = of.width, lanes.full_narrow(_ZERO)
    for at in range(0, width, NARROW):
        length = along = zero
        for group in range(of.first.size - 1):
            size, summed = load(of.size, group * width + at), zero
            for s in range(of.first[group], of.first[group + 1]):
                summed = summed + of.direction[s] * load(point, np.int64(s) * width + at)
            store(summed, of.summed, group * width + at)
            store(zero, of.pushed, group * width + at)
            store(zero, of.on_size, group * width + at)
            length, along = length + of.squares[group] * size * size, along + size * summed
        _put(of, length, _LENGTH, at)
        _put(of, along, _E, at)
        _put(of, zero, STEADY, at)
    for at in range(0, width, NARROW):
        p = load(of.known, at)
        r2 = _ONE / (_ONE + p * _get(of, _LENGTH, at))
        _put(of, lanes.sqrt(r2), _R, at)
        _put(of, zero - p * r2 / (_ONE + lanes.sqrt(r2)), _G, at)


@inline
def find_shifts(of: Whitening, begin: int, end: int, phi: np.float32, invert: bool) -> None:
    """In these columns. To `invert`, the point that was measured holds z, and is to get e."""
    y = lanes.full_narrow(_ZERO)
    for at in range(begin, end, NARROW):
        r, length, e = _get(of, _R, at), _get(of, _LENGTH, at), _get(of, _E, at)
        p, own, kept = load(of.known, at), e, lanes.full_narrow(phi)
        wanted = load(of.known, of.width + at) - p * _get(of, STEADY, at)
        if not invert:
            own, kept = r * e + length * r * r * wanted, phi * r * r
        before, y = y, across.recur(own, kept, y)
        earlier = across.lagged(y, before)
        m = r * r * (wanted - p * phi * earlier)
        e = (e - length * m) / r if invert else e
        shift = m + _get(of, _G, at) * e
        for x, line in ((m, _M), (e, _E), (earlier, _EARLIER), (shift, _SHIFT)):
            _put(of, x, line, at)


@inline
def term(of: Whitening, group: int, s: int, at: int, point: Array, invert: bool) -> Lanes:
    """A series' size z, once the shifts are found. It fills `normal` on the way."""
    i, size = s * of.width + at, load(of.size, group * of.width + at)
    shift = of.direction[np.uint64(s)] * size * _get(of, _SHIFT, at)
    if invert:
        store(load(point, i) - shift, point, i)
        add_to((_ZERO - of.direction[np.uint64(s)]) * shift, of.summed, group * of.width + at)
    normal = load(point, i) + shift
    store(normal, of.normal, i)
    return size * normal


@inline
def push(of: Whitening, group: int, s: int, at: int, on_term: Lanes) -> None:
    """Begin the way back, with the likelihood's force on a `term`."""
    add_to(of.direction[np.uint64(s)] * on_term, of.pushed, group * of.width + at)
    add_to(on_term * load(of.normal, s * of.width + at), of.on_size, group * of.width + at)


@inline
def pass_back(of: Whitening, begin: int, end: int, phi: np.float32) -> np.float32:
    """Complete `on_size` and the force on the steady part in these columns. Returns that on phi."""
    width, zero = of.width, lanes.full_narrow(_ZERO)
    later = on_phi = zero
    for at in range(end - NARROW, begin - 1, -NARROW):
        r, g, e = _get(of, _R, at), _get(of, _G, at), _get(of, _E, at)
        length, shift = _get(of, _LENGTH, at), _get(of, _SHIFT, at)
        along, gain = zero - e - length * shift, load(of.known, at) * r * r
        for group in range(of.first.size - 1):
            size = load(of.size, group * width + at)
            along = along + size * size * load(of.pushed, group * width + at)
        on_kept = across.recur_back(zero - gain * along, phi * r * r, later)
        on_y, later = phi * across.lagged_back(on_kept, later), on_kept
        f, on_phi = along + on_y * length, on_phi + on_kept * _get(of, _EARLIER, at)
        # Twice the force on u.u; then those on `summed` and `squares`, in units of a size.
        on_length = f * (e * g * g * (_TWO + r) - _TWO * gain * _get(of, _M, at)) - gain
        on_summed, on_squares = f * g + on_y - shift, on_length + shift * (_TWO * on_y - shift)
        for group in range(of.first.size - 1):
            i = group * width + at
            sized = shift * load(of.pushed, i) + of.squares[group] * on_squares
            add_to(load(of.size, i) * sized + on_summed * load(of.summed, i), of.on_size, i)
        _put(of, zero - gain * f, ON_STEADY, at)
        _put(of, f * g + on_y, _ON_U, at)
    return across.total(on_phi)


@inline
def to_posterior(of: Whitening, force: Array) -> None:
    """Turn the likelihood's force on each term into the posterior's on e."""
    for group in range(of.first.size - 1):
        for at in range(0, of.width, NARROW):
            size, on_u = load(of.size, group * of.width + at), _get(of, _ON_U, at)
            for s in range(of.first[group], of.first[group + 1]):
                i = np.int64(s) * of.width + at
                own = load(force, i) + of.direction[s] * on_u
                store(size * own - load(of.normal, i), force, i)


@inner
def log_jacobian(of: Whitening) -> float:
    total = 0.0
    for at in range(0, of.width, NARROW):
        total += across.total(lanes.log(_get(of, _R, at)))
    return total
