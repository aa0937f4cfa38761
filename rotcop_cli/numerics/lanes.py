"""Single-precision numbers, many at a time.

In compiled code, `Lanes` take the four operations, with a float32 allowed on either side. They hold
`WIDTH` numbers, which LLVM spreads over whatever vector registers the processor has, or `NARROW`,
which fill about one. A plain loop would vectorise too, but over a step's few hundred rows its tests
and final sums cost the samplers about a tenth.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import alloca_once
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from rotcop_cli.numerics import Array
from rotcop_cli.numerics.vector import HAS_AVX512

WIDTH, NARROW = 32, 16 if HAS_AVX512 else 8
BIAS, CACHE_LINE = 127, 16

Lanes = Any  # it exists only in compiled code

_EXP2 = np.polyfit(_NODES := np.cos(np.pi * np.arange(0.5, 5) / 5) / 2, 2**_NODES, 4)
INDEX, LINE = ir.IntType(32), types.float32[::1]


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"lanes({count} x {dtype})")

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.FloatType() if self.dtype == types.float32 else INDEX, self.count)


NARROW_TYPE = LanesType(types.float32, NARROW)


@register_model(LanesType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, kind.vector)


def aligned(size: int) -> Array:
    """Zeros that begin at a cache line, so that no vector straddles two."""
    room = np.zeros(size + 16, np.float32)
    return room[-room.ctypes.data % 64 // 4 :][:size]


def padded(size: int) -> int:
    """To whole narrow vectors."""
    return -(-size // NARROW) * NARROW


def _wholes(x: Any) -> Any:
    return ir.VectorType(INDEX, x.type.count)


def pick(builder: Any, x: Any, places: Any, other: Any = None) -> Any:
    """The lanes of `other` are numbered on from those of x."""
    mask = ir.VectorType(INDEX, len(places))(list(map(int, places)))
    return builder.shuffle_vector(x, x if other is None else other, mask)


def splat(builder: Any, x: Any, count: int) -> Any:
    if isinstance(x.type, ir.VectorType):
        return x
    empty = ir.VectorType(x.type, count)(ir.Undefined)
    return pick(builder, builder.insert_element(empty, x, INDEX(0)), [0] * count)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @type_callable(operation)
    def _typer(context: Any) -> Any:
        def result(a: Any, b: Any) -> Any:
            other, own = (a, b) if isinstance(b, LanesType) else (b, a)
            return own if isinstance(own, LanesType) and other in (own, own.dtype) else None

        return result

    @lower_builtin(operation, types.Number, LanesType)
    @lower_builtin(operation, LanesType, types.Number)
    @lower_builtin(operation, LanesType, LanesType)
    def _code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = (splat(builder, x, signature.return_type.count) for x in args)
        if b.type.element == INDEX:
            return getattr(builder, instruction)(a, b)
        return getattr(builder, "f" + instruction)(a, b, flags=["contract"])


_define(operator.add, "add")
_define(operator.sub, "sub")
_define(operator.mul, "mul")
_define(operator.truediv, "div")


def address_of(context: Any, builder: Any, vector: Any, line: Any, first: Any) -> Any:
    data = context.make_array(LINE)(context, builder, line).data
    return builder.bitcast(builder.gep(data, [first], inbounds=True), vector.as_pointer())


def makers(count: int) -> tuple[Any, Any]:
    """`load` and `full` for so many lanes."""

    @intrinsic
    def load(typer: Any, line: Any = None, first: Any = None) -> Any:
        """line[first : first + count], unchecked."""

        def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            vector = signature.return_type.vector
            return builder.load(address_of(context, builder, vector, *args), align=4)

        return LanesType(types.float32, count)(LINE, types.intp), code

    @intrinsic
    def full(typer: Any, x: Any = None) -> Any:
        """Of a float32, or of a uint32."""
        return LanesType(x, count)(x), lambda context, builder, _, args: splat(
            builder, args[0], count
        )

    return load, full


(load, full), (load_narrow, full_narrow) = makers(WIDTH), makers(NARROW)


def zeros_maker(size: int) -> Any:
    @intrinsic
    def zeros(typer: Any) -> Any:
        """A line that lasts until the caller returns.

        It stays in registers if all its places are constants once loops are unrolled.
        """

        def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            room = alloca_once(builder, ir.ArrayType(ir.FloatType(), size), zfill=True)
            room.align, line = 64, context.make_array(LINE)(context, builder)
            data = builder.bitcast(room, line.data.type)
            count, each = (context.get_constant(types.intp, n) for n in (size, 4))
            context.populate_array(
                line, data=data, shape=[count], strides=[each], itemsize=each, meminfo=None
            )
            return line._getvalue()

        return LINE(), code

    return zeros


@intrinsic
def store(typer: Any, x: Any = None, line: Any = None, first: Any = None) -> Any:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[0], address_of(context, builder, args[0].type, *args[1:]), align=4)

    return types.none(x, LINE, types.intp), code


@intrinsic
def add_to(typer: Any, x: Any = None, line: Any = None, first: Any = None) -> Any:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = address_of(context, builder, args[0].type, *args[1:])
        both = builder.fadd(builder.load(address, align=4), args[0], flags=["contract"])
        builder.store(both, address, align=4)

    return types.none(x, LINE, types.intp), code


@intrinsic
def prefetch(typer: Any, line: Any = None, first: Any = None) -> Any:
    """Start to bring in the cache line of line[first]."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = address_of(context, builder, ir.IntType(8), *args)
        kind = ir.FunctionType(ir.VoidType(), [address.type, INDEX, INDEX, INDEX])
        call = builder.module.declare_intrinsic("llvm.prefetch.p0", (), kind)
        builder.call(call, [address, INDEX(0), INDEX(3), INDEX(1)])  # to read, keep, as data

    return types.none(LINE, types.intp), code


