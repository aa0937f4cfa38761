"""Draws of a mixture of one family's rotations."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from rotcop_cli import copulas
from rotcop_cli.copulas import concordance, corners, mixture, rotation
from rotcop_cli.copulas.corners import pairs
from rotcop_cli.models.draws import Component, Draws
from rotcop_cli.numerics import Array


@dataclass(frozen=True)
class MixtureDraws(Draws):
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

    @property
    def components(self) -> tuple[Component, ...]:
        return tuple(Component(corner, tuple(range(self.m))) for corner in self.corners)

    def take(self, which: Array) -> "MixtureDraws":
        return replace(self, pi=self.pi[which], theta=self.theta[which])

    def pair(self, first: int, second: int) -> "MixtureDraws":
        """The margin of two variables, in which corners may repeat."""
        return replace(self, corners=tuple(c[first] + c[second] for c in self.corners))

    def pair_density(self, first: int, second: int, cells: int) -> Array:
        return Draws.pair_density(self.pair(first, second), 0, 1, cells)

    def log_density(self, u: Array) -> Array:
        return mixture.log_density(
            self.family, corners.codes(self.corners), self.pi, self.excess, u
        )

    def sample(self, rng: Generator, draw: Array) -> Array:
        cumulative = np.cumsum(self.pi, axis=1, dtype=float)
        bounds = (cumulative / cumulative[:, -1:] + np.arange(len(self))[:, None]).ravel()
        flat = np.searchsorted(bounds, draw + rng.random(len(draw)), side="right")
        k = np.minimum(flat - draw * len(self.corners), len(self.corners) - 1)
        plain = copulas.family(self.family).sample(rng, self.excess[draw, k], self.m)
        return rotation.reflect(plain, corners.digits(self.corners)[k])

    def concordance(self) -> dict[str, Array]:
        high = corners.digits(self.corners)[:, pairs(self.m)].transpose(1, 0, 2)
        return concordance.measures(self.family, self.pi, self.excess, high)

    def extremes(self, levels: Array) -> Array:
        family, real = copulas.family(self.family), self.pi > mixture.NEGLIGIBLE_WEIGHT
        # For each corner and each of a pair's corners: in how many digits the two differ.
        own = corners.digits(self.corners)[:, pairs(self.m), None]
        apart = np.sum(own != corners.digits(corners.all_corners(2)).T, axis=2)
        out = np.zeros((len(self), len(levels), apart[0].size))
        for i, level in enumerate(levels):
            for count, high in enumerate([[False, False], [False, True], [True, True]]):
                lower, upper = np.where(high, [[1 - level], [1]], [[0], [level]])[..., None]
                chance = np.zeros(self.pi.shape)
                chance[real] = rotation.box_probability(family, lower, upper, self.excess[real])
                out[:, i] += (self.pi * chance) @ (apart == count).reshape(len(apart), -1) / level
        return out.reshape(len(self), len(levels), -1, 4)

    def probability(self, draw: Array, lower: Array, upper: Array) -> Array:
        family, out = copulas.family(self.family), np.zeros(len(draw))
        bound = np.flatnonzero((lower > 0).any(axis=0) | (upper < 1).any(axis=0))
        turns, alike = np.unique(
            corners.digits(self.corners)[:, bound], axis=0, return_inverse=True
        )
        excess = self.excess
        for i, high in enumerate(turns):  # the corners that look alike to the bounded variables
            own = np.flatnonzero(alike == i)
            case, k = np.nonzero(self.pi[:, own][draw] > mixture.NEGLIGIBLE_WEIGHT)
            ends = np.array([lower[:, bound][case].T, upper[:, bound][case].T])
            low, top = np.where(high[:, None], 1 - ends[::-1], ends)
            chance = rotation.box_probability(family, low, top, excess[draw[case], own[k]])
            out += np.bincount(case, self.pi[draw[case], own[k]] * chance, len(draw))
        return out

    def tail(self) -> Array:
        return self.pi * copulas.family(self.family).tail(self.excess, self.m)

    def conditional_tail(self) -> Array:
        others = self.pi * copulas.family(self.family).tail(self.excess, self.m - 1)
        index = {code: k for k, code in enumerate(corners.codes(self.corners))}
        flipped = [[index.get(code ^ (1 << v), -1) for v in range(self.m)] for code in index]
        rival = np.pad(others, ((0, 0), (0, 1)))[:, flipped]
        return self.tail()[..., None] / np.maximum(others[..., None] + rival, 1e-300)

    def parameters(self) -> dict[str, Array]:
        return {"weights": self.pi, "theta": self.theta}
