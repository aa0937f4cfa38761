"""An abrupt break in a pair's tau: whether there is one, when, and how large.

Every date is weighed against none, with and without a trend, and under every wander. So a break is
clear only where neither of those explains the steps as well.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from rotcop_cli.answers import wander
from rotcop_cli.models.draws import spread_out
from rotcop_cli.numerics import Array

PRIOR, CLEAR = 0.3, 0.7  # the probability of a break before the data; and after, for a clear one
SIZE_SD, TREND_SD = 0.25, 0.35  # the priors', in tau; such a break and trend explain about as much
TREND_BESIDE = 0.9  # the probability that a trend needs, to be named beside a break
FEWEST_STEPS, MOST_DATES = 3, 150  # on either side of it; and the dates that are tried at once
_DRAWS = 4000


class Break(NamedTuple):
    step: int  # the likeliest first step after it
    earliest: int  # with `latest`, the 95% interval of that step
    latest: int
    sizes: Array  # draws of the change in tau. Unless it is clear, they are 0 where there is none.
    clear: bool
    with_trend: bool  # whether a trend is probable beside it


def find(others: Array, trend: Array, tau: Array, precision: Array) -> Break | None:
    """From each step's estimate, beside `others` (steps, terms) that may move it."""
    dates = np.flatnonzero(precision)[FEWEST_STEPS : -FEWEST_STEPS + 1]
    if not len(dates):
        return None
    tried, logs, means, sds = dates[spread_out(len(dates), MOST_DATES)], [], [], []
    after, terms = np.arange(len(tau))[:, None] >= tried, others.shape[1] + 1
    for products, log_weight in wander.each(
        np.column_stack([others, trend, after, tau]), precision
    ):
        for trend_sd in (1e-4, TREND_SD):
            prior = np.diag(np.r_[np.full(terms - 1, 0.25), trend_sd**-2])
            inner, across = products[:terms, :terms] + prior, products[:terms, terms:]
            left = products[terms:, terms:] - across.T @ np.linalg.solve(inner, across)
            information = left.diagonal()[:-1].clip(0) + SIZE_SD**-2
            without = (
                log_weight - (left[-1, -1] + np.linalg.slogdet(inner)[1]) / 2 - np.log(trend_sd)
            )
            gain = (left[-1, :-1] ** 2 / information - np.log(information * SIZE_SD**2)) / 2
            logs.append(without + np.r_[np.log(1 - PRIOR), gain + np.log(PRIOR / len(tried))])
            means.append(np.r_[0, left[-1, :-1] / information])
            sds.append(np.r_[0, information**-0.5])

    chances, rng = softmax(np.array(logs)), np.random.default_rng(0)
    by_date = chances[:, 1:].sum(axis=0) + 1e-300
    chances[:, 0] *= not (clear := bool(by_date.sum() > CLEAR))
    picked = rng.choice(chances.size, _DRAWS, p=chances.ravel() / chances.sum())
    sizes = np.ravel(means)[picked] + np.ravel(sds)[picked] * rng.standard_normal(_DRAWS)
    first, last = tried[np.searchsorted(by_date.cumsum() / by_date.sum(), [0.025, 0.975])]
    return Break(
        int(tried[by_date.argmax()]),
        int(first),
        int(last),
        sizes,
        clear,
        bool(chances[1::2].sum() > TREND_BESIDE * chances.sum()),
    )
