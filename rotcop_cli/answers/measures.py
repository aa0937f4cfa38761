"""Measures of every step's copula, from its draws. A run keeps them once they are computed."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import TypeVar

import numpy as np

from rotcop_cli import limits, progress
from rotcop_cli.answers.bands import Bands
from rotcop_cli.answers.choice import DEFAULT_LEVEL
from rotcop_cli.models.draws import Component, Draws, spread_out, thinned
from rotcop_cli.numerics import Array
from rotcop_cli.store.run import StoredRun
from rotcop_cli.store.summaries import Arrays, Summaries, name_of

T = TypeVar("T")

MEASURED_DRAWS, FEWER_DRAWS = 2000, 800
MANY_COPULAS = 300  # of a pair at a step, each with a correction
POOLED_DRAWS = 400  # of joint extremes at many levels


def is_large(run: StoredRun) -> bool:
    """Whether a run has so many copulas that it is summarised from fewer draws, and when fitted."""
    corrected = sum(map(bool, run.posterior.fit.derived.values()))
    return corrected * len(run.posterior.alike()[0]) > MANY_COPULAS


class Measures:
    """Measures of dependence at a run's fitted steps, or at the `future` steps that follow them.

    Steps that share a copula share all that is computed from it. If only some steps are `needed`,
    the others' concordance and extremes may be left as NaN.
    """

    def __init__(
        self, run: StoredRun, future: list[Draws] | None = None, needed: Sequence[int] = ()
    ) -> None:
        firsts, knot = [np.arange(len(future))] * 2 if future else run.posterior.alike()
        self._knot: Array = knot
        self._distinct = future or [run.posterior.step(t) for t in firsts.tolist()]
        if not future and is_large(run):
            self._distinct = [thinned(draws, FEWER_DRAWS) for draws in self._distinct]
        self._needed = np.unique(knot[list(needed) or slice(None)])
        self._summaries = Summaries() if future else run.summaries
        self.steps = [self._distinct[k] for k in self._knot]
        self.sizes = np.ones(len(future)) if future else np.diff(run.panel.starts)

    @cached_property
    def _measured(self) -> list[Draws]:
        """The distinct copulas' draws. They are kept, as they cache what they have computed."""
        return [thinned(draws, MEASURED_DRAWS) for draws in self._distinct]

    def _each(self, measure: Callable[[Draws], T], knots: Array) -> Iterator[T]:
        first, *rest = (self._measured[k] for k in knots)
        yield measure(first)  # alone, since it fills what the others share
        with ThreadPoolExecutor(min(limits.cpus(), 8)) as pool:
            yield from progress.track(pool.map(measure, rest), "Summarising", len(rest))

    def _shares(self, steps: Array | None = None) -> Array:
        """Each distinct copula's share of these steps' rows, or of all rows."""
        own = slice(None) if steps is None else steps
        rows = np.bincount(self._knot[own], self.sizes[own], len(self._distinct))
        return np.asarray(rows / rows.sum())

    def pooled(self, distinct: Iterable[Array], steps: Array | None = None) -> Array:
        """The mean over these steps' rows, or all rows, of draws under each distinct copula."""
        each = zip(distinct, self._shares(steps), strict=True)
        return sum((share * x for x, share in each), np.zeros(1))

    def bands(self, distinct: Iterable[Array]) -> Bands:
        """Every step's summaries, from draws under each distinct copula."""
        return Bands(*(x[self._knot] for x in vars(Bands.of(distinct)).values()))

    def _draws(self, name: str, measure: Callable[[Draws], Arrays]) -> Arrays:
        """(distinct copulas, draws, ...) each of the arrays that `measure` gives for one copula."""

        def compute() -> Arrays:
            found: dict[str, Array] = {}
            for k, own in zip(self._needed, self._each(measure, self._needed), strict=True):
                for key, x in own.items():
                    if key not in found:
                        found[key] = np.full((len(self._distinct), *x.shape), np.nan, np.float32)
                    found[key][k] = x
            return found

        if len(self._needed) < len(self._distinct):
            return self._summaries.load(name) or compute()
        return self._summaries.get(name, compute)

    @cached_property
    def _usual(self) -> Arrays:
        """What most reports need. It is found in one pass, as the measures share most work."""

        def measure(draws: Draws) -> Arrays:
            given = np.reshape([*draws.conditional_taus().values()], (-1, len(draws))).T
            extremes = draws.extremes(np.array([DEFAULT_LEVEL]))[:, 0]
            return draws.concordance() | {"extremes": extremes, "conditional": given}

        return self._draws("usual measures", measure)

    @cached_property
    def concordance_draws(self) -> dict[str, Array]:
        """Draws of each measure of concordance, such as tau: (distinct copulas, draws, pairs)."""
        return {
            name: x for name, x in self._usual.items() if name not in ("extremes", "conditional")
        }

    @property
    def conditional_taus(self) -> dict[Component, Array]:
        """(distinct copulas, draws) tau of each pair that is fitted given other variables."""
        pairs = self._distinct[0].take(np.zeros(1, int)).conditional_taus()
        return dict(zip(pairs, np.moveaxis(self._usual["conditional"], 2, 0), strict=True))

    def extremes_at(self, level: float) -> Array:
        """(distinct copulas, draws, pairs, 4) the chance of each corner, divided by the level."""
        if level == DEFAULT_LEVEL:
            return self._usual["extremes"]
        return self._draws(
            name_of("extremes", level), lambda x: {"extremes": x.extremes(np.array([level]))[:, 0]}
        )["extremes"]

    def pooled_extremes(self, levels: Array, weights: Array) -> Array:
        """(draws, levels, pairs, 4) joint extremes, summed with `weights` (steps, levels, ...)."""
        shares = np.zeros((len(self._distinct), *weights.shape[1:]))
        np.add.at(shares, self._knot, weights)
        knots = np.union1d([self._knot[0]], np.flatnonzero(shares.any(axis=(1, 2, 3))))

        def compute() -> Arrays:
            each = self._each(lambda x: x.extremes(levels)[spread_out(len(x), POOLED_DRAWS)], knots)
            terms = (x * shares[k] for k, x in zip(knots, each, strict=True))
            return {"sum": sum(terms, np.zeros(1))}

        return self._summaries.get(name_of("pooled extremes", levels, shares), compute)["sum"]

    def summarised(self, name: str, of: Callable[[Draws], Array]) -> tuple[Bands, Array]:
        """A quantity's summaries at each step, and the draws of its mean over all rows."""

        def compute() -> Arrays:
            lines, overall = [], np.zeros(1)
            distinct = progress.track(self._distinct, "Summarising", len(self._distinct))
            for x, share in zip(map(of, distinct), self._shares(), strict=True):
                lines.append([own[0] for own in vars(Bands.of([x])).values()])
                overall = overall + share * x
            return {"bands": np.swapaxes(lines, 0, 1), "overall": overall}

        found = self._summaries.get(name, compute)
        return Bands(*found["bands"][:, self._knot]), found["overall"]

    @cached_property
    def conditional_tail(self) -> Array | None:
        """(steps, K, m) posterior means, where the model has them and they add to `tail`."""
        by_step = (draws.conditional_tail() for draws in self._distinct if draws.m > 2)
        means = [values.mean(axis=0) for values in by_step if values is not None]
        return np.array(means)[self._knot] if means else None

    @cached_property
    def corrections(self) -> dict[tuple[int, int], float]:
        """The usual size of the correction to each pair's shape, for the pairs that have one."""

        def compute() -> Arrays:
            each = [self._distinct[k].corrections() for k in spread_out(len(self._distinct), 50)]
            sizes = np.mean([list(own.values()) for own in each], axis=0)
            return {"pairs": np.array(list(each[0]), int), "sizes": sizes}

        found = self._summaries.get("corrections", compute)
        return dict(zip(map(tuple, found["pairs"].tolist()), found["sizes"].tolist(), strict=True))
