"""Shift weight between two corners in omega, eta and every step's pi at once.

Given eta, omega and pi can hardly move, and the other way round. Here omega moves first; each
trial of the shrinking corner follows with the matching probability; and each moved trial takes
along its own share of pi, as a Dirichlet is a sum of one exponential stick per trial. Those two
stages preserve the prior, so only omega's prior and the likelihood decide.
"""

import math

from numpy.random import Generator

from rotcop_cli.mcmc.moves.cache import Cache, sum_others
from rotcop_cli.mcmc.moves.trials import add_trials
from rotcop_cli.mcmc.state import State, Work
from rotcop_cli.model.spec import MixturePrior
from rotcop_cli.numerics import Array, single, vector
from rotcop_cli.numerics.jit import inner
from rotcop_cli.numerics.random import accept, categorical, hop, other_than, split

ATTEMPTS = 4  # on one pair, which share the sum over the other corners


@inner
def _log_likelihood(cache: Cache, j: int, k: int, pi: Array) -> float:
    total, f, starts = 0.0, cache.f, cache.table.starts
    for t in range(len(pi)):
        lo, hi = starts[t], starts[t + 1]
        total += single.sum_log(cache.spare[lo:hi], pi[t, j], f[j, lo:], pi[t, k], f[k, lo:])
    return total


@inner
def transfer(
    rng: Generator, cache: Cache, prior: MixturePrior, state: State, work: Work, chances: Array
) -> None:
    """For a pair of corners drawn by their `chances` (K,)."""
    j = categorical(rng, chances, vector.total(chances))
    k = other_than(rng, chances, j, work.by_corner)
    steps, pi, new_pi, moved = len(state.pi), state.pi, work.new_pi, work.by_step
    for t in range(steps):
        lo, hi = cache.table.starts[t], cache.table.starts[t + 1]
        sum_others(cache.f, lo, pi[t], j, k, cache.spare[lo:hi])
    current = _log_likelihood(cache, j, k, pi)

    for _ in range(ATTEMPTS):
        root_j, root_k = math.exp(state.log_omega[j] / 2), math.exp(state.log_omega[k] / 2)
        tangent = hop(rng) * 0.3 * math.exp(-2.0 * rng.random())
        log_norm = math.log1p(tangent**2)
        log_j = 2.0 * math.log(abs(root_j + tangent * root_k)) - log_norm
        log_k = 2.0 * math.log(abs(root_k - tangent * root_j)) - log_norm
        if log_j > state.log_omega[j]:
            j, k, log_j, log_k = k, j, log_k, log_j  # so that j is the one that shrinks
        log_ratio = (prior.base[j] - 0.5) * (log_j - state.log_omega[j])
        log_ratio += (prior.base[k] - 0.5) * (log_k - state.log_omega[k])

        stays = math.exp(log_j - state.log_omega[j])
        for t in range(steps):
            moved[t] = 0.0
            for _trial in range(state.eta[t, j]):
                moved[t] += rng.random() >= stays
            sticks = 0.0
            for lag in prior.lags:
                sticks += moved[t - lag] if lag <= t else 0.0
            leaving, staying = 0.0, pi[t, j]
            if sticks > 0:
                others = prior.base[j] + (state.lagged[t, j] - sticks)
                leaving, staying = split(rng, pi[t, j], sticks, others)
            new_pi[t, j], new_pi[t, k] = staying, pi[t, k] + leaving

        proposed = _log_likelihood(cache, j, k, new_pi)
        if accept(rng, log_ratio + proposed - current):
            current, state.log_omega[j], state.log_omega[k] = proposed, log_j, log_k
            for t in range(steps):
                add_trials(prior.lags, state, t, j, -int(moved[t]))
                add_trials(prior.lags, state, t, k, int(moved[t]))
                pi[t, j], pi[t, k] = new_pi[t, j], new_pi[t, k]
