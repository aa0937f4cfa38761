"""What a run says about dependence, step by step, computed once for its tables and figures."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rotcop_cli.answers.bands import Bands
from rotcop_cli.answers.check import Check, check_of
from rotcop_cli.answers.choice import Choice
from rotcop_cli.answers.drivers import Drivers, drivers
from rotcop_cli.answers.measures import Measures
from rotcop_cli.answers.rows import Rows
from rotcop_cli.answers.sample_tau import SampleTau, TiedSampleTau
from rotcop_cli.answers.scored_tau import ScoredTau
from rotcop_cli.assess import empirical
from rotcop_cli.copulas.corners import all_corners, in_words, pairs
from rotcop_cli.errors import InputError, no_such
from rotcop_cli.margins import cautions
from rotcop_cli.models.draws import Component, Draws
from rotcop_cli.models.rotations.draws import MixtureDraws
from rotcop_cli.numerics import Array
from rotcop_cli.store.run import StoredRun

MANY_CORNERS = 16  # with more than this, corners are ordered by how much they matter
LARGE_CORRECTION = 0.04  # in a probability, on average over the steps
PAIR_CORNERS = all_corners(2)


class Analysis(Measures):
    """Summaries of a run's fitted steps, or of the `future` steps that follow them.

    With `by_step`, tau, rho and the extremes may be computed for the chosen steps alone.
    """

    def __init__(
        self,
        run: StoredRun,
        choice: Choice,
        future: list[Draws] | None = None,
        by_step: bool = False,
    ) -> None:
        chosen = [run.timeline.index(label) for label in choice.steps]
        super().__init__(run, future, chosen if by_step else ())
        self.run, self.panel, self.share, self.fitted = run, run.panel, choice.share, future is None
        count = run.timeline.count
        self.positions = range(count) if future is None else range(count, count + len(future))
        self.labels = [run.timeline.label(t) for t in self.positions]
        self.components, self.tails = self.steps[0].components, self.steps[0].tails
        self.pairs = pairs(self.panel.m)
        self.pair_names = [":".join(self.panel.columns[v] for v in pair) for pair in self.pairs]
        self.period = run.period
        self.choice, self.rows = choice, Rows(self.panel, run.model)
        self._ties: dict[float, Array] = {}
        self._drivers: dict[int, Drivers] = {}
        self.chosen_steps = chosen or list(range(len(self.steps)))
        self.chosen_pairs = self._pair_positions(choice.pairs)
        names = dict.fromkeys([*(c.name for c in self.components), *PAIR_CORNERS])
        for corner in set(choice.corners) - set(names):
            raise no_such("corner", corner, names)
        if not 0 < choice.level <= 0.5:
            raise InputError("--level takes a number above 0 and up to 0.5, such as 0.05.")

    @property
    def is_mixture(self) -> bool:
        """Whether each step is one mixture, whose weights sum to 1."""
        return bool(self.components) and all(map(self.is_whole, self.components))

    def is_whole(self, component: Component) -> bool:
        return len(component.variables) == self.panel.m

    def words(self, component: Component) -> str:
        columns = [self.panel.columns[v] for v in component.variables]
        return component.meaning or in_words(component.name, columns)

    def scope(self, component: Component) -> dict[str, str]:
        """The fields `pair` and `given`, for a component that covers only some variables."""
        if self.is_whole(component):
            return {}
        pair, given = (
            [self.panel.columns[v] for v in own] for own in (component.variables, component.given)
        )
        return {"pair": ":".join(pair)} | ({"given": ", ".join(given)} if given else {})

    def _parameter(self, name: str) -> tuple[Bands, Array]:
        if not self.components:
            raise InputError(
                f"{self.run.path} has no {name}: {self.run.model.describe()}. See tau."
            )
        return self.summarised(name, lambda draws: draws.parameters()[name])

    @cached_property
    def _weights(self) -> tuple[Bands, Array]:
        return self._parameter("weights")

    @cached_property
    def _tails(self) -> tuple[Bands, Array]:
        return self.summarised("tail", lambda draws: draws.tail())

    @property
    def weights(self) -> Bands:
        return self._weights[0]

    @property
    def overall_weights(self) -> Array:
        """(draws, K): each component's share of all rows."""
        return self._weights[1]

    @cached_property
    def theta(self) -> Bands:
        return self._parameter("theta")[0]

    @cached_property
    def tail(self) -> Bands:
        return self._tails[0].without(self.unknown_tails)

    @property
    def overall_tails(self) -> Array:
        """(draws, tails) the limiting coefficients, over all rows."""
        return self._tails[1]

    @cached_property
    def concordance(self) -> dict[str, Bands]:
        return {name: self.bands(draws) for name, draws in self.concordance_draws.items()}

    @cached_property
    def empirical(self) -> dict[str, Array]:
        """Each step's sample tau-b and Spearman's rho: (steps, pairs)."""
        by_step = [
            empirical.concordance(self.panel.comparable[self.panel.rows(t)])
            for t in range(self.panel.timeline.count)
        ]
        return dict(zip(("tau", "rho"), np.array(by_step).transpose(1, 0, 2), strict=True))

    def _sample_tau(self, p: int) -> SampleTau:
        panel, pair = self.panel, self.pairs[p]
        if panel.across_steps:
            return ScoredTau.of(
                panel.spans[..., pair], panel.step, self.rows.worth_between_steps(p)
            )
        tau, worth = self.empirical["tau"][:, p], self.rows.worth[:, p]
        if max(panel.tied_shares[v] for v in pair) <= cautions.HEAVY_TIES:
            return SampleTau(tau, worth)
        steps = (panel.u[panel.rows(t)][:, pair] for t in range(len(tau)))
        return TiedSampleTau.of(tau, worth, [u[~np.isnan(u).any(axis=1)] for u in steps])

    def drivers(self, p: int) -> Drivers:
        if p not in self._drivers:
            self._drivers[p] = drivers(self._sample_tau(p), self.period, self.panel.covariates)
        return self._drivers[p]

    @cached_property
    def extremes_draws(self) -> Array:
        """(distinct copulas, draws, pairs, 4) the chance of each corner, divided by the level."""
        return self.extremes_at(self.choice.level)

    @cached_property
    def extremes(self) -> Bands:
        return self.bands(self.extremes_draws).without(self.unknown_extremes(self.choice.level))

    def _inside_tie(self, level: float, corner: Component) -> Array:
        """Whether the level lies inside a tie, in each step.

        A future step takes the answer of most fitted steps at its place in the season.
        """
        if level not in self._ties:
            self._ties[level] = self.rows.inside_tie(level, hiding=0.5)
        ends = self._ties[level][:, corner.variables, list(map(int, corner.name))]
        inside = np.asarray(ends.any(axis=1))
        if self.fitted:
            return inside
        alike = (inside[t % self.period :: self.period] for t in self.positions)
        return np.array([(own if len(own) else inside).mean() > 0.5 for own in alike])

    def unknown_extremes(self, level: float) -> Array:
        """(steps, pairs, 4): where the level lies inside a tie, so that nothing can be said."""
        corners = [[Component(name, pair) for name in PAIR_CORNERS] for pair in self.pairs]
        return np.array([[self._inside_tie(level, c) for c in own] for own in corners]).transpose(
            2, 0, 1
        )

    @cached_property
    def unknown_tails(self) -> Array:
        """(steps, tails) where a limiting tail is hidden, because it lies inside a tie."""
        inside = np.transpose([self._inside_tie(1e-6, corner) for corner in self.tails])
        return inside & (self.panel.ranges is not None)

    def observed_extremes(self, level: float) -> Array:
        """The observed chance of joint extremes, as (steps, pairs, 4).

        It is the share of the rows extreme in the first variable that are extreme in the second
        too.
        """
        rows = (self.panel.u[self.panel.rows(t)] for t in range(self.panel.timeline.count))
        shares = np.array([empirical.corner_shares(u, level) for u in rows])
        return np.where(self.unknown_extremes(level), np.nan, shares)

    def pooled_observed_extremes(self, level: float, steps: Array) -> Array:
        """(pairs, 4) the same share, in these steps together."""
        if self.panel.across_steps:  # a step may then hold any number of extreme rows
            shares = empirical.corner_shares(self.panel.u[np.isin(self.panel.step, steps)], level)
            return np.where(self.unknown_extremes(level)[0], np.nan, shares)
        shares = np.ma.masked_invalid(self.observed_extremes(level)[steps])
        return np.asarray(np.ma.filled(np.ma.average(shares, 0, self.sizes[steps] + 1e-9), np.nan))

    @property
    def much_corrected(self) -> list[tuple[int, int]]:
        """The pairs whose mixture alone is a poor account, so its weights and tails mislead."""
        return [pair for pair, size in self.corrections.items() if size > LARGE_CORRECTION]

    @cached_property
    def matters(self) -> Array:
        """(K,) the probability that a component carries more than `share` of the weight."""
        return np.mean(self.overall_weights > self.share, axis=0)

    @cached_property
    def by_importance(self) -> list[int]:
        return np.lexsort([-self.overall_weights.mean(axis=0), -self.matters]).tolist()

    def chosen(self, among: Sequence[Component]) -> list[int]:
        """The positions, in `components` or in `tails`, of those that the user asked for."""
        many = len(among) > MANY_CORNERS and among == self.components and self.is_mixture
        wanted = [self.pairs[p] for p in self.chosen_pairs]
        order = [
            k
            for k in (self.by_importance if many else range(len(among)))
            if self.is_whole(among[k]) or among[k].variables in wanted
        ]
        asked = [k for name in self.choice.corners for k in order if among[k].name == name]
        if self.choice.corners and not asked:
            raise no_such("corner", self.choice.corners[0], dict.fromkeys(c.name for c in among))
        return asked or order

    def _pair_positions(self, chosen: Sequence[str]) -> list[int]:
        backwards = [":".join(self.panel.columns[v] for v in pair[::-1]) for pair in self.pairs]
        known = {name: p for names in (backwards, self.pair_names) for p, name in enumerate(names)}
        for name in chosen:
            if name not in known:
                raise no_such("pair of columns", name, self.pair_names)
        return [known[name] for name in chosen] or list(range(len(self.pairs)))

    @cached_property
    def truth(self) -> dict[str, Array]:
        """The true measures of simulated data, by step, where they compare with the run's."""
        design, known = self.run.config.data.simulate, self.panel.truth
        if not (design and known and self.fitted):
            return {}
        every = all_corners(self.panel.m)
        real = MixtureDraws(design.family, tuple(every), known["pi"], np.nan_to_num(known["theta"]))
        truth = real.concordance() | {
            "extremes": real.extremes(np.array([self.choice.level]))[:, 0]
        }
        if all(corner.name in every for corner in self.tails):
            own = [every.index(corner.name) for corner in self.tails]
            truth["tail"] = real.tail()[:, own]
            if self.components == self.tails:
                truth["weights"] = known["pi"][:, own]
            if design.family == self.run.header.config["model"].get("family"):
                truth["theta"] = known["theta"][:, own]
        return truth

    @cached_property
    def check(self) -> Check:
        return check_of(self.run)

    def prepare(self) -> None:
        """Compute all that a report needs of the draws, so that the run keeps it."""
        for name in ("concordance_draws", "corrections", "weights", "theta", "tail"):
            getattr(self, name)
