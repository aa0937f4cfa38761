"""Compilation, vectorised elementary functions and random draws."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
