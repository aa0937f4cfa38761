"""Draws of a mixture of one family's rotations."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from rotcop_cli import copulas
from rotcop_cli.copulas import concordance, corners, mixture, rotation
from rotcop_cli.copulas.corners import pairs
from rotcop_cli.models.draws import Draws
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

    def take(self, which: Array) -> "MixtureDraws":
        return replace(self, pi=self.pi[which], theta=self.theta[which])

    def pair(self, first: int, second: int) -> "MixtureDraws":
        """The margin of two variables, in which corners may repeat."""
        return replace(self, corners=tuple(c[first] + c[second] for c in self.corners))

    def log_density(self, u: Array) -> Array:
        return mixture.log_density(
            self.family, corners.codes(self.corners), self.pi, self.excess, u
        )

    def sample(self, rng: Generator, draw: Array) -> Array:
        cumulative = np.cumsum(self.pi, axis=1, dtype=float)
        ladder = (cumulative / cumulative[:, -1:] + np.arange(len(self))[:, None]).ravel()
        flat = np.searchsorted(ladder, draw + rng.random(len(draw)), side="right")
        k = np.minimum(flat - draw * len(self.corners), len(self.corners) - 1)
        plain = copulas.family(self.family).sample(rng, self.excess[draw, k], self.m)
        return rotation.reflect(plain, corners.digits(self.corners)[k])

    def concordance(self) -> dict[str, Array]:
        high = corners.digits(self.corners)[:, pairs(self.m)].transpose(1, 0, 2)
        return concordance.measures(self.family, self.pi, self.excess, high)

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
