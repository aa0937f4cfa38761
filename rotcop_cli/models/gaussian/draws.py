"""Draws of a bivariate Gaussian copula."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from rotcop_cli.copulas import elliptical, rotation
from rotcop_cli.copulas.corners import all_corners
from rotcop_cli.copulas.ranges import MeanDensity, Ranges, corner_ranges
from rotcop_cli.models.draws import Component, Draws
from rotcop_cli.numerics import Array


@dataclass(frozen=True)
class GaussianDraws(Draws):
    correlation: Array  # (draws,)
    m = 2
    tails = tuple(Component(corner, (0, 1)) for corner in all_corners(2))

    def __len__(self) -> int:
        return len(self.correlation)

    @property
    def r(self) -> Array:
        return np.clip(self.correlation.astype(float), -1 + 1e-9, 1 - 1e-9)[:, None]

    def take(self, which: Array) -> "GaussianDraws":
        return GaussianDraws(self.correlation[which])

    def log_density(self, u: Array) -> Array:
        (a, b), r = ndtri(u).T, self.r
        rest = 1 - r * r
        return r / rest * (a * b) - 0.5 * (r * r / rest * (a * a + b * b) + np.log(rest))

    def sample(self, rng: Generator, draw: Array) -> Array:
        (a, noise), r = rng.standard_normal((2, len(draw))), self.r[draw, 0]
        u = ndtr(np.column_stack([a, r * a + np.sqrt(1 - r * r) * noise]))
        return rotation.reflect(u, np.array(False))

    def concordance(self) -> dict[str, Array]:
        tau = 2 / np.pi * np.arcsin(self.r)
        return {"tau": tau, "tau_linear": tau, "rho": 6 / np.pi * np.arcsin(self.r / 2)}

    def extremes(self, levels: Array) -> Array:
        found = MeanDensity(*corner_ranges(levels))(elliptical.gaussian, self.r[:, 0])
        return (found * np.repeat(levels, 4)).reshape(len(self), -1, 1, 4).clip(0, 1)

    def probability(self, draw: Array, lower: Array, upper: Array) -> Array:
        u, v = map(Ranges, lower.T, upper.T)
        return (MeanDensity(u, v)(elliptical.gaussian, self.r[draw].T)[0] * u.width * v.width).clip(
            0
        )

    def tail(self) -> Array:
        """A Gaussian copula has no tail dependence in any corner."""
        return np.zeros((len(self), len(self.tails)))
