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
from rotcop_cli.copulas.basis_densities import ROWS_AT_ONCE
from rotcop_cli.copulas.ranges import Ranges, corner_ranges
from rotcop_cli.models.flexible import checkerboard
from rotcop_cli.models.flexible.correction import tilt
from rotcop_cli.numerics import Array

_LEAST_DENSITY = 1e-8  # of the mixture in a cell; differences of its cdf resolve no less


def positive_masses(cdf: Array) -> Array:
    widths = np.diff(checkerboard.nodes(cdf.shape[-1] - 1))
    return np.maximum(checkerboard.masses(cdf), _LEAST_DENSITY * np.outer(widths, widths))


def base_masses(basis: Basis, weights: Array, cells: int) -> Array:
    """(cells, cells) the masses of the mixture with these weights, which a correction tilts."""
    return positive_masses(checkerboard.cdfs(basis, weights[None], cells)[0])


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
        return _masses(self).mean(axis=0, keepdims=True)

    def masses(self, which: Array | None) -> Array:
        """(which, cells, cells) the corrected masses."""
        return self._mean if which is None else _masses(self)[which]

    def factor(self, which: Array | None, u: Ranges, v: Ranges) -> Array:
        """(which, rows) what each row's mean density is multiplied by."""
        masses = self._mean if which is None else _masses(self)
        both = np.concatenate([self.base[None], masses]).reshape(1 + len(masses), -1)
        found = np.empty((len(both), len(u.lower)))
        for first in range(0, len(u.lower), ROWS_AT_ONCE):
            rows = slice(first, first + ROWS_AT_ONCE)
            found[:, rows] = both @ tilt.density_weights(u[rows], v[rows], len(self.base)).T
        return (found[1:] / found[0])[slice(None) if which is None else which]

    def factor_by_row(self, which: Array, u: Ranges, v: Ranges) -> Array:
        """(rows,) the same factor, where each row has its own draw."""
        weights = tilt.density_weights(u, v, len(self.base))
        corrected = np.einsum("rc,rc->r", weights, self.masses(which).reshape(weights.shape))
        return np.asarray(corrected / (weights @ self.base.ravel()))

    def cdfs(self, which: Array | None, of_mixture: Array) -> Array:
        """Correct the mixture's cdfs (which, nodes, nodes), on a grid that is at least as fine."""
        x = checkerboard.nodes(of_mixture.shape[-1] - 1)
        cell = checkerboard.cell_of((x[1:] + x[:-1]) / 2, len(self.base))
        factors = (self.masses(which) / self.base).take(cell, axis=1).take(cell, axis=2)
        return checkerboard.cdf_of(tilt.balanced(positive_masses(of_mixture) * factors, 1e-3))

    def concordance(self, which: Array | None) -> Array:
        """(2, which) what the correction adds to tau and to rho."""
        both = np.concatenate([self.base[None], self._mean if which is None else _masses(self)])
        found = np.array([checkerboard.tau_of(both), checkerboard.rho_of(both)])
        return (found[:, 1:] - found[:, :1])[:, slice(None) if which is None else which]

    def size(self, level: float = 0.05) -> float:
        """The larger of the mass that is moved, and of the change in any corner's extremes."""
        change = self._mean[0] - self.base
        corners = tilt.density_weights(*corner_ranges(np.array([level])), len(change))
        return float(max(abs(change).sum() / 2, level * abs(corners @ change.ravel()).max()))


@functools.lru_cache(maxsize=16)
def _masses(correction: Correction) -> Array:
    return tilt.tilted(correction.base, correction.curves, correction.coefficients())