def _split(builder: Any, x: Any) -> tuple[Any, Any]:
    whole = _wholes(x)
    bits = builder.bitcast(x, whole)
    fraction = builder.or_(builder.and_(bits, whole(2**23 - 1)), whole(BIAS << 23))
    return builder.lshr(bits, whole(23)), builder.bitcast(fraction, x.type)


@intrinsic
def split(typer: Any, x: Any = None) -> Any:
    """(k + BIAS, f) such that x = 2^k f, with f between 1 and 2. x must be positive."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_tuple(builder, signature.return_type, _split(builder, *args))

    return types.Tuple([LanesType(types.uint32, x.count), x])(x), code


def _clip(builder: Any, x: Any, low: Any, high: Any) -> Any:
    """NaN becomes `low`."""
    x = builder.select(builder.fcmp_ordered(">", x, low), x, low)
    return builder.select(builder.fcmp_ordered("<", x, high), x, high)


@intrinsic
def clip(typer: Any, x: Any = None, low: Any = None, high: Any = None) -> Any:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _clip(builder, *(splat(builder, each, x.count) for each in args))

    return x(x, types.float32, types.float32), code


@intrinsic
def larger(typer: Any, x: Any = None, y: Any = None) -> Any:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args), *args)

    return x(x, x), code


def _comparison(sign: str) -> Any:
    @intrinsic
    def compare(typer: Any, x: Any = None, y: Any = None) -> Any:
        """1 in the lanes where it holds, and 0 in the rest. y may be a float32."""

        def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            holds = builder.fcmp_ordered(sign, *(splat(builder, each, x.count) for each in args))
            return builder.select(holds, x.vector(1.0), x.vector(0.0))

        return x(x, y), code

    return compare


less, equal = _comparison("<"), _comparison("==")


def _polynomial(builder: Any, x: Any, coefficients: Any) -> Any:
    """The highest power comes first."""
    result, *rest = (x.type(float(c)) for c in coefficients)
    for c in rest:
        result = builder.fadd(builder.fmul(result, x, flags=["contract"]), c, flags=["contract"])
    return result


@intrinsic
def exp(typer: Any, x: Any = None) -> Any:
    """Of x clipped to plus or minus 40, to a few parts in ten million for x of a few units."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        real, whole, rounder = args[0].type, _wholes(args[0]), 1.5 * 2.0**23 + BIAS
        x = _clip(builder, args[0], real(-40.0), real(40.0))
        rounded = _polynomial(builder, x, [1 / np.log(2), rounder])  # its lowest bits: k + BIAS
        taken = _polynomial(builder, builder.fsub(rounded, real(rounder)), [np.log(2), 0])
        power = builder.bitcast(builder.shl(builder.bitcast(rounded, whole), whole(23)), real)
        series = 1 / np.cumprod([1, 1, 2, 3, 4, 5, 6])[::-1]
        return builder.fmul(power, _polynomial(builder, builder.fsub(x, taken), series))

    return x(x), code


@intrinsic
def rough_exp2(typer: Any, x: Any = None) -> Any:
    """2^x to four parts in a million, for x up to 100. Below -100, x counts as that."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        real, whole, rounder = args[0].type, _wholes(args[0]), args[0].type(1.5 * 2.0**23)
        x = builder.select(builder.fcmp_ordered(">", args[0], real(-100.0)), args[0], real(-100.0))
        rounded = builder.fadd(x, rounder)
        rest = _polynomial(builder, builder.fsub(x, builder.fsub(rounded, rounder)), _EXP2)
        power = builder.shl(builder.bitcast(rounded, whole), whole(23))
        return builder.bitcast(builder.add(builder.bitcast(rest, whole), power), real)

    return x(x), code


@intrinsic
def log(typer: Any, x: Any = None) -> Any:
    """Of positive x, to a few parts in ten million of 1 or of the result."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        real, root = args[0].type, args[0].type(2**0.5)
        k, f = _split(builder, builder.fmul(args[0], root))
        s = builder.fdiv(builder.fsub(f, root), builder.fadd(f, root))
        series = _polynomial(builder, builder.fmul(s, s), 2 / np.array([7, 5, 3, 1]))
        k = builder.sitofp(builder.sub(k, k.type(BIAS)), real)
        return builder.fadd(builder.fmul(s, series), builder.fmul(k, real(float(np.log(2)))))

    return x(x), code


@intrinsic
def truncate(typer: Any, x: Any = None) -> Any:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sitofp(builder.fptosi(args[0], _wholes(args[0])), args[0].type)

    return x(x), code


@intrinsic
def sqrt(typer: Any, x: Any = None) -> Any:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(x.vector, [x.vector])
        root = builder.module.declare_intrinsic(f"llvm.sqrt.v{x.count}f32", (), kind)
        return builder.call(root, args)

    return x(x), code
