"""Out-of-sample scores: which refits they need, and what each refit measures."""

import hashlib
import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from rotcop_cli.answers.prediction.events import Sum, parse_sum
from rotcop_cli.config.load import Source
from rotcop_cli.config.schema import Config, Holdout
from rotcop_cli.data.simulated import data_seed
from rotcop_cli.data.table import folded
from rotcop_cli.errors import listing
from rotcop_cli.margins import fitting
from rotcop_cli.margins.fitting import FEWEST_VALUES
from rotcop_cli.margins.panel import Panel
from rotcop_cli.models import predictive
from rotcop_cli.models.posterior import Posterior
from rotcop_cli.numerics import Array
from rotcop_cli.workflows.breaches import breaches

FORECAST_PATHS = 20_000


@dataclass(frozen=True)
class ForecastRefit:
    """Fit the steps before `step`, and score that step's rows."""

    step: int
    backtest: tuple[Sum, float] | None = None  # a sum, and the level of its quantile

    @property
    def name(self) -> str:
        return f"forecast-{self.step + 1}"

    def training(self, panel: Panel, config: Config) -> Panel:
        earlier = fitting.refit(panel, panel.step < self.step, config.data, data_seed(config))
        return earlier.between(0, self.step - 1)

    def score(
        self, panel: Panel, training: Panel, posterior: Posterior, rng: Generator
    ) -> dict[str, Any]:
        if (covariates := panel.observations.covariates) is not None:
            posterior = posterior.knowing(covariates[self.step :])
        ahead = next(posterior.future(rng, FORECAST_PATHS, for_density=True))
        own, score = panel.step == self.step, dict[str, Any](step=self.step)
        u, bounds = panel.u[own], panel.bounds[:, own]  # a new step has ranks of its own
        if panel.margins:
            u, bounds = fitting.place(panel, own, training)
            score["margins"] = fitting.log_densities(panel, own, training).tolist()
        if self.backtest:
            found = breaches(panel, self.step, training, ahead, *self.backtest, rng)
            score["breached"] = [None if np.isnan(x) else int(x) for x in found]
        return score | {"rows": predictive.log_density(ahead, u, bounds).tolist()}


