"""Copulas at values that are points or ranges. A tied value is a range of ranks.

One quantity serves all needs: the mean density over two ranges, either of which may be a point.
It is a row's likelihood; with ranges from 0 it gives the cdf and the h-functions; and a rotation
only reflects the ranges.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rotcop_cli.numerics import Array

NARROWEST = 1e-5  # differences over a narrower range would cancel, so it counts as a point

# A copula's cdf at (u, v, parameter), differentiated in u if `du` and in v if `dv`: so also both
# h-functions and the density. u and v lie strictly inside (0, 1), and broadcast with the parameter.
PairCopula = Callable[[Array, Array, Array, bool, bool], Array]


@dataclass(frozen=True)
class Ranges:
    lower: Array
    upper: Array

    def __getitem__(self, rows: Array | slice) -> "Ranges":
        return Ranges(self.lower[rows], self.upper[rows])

    @staticmethod
    def joined(parts: Sequence["Ranges"]) -> "Ranges":
        return Ranges(*np.concatenate([(part.lower, part.upper) for part in parts], axis=1))

    def reflected(self, high: bool) -> "Ranges":
        return Ranges(1 - self.upper, 1 - self.lower) if high else self

    @property
    def width(self) -> Array:
        return self.upper - self.lower

    @property
    def middle(self) -> Array:
        return (self.lower + self.upper) / 2


def up_to(u: Array) -> Ranges:
    return Ranges(np.zeros_like(u), u)


def corner_ranges(levels: Array) -> tuple[Ranges, Ranges]:
    """For each level in turn, the squares of that side in the corners 00, 01, 10 and 11."""
    side = np.repeat(levels, 4)
    u, v = (np.tile(high, len(levels)) for high in ([0, 0, 1, 1], [0, 1, 0, 1]))
    return Ranges(u * (1 - side), u + (1 - u) * side), Ranges(v * (1 - side), v + (1 - v) * side)


def _terms(x: Ranges, point: bool) -> tuple[Array, Array]:
    """The factor and the place of each term of the mean, each (terms, rows)."""
    if point:
        return np.ones((1, len(x.lower))), np.clip(x.middle, 1e-15, 1 - 1e-15)[None]
    inside = x.lower > 0
    factor, place = np.array([np.ones_like(x.lower), -1.0 * inside]), np.array([x.upper, x.lower])
    return (factor / x.width)[: 1 + inside.any()], place[: 1 + inside.any()]


class MeanDensity:
    """Any copula's mean density over fixed ranges, from its derivatives at their ends."""

    def __init__(self, u: Ranges, v: Ranges) -> None:
        sorts = 2 * (u.width < NARROWEST) + (v.width < NARROWEST)
        self.size, self.groups, present = len(sorts), [], np.unique(sorts).tolist()
        for sort in present:
            rows = np.flatnonzero(sorts == sort) if len(present) > 1 else slice(None)
            du, dv = sort >= 2, sort % 2 == 1
            (a, x), (b, y) = _terms(u[rows], du), _terms(v[rows], dv)
            factor, x, y = (
                each.reshape(-1, a.shape[1])
                for each in np.broadcast_arrays(a[:, None] * b, x[:, None], y)
            )
            # The margins are uniform, so all copulas agree on the square's edge.
            edge = (np.minimum(x, y) <= 0) | (np.maximum(x, y) >= 1)
            constant = np.sum(factor * edge * (1 if du else x) * (1 if dv else y), axis=0)
            x, y = np.where(edge, 0.5, x), np.where(edge, 0.5, y)
            self.groups.append((rows, du, dv, x, y, factor * ~edge, constant))

    def __call__(self, shape: PairCopula, parameters: Array) -> Array:
        """(parameters, rows) the mean densities.

        `parameters` is one list, or (parameters, rows).
        """
        out = np.empty((len(parameters), self.size))
        for rows, du, dv, x, y, factor, constant in self.groups:
            own = parameters[:, None] if parameters.ndim == 1 else parameters[:, rows]
            found = shape(x, y, own[:, None], du, dv)
            out[:, rows] = (
                found[:, 0] if du and dv else np.einsum("ptr,tr->pr", found, factor) + constant
            )
        return out
