"""Single precision, in which vectors are twice as wide, for densities that only steer proposals."""

import math

import numpy as np

from rotcop_cli.numerics import Array
from rotcop_cli.numerics.jit import inline
from rotcop_cli.numerics.vector import bits, from_bits

LANES = 32  # lines padded to a multiple of this leave no scalar remainder
BLOCK = 7 * LANES  # so many fractions from `split` cannot overflow a product
BIAS = 127

_ONE_BITS, _ROOT_HALF_BITS = np.array([1.0, math.sqrt(0.5)], np.float32).view(np.uint32)
_CENTRE = _ONE_BITS - _ROOT_HALF_BITS


def aligned(size: int) -> Array:
    """Zeros that begin at a cache line, so that no vector straddles two."""
    room = np.zeros(size + 16, np.float32)
    return room[-room.ctypes.data % 64 // 4 :][:size]


@inline
def split(x: np.float32) -> tuple[np.uint32, np.float32]:
    """(k + BIAS, f) such that x = 2^k f, with f within a factor of sqrt(2) of 1."""
    shifted = np.uint32(bits(x) + _CENTRE)
    return np.uint32(shifted >> 23), from_bits(np.uint32((shifted & 0x7FFFFF) + _ROOT_HALF_BITS))
