"""Draws of a bivariate Gaussian copula."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from rotcop_cli.copulas import rotation
from rotcop_cli.copulas.corners import all_corners
from rotcop_cli.models.draws import Draws
from rotcop_cli.numerics import Array


@dataclass(frozen=True)
class GaussianDraws(Draws):
    correlation: Array  # (draws,)
    m = 2
    corners = tuple(all_corners(2))

    def __len__(self) -> int:
        return len(self.correlation)

    @property
    def r(self) -> Array:
        return np.clip(self.correlation.astype(float), -1 + 1e-9, 1 - 1e-9)[:, None]

    def take(self, which: Array) -> "GaussianDraws":
        return GaussianDraws(self.correlation[which])

    def pair(self, first: int, second: int) -> "GaussianDraws":
        return self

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

    def tail(self) -> Array:
        """A Gaussian copula has no tail dependence in any corner."""
        return np.zeros((len(self), len(self.corners)))
