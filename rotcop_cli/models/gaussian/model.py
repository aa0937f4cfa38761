"""The kind `gaussian`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.random import Generator

from rotcop_cli.models.draws import Draws
from rotcop_cli.models.fit import Fit
from rotcop_cli.models.gaussian.prior import GaussianPrior
from rotcop_cli.models.interface import (
    PERIOD,
    Cost,
    Model,
    Observations,
    Settings,
    Shape,
    Stage,
    prior_identity,
)
from rotcop_cli.settings import Conflict, Setting


class Gaussian(Model):
    settings = PERIOD | {
        "model.seasonal_mean": Setting(
            bool, False, "Add a mean for each step of the season.", asks_nothing=True
        )
    }
    dimensions = {"correlation": ("time",), "seasonal_mean": ("season_step",)}

    def __init__(self, settings: Settings, shape: Shape) -> None:
        if shape.m != 2:
            message = f"gaussian takes 2 columns, not {shape.m}. Choose two in data.columns"
            raise Conflict("model.kind", message)
        self.prior = GaussianPrior(settings["model.lags.period"] * settings["model.seasonal_mean"])
        self.period = self.prior.period or 1

    def identity(self) -> dict[str, Any]:
        return prior_identity("gaussian", (), self.prior)

    def stages(self, rows: Observations, fit: Fit) -> Iterator[list[Stage]]:
        from rotcop_cli.models.gaussian.sampler import GaussianSampler

        yield [Stage("", GaussianSampler, lambda: (self.prior, rows))]

    def step(self, fit: Fit, t: int) -> Draws:
        from rotcop_cli.models.gaussian.draws import GaussianDraws

        return GaussianDraws(fit.pooled("correlation")[:, t])

    def future(self, fit: Fit, rng: Generator, paths: int, for_density: bool) -> Iterator[Draws]:
        from rotcop_cli.models.gaussian.draws import GaussianDraws

        which, t = fit.paths(paths), fit.steps - 1
        intercept, slope, precision = (
            fit.pooled(name)[which].astype(float) for name in ("intercept", "slope", "precision")
        )
        season = fit.pooled("seasonal_mean")[which].T if self.prior.period else np.zeros(1)
        last = GaussianDraws(fit.pooled("correlation")[which, t]).r[:, 0]
        x = np.arctanh(last) - season[t % len(season)]
        while True:
            t += 1
            noise = precision**-0.5 * rng.standard_normal(len(x))
            x = np.clip(intercept + slope * x + noise, -1e6, 1e6)
            yield GaussianDraws(np.tanh(x + season[t % len(season)]))

    def cost(self, rows: Observations) -> Cost:
        from rotcop_cli.models.gaussian.sampler import GaussianSampler

        return Cost(GaussianSampler, 4000, 500 * rows.steps, 10 * rows.steps)

    def describe(self) -> str:
        season = f" with a seasonal mean of period {self.prior.period}"
        return "Dynamic Gaussian copula" + season * bool(self.prior.period)


KIND = Gaussian
