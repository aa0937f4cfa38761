"""The posterior predictive check: each step's rows against rows that the fitted model makes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from rotcop_cli.assess import empirical
from rotcop_cli.copulas.corners import pairs
from rotcop_cli.models.draws import Draws, spread_out
from rotcop_cli.numerics import Array

REPLICATES = 200
_ROWS_AT_ONCE = 200_000
FALSE_ALARM = 0.05  # the most that a step is flagged by chance, whatever its number of statistics


@dataclass(frozen=True)
class Check:
    """Each (steps, statistics): the share of rows in each of the 2^m orthants, then each tau."""

    observed: Array
    mean: Array
    lower: Array
    upper: Array
    p: Array  # two-sided

    @property
    def missed(self) -> Array:
        return self.p < FALSE_ALARM / self.p.shape[1]


def _shares(u: Array) -> Array:
    """(sets, 2^m), of data sets u (sets, n, m)."""
    orthant = (u > 0.5) @ (1 << np.arange(u.shape[2])[::-1])
    return np.array([np.bincount(line, minlength=2 ** u.shape[2]) for line in orthant]) / u.shape[1]


def _replicate(rng: Generator, draws: Draws, which: Array, n: int, ranked: bool) -> Array:
    """(sets, statistics) of one data set from each of the listed draws. These have no ties."""
    u = (
        draws.take(which)
        .sample(rng, np.repeat(np.arange(len(which)), n))
        .reshape(len(which), n, -1)
    )
    ranks = np.argsort(np.argsort(u, axis=1), axis=1) + 1
    scores = [
        empirical.concordant_less_discordant(ranks[..., a], ranks[..., b])
        for a, b in pairs(draws.m)
    ]
    return np.hstack(
        [_shares(ranks / (n + 1) if ranked else u), np.transpose(scores) / math.comb(n, 2)]
    )


def predictive_check(steps: Sequence[Draws], u: Array, starts: Array, ranked: bool) -> Check:
    rng, m = np.random.default_rng(0), u.shape[1]
    out = np.full((5, len(steps), 2**m + len(pairs(m))), np.nan)
    for t, draws in enumerate(steps):
        n = starts[t + 1] - starts[t]
        if n < 2:
            continue
        which = np.resize(spread_out(len(draws), REPLICATES), REPLICATES)
        batches = np.array_split(which, min(REPLICATES, 1 + n * REPLICATES // _ROWS_AT_ONCE))
        replicated = np.vstack([_replicate(rng, draws, batch, n, ranked) for batch in batches])
        own = u[starts[t] : starts[t + 1]]
        observed = np.r_[_shares(own[None])[0], empirical.concordance(own)[0]]
        # A normal tail reaches below 1 / REPLICATES. Roots make small counts fit for it.
        both = np.vstack([observed, replicated])
        both[:, : 2**m] = np.sqrt(n * both[:, : 2**m] + 3 / 8)
        least = np.where(np.arange(len(observed)) < 2**m, 0.25 if m == 2 else 0.5, 1 / n)
        spread = np.maximum(both[1:].std(axis=0), least)
        p = 2 * ndtr(-abs(both[0] - both[1:].mean(axis=0)) / spread)
        out[:, t] = [
            observed,
            replicated.mean(0),
            *np.quantile(replicated, [0.025, 0.975], axis=0),
            p,
        ]
    return Check(*out)
