"""Corners: strings of m digits, 0 for a variable's low end and 1 for its high end."""

import itertools
from collections.abc import Sequence

import numpy as np

from rotcop_cli.numerics import Array


def all_corners(m: int) -> list[str]:
    return [format(j, f"0{m}b") for j in range(2**m)]


def digits(corners: Sequence[str]) -> Array:
    """(K, m) booleans, true where a corner is at a variable's high end."""
    return np.array([[digit == "1" for digit in corner] for corner in corners])


def codes(corners: Sequence[str]) -> Array:
    """(K,) integers for kernels; bit l is the digit of variable l."""
    return np.array([int(corner[::-1], 2) for corner in corners], dtype=np.int64)


def in_words(corner: str, columns: Sequence[str]) -> str:
    ends = {"0": "low", "1": "high"}
    return ", ".join(f"{name} {ends[digit]}" for name, digit in zip(columns, corner, strict=True))


def pairs(m: int) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(m), 2))
