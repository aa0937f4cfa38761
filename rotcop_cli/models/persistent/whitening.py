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
from rotcop_cli.numerics.lanes import NARROW, Lanes, store
from rotcop_cli.numerics.lanes import load_narrow as load

_ZERO, _ONE, _TWO = map(np.float32, (0, 1, 2))
_R, _M, _G, _E, _LENGTH, _EARLIER = range(6)


class Whitening(NamedTuple):
    """All is in single precision, and lines are as on the tape. From `size` on it is scratch."""

    width: int
    first: Array  # (G + 1,) each group's first series
    direction: Array  # b (S,)
    known: Array  # a line of p, and one of h
    size: Array  # the prior sds, in a line for each group; like the next
    on_size: Array
    normal: Array  # z, in a line for each series
    found: Array  # lines of r, m, g, u.e, u.u, and y in the column before


def make_whitening(first: Array, width: int) -> Whitening:
    counts = 2, len(first) - 1, len(first) - 1, first[-1], 6
    lines = (lanes.aligned(width * count) for count in counts)
    return Whitening(width, first.astype(np.uint64), np.zeros(first[-1], np.float32), *lines)


@inline
def to_normals(
    of: Whitening, at: int, steady: Lanes, phi: np.float32, y: Lanes, point: Array, invert: bool
) -> Lanes:
    """Fill a vector's columns of `normal` from `point`. To `invert`, that holds z, and gets e.

    `y` is that of the columns before, and this returns the new one.
    """
    width, length = of.width, lanes.full_narrow(_ZERO)
    p, h, along = load(of.known, at), load(of.known, width + at), length
    for group in range(of.first.size - 1):
        size = load(of.size, group * width + at)
        for s in range(of.first[group], of.first[group + 1]):
            u = of.direction[s] * size
            length, along = length + u * u, along + u * load(point, np.int64(s) * width + at)
    r2 = _ONE / (_ONE + p * length)
    r, own, kept = lanes.sqrt(r2), along, lanes.full_narrow(phi)
    if not invert:
        own, kept = r * along + length * r2 * (h - p * steady), phi * r2
    new = across.recur(own, kept, y)
    earlier = across.lagged(new, y)
    m, g = r2 * (h - p * (steady + phi * earlier)), _ZERO - p * r2 / (_ONE + r)
    e = (along - length * m) / r if invert else along
    for line, x in enumerate((r, m, g, e, length, earlier)):
        store(x, of.found, line * width + at)
    for group in range(of.first.size - 1):
        shift = (m + g * e) * load(of.size, group * width + at)
        for s in range(of.first[group], of.first[group + 1]):
            i = np.int64(s) * width + at
            if invert:
                store(load(point, i) - of.direction[s] * shift, point, i)
            store(load(point, i) + of.direction[s] * shift, of.normal, i)
    return new


@inline
def from_normals(
    of: Whitening, at: int, phi: np.float32, later: Lanes, point: Array, force: Array
) -> tuple[Lanes, Lanes, Lanes]:
    """Turn the likelihood's force on size z into the posterior's on e, and fill `on_size`.

    Returns the forces on `steady`, on phi, and on phi y; `later` is the last, of the next columns.
    """
    width, along, p = of.width, lanes.full_narrow(_ZERO), load(of.known, at)
    for group in range(of.first.size - 1):
        size = load(of.size, group * width + at)
        for s in range(of.first[group], of.first[group + 1]):
            i = np.int64(s) * width + at
            along = along + of.direction[s] * size * (size * load(force, i) - load(of.normal, i))
    r, m = load(of.found, _R * width + at), load(of.found, _M * width + at)
    g, e = load(of.found, _G * width + at), load(of.found, _E * width + at)
    gain = p * r * r
    on_kept = across.recur_back(_ZERO - gain * along, phi * r * r, later)
    on_y = phi * across.lagged_back(on_kept, later)
    f = along + on_y * load(of.found, _LENGTH * width + at)
    on_length = f * (e * g * g * (_TWO + r) - _TWO * gain * m) - gain  # twice that on u.u
    for group in range(of.first.size - 1):
        size, on_size = load(of.size, group * width + at), lanes.full_narrow(_ZERO)
        for s in range(of.first[group], of.first[group + 1]):
            i, u = np.int64(s) * width + at, of.direction[s] * size
            z, on_term = load(of.normal, i), load(force, i)
            on_z = size * on_term - z + on_y * u
            on_u = (m + g * e) * on_z + f * g * load(point, i) + on_length * u + on_y * z
            on_size = on_size + (on_term * z + of.direction[s] * on_u)
            store(on_z + f * g * u, force, i)
        store(on_size, of.on_size, group * width + at)
    return _ZERO - gain * f, on_kept * load(of.found, _EARLIER * width + at), on_kept


@inner
def log_jacobian(of: Whitening) -> float:
    total = 0.0
    for at in range(0, of.width, NARROW):
        total += across.total(lanes.log(load(of.found, _R * of.width + at)))
    return total
