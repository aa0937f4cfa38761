"""The posterior predictive check: the data against data that the fitted model makes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import bdtrc, ndtr

from rotcop_cli.assess import empirical
from rotcop_cli.copulas.corners import pairs
from rotcop_cli.models.draws import Draws, spread_out
from rotcop_cli.numerics import Array

REPLICATES = 200
_ROWS_AT_ONCE = 200_000
FALSE_ALARM = 0.05  # the most that a step is flagged by chance, whatever its number of statistics
POOLED_ALARM = 0.01  # the same for all counts of joint extremes together
LEVELS = (0.1, 0.05)


class Comparison(NamedTuple):
    """Of observed statistics with their replicates."""

    observed: Array
    mean: Array
    lower: Array
    upper: Array
    p: Array  # two-sided

    @classmethod
    def of(cls, observed: Array, replicated: Array, counts: Array, least: Array) -> "Comparison":
        """A normal tail reaches below 1 / REPLICATES. Roots make small counts fit for it.

        `counts` is each statistic's factor to a count, or 0; `least` is the floor of its spread.
        """
        both = np.concatenate([observed[None], replicated])
        both = np.where(counts > 0, np.sqrt(counts * abs(both) + 3 / 8), both)
        spread = np.maximum(both[1:].std(axis=0), least)
        p = 2 * ndtr(-abs(both[0] - both[1:].mean(axis=0)) / spread)
        lower, upper = np.quantile(replicated, [0.025, 0.975], axis=0)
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
        return self.extremes.p < POOLED_ALARM / self.extremes.p.size

    @property
    def too_many_steps(self) -> bool:
        """Whether more steps are missed than chance explains."""
        missed, checked = self.missed.any(axis=1), np.isfinite(self.by_step.p).any(axis=1)
        chance = bdtrc(missed.sum() - 1, checked.sum(), FALSE_ALARM) if missed.any() else 1
        return bool(chance < 0.05 or np.nanmin(self.by_step.p, initial=1) * self.missed.size < 1e-3)

    @property
    def passed(self) -> bool:
        return not (self.too_many_steps or self.missed_extremes.any())


def _shares(u: Array) -> Array:
    """(sets, 2^m), of data sets u (sets, n, m)."""
    orthant = (u > 0.5) @ (1 << np.arange(u.shape[2])[::-1])
    return np.array([np.bincount(line, minlength=2 ** u.shape[2]) for line in orthant]) / u.shape[1]


def _extremes(u: Array) -> Array:
    return np.stack([empirical.corner_counts(u, level) for level in LEVELS], axis=1)


def _replicate(
    rng: Generator, draws: Draws, which: Array, like: Array, ranked: bool
) -> tuple[Array, Array]:
    """The statistics of one data set from each of the listed draws: by step, and of extremes."""
    n, m = like.shape
    u = draws.take(which).sample(rng, np.repeat(np.arange(len(which)), n)).reshape(-1, n, m)
    ranks = np.argsort(np.argsort(u, axis=1), axis=1) + 1
    scores = [
        empirical.concordant_less_discordant(ranks[..., a], ranks[..., b]) for a, b in pairs(m)
    ]
    u = ranks / (n + 1) if ranked else u
    return np.hstack([_shares(u), np.transpose(scores) / math.comb(n, 2)]), _extremes(u)


def predictive_check(steps: Sequence[Draws], u: Array, starts: Array, ranked: bool) -> Check:
    """A replicate uses the same draw in every step."""
    rng, m = np.random.default_rng(0), u.shape[1]
    by_step = np.full((5, len(steps), 2**m + len(pairs(m))), np.nan)
    is_share = np.arange(by_step.shape[2]) < 2**m
    extremes = np.zeros((1 + REPLICATES, len(LEVELS), len(pairs(m)), 4))
    for t, draws in enumerate(steps):
        own = u[starts[t] : starts[t + 1]]
        if (n := len(own)) < 2:
            continue
        which = np.resize(spread_out(len(draws), REPLICATES), REPLICATES)
        batches = np.array_split(which, min(REPLICATES, 1 + n * REPLICATES // _ROWS_AT_ONCE))
        made, counts = zip(*(_replicate(rng, draws, b, own, ranked) for b in batches), strict=True)
        observed = np.r_[_shares(own[None])[0], empirical.concordance(own)[0]]
        least = np.where(is_share, 0.25 if m == 2 else 0.5, 1 / n)
        by_step[:, t] = Comparison.of(observed, np.vstack(made), n * is_share, least)
        extremes += np.concatenate([_extremes(own[None]), *counts])
    pooled = Comparison.of(extremes[0], extremes[1:], np.ones(1), np.full(1, 0.5))
    return Check(Comparison(*by_step), pooled)
