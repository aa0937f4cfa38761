"""Move beta together with the thetas that depend on it, with the allocations summed out."""

import math

from numpy.random import Generator

from rotcop_cli.kernels.theta_table import (
    NEGLIGIBLE,
    Cache,
    blend,
    log_likelihood_with,
    rest_of,
    sum_others,
)
from rotcop_cli.models.mixture.dense.proposal import Proposal, locate
from rotcop_cli.models.mixture.prior import MixturePrior
from rotcop_cli.models.mixture.state import State, Work
from rotcop_cli.numerics import vector
from rotcop_cli.numerics.jit import inner
from rotcop_cli.numerics.random import accept, bactrian

ATTEMPTS = 2  # which share the sum over the other corners, and keep their direction until refused


@inner
def rescale(
    rng: Generator,
    cache: Cache,
    prior: MixturePrior,
    state: State,
    proposal: Proposal,
    work: Work,
    k: int,
) -> None:
    """Divide beta[k] by c, and multiply each theta[t, k] by c to a power.

    The power is 1 for an empty corner and falls to 0 as its weight, and so the data's hold on
    theta, grows. That frees the funnel of empty corners without straining the full ones.
    """
    table, pi, excess, d = cache.table, state.pi, state.excess, prior.d[k]
    steps, power, proposed, held = len(pi), work.by_step, work.by_cell[:, k], prior.e[k]
    for t in range(steps):
        _, _, fitted = locate(proposal.curves, t, k, pi[t, k])
        power[t] = fitted if fitted > 0.4 else 0.0  # less is not worth a likelihood
        held += d * (1.0 - power[t])
        if power[t] > 0.0 and pi[t, k] > NEGLIGIBLE:
            sum_others(table, t, pi[t], excess[t], k, k, rest_of(cache, t))

    direction = 1.0 if rng.random() < 0.5 else -1.0
    for _ in range(ATTEMPTS):
        log_c, beta = direction * abs(bactrian(rng)) * 1.6 / math.sqrt(held), state.beta[k]
        new_beta = beta * math.exp(-log_c)
        log_ratio = -(prior.e[k] + steps * d) * log_c - prior.g[k] * (new_beta - beta)
        for t in range(steps):
            proposed[t] = excess[t, k] * vector.exp(power[t] * log_c)
            log_ratio += d * power[t] * log_c - (new_beta * proposed[t] - beta * excess[t, k])
            log_ratio = log_ratio if 0.0 < proposed[t] <= prior.excess_max else -math.inf
        for t in range(steps if log_ratio > -math.inf else 0):
            work.new_fit[t] = cache.fit[t]
            if power[t] > 0.0 and pi[t, k] > NEGLIGIBLE:
                own = blend(table, t, k, pi[t, k], proposed[t])
                work.new_fit[t] = log_likelihood_with(table, t, rest_of(cache, t), own)
                log_ratio += work.new_fit[t] - cache.fit[t]
        if accept(rng, log_ratio):
            state.beta[k] = new_beta
            for t in range(steps):
                excess[t, k], cache.fit[t] = proposed[t], work.new_fit[t]
        else:
            direction = -direction
