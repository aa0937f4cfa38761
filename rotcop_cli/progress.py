"""Long loops say how far they are, to whatever the command has set up to show that."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")
Display = Callable[[str, float, float], None]  # takes the task, the part done, and the total or 0

_displays: list[Display] = []


@contextlib.contextmanager
def shown_on(display: Display) -> Iterator[None]:
    _displays.append(display)
    try:
        yield
    finally:
        _displays.remove(display)


def track(items: Iterable[T], task: str, total: int = 0) -> Iterator[T]:
    """Yield the items, and count each as done once the next is asked for."""
    for done, item in enumerate(items, 1):
        yield item
        for display in _displays:
            display(task, done, total)
