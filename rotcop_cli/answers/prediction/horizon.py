"""The copula and the margins of any step, fitted or future."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from rotcop_cli import limits
from rotcop_cli.errors import InputError, listing, no_such
from rotcop_cli.margins.scaling import Occasions
from rotcop_cli.models.draws import Draws
from rotcop_cli.numerics import Array
from rotcop_cli.store.run import StoredRun

PATHS = 4000
DONORS = 3  # the most steps that lend their margins to one that has none


def donors(counts: Array, t: int, variables: Iterable[int], period: int) -> list[int]:
    """The steps whose values give step t's margins: t itself, or the nearest of its season.

    `counts` (steps, m) holds each step's number of values.
    """
    present = counts[:, list(variables)].all(axis=1)
    nearest = sorted(np.flatnonzero(present).tolist(), key=lambda s: abs(s - t))
    alike = [s for s in nearest if (s - t) % period == 0] or nearest
    return [t] if t in nearest else sorted(alike[:DONORS])


class Horizon:
    def __init__(self, run: StoredRun, seed: int, covariates: Mapping[str, Any]) -> None:
        self.run, self.panel, self.seed, self.covariates = run, run.panel, seed, dict(covariates)
        self.rng = np.random.default_rng(seed)
        self.count, self._counts = run.timeline.count, run.panel.counts()
        for name in set(covariates) - set(run.panel.covariates):
            raise no_such("covariate", name, run.panel.covariates or ["(this run has none)"])

    def rng_for_rows(self, t: int) -> Generator:
        """A random stream for this run and step alone, so that simulations are independent."""
        return np.random.default_rng([self.seed, t, int(self.run.header.fingerprint[:16], 16)])

    def index(self, label: object) -> int:
        return self.run.timeline.index(label, limits.STEPS_AHEAD)

    def require_future(self, ahead: int) -> None:
        limits.require(ahead, limits.STEPS_AHEAD, "steps ahead", "Ask for fewer.")
        if ahead and self.run.timeline.whole:
            raise InputError(
                "These rows were fitted as one, so nothing comes after them. Leave out --ahead, or "
                "fit again with data.time and a shorter data.period."
            )

    def future(self, ahead: int) -> Iterator[Draws]:
        self.require_future(ahead)
        if not ahead:
            return iter(())
        values = [self._future_values(name, ahead) for name in self.panel.covariates]
        posterior = self.run.posterior.knowing(np.transpose(values))
        return itertools.islice(posterior.future(self.rng, PATHS), ahead)

    def _future_values(self, name: str, ahead: int) -> Array:
        try:
            values = np.array(self.covariates.get(name, []), float).reshape(-1)
        except (TypeError, ValueError):
            values = np.full(1, np.nan)
        if not np.isfinite(values).all():
            raise InputError(f"The covariate {name} takes numbers, not {self.covariates[name]!r}.")
        if len(values) != 1 and len(values) < ahead:
            steps = map(
                self.run.timeline.label, range(self.count + len(values), self.count + ahead)
            )
            raise InputError(
                f"The forecast lacks {name} for {listing(steps, 6)}. Give --covariate "
                f"'{name}=VALUE', with one value for all steps, or one for each between commas."
            )
        return np.resize(values, ahead)

    def copulas(self, steps: Iterable[int]) -> Iterator[tuple[int, Draws]]:
        """Yield each of these steps with its copula, in the order of time."""
        wanted = sorted(set(steps))
        future = enumerate(self.future(max(wanted[-1] - self.count + 1, 0)), self.count)
        yield from ((t, self.run.posterior.step(t)) for t in wanted if t < self.count)
        yield from ((t, draws) for t, draws in future if t in wanted)

    @property
    def next(self) -> int:
        """The step that is meant if none is named: the first after the data, or the only one."""
        return 0 if self.run.timeline.whole else self.count

    def occasions(self, t: int) -> Occasions:
        """When and where step t's rows were observed.

        A step without rows takes those of a near one in the same season, moved to its own time. It
        has none if it lies outside `data.months`.
        """
        panel, timeline, sizes = self.panel, self.run.timeline, np.diff(self.panel.starts)
        like, seen = t, np.flatnonzero(sizes)
        if t >= self.count or not sizes[t]:
            alike = seen[(seen - t) % self.run.period == 0]
            if not len(alike) and self.run.config.data.months:
                return panel.occasions[:0]
            alike = alike if len(alike) else seen
            nearest = alike[np.argsort(abs(alike - t))[:DONORS]]
            like = nearest[sizes[nearest].argmax()]
        at = panel.occasions[panel.rows(like)]
        if like == t:
            return at
        moved = at.later(np.diff(timeline.beginnings(np.array([like, t])))[0])
        return replace(moved, covariates=np.tile(self.covariates_at(t), (len(at), 1)))

    def covariates_at(self, t: int) -> list[float]:
        return [
            x[t] if t < self.count else self._future_values(name, t + 1 - self.count)[-1]
            for name, x in self.panel.covariates.items()
        ]

    def donors(self, t: int, variables: Iterable[int]) -> list[int]:
        return donors(self._counts, t, variables, self.run.period)

    def rows_of(self, steps: list[int]) -> Array:
        return np.flatnonzero(np.isin(self.panel.step, steps))

    def borrowing(self, t: int, donors: list[int]) -> list[str]:
        """A note that step t borrows its margins from other steps, if it does."""
        label = self.run.timeline.label
        if donors == [t]:
            return []
        return [f"{label(t)} has no margins of its own, and borrows {listing(map(label, donors))}."]
