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
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from rotcop_cli.numerics import Array
from rotcop_cli.numerics.vector import HAS_AVX512

WIDTH, NARROW = 32, 16 if HAS_AVX512 else 8
BIAS, CACHE_LINE = 127, 16

Lanes = Any  # it exists only in compiled code

_EXP2 = np.polyfit(_NODES := np.cos(np.pi * np.arange(0.5, 5) / 5) / 2, 2**_NODES, 4)
_INDEX, _LINE = ir.IntType(32), types.float32[::1]


class _Type(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"lanes({count} x {dtype})")

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.FloatType() if self.dtype == types.float32 else _INDEX, self.count)


_NARROW = _Type(types.float32, NARROW)


@register_model(_Type)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Type) -> None:
        super().__init__(manager, kind, kind.vector)


def aligned(size: int) -> Array:
    """Zeros that begin at a cache line, so that no vector straddles two."""
    room = np.zeros(size + 16, np.float32)
    return room[-room.ctypes.data % 64 // 4 :][:size]


def padded(size: int) -> int:
    """To whole narrow vectors."""
    return -(-size // NARROW) * NARROW


def _wholes(x: Any) -> Any:
    return ir.VectorType(_INDEX, x.type.count)


def _pick(builder: Any, x: Any, places: Any) -> Any:
    return builder.shuffle_vector(x, x, ir.VectorType(_INDEX, len(places))(list(places)))


def _spread(builder: Any, x: Any, count: int) -> Any:
    if isinstance(x.type, ir.VectorType):
        return x
    empty = ir.VectorType(x.type, count)(ir.Undefined)
    return _pick(builder, builder.insert_element(empty, x, _INDEX(0)), [0] * count)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @type_callable(operation)
    def _typer(context: Any) -> Any:
        def result(a: Any, b: Any) -> Any:
            other, own = (a, b) if isinstance(b, _Type) else (b, a)
            return own if isinstance(own, _Type) and other in (own, own.dtype) else None

        return result

    @lower_builtin(operation, types.Number, _Type)
    @lower_builtin(operation, _Type, types.Number)
    @lower_builtin(operation, _Type, _Type)
    def _code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = (_spread(builder, x, signature.return_type.count) for x in args)
        if b.type.element == _INDEX:
            return getattr(builder, instruction)(a, b)
        return getattr(builder, "f" + instruction)(a, b, flags=["contract"])


_define(operator.add, "add")
_define(operator.sub, "sub")
_define(operator.mul, "mul")
_define(operator.truediv, "div")


def _address(context: Any, builder: Any, vector: Any, line: Any, first: Any) -> Any:
    data = context.make_array(_LINE)(context, builder, line).data
    return builder.bitcast(builder.gep(data, [first], inbounds=True), vector.as_pointer())


def _makers(count: int) -> tuple[Any, Any]:
    @intrinsic
    def load(typer: Any, line: Any = None, first: Any = None) -> Any:
        """line[first : first + count], unchecked."""

        def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            vector = signature.return_type.vector
            return builder.load(_address(context, builder, vector, *args), align=4)

        return _Type(types.float32, count)(_LINE, types.intp), code

    @intrinsic
    def full(typer: Any, x: Any = None) -> Any:
        """Of a float32, or of a uint32."""
        return _Type(x, count)(x), lambda context, builder, _, args: _spread(
            builder, args[0], count
        )

    return load, full


(load, full), (load_narrow, full_narrow) = _makers(WIDTH), _makers(NARROW)


@intrinsic
def store(typer: Any, x: Any = None, line: Any = None, first: Any = None) -> Any:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[0], _address(context, builder, args[0].type, *args[1:]), align=4)

    return types.none(x, _LINE, types.intp), code


@intrinsic
def add_to(typer: Any, x: Any = None, line: Any = None, first: Any = None) -> Any:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, args[0].type, *args[1:])
        both = builder.fadd(builder.load(address, align=4), args[0], flags=["contract"])
        builder.store(both, address, align=4)

    return types.none(x, _LINE, types.intp), code


