"""The kind `mixture`."""

from collections.abc import Iterator
from functools import partial
from typing import Literal

from numpy.random import Generator

from rotcop_cli.mcmc.sampler import Sampler
from rotcop_cli.models.draws import Draws
from rotcop_cli.models.fit import Fit
from rotcop_cli.models.interface import Cost, Observations, Settings, Shape, Stage, StepParameter
from rotcop_cli.models.mixture import prior
from rotcop_cli.models.rotations import model as rotations
from rotcop_cli.settings import Conflict, Setting

MOST_DENSE_CORNERS = 32
_METHOD = Setting(
    Literal["collapsed", "gibbs"],
    "collapsed",
    "gibbs is the paper's own sampler.",
    asks_nothing=True,
)


class Mixture(rotations.Rotations):
    settings = rotations.SETTINGS | prior.SETTINGS | {"sampler.method": _METHOD}
    dimensions = {
        **rotations.DIMENSIONS,
        "eta": ("time", "component"),
        "beta": ("component",),
        "omega": ("component",),
        "a": ("time",),
    }
    step_parameters = {
        "a": StepParameter(
            "Learned a",
            "More trials tie a step's neighbours more tightly.",
            "did not learn a. Fit with prior.a: learn.",
        )
    }

    @classmethod
    def validate(cls, settings: Settings) -> None:
        if (offsets := settings.get("model.lags.offsets")) is None:
            return
        if settings["model.lags.ma"] or settings["model.lags.seasonal"]:
            raise Conflict("model.lags.offsets", "give `offsets`, or `ma` and `seasonal`, not both")
        if 0 not in offsets:
            raise Conflict("model.lags.offsets", "add 0: a step always depends on its own trials")

    def __init__(self, settings: Settings, shape: Shape) -> None:
        super().__init__(settings, shape)
        self.given, self.gibbs = settings, settings["sampler.method"] == "gibbs"
        self.prior = prior.make_prior(settings, self.corners, shape.steps, self.excess_max)
        if self.gibbs and self.prior.learn_a:
            raise Conflict("prior.a", "`learn` needs sampler.method: collapsed")
        if settings["model.lags.seasonal"]:
            self.period = settings["model.lags.period"]
        if self.gibbs:
            self.tuned = "kappa"

    def _sampler(self) -> type[Sampler]:
        from rotcop_cli.models.mixture.dense.sampler import DenseSampler
        from rotcop_cli.models.mixture.gibbs.sampler import GibbsSampler
        from rotcop_cli.models.mixture.sparse.sampler import SparseSampler

        if self.gibbs:
            return GibbsSampler
        return DenseSampler if len(self.corners) <= MOST_DENSE_CORNERS else SparseSampler

    def stages(self, rows: Observations, fit: Fit) -> Iterator[list[Stage]]:
        from rotcop_cli.models.rotations.problem import Problem

        fitted = self.prior._replace(a=self.prior.a[: rows.steps])
        problem = partial(Problem, fitted, self.family, self.corners, rows.u, rows.starts)
        yield [Stage("", self._sampler(), problem)]

    def future(self, fit: Fit, rng: Generator, paths: int, for_density: bool) -> Iterator[Draws]:
        from rotcop_cli.models.mixture.forecast import weights_and_excess

        which = self.paths(fit, paths)
        for pi, excess in weights_and_excess(self.prior, fit, rng, which, for_density):
            yield self.draws(pi, excess + self.independence)

    def cost(self, rows: Observations) -> Cost:
        sampler, (densities, weights) = self._sampler(), self.sizes(rows)
        if self.gibbs:
            return Cost(sampler, 60_000, 12 * densities + 300 * weights, 10 * weights)
        if len(self.corners) > MOST_DENSE_CORNERS:  # a row pays only for its shortlist
            return Cost(sampler, 20_000, 4 * 64 * len(rows.u) + 200 * weights, 10 * weights)
        nanoseconds = 20 * densities + 3500 * weights
        return Cost(sampler, 400, nanoseconds, 10 * weights, self.table_bytes(rows))

    def describe(self) -> str:
        ma, seasonal, period, offsets = (
            self.given[f"model.lags.{name}"] for name in ("ma", "seasonal", "period", "offsets")
        )
        lags = f"ma = {ma}, seasonal = {seasonal}" + (f" (period {period})" if seasonal else "")
        a = self.given["prior.a"]
        trials = "a by step" if isinstance(a, list) else "a learned" if a == "learn" else f"a = {a}"
        return (
            f"Mixture of {len(self.corners)} {self.family.capitalize()} rotations: "
            f"{trials}, {f'lags = {offsets}' if offsets else lags}"
        )

    def tags(self) -> list[str]:
        a = self.prior.a[0] if len(set(self.prior.a)) == 1 else "varied"
        trials = "alearn" if self.prior.learn_a else f"a{a}"
        return [*super().tags(), trials, f"lags{len(self.prior.lags) - 1}"]

    def convergence_advice(self, usual: str) -> str:
        return super().convergence_advice("use sampler.method: collapsed" if self.gibbs else usual)


KIND = Mixture
