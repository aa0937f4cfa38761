"""Draws of one step's copula, and all that follows from them, whatever the kind of model."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from rotcop_cli import copulas
from rotcop_cli.copulas import concordance, corners, mixture, rotation
from rotcop_cli.numerics import Array


def pairs(m: int) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(m), 2))


@dataclass(frozen=True)
class MixtureDraws:
    family: str
    corners: tuple[str, ...]
    pi: Array  # (draws, K)
    theta: Array

    def __len__(self) -> int:
        return len(self.pi)

    @property
    def m(self) -> int:
        return len(self.corners[0])

    @property
    def excess(self) -> Array:
        return np.maximum(self.theta - copulas.family(self.family).INDEPENDENCE, 0).astype(float)

    def take(self, which: Array) -> "MixtureDraws":
        return replace(self, pi=self.pi[which], theta=self.theta[which])

    def pair(self, first: int, second: int) -> "MixtureDraws":
        """The margin of two variables, in which corners may repeat."""
        return replace(self, corners=tuple(c[first] + c[second] for c in self.corners))

    def log_density(self, u: Array) -> Array:
        """(draws, rows)."""
        return mixture.log_density(
            self.family, corners.codes(self.corners), self.pi, self.excess, u
        )

    def sample(self, rng: Generator, draw: Array) -> Array:
        """One row from each of the listed draws."""
        cumulative = np.cumsum(self.pi, axis=1, dtype=float)
        ladder = (cumulative / cumulative[:, -1:] + np.arange(len(self))[:, None]).ravel()
        flat = np.searchsorted(ladder, draw + rng.random(len(draw)), side="right")
        k = np.minimum(flat - draw * len(self.corners), len(self.corners) - 1)
        plain = copulas.family(self.family).sample(rng, self.excess[draw, k], self.m)
        return rotation.reflect(plain, corners.digits(self.corners)[k])

    def concordance(self) -> dict[str, Array]:
        """`tau`, `tau_linear` and `rho`, each (draws, pairs)."""
        high = corners.digits(self.corners)[:, pairs(self.m)].transpose(1, 0, 2)
        return concordance.measures(self.family, self.pi, self.excess, high)

    def tail(self) -> Array:
        """(draws, K): the limit of P(all variables in the corner, at level v) / v."""
        return self.pi * copulas.family(self.family).tail(self.excess, self.m)

    def conditional_tail(self) -> Array:
        """(draws, K, m): the limit of P(variable l is in the corner | all the others are)."""
        others = self.pi * copulas.family(self.family).tail(self.excess, self.m - 1)
        index = {code: k for k, code in enumerate(corners.codes(self.corners))}
        flipped = [[index.get(code ^ (1 << v), -1) for v in range(self.m)] for code in index]
        rival = np.pad(others, ((0, 0), (0, 1)))[:, flipped]
        return self.tail()[..., None] / np.maximum(others[..., None] + rival, 1e-300)


@dataclass(frozen=True)
class GaussianDraws:
    correlation: Array  # (draws,)
    m = 2
    corners = tuple(corners.all_corners(2))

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


Draws = MixtureDraws | GaussianDraws


def spread_out(count: int, most: int) -> Array:
    """Up to `most` evenly spaced indices below `count`."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def thinned(draws: Draws, most: int) -> Draws:
    return draws.take(spread_out(len(draws), most))
