"""Draws of a pair's correction: over all steps, and at one.

The mixture is multiplied by a factor that is constant within each cell of a grid. Over any ranges,
its mean density is multiplied by the ratio of the corrected masses to its own. So within the
outermost cells, the mixture's tails still give the shape.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rotcop_cli.copulas.basis import Basis
from rotcop_cli.copulas.ranges import Ranges, corner_ranges
from rotcop_cli.models.flexible import checkerboard
from rotcop_cli.models.flexible.correction import tilt
from rotcop_cli.numerics import Array

_ROWS_AT_ONCE = 2048
_TOLERANCE = 1e-4  # in the margins of a draw's masses


def base_masses(basis: Basis, weights: Array, cells: int) -> Array:
    """(cells, cells) the masses of the mixture with these weights, which a correction tilts."""
    return checkerboard.positive_masses(basis, weights[None], cells)[0].astype(float)


class Coefficients(NamedTuple):
    """A pair's correction over all steps, as a run stores it."""

    curves: Array  # (2, cells, features)
    level: Array  # (draws, features)
    moving: Array  # (B,) the features that move over time
    effect: Array  # (draws, regressors, B)
    recent: Array  # (draws, spans, B)
    span: Array  # (T,) of each step
    recent_sd: Array  # (B,)
    persistence: Array  # from one span to the next
    worth: Array  # the power of the likelihood in their posterior

    def at(self, regressors: Array, recent: Array) -> Array:
        """(draws, features) the coefficients of a step, given its value of the autoregression."""
        total = self.level.astype(float)
        total[:, self.moving] += regressors @ self.effect + recent
        return total

    def future(self, rng: Generator) -> Iterator[Array]:
        """Simulate the autoregression (draws, B) for each step after the last."""
        recent, shock = self.recent[:, -1], self.recent_sd * np.sqrt(1 - self.persistence**2)
        while True:
            normals = rng.standard_normal((len(recent) // 2, len(shock)))
            recent = self.persistence * recent + shock * np.vstack([normals, -normals])
            yield from [recent] * int(np.sum(self.span == self.span[-1]))


@dataclass(frozen=True, eq=False)
class Correction:
    """Draws of the correction at one step. Where `which` is None, their mean stands for them."""

    base: Array  # (cells, cells) the masses of the mixture's posterior mean
    curves: Array
    coefficients: Callable[[], Array]  # (draws, features); a long record could not hold them all
    draws: int
    worth: float

    @functools.cached_property
    def _mean(self) -> Array:
        return _masses(self).mean(axis=0, keepdims=True, dtype=float)

    def factor(self, which: Array | None, u: Ranges, v: Ranges) -> Array:
        """(which, rows) what each row's mean density is multiplied by."""
        masses = self._mean if which is None else _masses(self)
        found = np.empty((len(masses), len(u.lower)))
        for first in range(0, len(u.lower), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            weights = tilt.density_weights(u[rows], v[rows], len(self.base))
            corrected = weights @ masses.reshape(len(masses), -1).T
            found[:, rows] = corrected.T / (weights @ self.base.ravel())
        return found if which is None else found[which]

    def factor_by_row(self, which: Array, u: Ranges, v: Ranges) -> Array:
        """(rows,) the same factor, where each row has its own draw."""
        widths = np.diff(checkerboard.nodes(len(self.base)))
        of_u, of_v = (tilt.overlaps(x, len(self.base)) / widths for x in (u, v))
        i, j = (slice(*np.flatnonzero(x.any(axis=0))[[0, -1]] + [0, 1]) for x in (of_u, of_v))
        corrected = np.einsum("rij,rj->ri", _masses(self)[:, i, j][which], of_v[:, j])
        return np.asarray(np.vecdot(of_u[:, i], corrected) / np.vecdot(of_u @ self.base, of_v))

    def cdfs(self, which: Array | None, of_mixture: Array) -> Array:
        """The corrected cdfs, from the mixture's masses (which, cells, cells) on any grid."""
        x = checkerboard.nodes(of_mixture.shape[-1])
        cell = checkerboard.cell_of((x[1:] + x[:-1]) / 2, len(self.base))
        masses = self._mean if which is None else _masses(self)
        factors = masses.transpose(1, 2, 0).take([0] if which is None else which, axis=2)
        factors = (factors / self.base[..., None].astype(np.float32)).take(cell, 1).take(cell, 0)
        factors *= of_mixture.transpose(1, 2, 0)
        return checkerboard.cdf_of(tilt.balanced(factors.transpose(2, 0, 1), 1e-3))

    def concordance(self, which: Array | None) -> Array:
        """(2, which) what the correction adds to tau and to rho."""
        masses = self._mean if which is None else np.ascontiguousarray(_masses(self))
        found = np.array(
            [f(masses) - f(self.base) for f in (checkerboard.tau_of, checkerboard.rho_of)]
        )
        return found if which is None else found[:, which]

    def size(self, level: float = 0.05) -> float:
        """The larger of the mass that is moved, and of the change in any corner's extremes."""
        change = self._mean[0] - self.base
        corners = tilt.density_weights(*corner_ranges(np.array([level])), len(change))
        return float(max(abs(change).sum() / 2, level * abs(corners @ change.ravel()).max()))


@functools.lru_cache(maxsize=32)
def _masses(correction: Correction) -> Array:
    return tilt.tilted(correction.base, correction.curves, correction.coefficients(), _TOLERANCE)
