"""The kind `persistent`."""

from collections.abc import Iterator
from functools import partial

from numpy.random import Generator

from rotcop_cli.latent.series import SeriesDraws
from rotcop_cli.models.draws import Draws
from rotcop_cli.models.fit import Fit
from rotcop_cli.models.interface import PERIOD, Cost, Observations, Settings, Shape, Stage
from rotcop_cli.models.persistent.prior import SERIES, PersistentPrior
from rotcop_cli.models.rotations import model as rotations


class Persistent(rotations.Rotations):
    settings = rotations.SETTINGS | PERIOD
    dimensions = {
        **rotations.DIMENSIONS,
        **dict.fromkeys(["level", "recent"], ("series", "component")),
        **dict.fromkeys(["season_scale", "recent_scale", "persistence"], ("series",)),
        "season": ("series", "component", "wave"),
    }
    tuned = "step size"

    def __init__(self, settings: Settings, shape: Shape) -> None:
        super().__init__(settings, shape)
        self.prior = PersistentPrior(settings["model.lags.period"], self.excess_max)
        self.period = self.prior.period
        self.labels = {**self.labels, "series": SERIES}

    def stages(self, rows: Observations, fit: Fit) -> Iterator[list[Stage]]:
        from rotcop_cli.models.persistent.sampler import PersistentSampler
        from rotcop_cli.models.rotations.problem import Problem

        problem = partial(Problem, self.prior, self.family, self.corners, rows.u, rows.starts)
        yield [Stage("", PersistentSampler, problem)]

    def future(self, fit: Fit, rng: Generator, paths: int, for_density: bool) -> Iterator[Draws]:
        which = self.paths(fit, paths)
        *parts, scale, phi = (fit.pooled(name)[which].astype(float) for name in SeriesDraws._fields)
        series = SeriesDraws._make([*parts, scale[..., None], phi[..., None]])
        for value in series.future(rng, self.prior.period, fit.steps):
            pi, excess = self.prior.weights_and_excess(value[:, 0], value[:, 1])
            yield self.draws(pi, excess + self.independence)

    def cost(self, rows: Observations) -> Cost:
        from rotcop_cli.models.persistent.sampler import PersistentSampler

        densities, weights = self.sizes(rows)
        nanoseconds = 35 * densities + 3000 * weights
        return Cost(PersistentSampler, 600, nanoseconds, 10 * weights, self.table_bytes(rows))

    def describe(self) -> str:
        return (
            f"Persistent mixture of {len(self.corners)} {self.family.capitalize()} rotations, "
            f"period {self.prior.period}"
        )


KIND = Persistent