@intrinsic
def prefetch(typer: Any, line: Any = None, first: Any = None) -> Any:
    """Start to bring in the cache line of line[first]."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, ir.IntType(8), *args)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        call = builder.module.declare_intrinsic("llvm.prefetch.p0", (), kind)
        builder.call(call, [address, _INDEX(0), _INDEX(3), _INDEX(1)])  # to read, keep, as data

    return types.none(_LINE, types.intp), code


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

    return types.Tuple([_Type(types.uint32, x.count), x])(x), code


def _clip(builder: Any, x: Any, low: Any, high: Any) -> Any:
    """NaN becomes `low`."""
    x = builder.select(builder.fcmp_ordered(">", x, low), x, low)
    return builder.select(builder.fcmp_ordered("<", x, high), x, high)


@intrinsic
def clip(typer: Any, x: Any = None, low: Any = None, high: Any = None) -> Any:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _clip(builder, *(_spread(builder, each, x.count) for each in args))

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
            holds = builder.fcmp_ordered(sign, *(_spread(builder, each, x.count) for each in args))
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
def partial_dot(typer: Any, x: Any = None, y: Any = None) -> Any:
    """Narrow lanes whose total is that of x * y."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = (range(first, first + NARROW) for first in range(0, WIDTH, NARROW))
        result, *rest = (
            builder.fmul(*(_pick(builder, each, part) for each in args), flags=["contract"])
            for part in parts
        )
        for more in rest:
            result = builder.fadd(more, result, flags=["contract"])
        return result

    return _NARROW(x, y), code


def _square(context: Any, builder: Any, line: Any, first: Any) -> list[Any]:
    """The addresses of `NARROW` narrow vectors, which lie in a row from line[first]."""
    address = _address(context, builder, _NARROW.vector, line, first)
    return [builder.gep(address, [_INDEX(i)]) for i in range(NARROW)]


def _crossed(builder: Any, x: Any, y: Any, half: int) -> list[Any]:
    """In every block of 2 `half` lanes, x's upper half and y's lower half change places."""
    lane = np.arange(NARROW)
    low = np.where(lane & half, NARROW + lane - half, lane)
    masks = (ir.VectorType(_INDEX, NARROW)(each.tolist()) for each in (low, low + half))
    return [builder.shuffle_vector(x, y, mask) for mask in masks]


@intrinsic
def transpose(typer: Any, line: Any = None, first: Any = None) -> Any:
    """A square of narrow vectors, in place."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        square, half = _square(context, builder, *args), NARROW
        x = [builder.load(address, align=4) for address in square]
        while (half := half // 2) > 0:
            for i in (i for i in range(NARROW) if not i & half):
                x[i], x[i + half] = _crossed(builder, x[i], x[i + half], half)
        for vector, address in zip(x, square, strict=True):
            builder.store(vector, address, align=4)

    return types.none(_LINE, types.intp), code


@intrinsic
def totals(typer: Any, line: Any = None, first: Any = None) -> Any:
    """The total of each narrow vector in a square of them."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, half = [builder.load(at, align=4) for at in _square(context, builder, *args)], NARROW
        while (half := half // 2) > 0:  # each pair of vectors folds into one, half for each
            pairs = zip(left[:half], left[half:], strict=True)
            left = [builder.fadd(*_crossed(builder, x, y, half)) for x, y in pairs]
        return left[0]

    return _NARROW(_LINE, types.intp), code


def _fold(builder: Any, x: Any, combine: Callable[[Any, Any], Any]) -> Any:
    """Half with half, until one lane is left."""
    while (half := x.type.count // 2) > 0:
        x = combine(_pick(builder, x, range(half)), _pick(builder, x, range(half, 2 * half)))
    return builder.extract_element(x, _INDEX(0))


@intrinsic
def total(typer: Any, x: Any = None) -> Any:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fold(builder, args[0], builder.fadd if x.dtype == types.float32 else builder.add)

    return x.dtype(x), code


@intrinsic
def product(typer: Any, x: Any = None) -> Any:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fold(builder, args[0], builder.fmul)

    return types.float32(x), code
