"""The kind `flexible`."""

import itertools
import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib import resources
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.random import Generator

from rotcop_cli.copulas.basis import PARTS, Basis
from rotcop_cli.errors import listing
from rotcop_cli.models.draws import Draws, spread_out
from rotcop_cli.models.fit import Fit
from rotcop_cli.models.flexible.knots import Knots, choose
from rotcop_cli.models.flexible.prior import (
    GROUPS,
    FlexiblePrior,
)
from rotcop_cli.models.flexible.structure import Edge
from rotcop_cli.models.interface import PERIOD, Cost, Model, Observations, Settings, Shape, Stage
from rotcop_cli.numerics import Array
from rotcop_cli.settings import Conflict, Setting, Texts

if TYPE_CHECKING:
    from rotcop_cli.models.flexible.fitted_pair import FittedPair
    from rotcop_cli.models.flexible.pair import Pair

_MOST_PATHS = 200_000  # in a forecast, over all pairs
_SCORING_BYTES = 220e6


class Flexible(Model):
    settings = PERIOD | {
        "model.rows": Setting(
            Literal["auto", "independent"],
            "auto",
            "auto allows for rows that depend on each other.",
        ),
        "model.knots": Setting(
            Literal["auto", "steps"],
            "auto",
            "auto lets the steps of a long record share copulas; steps gives each its own.",
        ),
        "model.covariates": Setting(
            Texts, [], "Columns whose mean in a step may move its dependence.", asks_nothing=True
        ),
    }
    defaults = {
        "model.lags.period": "auto",
        "data.ties": "interval",
        "data.gaps": "keep",
        "data.censored": True,
    }
    period_without_season = 1
    dimensions = {
        **dict.fromkeys(["pi", "strength"], ("time", "part")),
        "share": ("component",),
        **dict.fromkeys(["level", "recent"], ("series",)),
        **dict.fromkeys(["season_scale", "recent_scale", "persistence"], ("group",)),
        "effect": ("series", "covariate"),
        "season": ("series", "wave"),
    }
    tuned = "step size"
    theta_note = "A corner's is on Clayton's scale. For centre and student it is a correlation."

    @classmethod
    def other_columns(cls, settings: Settings) -> tuple[str, ...]:
        return tuple(settings["model.covariates"])

    @classmethod
    def validate(cls, settings: Settings) -> None:
        names = cls.other_columns(settings)
        if len({"trend", "season", "break", *names}) < len(names) + 3:
            message = "list each once, and none named trend, season or break, which are effects"
            raise Conflict("model.covariates", message)

    def __init__(self, settings: Settings, shape: Shape) -> None:
        from rotcop_cli.copulas.standard_basis import STANDARD

        self.basis, self.steps = STANDARD, shape.steps
        self.m, self.prior = shape.m, FlexiblePrior(settings["model.lags.period"])
        self.period, self.allows_for_rows = self.prior.period, settings["model.rows"] == "auto"
        self._knots, self.may_share = Knots(self.period), settings["model.knots"] == "auto"
        self.covariates = self.other_columns(settings)
        self.labels = {
            "component": [form.name for form in self.basis.forms],
            "part": PARTS,
            "series": [f"{what} {part}" for what in ("weight", "strength") for part in PARTS],
            "group": GROUPS,
            "covariate": self.covariates,
        }

    def adapt(self, rows: Observations) -> None:
        if self.may_share:
            self._share(choose(rows, self.period))

    def _share(self, knots: Knots) -> None:
        self._knots = knots
        if knots.seasons > 1:
            self.prior = self.prior._replace(period=knots.period)
            self.dimensions = {
                **self.dimensions,
                **dict.fromkeys(["pi", "strength"], ("knot", "part")),
            }

    def knots(self, steps: Array) -> Array:
        return self._knots.of(steps)

    def definition(self) -> dict[str, Any]:
        return {"basis": self.basis.to_json(), "knots": self._knots}

    def restore(self, definition: dict[str, Any]) -> None:
        implied = resources.files(__package__) / "basis_of_format_2.json"
        self.basis = Basis.from_json(definition.get("basis") or json.loads(implied.read_bytes()))
        self.labels = {**self.labels, "component": [form.name for form in self.basis.forms]}
        self._share(Knots(*definition.get("knots", self._knots)))

    def identity(self) -> dict[str, Any]:
        return (
            {
                "vine": self.m,
                "corrected": True,
                "rows": self.allows_for_rows,
                "covariates": self.covariates,
            }
            | self.prior._asdict()
            | ({"knots": self._knots} if self._knots.seasons > 1 else {})
        )

    def stages(self, rows: Observations, fit: Fit) -> Iterator[list[Stage]]:
        from rotcop_cli.models.flexible.stages import stages

        return stages(self.prior, self._knots.gathered(rows), fit, self.allows_for_rows)

    def _edges(self, fit: Fit) -> dict[Edge, float | None]:
        """The vine's edges. One that is taken as independent has its error in tau, not None."""
        if self.m == 2:  # an unfinished fit has stored no decisions
            return {Edge(0, 1): None}
        return {
            Edge(e["first"], e["second"], tuple(e["given"])): None if e["fitted"] else e["error"]
            for e in fit.decisions["edges"]
        }

    def _vine(self, fit: Fit, by_stage: dict[str, "Pair"]) -> Draws:
        """Join the fitted pairs of one step. Their draws repeat to match the longest."""
        from rotcop_cli.models.flexible.draws import VineDraws

        count = max(len(pair.pi) for pair in by_stage.values())
        worth = {(e["first"], e["second"]): e["worth"] for e in fit.decisions.get("edges", ())}
        edges = {
            edge: replace(by_stage[edge.stage(self.m)], count=count, worth=worth.get(edge[:2], 1.0))
            if error is None
            else error
            for edge, error in self._edges(fit).items()
        }
        return VineDraws(self.basis, edges, np.arange(count))

    def _pairs(self, fit: Fit) -> dict[str, "FittedPair"]:
        from rotcop_cli.models.flexible.fitted_pair import FittedPair

        return {
            stage: FittedPair(self.basis, self.prior.period, fit, stage) for stage in fit.stages
        }

    def step(self, fit: Fit, t: int) -> Draws:
        knot = int(self.knots(np.array(t)))
        return self._vine(fit, {stage: pair.at(knot) for stage, pair in self._pairs(fit).items()})

    def future(self, fit: Fit, rng: Generator, paths: int, for_density: bool) -> Iterator[Draws]:
        paths = min(paths, _MOST_PATHS // len(fit.stages))
        futures = (pair.future(rng, paths) for pair in self._pairs(fit).values())
        new, fitted = zip(*futures, strict=True), self.knots(np.arange(fit.steps)).max()
        count = max(len(fit.paths(paths, stage)) for stage in fit.stages)
        latest: dict[int, tuple[int, Draws]] = {}  # by place in the season: a knot, and its copula
        for t in itertools.count(fit.steps):
            knot, place = int(self.knots(np.array(t))), t % self._knots.period
            if place not in latest or latest[place][0] != knot:
                if knot <= fitted:
                    own = self.step(fit, t)
                    own = own.take(np.resize(spread_out(len(own), count), count))
                else:
                    own = self._vine(fit, dict(zip(fit.stages, next(new), strict=True)))
                latest[place] = knot, own
            yield latest[place][1]
            if self._knots.seasons == 1:  # no later step shares it, and a long forecast is large
                latest.clear()

    def cost(self, rows: Observations) -> Cost:
        from rotcop_cli.kernels.basis_table import BLOCK
        from rotcop_cli.models.flexible.sampler import PairSampler

        rows = self._knots.gathered(rows)
        pairs, padded = self.m * (self.m - 1) // 2, len(rows.u) + BLOCK * rows.steps
        nanoseconds = pairs * (20 * padded + 20_000 * rows.steps)
        draw_bytes = pairs * 40 * (rows.steps + 16)
        tables = 4 * self.basis.size * padded * min(self.m - 1, 4) + _SCORING_BYTES
        correcting = pairs * (0.3 + 0.025 * rows.steps + 5e-5 * len(rows.u))
        return Cost(PairSampler, 500, nanoseconds, draw_bytes, tables, correcting)

    def describe(self) -> str:
        season = f"period {self.prior.period}" if self.prior.period > 1 else "no season"
        what = "mixture of a centre and four corners"
        what = what if self.m == 2 else f"vine of {self.m} columns"
        moved = f", moved by {listing(self.covariates)}" if self.covariates else ""
        return f"Flexible {what}" + f", {season}{moved}" * (self.steps > 1)

    def _sharing(self) -> list[str]:
        period, seasons = self._knots
        which = f"Runs of {seasons} steps"
        if period > 1:
            which = f"The steps at one place in the season, over {seasons} seasons,"
        return [f"{which} share one copula. model.knots: steps gives each its own."] * (seasons > 1)

    def stage_title(self, name: str, columns: Sequence[str]) -> str:
        return ":".join(columns[int(number) - 1] for number in name.split("_"))

    def remarks(self, fit: Fit, columns: Sequence[str]) -> list[str]:
        edges, lines = self._edges(fit), self._sharing()
        if self.m == 2:
            return lines
        for depth, tree in itertools.groupby(edges, lambda edge: len(edge.given)):
            if fitted := [edge.title(columns) for edge in tree if edges[edge] is None]:
                lines.append(f"Tree {depth + 1} of the vine: {'; '.join(fitted)}.")
        if idle := [Edge(*e[:2]).title(columns) for e, error in edges.items() if error is not None]:
            lines.append(
                "These pairs showed no dependence beyond that, and were not fitted: "
                f"{listing(idle, 20)}."
            )
        return [*lines, "Intervals leave out doubt about this structure, and about earlier trees."]


KIND = Flexible
