"""Branch-free exp and log. The C library's are scalar calls, which stop a loop from vectorising.

The polynomials are Chebyshev fits; relative errors are below 1e-13 over the whole range.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import codegen, config
from numba.extending import intrinsic

from rotcop_cli.numerics import Array
from rotcop_cli.numerics.jit import inline, reduction

EXP_LIMIT = 700.0  # `exp` and `expm1` clip their argument to plus or minus this

_LN2 = math.log(2.0)
_LOG2E = 1.0 / _LN2
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves a biased exponent in the lowest bits
_TWO_52 = 2.0**52
_SHIFT = np.uint64(52)
_FRACTION = np.uint64(2**52 - 1)
_ONE_BITS = np.float64(1.0).view(np.uint64)
_ROOT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.uint64)
_TWO_52_BITS = np.float64(_TWO_52).view(np.uint64)


def _bitcast(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(args[0], context.get_value_type(signature.return_type))


@intrinsic
def bits(context: Any, x: Any = None) -> Any:
    return getattr(types, f"uint{x.bitwidth}")(x), _bitcast


@intrinsic
def from_bits(context: Any, x: Any = None) -> Any:
    return getattr(types, f"float{x.bitwidth}")(x), _bitcast


@intrinsic
def _clip(context: Any, x: Any = None, limit: Any = None) -> Any:
    """Clip to plus or minus `limit` in two instructions, where two comparisons would take five."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (x, limit), real = args, args[0].type
        kind = ir.FunctionType(real, [real, real])
        least, most = (
            builder.module.declare_intrinsic(f"llvm.{end}num", [real], kind)
            for end in ("min", "max")
        )
        return builder.call(most, [builder.call(least, [x, limit]), builder.fneg(limit)])

    return types.float64(types.float64, types.float64), code


@intrinsic
def use_widest(context: Any) -> Any:
    """Let the caller's own loops use AVX-512, which LLVM otherwise avoids on Intel's processors."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> None:
        # llvmlite's own `add` knows no attribute that has a value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')

    return types.none(), code


@inline
def near_zero_by_product(r: float) -> float:
    """expm1(r), for r within log(2) / 2 of zero."""
    r2 = r * r
    p = 2.4801536388690766e-05 + r * 2.762511557828763e-06 + r2 * 2.761380686153829e-07
    p = 0.0013888888905881542 + r * 0.00019841208732536384 + r2 * p
    p = 0.04166666666665136 + r * 0.008333333353729397 + r2 * p
    return r + r2 * (0.5 + r * 0.1666666666664829 + r2 * p)


@inline
def near_zero_by_quotient(r: float) -> float:
    """expm1(r) near zero, by a short polynomial: but for one term, r / expm1(r) is even."""
    r2 = r * r
    q = 3.306816470035382e-05 - r2 * 8.206140365405406e-07
    q = 0.08333333333302335 + r2 * (-0.0013888888641264581 + r2 * q)
    return r / (1.0 - 0.5 * r + r2 * q)


# AVX-512 multiplies twice as fast as AVX2, but divides no faster. The right choice gains a tenth.
_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
HAS_AVX512 = "+avx512f" in _FEATURES
_near_zero = near_zero_by_product if HAS_AVX512 else near_zero_by_quotient


@inline
def _split_exp(x: float) -> tuple[float, float]:
    """(2^k, p) such that exp(x) = 2^k (1 + p)."""
    x = _clip(x, EXP_LIMIT)
    rounded = x * _LOG2E + _ROUNDER
    return from_bits(bits(rounded) << _SHIFT), _near_zero(x - (rounded - _ROUNDER) * _LN2)


@inline
def exp(x: float) -> float:
    scale, p = _split_exp(x)
    return scale * p + scale


@inline
def expm1(x: float) -> float:
    scale, p = _split_exp(x)
    return scale * p + (scale - 1.0)


@inline
def split_log(x: float) -> tuple[float, float]:
    """(k, f) such that x = 2^k (1 + f), with 1 + f between sqrt(1/2) and sqrt(2)."""
    shifted = bits(x) + (_ONE_BITS - _ROOT_HALF_BITS)
    k = from_bits((shifted >> _SHIFT) | _TWO_52_BITS) - (_TWO_52 + 1023.0)
    return k, from_bits((shifted & _FRACTION) + _ROOT_HALF_BITS) - 1.0


@inline
def _join_log(k: float, f: float) -> float:
    s = f / (2.0 + f)
    z = s * s
    z2 = z * z
    p = 0.18140185772958126 + z * 0.16621938471804512
    p = 0.2857142413663627 + z * 0.22222862463799065 + z2 * p
    p = 0.6666666666666208 + z * 0.4000000001121182 + z2 * p
    return k * _LN2 + s * (2.0 + z * p)


@inline
def log(x: float) -> float:
    """The natural logarithm of a positive, finite, normal x."""
    k, f = split_log(x)
    return _join_log(k, f)


@inline
def log1p(x: float) -> float:
    """log(1 + x), for a finite x above -1."""
    k, f = split_log(1.0 + x)
    return _join_log(k, x if k == 0.0 else f)


@reduction
def sum_log(rest: Array, a: float, f: Array, b: float, g: Array) -> float:
    """The sum over rows of log(rest + a f + b g), as the log of a product.

    Exponents are summed apart from fractions, so the product cannot overflow.
    """
    total = 0.0
    for start in range(0, rest.size, 1000):
        exponents = np.uint64(0)
        fractions = 1.0
        n = min(1000, rest.size - start)
        for offset in range(n):
            i = np.uint64(start + offset)
            raw = bits(rest[i] + a * f[i] + b * g[i])
            exponents += raw >> _SHIFT
            fractions *= from_bits((raw & _FRACTION) | _ONE_BITS)
        total += math.log(fractions) + (np.int64(exponents) - 1023 * n) * _LN2
    return total


@reduction
def total(x: Array) -> float:
    result = 0.0
    for i in range(x.size):
        result += x[i]
    return result


@reduction
def dot(x: Array, y: Array) -> float:
    result = 0.0
    for i in range(x.size):
        result += x[i] * y[i]
    return result


@inline
def fill(out: Array, value: float) -> None:
    for i in range(out.size):
        out[i] = value


@inline
def copy(source: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] = source[i]


@inline
def add_products(x: Array, y: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] += x[i] * y[i]


@inline
def add_scaled(a: float, x: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] += a * x[i]
