"""A fitted model: the copula of each fitted step, and of the steps to come."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from rotcop_cli.models.draws import Draws
from rotcop_cli.models.fit import Fit
from rotcop_cli.models.interface import Model
from rotcop_cli.numerics import Array


@dataclass(frozen=True)
class Posterior:
    model: Model
    fit: Fit

    def step(self, t: int) -> Draws:
        return self.model.step(self.fit, t)

    def alike(self) -> tuple[Array, Array]:
        """The first fitted step with each distinct copula, and every step's place among those."""
        knots = self.model.knots(np.arange(self.fit.steps))
        return np.unique(knots, return_index=True, return_inverse=True)[1:]

    def knowing(self, covariates: Array) -> "Posterior":
        """This posterior, with the covariates (steps ahead, covariates) of a forecast."""
        if self.fit.covariates is None:
            return self
        both = np.vstack([self.fit.covariates[: self.fit.steps], covariates])
        return Posterior(self.model, replace(self.fit, covariates=both))

    def future(self, rng: Generator, paths: int, for_density: bool = False) -> Iterator[Draws]:
        return self.model.future(self.fit, rng, paths, for_density)
