"""Tuples passed by address. numba passes an array as seven words, and a tuple as all of its own.

That is slow for a `piece` that takes dozens of arrays and runs for a microsecond.
"""

from typing import Any, Generic, TypeVar

from numba import typeof, types
from numba.core.cgutils import alloca_once_value
from numba.extending import intrinsic, typeof_impl

T = TypeVar("T")


class Pointer(Generic[T]):
    """To a value, which is its item 0. Made in Python, it only gives `specialised` the type."""

    def __init__(self, value: T) -> None:
        self.value = value

    def __getitem__(self, zero: int) -> T:
        return self.value


@typeof_impl.register(Pointer)  # type: ignore[untyped-decorator]
def _type(pointer: Pointer[Any], context: Any) -> Any:
    return types.CPointer(typeof(pointer.value))


@intrinsic
def pointer(typer: Any, value: Any = None) -> Any:
    """To a copy that lasts until the caller returns. The value must hold no bool."""
    return types.CPointer(value)(value), lambda _, builder, __, args: alloca_once_value(
        builder, args[0]
    )
