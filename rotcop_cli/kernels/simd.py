"""Explicit vectors of numbers, for compiled code.

A vector takes the four arithmetic operations, with a number allowed on either side. In single
precision it has `WIDTH` lanes, which LLVM spreads over whatever registers the processor has, or
`NARROW`, which fill about one. In double precision it is one row of a matrix. A plain loop would
vectorise too, but over so few numbers its tests and final sums cost more than its work.
"""

import operator
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import alloca_once
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from rotcop_cli.numerics import Array
from rotcop_cli.numerics.vector import HAS_AVX512

WIDTH, NARROW = 32, 16 if HAS_AVX512 else 8
BIAS = 127  # of a float32's exponent

Vector = Any  # the type exists only in compiled code

INDEX, LINE = ir.IntType(32), types.float32[::1]


class VectorType(types.Type):  # type: ignore[misc]
    """Its lanes are a power of two. Any beyond those `used` hold 0."""

    def __init__(self, dtype: Any, used: int) -> None:
        self.dtype, self.used, self.count = dtype, used, 1 << (used - 1).bit_length()
        super().__init__(f"vector({used} x {dtype})")

    @property
    def vector(self) -> Any:
        real = {types.float32: ir.FloatType(), types.float64: ir.DoubleType()}
        return ir.VectorType(real.get(self.dtype, INDEX), self.count)


@register_model(VectorType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, kind.vector)


