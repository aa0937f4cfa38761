"""The posterior predictive check: the data against data that the fitted model makes."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import bdtrc, ndtr

from rotcop_cli.assess import empirical
from rotcop_cli.models.draws import Draws, spread_out
from rotcop_cli.models.interface import Observations
from rotcop_cli.numerics import Array

REPLICATES = 200
_ROWS_AT_ONCE = 200_000
FALSE_ALARM = 0.05  # the most that a step is flagged by chance, whatever its number of statistics
POOLED_ALARM = 0.01  # the same for all counts of joint extremes together
LEVELS = (0.1, 0.05, 0.02, 0.01)


class Comparison(NamedTuple):
    """Observed statistics, set against the same statistics of replicated data."""

    observed: Array
    mean: Array
    lower: Array
    upper: Array
    p: Array  # two-sided

    @classmethod
    def of(
        cls, observed: Array, replicated: Array, counts: Array, least: Array, effect: Array
    ) -> "Comparison":
        """Compare observed statistics with replicates, under a normal approximation.

        That gives p-values below 1 / REPLICATES. Counts are first made nearly normal by a square
        root: `counts` is the factor that turns each statistic into a count, or 0 if it is none.
        `least` is the floor of a statistic's spread.

        Replicates come in twos from one draw, so their difference is sampling noise. That part of
        their variance is multiplied by the design `effect` of dependent rows.
        """
        both = np.concatenate([observed[None], replicated])
        both = np.where(counts > 0, np.sqrt(counts * abs(both) + 3 / 8), both)
        twos = both[1:].reshape(-1, 2, *observed.shape)
        noise = twos - twos.mean(axis=1, keepdims=True)
        widened = (twos + (np.sqrt(2 * effect - 1) - 1) * noise).reshape(replicated.shape)
        spread = np.maximum(widened.std(axis=0), least * np.sqrt(effect))
        p = 2 * ndtr(-abs(both[0] - widened.mean(axis=0)) / spread)
        ends = np.quantile(widened, [0.025, 0.975], axis=0)
        as_counts = np.maximum(ends.clip(0) ** 2 - 3 / 8, 0) / np.maximum(counts, 1)
        lower, upper = np.where(counts > 0, as_counts, ends)
        return cls(observed, replicated.mean(axis=0), lower, upper, p)


@dataclass(frozen=True)
class Check:
    by_step: Comparison  # (steps, statistics): the rows' shares in the 2^m orthants, then each tau
    extremes: Comparison  # (levels, pairs, 4): the rows near each corner, in all steps together

    @property
    def missed(self) -> Array:
        return self.by_step.p < FALSE_ALARM / self.by_step.p.shape[1]

    @property
    def missed_extremes(self) -> Array:
        return self.extremes.p < POOLED_ALARM / max(np.isfinite(self.extremes.p).sum(), 1)

    @property
    def too_many_steps(self) -> bool:
        """Whether more steps are missed than chance explains."""
        missed, checked = self.missed.any(axis=1), np.isfinite(self.by_step.p).any(axis=1)
        chance = bdtrc(missed.sum() - 1, checked.sum(), FALSE_ALARM) if missed.any() else 1
        return bool(chance < 0.05 or np.nanmin(self.by_step.p, initial=1) * self.missed.size < 1e-3)

    @property
    def passed(self) -> bool:
        return not (self.too_many_steps or self.missed_extremes.any())


def _statistics(u: Array) -> tuple[Array, Array]:
    """The statistics by step, and the counts of extremes, of data sets u (sets, n, m).

    All the sets must have the same gaps.
    """
    complete = u[:, ~np.isnan(u[0]).any(axis=1)]
    orthant = (complete > 0.5) @ (1 << np.arange(u.shape[2])[::-1])
    counts = np.array([np.bincount(line, minlength=2 ** u.shape[2]) for line in orthant])
    extremes = np.stack([empirical.corner_counts(u, level) for level in LEVELS], axis=1)
    return np.hstack([counts / (complete.shape[1] or np.nan), empirical.taus(u)]), extremes


def _replicate(rng: Generator, draws: Draws, which: Array, like: Array, ranked: bool) -> Array:
    """Simulate two data sets from each listed draw, with the gaps and ties of `like` (n, m)."""
    n, m = like.shape
    u = draws.take(which).sample(rng, np.repeat(np.arange(len(which)), 2 * n)).reshape(-1, n, m)
    u[:, np.isnan(like)] = np.nan
    if ranked:
        np.put_along_axis(u, np.argsort(u, axis=1), np.sort(like, axis=0), axis=1)
    return u


def predictive_check(steps: Sequence[Draws], rows: Observations, effects: Array) -> Check:
    """Compare a run's data with replicates, each made from one draw for all steps.

    `effects` are the pairs' design effects.
    """
    rng, m, ranked = np.random.default_rng(0), rows.u.shape[1], rows.ranked_among is not None
    by_step = np.full((5, len(steps), 2**m + len(effects)), np.nan)
    is_share, effect = np.arange(by_step.shape[2]) < 2**m, np.r_[[effects.max()] * 2**m, effects]
    extremes = np.zeros((1 + REPLICATES, len(LEVELS), len(effects), 4))
    for t, draws in enumerate(steps):
        own = rows.u[rows.starts[t] : rows.starts[t + 1]]
        if (n := len(own)) < 2:
            continue
        which = np.resize(spread_out(len(draws), REPLICATES // 2), REPLICATES // 2)
        batches = np.array_split(which, min(len(which), 1 + n * REPLICATES // _ROWS_AT_ONCE))
        sets = itertools.chain(
            [own[None]], (_replicate(rng, draws, b, own, ranked) for b in batches)
        )
        found, counts = map(np.concatenate, zip(*map(_statistics, sets), strict=True))
        complete = np.sum(~np.isnan(own).any(axis=1)) * is_share
        least = np.where(is_share, 0.25 if m == 2 else 0.5, 1 / n)
        by_step[:, t] = Comparison.of(found[0], found[1:], complete, least, effect)
        extremes += counts
    pooled = Comparison.of(extremes[0], extremes[1:], np.ones(1), np.full(1, 0.5), effects[:, None])
    # A level is checked only if some rows lie that near an end, which no rank in a small step does.
    reached = np.nanmin(np.minimum(rows.u, 1 - rows.u)) <= np.array(LEVELS)[:, None, None] + 1e-12
    return Check(Comparison(*by_step), pooled._replace(p=np.where(reached, pooled.p, np.nan)))
