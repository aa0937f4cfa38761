"""Shift weight between two corners in omega, eta and every step's pi at once.

Given eta, omega and pi can hardly move, and the other way round. Here omega moves first; each
trial of the shrinking corner follows with the matching probability; and each moved trial takes
along its own share of pi, as a Dirichlet is a sum of one exponential stick per trial. Those two
stages preserve the prior, so only omega's prior and the likelihood decide.
"""

import math

from numpy.random import Generator

from rotcop_cli.mcmc.moves.pair import Scratch, sum_others
from rotcop_cli.mcmc.moves.trials import add_trials
from rotcop_cli.mcmc.state import Data, State, Work
from rotcop_cli.model.spec import MixturePrior
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner
from rotcop_cli.numerics.random import accept, hop, split

ATTEMPTS = 4  # on one pair, which share the sum over the other corners


@inner
def _log_likelihood(data: Data, f: Array, rest: Array, j: int, k: int, weights: Array) -> float:
    total = 0.0
    for t in range(len(weights)):
        lo, hi = data.starts[t], data.starts[t + 1]
        total += vector.sum_log(rest[lo:hi], weights[t, j], f[j, lo:], weights[t, k], f[k, lo:])
    return total


@inner
def transfer(
    rng: Generator,
    data: Data,
    prior: MixturePrior,
    state: State,
    scratch: Scratch,
    work: Work,
    j: int,
    k: int,
) -> None:
    """Updates `work.pi` along with the state."""
    steps, pi, new_pi, moved, rest = len(work.pi), work.pi, work.new_pi, work.by_step, work.by_row
    for t in range(steps):
        lo, hi = data.starts[t], data.starts[t + 1]
        sum_others(scratch.f, lo, pi[t], j, k, rest[lo:hi])
    current = _log_likelihood(data, scratch.f, rest, j, k, pi)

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

        proposed = _log_likelihood(data, scratch.f, rest, j, k, new_pi)
        if accept(rng, log_ratio + proposed - current):
            current, state.log_omega[j], state.log_omega[k] = proposed, log_j, log_k
            for t in range(steps):
                add_trials(prior.lags, state, t, j, -int(moved[t]))
                add_trials(prior.lags, state, t, k, int(moved[t]))
                for corner in (j, k):
                    pi[t, corner] = new_pi[t, corner]
                    state.log_pi[t, corner] = math.log(pi[t, corner])
