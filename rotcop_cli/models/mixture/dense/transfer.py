"""Transfer single trials from one corner to another, each with its own share of pi.

Given pi, eta can hardly move, and the other way round. But a Dirichlet is a sum of one exponential
stick per trial. Moving a trial with its stick in every step that it reaches preserves pi's prior,
so only the likelihood decides, and eta's prior with omega integrated out.
"""

import math

from numpy.random import Generator

from rotcop_cli.kernels.theta_table import Cache, blend, log_likelihood_with, rest_of, sum_others
from rotcop_cli.models.mixture.moves.trials import add_trials, pick
from rotcop_cli.models.mixture.prior import MixturePrior
from rotcop_cli.models.mixture.state import State, Work
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner
from rotcop_cli.numerics.random import accept, categorical, other_than


@inner
def transfer_trials(
    rng: Generator, cache: Cache, prior: MixturePrior, state: State, work: Work, chances: Array
) -> None:
    """Between a pair of corners drawn by their `chances` (K,).

    The walk is lifted: trials flow one way until a proposal is refused, and then the other. So
    omega travels further than in a random walk.
    """
    j = categorical(rng, chances, vector.total(chances))
    k = other_than(rng, chances, j, work.by_corner)
    j, k = (j, k) if rng.random() < 0.5 else (k, j)
    table, base, pi, excess, pooled = cache.table, prior.base, state.pi, state.excess, state.pooled
    steps, stays, new_fit = len(pi), work.by_step, work.new_fit
    attempts = min(2 * (pooled[j] + pooled[k]), 1 + 2 * steps // 3)
    for t in range(steps if attempts else 0):
        sum_others(table, t, pi[t], excess[t], j, k, rest_of(cache, t))

    for _ in range(attempts):
        if pooled[j] == 0:
            j, k = k, j
            continue
        t, reach = pick(rng, state.eta[:, j], pooled[j]), prior.lags.size
        while t + prior.lags[reach - 1] >= steps:
            reach -= 1
        lags = prior.lags[:reach]

        odds = (base[k] + pooled[k]) / (base[j] + (pooled[j] - 1))
        log_ratio = math.log(odds * pooled[j] / (pooled[k] + 1))
        for lag in lags:  # the share that stays is a Beta(alpha - 1, 1)
            others = base[j] + (state.lagged[t + lag, j] - 1)
            stays[t + lag] = math.exp(-rng.standard_exponential() / others)
        for lag in lags:
            r = t + lag
            a = blend(table, r, j, pi[r, j] * stays[r], excess[r, j])
            b = blend(table, r, k, pi[r, k] + pi[r, j] * (1.0 - stays[r]), excess[r, k])
            new_fit[r] = log_likelihood_with(table, r, rest_of(cache, r), a, b)
            log_ratio += new_fit[r] - cache.fit[r]

        if accept(rng, log_ratio):
            add_trials(lags, state, t, j, -1)
            add_trials(lags, state, t, k, 1)
            for lag in lags:
                r = t + lag
                pi[r, k] += pi[r, j] * (1.0 - stays[r])
                pi[r, j] *= stays[r]
                cache.fit[r] = new_fit[r]
        else:
            j, k = k, j
