"""The posterior predictive check: each step's rows against rows that the fitted model makes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from rotcop_cli.assess import empirical
from rotcop_cli.model.draws import Draws, pairs, spread_out
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.ranks import mid_ranks

REPLICATES = 200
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


def _statistics(u: Array, ranked: bool) -> Array:
    n, m = u.shape
    if ranked:
        u = np.column_stack([mid_ranks(column) for column in u.T]) / (n + 1)
    orthant = (u > 0.5) @ (1 << np.arange(m)[::-1])
    return np.r_[np.bincount(orthant, minlength=2**m) / n, empirical.concordance(u)[0]]


def predictive_check(steps: Sequence[Draws], u: Array, starts: Array, ranked: bool) -> Check:
    rng, m = np.random.default_rng(0), u.shape[1]
    out = np.full((5, len(steps), 2**m + len(pairs(m))), np.nan)
    for t, draws in enumerate(steps):
        n = starts[t + 1] - starts[t]
        if n < 2:
            continue
        chosen = draws.take(np.resize(spread_out(len(draws), REPLICATES), REPLICATES))
        copies = [
            chosen.take(np.array([r])).sample(rng, np.zeros(n, int)) for r in range(REPLICATES)
        ]
        replicated = np.array([_statistics(copy, ranked) for copy in copies])
        observed = _statistics(u[starts[t] : starts[t + 1]], ranked)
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
