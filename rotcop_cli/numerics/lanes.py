"""Single-precision numbers, `WIDTH` at a time, for the densities that only steer proposals.

In compiled code, `Lanes` can be added, multiplied and divided, with a float32 allowed on the left.
LLVM spreads them over whatever vector registers the processor has. A plain loop would vectorise
too, but over a step's few hundred rows its tests and final sums cost the samplers about a tenth.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from rotcop_cli.numerics import Array

WIDTH = 32
BIAS = 127

Lanes = Any  # it exists only in compiled code

_INDEX = ir.IntType(32)
_REALS, _WHOLES = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(_INDEX, WIDTH)


class _Type(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


@register_model(_Type)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Type) -> None:
        super().__init__(manager, kind, _REALS if kind.dtype == types.float32 else _WHOLES)


_REAL, _WHOLE, _LINE = _Type(types.float32), _Type(types.uint32), types.float32[::1]


def aligned(size: int) -> Array:
    """Zeros that begin at a cache line, so that no vector straddles two."""
    room = np.zeros(size + 16, np.float32)
    return room[-room.ctypes.data % 64 // 4 :][:size]


def _spread(builder: Any, x: Any) -> Any:
    if isinstance(x.type, ir.VectorType):
        return x
    empty = ir.VectorType(x.type, WIDTH)(ir.Undefined)
    return builder.shuffle_vector(builder.insert_element(empty, x, _INDEX(0)), empty, _WHOLES(0))


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @type_callable(operation)
    def _typer(context: Any) -> Any:
        def result(a: Any, b: Any) -> Any:
            return b if isinstance(b, _Type) and a in (b, b.dtype) else None

        return result

    @lower_builtin(operation, types.Any, _Type)
    def _code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = _spread(builder, args[0]), args[1]
        if b.type == _WHOLES:
            return getattr(builder, instruction)(a, b)
        return getattr(builder, "f" + instruction)(a, b, flags=["contract"])


_define(operator.add, "add")
_define(operator.mul, "mul")
_define(operator.truediv, "div")


def _address(context: Any, builder: Any, line: Any, first: Any) -> Any:
    data = context.make_array(_LINE)(context, builder, line).data
    return builder.bitcast(builder.gep(data, [first], inbounds=True), _REALS.as_pointer())


@intrinsic
def load(typer: Any, line: Any = None, first: Any = None) -> Any:
    """line[first : first + WIDTH], unchecked."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, *args), align=4)

    return _REAL(_LINE, types.intp), code


@intrinsic
def store(typer: Any, x: Any = None, line: Any = None, first: Any = None) -> Any:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[0], _address(context, builder, *args[1:]), align=4)

    return types.none(_REAL, _LINE, types.intp), code


@intrinsic
def full(typer: Any, x: Any = None) -> Any:
    """Of a float32, or of a uint32."""
    return _Type(x)(x), lambda context, builder, signature, args: _spread(builder, args[0])


@intrinsic
def split(typer: Any, x: Any = None) -> Any:
    """(k + BIAS, f) such that x = 2^k f, with f between 1 and 2. x must be positive."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], _WHOLES)
        fraction = builder.or_(builder.and_(bits, _WHOLES(2**23 - 1)), _WHOLES(BIAS << 23))
        parts = builder.lshr(bits, _WHOLES(23)), builder.bitcast(fraction, _REALS)
        return context.make_tuple(builder, signature.return_type, parts)

    return types.Tuple([_WHOLE, _REAL])(_REAL), code


def _fold(builder: Any, x: Any, combine: Callable[[Any, Any], Any]) -> Any:
    """Half with half, until one lane is left."""
    while (half := x.type.count // 2) > 0:
        places = ir.VectorType(_INDEX, half)
        low, high = (places(list(range(first, first + half))) for first in (0, half))
        x = combine(builder.shuffle_vector(x, x, low), builder.shuffle_vector(x, x, high))
    return builder.extract_element(x, _INDEX(0))


@intrinsic
def total(typer: Any, x: Any = None) -> Any:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fold(builder, args[0], builder.fadd if x == _REAL else builder.add)

    return x.dtype(x), code


@intrinsic
def product(typer: Any, x: Any = None) -> Any:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fold(builder, args[0], builder.fmul)

    return types.float32(_REAL), code