def aligned(size: int) -> Array:
    """Zeros that begin at a cache line, so that no vector straddles two."""
    room = np.zeros(size + 16, np.float32)
    return room[-room.ctypes.data % 64 // 4 :][:size]


def padded(size: int) -> int:
    """The size, rounded up to whole narrow vectors."""
    return -(-size // NARROW) * NARROW


def _wholes(x: Any) -> Any:
    return ir.VectorType(INDEX, x.type.count)


def pick(builder: Any, x: Any, places: Any, other: Any = None) -> Any:
    """A vector of the lanes at `places`. Those of `other` are numbered on from those of x."""
    mask = ir.VectorType(INDEX, len(places))(list(map(int, places)))
    return builder.shuffle_vector(x, x if other is None else other, mask)


def splat(builder: Any, x: Any, count: int) -> Any:
    """A number repeated in every lane. A vector stays as it is."""
    if isinstance(x.type, ir.VectorType):
        return x
    empty = ir.VectorType(x.type, count)(ir.Undefined)
    return pick(builder, builder.insert_element(empty, x, INDEX(0)), [0] * count)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @type_callable(operation)
    def _typer(context: Any) -> Any:
        def result(a: Any, b: Any) -> Any:
            other, own = (a, b) if isinstance(b, VectorType) else (b, a)
            return own if isinstance(own, VectorType) and other in (own, own.dtype) else None

        return result

    @lower_builtin(operation, types.Number, VectorType)
    @lower_builtin(operation, VectorType, types.Number)
    @lower_builtin(operation, VectorType, VectorType)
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
    """The functions `load` and `full`, for vectors of so many lanes."""

    @intrinsic
    def load(typer: Any, line: Any = None, first: Any = None) -> Any:
        """The vector line[first : first + count]. The bounds are not checked."""

        def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            vector = signature.return_type.vector
            return builder.load(address_of(context, builder, vector, *args), align=4)

        return VectorType(types.float32, count)(LINE, types.intp), code

    @intrinsic
    def full(typer: Any, x: Any = None) -> Any:
        """A vector with one float32, or one uint32, in every lane."""
        return VectorType(x, count)(x), lambda context, builder, _, args: splat(
            builder, args[0], count
        )

    return load, full


(load, full), (load_narrow, full_narrow) = makers(WIDTH), makers(NARROW)


def row_type(count: int) -> Array:
    """An empty array whose type holds the length of a row, so that kernels are compiled for it."""
    return np.zeros(0, [("row", float, count)])


@intrinsic
def zero_row(typer: Any, width: Any = None) -> Any:
    """A vector of zeros in double precision, as long as a `row_type` says."""
    kind = VectorType(types.float64, width.dtype.size // 8)
    return kind(width), lambda *_: kind.vector(0.0)


def _pieces(context: Any, builder: Any, signature: Any, args: Any) -> Iterator[tuple[Any, range]]:
    """A row's addresses and lanes, in powers of two. LLVM would move other lengths one by one."""
    (kind, matrix, _), first = signature.args, 0
    data = context.make_array(matrix)(context, builder, args[1]).data
    data = builder.gep(data, [builder.mul(args[2], args[2].type(kind.used))], inbounds=True)
    while first < kind.used:
        size = 1 << (kind.used - first).bit_length() - 1
        pointer = ir.VectorType(ir.DoubleType(), size).as_pointer()
        yield (
            builder.bitcast(builder.gep(data, [INDEX(first)]), pointer),
            range(first, first + size),
        )
        first += size


@intrinsic
def row(typer: Any, like: Any = None, matrix: Any = None, i: Any = None) -> Any:
    """Row i of a contiguous array of doubles, with rows as long as the vector `like`."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole, lane = like.vector(0.0), np.arange(like.count)
        for address, lanes in _pieces(context, builder, signature, args):
            piece = pick(builder, builder.load(address, align=8), lane % len(lanes))
            whole = pick(builder, whole, lane + like.count * np.isin(lane, lanes), piece)
        return whole

    return like(like, matrix, types.intp), code


@intrinsic
def put_row(typer: Any, x: Any = None, matrix: Any = None, i: Any = None) -> Any:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        for address, lanes in _pieces(context, builder, signature, args):
            builder.store(pick(builder, args[0], lanes), address, align=8)

    return types.none(x, matrix, types.intp), code


def zeros_maker(size: int) -> Any:
    @intrinsic
    def zeros(typer: Any) -> Any:
        """An array of zeros that lasts until the caller returns.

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

    return types.Tuple([VectorType(types.uint32, x.count), x])(x), code


def _clip(builder: Any, x: Any, low: Any, high: Any) -> Any:
    """Limit each lane to a range. NaN becomes `low`."""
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


@intrinsic
def less(typer: Any, x: Any = None, y: Any = None) -> Any:
    """1 in the lanes where x is less than the float32 y, and 0 in the rest."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        holds = builder.fcmp_ordered("<", args[0], splat(builder, args[1], x.count))
        return builder.select(holds, x.vector(1.0), x.vector(0.0))

    return x(x, y), code


def _polynomial(builder: Any, x: Any, coefficients: Any) -> Any:
    """Evaluate a polynomial by Horner's rule. The highest power's coefficient comes first."""
    result, *rest = (x.type(float(c)) for c in coefficients)
    for c in rest:
        result = builder.fadd(builder.fmul(result, x, flags=["contract"]), c, flags=["contract"])
    return result


@intrinsic
def exp(typer: Any, x: Any = None) -> Any:
    """The exponential of x, clipped to plus or minus 40. It errs by a few parts in ten million."""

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
def log(typer: Any, x: Any = None) -> Any:
    """The log of a positive x. It errs by a few parts in ten million of 1 or of the result."""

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


def _fold(builder: Any, x: Any, combine: Callable[[Any, Any], Any]) -> Any:
    """Combine one half of the lanes with the other, until one number is left."""
    while (half := x.type.count // 2) > 0:
        x = combine(pick(builder, x, range(half)), pick(builder, x, range(half, 2 * half)))
    return builder.extract_element(x, INDEX(0))


@intrinsic
def total(typer: Any, x: Any = None) -> Any:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fold(builder, args[0], builder.add if x.dtype == types.uint32 else builder.fadd)

    return x.dtype(x), code


@intrinsic
def product(typer: Any, x: Any = None) -> Any:
    return types.float32(x), lambda context, builder, _, args: _fold(builder, args[0], builder.fmul)


def _crossed(builder: Any, x: Any, y: Any, half: int) -> list[Any]:
    """In every block of 2 `half` lanes, x's upper half and y's lower half change places."""
    lane = np.arange(NARROW)
    low = np.where(lane & half, NARROW + lane - half, lane)
    return [pick(builder, x, places, y) for places in (low, low + half)]


def _unzipped(builder: Any, x: Any, y: Any) -> list[Any]:
    """In every block of four lanes, x's even lanes and then y's; and the same of the odd ones.

    No shuffle is quicker than one that stays within such blocks.
    """
    even = np.add.outer(np.arange(0, NARROW, 4), [0, 2, NARROW, NARROW + 2]).ravel()
    return [pick(builder, x, places, y) for places in (even, even + 1)]


@intrinsic
def totals(typer: Any, line: Any = None, first: Any = None) -> Any:
    """The total of each of `NARROW` narrow vectors, which lie in a row from line[first]."""
    narrow = VectorType(types.float32, NARROW)

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, half = address_of(context, builder, narrow.vector, *args), 1
        left = [builder.load(builder.gep(address, [INDEX(i)]), align=4) for i in range(NARROW)]
        while half < NARROW:  # each pair of vectors folds into one, with half the lanes for each
            pairs = zip(left[::2], left[1::2], strict=True)
            fold = _unzipped if half < 4 else partial(_crossed, half=half)
            left, half = [builder.fadd(*fold(builder, x, y)) for x, y in pairs], 2 * half
        return left[0]

    return narrow(LINE, types.intp), code


@intrinsic
def plus_dot(typer: Any, start: Any = None, x: Any = None, y: Any = None) -> Any:
    """A narrow vector whose total is that of `start`, plus that of x * y, which may be wider."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = args[0]
        for first in range(0, x.count, NARROW):
            both = (pick(builder, each, range(first, first + NARROW)) for each in args[1:])
            term = builder.fmul(*both, flags=["contract"])
            result = builder.fadd(term, result, flags=["contract"])
        return result

    return start(start, x, y), code
