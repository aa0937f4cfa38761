"""Single-precision loops, twice as wide, for densities that only steer proposals."""

import math

import numpy as np

from rotcop_cli.numerics import Array
from rotcop_cli.numerics.jit import inline, reduction
from rotcop_cli.numerics.vector import bits, from_bits

LANES = 32  # lines padded to a multiple of this leave no scalar remainder
EXP_LIMIT = np.float32(80.0)

_LN2, _LOG2E = np.float32(math.log(2.0)), np.float32(1.0 / math.log(2.0))
_ROUNDER = np.float32(1.5 * 2.0**23 + 127)
_C1, _C2, _C3, _C4, _C5 = np.array([1.0, 0.4999915, 0.1666654, 0.04189875, 0.00836915], np.float32)
_ONE_BITS, _ROOT_HALF_BITS = np.array([1.0, math.sqrt(0.5)], np.float32).view(np.uint32)
_CENTRE = _ONE_BITS - _ROOT_HALF_BITS
_BLOCK = 7 * LANES  # so many factors within sqrt(2) of 1 cannot overflow


@inline
def exp(x: np.float32) -> np.float32:
    """To a relative error of about 1e-5, with x clipped to plus or minus EXP_LIMIT."""
    x = x if x < EXP_LIMIT else EXP_LIMIT
    x = x if x > -EXP_LIMIT else -EXP_LIMIT
    rounded = x * _LOG2E + _ROUNDER
    r = x - (rounded - _ROUNDER) * _LN2
    scale = from_bits(np.uint32(bits(rounded) << 23))
    return scale + scale * r * (_C1 + r * (_C2 + r * (_C3 + r * (_C4 + r * _C5))))


@reduction
def sum_log(rest: Array, a: float, f: Array, b: float, g: Array) -> float:
    """Like `vector.sum_log`."""
    a32, b32, product, powers = np.float32(a), np.float32(b), 1.0, 0
    for start in range(0, rest.size, _BLOCK):
        exponents, fractions, n = np.uint32(0), np.float32(1.0), min(_BLOCK, rest.size - start)
        for offset in range(n):
            i = np.uint64(start + offset)
            shifted = np.uint32(bits(rest[i] + a32 * f[i] + b32 * g[i]) + _CENTRE)
            exponents = np.uint32(exponents + (shifted >> 23))
            fractions *= from_bits(np.uint32((shifted & 0x7FFFFF) + _ROOT_HALF_BITS))
        product, powers = product * float(fractions), powers + int(exponents) - 127 * n
        if not 1e-200 < product < 1e200:
            product, power = math.frexp(product)
            powers += power
    return math.log(product) + powers * math.log(2.0)


@inline
def add_scaled(a: float, x: Array, out: Array) -> None:
    a32 = np.float32(a if a > 1e-30 else 0.0)  # subnormal numbers are slow on some processors
    for i in range(out.size):
        out[i] += a32 * x[i]


@reduction
def dot(x: Array, y: Array) -> np.float32:
    result = np.float32(0.0)
    for i in range(x.size):
        result += x[i] * y[i]
    return result
