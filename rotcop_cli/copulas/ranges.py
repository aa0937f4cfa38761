"""Copulas at values that are points or ranges. A tied value is a range of ranks.

One quantity serves all needs: the mean density over two ranges, either of which may be a point.
It is a row's likelihood; with ranges from 0 it gives the cdf and the h-functions; and a rotation
only reflects the ranges.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rotcop_cli.copulas.bivariate import Shape
from rotcop_cli.numerics import Array

NARROWEST = 1e-5  # differences over a narrower range would cancel, so it counts as a point
_POINT, _INSIDE, _FROM_0, _TO_1, _WHOLE = range(5)


@dataclass(frozen=True)
class Ranges:
    lower: Array
    upper: Array

    def __getitem__(self, rows: Array | slice) -> "Ranges":
        return Ranges(self.lower[rows], self.upper[rows])

    def reflected(self, high: bool) -> "Ranges":
        return Ranges(1 - self.upper, 1 - self.lower) if high else self

    @property
    def width(self) -> Array:
        return self.upper - self.lower

    @property
    def middle(self) -> Array:
        return (self.lower + self.upper) / 2

    @property
    def sorts(self) -> Array:
        ends = _INSIDE + (self.lower <= 0) + 2 * (self.upper >= 1)
        return np.where(self.width < NARROWEST, _POINT, ends)


def up_to(u: Array) -> Ranges:
    return Ranges(np.zeros_like(u), u)


def corner_ranges(levels: Array) -> tuple[Ranges, Ranges]:
    """For each level in turn, the squares of that side in the corners 00, 01, 10 and 11."""
    side = np.repeat(levels, 4)
    u, v = (np.tile(high, len(levels)) for high in ([0, 0, 1, 1], [0, 1, 0, 1]))
    return Ranges(u * (1 - side), u + (1 - u) * side), Ranges(v * (1 - side), v + (1 - v) * side)


def _terms(x: Ranges, sort: int) -> Iterator[tuple[Array | float, Array | None]]:
    """The factor and the place of each term of the mean. None is the place 1."""
    if sort == _POINT:
        yield 1.0, np.clip(x.middle, 1e-15, 1 - 1e-15)
        return
    inverse = 1 / x.width
    yield inverse, None if sort in (_TO_1, _WHOLE) else x.upper
    if sort in (_INSIDE, _TO_1):
        yield -inverse, x.lower


def mean_density(shape: Shape, parameters: Array, u: Ranges, v: Ranges) -> Array:
    """(parameters, rows). `parameters` is a list for all rows, or (parameters, rows)."""
    sorts = 5 * u.sorts + v.sorts
    out, present = np.empty((len(parameters), len(sorts))), np.unique(sorts)
    for both in present.tolist():
        rows = sorts == both if len(present) > 1 else slice(None)
        own = parameters[:, None] if parameters.ndim == 1 else parameters[:, rows]
        of_u, of_v = divmod(both, 5)
        du, dv, total = of_u == _POINT, of_v == _POINT, np.zeros(1)
        for a, x in _terms(u[rows], of_u):
            for b, y in _terms(v[rows], of_v):
                if x is None or y is None:  # the margins are uniform
                    value = (1 if x is None or du else x) * (1 if y is None or dv else y)
                else:
                    value = shape(x, y, own, du, dv)
                total = total + a * b * value
        out[:, rows] = total
    return out
