"""Coordinates in which the rows' sharpest constraint on the series is flat, and of spread 1.

The rows pin down one combination b of the series far better than the rest: roughly, a step's tau.
Take a line of standard normals z, one for each series: their levels, a wave, or the innovations
of a step. The rows pin down u.z + a, where u is b times the prior sds, and a comes from the lines
before. As u turns with the scales, this is a curved ridge, which narrows as rows are added.

Were that knowledge Gaussian, with precision p and precision times mean h, z would have the form

    z = e + u (m + g u.e),    m = r^2 (h - p a),    g = -p r^2 / (1 + r),    r = (1 + p u.u)^(-1/2)

with e standard normal. Trajectories run in e. The map is one to one for any b, p and h, with
Jacobian r, so these affect only the speed. At p = h = 0 it is the identity.
"""

from typing import NamedTuple

import numpy as np

from rotcop_cli.numerics import Array, across, lanes
from rotcop_cli.numerics.jit import inline, inner
from rotcop_cli.numerics.lanes import NARROW, store
from rotcop_cli.numerics.lanes import load_narrow as load

_ZERO, _ONE, _TWO = map(np.float32, (0, 1, 2))
_R, _M, _G, _E = range(4)


class Whitening(NamedTuple):
    """All is in single precision, and lines are as on the tape. From `size` on it is scratch."""

    direction: Array  # b, one line
    known: Array  # (lines, 2) p and h
    size: Array  # the prior sds, for each line; like the next
    normal: Array  # z
    on_size: Array  # one line: the force on the sds, by way of this map
    found: Array  # (lines, 4) r, m, g and u.e


def make_whitening(lines: int, width: int) -> Whitening:
    direction, size, normal, on_size = (lanes.aligned(width * n) for n in (1, lines, lines, 1))
    known, found = np.zeros((lines, 2), np.float32), np.ones((lines, 4), np.float32)
    return Whitening(direction, known, size, normal, on_size, found)


@inline
def to_normals(of: Whitening, line: int, a: np.float32, point: Array, invert: bool) -> None:
    """Fill a line of `normal` from that of `point`. To `invert`, that holds z, and gets e."""
    width, found, known = of.on_size.size, of.found[np.uint64(line)], of.known[np.uint64(line)]
    squares = along = lanes.full_narrow(_ZERO)
    for s in range(0, width, NARROW):
        at = line * width + s
        u = load(of.direction, s) * load(of.size, at)
        squares, along = squares + u * u, along + u * load(point, at)
    length, e = across.total(squares), across.total(along)
    r2 = _ONE / (_ONE + known[0] * length)
    r, m = np.sqrt(r2), r2 * (known[1] - known[0] * a)
    g, e = -known[0] * r2 / (_ONE + r), (e - length * m) / r if invert else e
    found[_R], found[_M], found[_G], found[_E] = r, m, g, e
    for s in range(0, width, NARROW):
        at = line * width + s
        shift = (m + g * e) * (load(of.direction, s) * load(of.size, at))
        if invert:
            store(load(point, at) - shift, point, at)
        store(load(point, at) + shift, of.normal, at)


@inline
def from_normals(of: Whitening, line: int, point: Array, force: Array) -> np.float32:
    """Turn a line's force on z into that on e, and fill `on_size`. Returns the force on a."""
    width, found, p = of.on_size.size, of.found[np.uint64(line)], of.known[np.uint64(line), 0]
    r, m, g, e, along = found[_R], found[_M], found[_G], found[_E], lanes.full_narrow(_ZERO)
    for s in range(0, width, NARROW):
        at = line * width + s
        along = along + load(of.direction, s) * load(of.size, at) * load(force, at)
    f, gain = across.total(along), p * r * r
    on_length = f * (e * g * g * (_TWO + r) - _TWO * gain * m) - gain  # twice that on u.u
    for s in range(0, width, NARROW):
        at = line * width + s
        u, on_z = load(of.direction, s) * load(of.size, at), load(force, at)
        on_u = (m + g * e) * on_z + f * g * load(point, at) + on_length * u
        store(load(of.direction, s) * on_u, of.on_size, s)
        store(on_z + f * g * u, force, at)
    return -gain * f


@inner
def log_jacobian(of: Whitening) -> float:
    total = 0.0
    for line in range(len(of.found)):
        total += np.log(np.float64(of.found[line, _R]))
    return total
