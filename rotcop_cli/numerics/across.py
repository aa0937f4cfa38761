"""Operations in which `lanes` meet each other: sums, transposition and linear recurrences."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from rotcop_cli.numerics.lanes import (
    INDEX,
    LINE,
    NARROW,
    NARROW_TYPE,
    address_of,
    pick,
    splat,
)


@intrinsic
def plus_dot(typer: Any, start: Any = None, x: Any = None, y: Any = None) -> Any:
    """Narrow lanes whose total is that of `start`, plus that of x * y, which may be wider."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = args[0]
        for first in range(0, x.count, NARROW):
            both = (pick(builder, each, range(first, first + NARROW)) for each in args[1:])
            result = builder.fadd(
                builder.fmul(*both, flags=["contract"]), result, flags=["contract"]
            )
        return result

    return start(start, x, y), code


def _square(context: Any, builder: Any, line: Any, first: Any) -> list[Any]:
    """The addresses of `NARROW` narrow vectors, which lie in a row from line[first]."""
    address = address_of(context, builder, NARROW_TYPE.vector, line, first)
    return [builder.gep(address, [INDEX(i)]) for i in range(NARROW)]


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

    return types.none(LINE, types.intp), code


@intrinsic
def totals(typer: Any, line: Any = None, first: Any = None) -> Any:
    """The total of each narrow vector in a square of them."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, half = [builder.load(at, align=4) for at in _square(context, builder, *args)], 1
        while half < NARROW:  # each pair of vectors folds into one, half for each
            pairs = zip(left[::2], left[1::2], strict=True)
            fold = _unzipped if half < 4 else partial(_crossed, half=half)
            left, half = [builder.fadd(*fold(builder, x, y)) for x, y in pairs], 2 * half
        return left[0]

    return NARROW_TYPE(LINE, types.intp), code


def _fold(builder: Any, x: Any, combine: Callable[[Any, Any], Any]) -> Any:
    """Half with half, until one lane is left."""
    while (half := x.type.count // 2) > 0:
        x = combine(pick(builder, x, range(half)), pick(builder, x, range(half, 2 * half)))
    return builder.extract_element(x, INDEX(0))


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


def _recurrence(way: int) -> tuple[Any, Any]:
    """Narrow lanes that hold a stretch of a series, which runs up them (1) or down them (-1)."""

    order = np.arange(NARROW)[::way]  # each lane's place in the series, and each place's lane

    @intrinsic
    def lagged(typer: Any, x: Any = None, before: Any = None) -> Any:
        """Each lane gets the one that it follows. `before` is the stretch that x follows."""
        places = (np.arange(NARROW) - way) % (2 * NARROW)
        return x(x, x), lambda context, builder, _, args: pick(builder, args[0], places, args[1])

    @intrinsic
    def recur(typer: Any, x: Any = None, factor: Any = None, before: Any = None) -> Any:
        """y such that y = x + factor * lagged(y, before).

        Runs of lanes are joined in pairs: the later one takes up the last lane of the earlier.
        """

        def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            y, kept, earlier = (splat(builder, each, NARROW) for each in args)

            def plus(factor: Any, carried: Any) -> Any:
                more = builder.fmul(factor, carried, flags=["contract"])
                return builder.fadd(y, more, flags=["contract"])

            for run in (2**k for k in range(NARROW.bit_length() - 1)):
                later = np.arange(NARROW) + np.where(order & run, 0, NARROW)
                last = order[order // (2 * run) * 2 * run + run - 1]
                y = plus(pick(builder, kept, later, y.type(0.0)), pick(builder, y, last))
                more = pick(builder, pick(builder, kept, last), later, y.type(1.0))
                kept = builder.fmul(kept, more)
            return plus(kept, pick(builder, earlier, [order[-1]] * NARROW))

        return x(x, factor, x), code

    return lagged, recur


(lagged, recur), (lagged_back, recur_back) = _recurrence(1), _recurrence(-1)