@dataclass(frozen=True)
class HoldoutRefit:
    """Fit all but one fold, and predict one variable of that fold's rows from the others."""

    fold: int
    settings: Holdout
    variable: int
    seed: int

    @property
    def name(self) -> str:
        return f"holdout-{self.fold + 1}"

    def held_out(self, panel: Panel) -> Array:
        """Mark the fold's rows. The split does not depend on the model, so all meet the same one.

        Without units it follows the file's order, as the paper's does: neighbouring rows tend to
        be alike, and a test is too easy if they lie on both sides of it.
        """
        rng, folds = np.random.default_rng([self.seed, 2]), self.settings.folds
        if panel.unit is not None and (panel.unit_numbers.any() or not panel.margins):
            units, unit = np.unique(panel.unit, return_inverse=True)
            priority = rng.permutation(len(units))[unit]
            if folds:
                return priority % folds == self.fold
        elif self.settings.shuffle:
            priority = rng.permutation(len(panel.u))
        else:
            priority = np.asarray(panel.position)
        order = np.lexsort([priority, panel.step])
        place = np.argsort(order)
        if folds and panel.across_steps and np.diff(panel.starts).max() < folds:
            return np.asarray(np.argsort(np.argsort(priority)) * folds // len(place) == self.fold)
        if folds:
            within, sizes = place - panel.starts[panel.step], np.diff(panel.starts)[panel.step]
            return within * folds // sizes == self.fold
        # A unit's rows in a step stay on the same side: that of the first of them.
        first = np.r_[True, (np.diff(priority[order]) != 0) | (np.diff(panel.step[order]) != 0)]
        leader = np.maximum.accumulate(np.where(first, np.arange(len(order)), 0))[place]
        return leader - panel.starts[panel.step] >= self.settings.train

    def digest(self, panel: Panel) -> str:
        """A hash of which rows and which variable are predicted, and on what scale."""
        rows = hashlib.sha256(self.held_out(panel).tobytes()).hexdigest()[:16]
        return f"{self.variable}-{rows}" + "-ranks of the training rows" * panel.ranked

    def training(self, panel: Panel, config: Config) -> Panel:
        return fitting.refit(panel, ~self.held_out(panel), config.data, data_seed(config))

    def score(
        self, panel: Panel, training: Panel, posterior: Posterior, rng: Generator
    ) -> dict[str, Any]:
        held, errors = self.held_out(panel) & ~np.isnan(panel.u).any(axis=1), []
        if panel.ranked:  # a step needs training rows to have a scale
            held &= training.counts()[panel.step].all(axis=1)
        placed, steps = fitting.place(panel, held, training), panel.step[held]
        for t in np.unique(steps).tolist():
            u, bounds = placed.u[steps == t], placed.bounds[:, steps == t]
            mean = predictive.conditional(posterior.step(t), u, bounds, self.variable).mean()
            errors += ((mean - u[:, self.variable]) ** 2).tolist()
        return {"rows": errors, "split": self.digest(panel), "index": np.flatnonzero(held).tolist()}


Refit = ForecastRefit | HoldoutRefit


def refits(config: Config, panel: Panel, source: Source) -> tuple[Refit, ...]:
    planned: list[Refit] = []
    if forecast := config.evaluate.forecast:
        if panel.timeline.whole:
            message = "the rows are one sample, with nothing before it. Set data.time and a period."
            raise source.error("evaluate.forecast", message)
        steps, most = panel.timeline.count, panel.timeline.count - 1 - int(panel.step[0])
        if forecast.last > most:
            message = f"at most {most} steps have rows before them to forecast from. Lower it."
            raise source.error("evaluate.forecast.last", message)
        if panel.margins and panel.counts()[: steps - forecast.last].sum(0).min() < FEWEST_VALUES:
            message = f"this leaves under {FEWEST_VALUES} rows to fit the margins to. Lower it."
            raise source.error("evaluate.forecast.last", message)
        backtest = None
        if forecast.of and forecast.quantile:
            key = f"{source.origin(('evaluate', 'forecast', 'of'))}: evaluate.forecast.of"
            backtest = parse_sum(forecast.of, panel.columns, key), forecast.quantile
        planned += [ForecastRefit(t, backtest) for t in range(steps - forecast.last, steps)]
    if holdout := config.evaluate.holdout:
        names = [folded(name) for name in panel.columns]
        wanted = holdout.predict or panel.columns[-1]
        if folded(wanted) not in names:
            message = f"there is no column {wanted!r}. Choose from: {listing(panel.columns)}."
            raise source.error("evaluate.holdout.predict", message)
        if holdout.shuffle and panel.unit is not None:
            logging.getLogger("rotcop").warning(
                "evaluate.holdout.shuffle has no effect here: whole units are held out at random."
            )
        for fold in range(holdout.folds or 1):
            refit = HoldoutRefit(fold, holdout, names.index(folded(wanted)), config.seed)
            if not 0 < refit.held_out(panel).sum() < len(panel.u):
                key = "folds" if holdout.folds else "train"
                message = "there are too few rows or units to leave any for testing. Lower it."
                raise source.error(f"evaluate.holdout.{key}", message)
            planned.append(refit)
        if panel.unit is None and not holdout.shuffle and _is_sorted(panel):
            message = (
                "the file is sorted by a variable, so its blocks are no fair test. Set to true."
            )
            raise source.error("evaluate.holdout.shuffle", message)
    return tuple(planned)


def _is_sorted(panel: Panel) -> bool:
    order = np.lexsort([np.asarray(panel.position), panel.step])
    changes = np.diff(panel.u[order], axis=0)[np.diff(panel.step) == 0]
    return len(changes) > 10 and bool(np.any((changes >= 0).all(0) | (changes <= 0).all(0)))
