"""The latent trials eta given the allocation counts, with pi and omega integrated out."""

import math

from numpy.random import Generator

from rotcop_cli.mcmc.state import State, Work
from rotcop_cli.model.spec import MixturePrior
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner
from rotcop_cli.numerics.random import below, categorical, either_way, log_dirichlet


@inner
def add_trials(lags: Array, state: State, t: int, k: int, change: int) -> None:
    """Change eta[t, k], and the sums that hold it."""
    state.eta[t, k] += change
    state.pooled[k] += change
    for lag in lags:
        if t + lag < len(state.eta):
            state.lagged[t + lag, k] += change


@inner
def trial_weight(base: Array, lags: Array, state: State, t: int, k: int) -> float:
    """The relative chance that one more trial of step t falls in corner k."""
    above, under = base[k] + state.pooled[k], 1.0
    for lag in lags:
        if t + lag < len(state.eta) and state.counts[t + lag, k] > 0:
            alpha = base[k] + state.lagged[t + lag, k]
            above *= alpha + state.counts[t + lag, k]
            under *= alpha
            if not 1e-100 < under <= above < 1e100:
                above, under = min(above / under, 1e250), 1.0
    return above / under


@inner
def pick(rng: Generator, counts: Array, total: int) -> int:
    """The corner of one of `total` trials, chosen uniformly."""
    left, k = below(rng, total), 0
    while left >= counts[k]:
        left -= counts[k]
        k += 1
    return k


@inner
def redraw_trials(rng: Generator, prior: MixturePrior, state: State, work: Work) -> None:
    """Redraw every trial once, in random order."""
    base, lags, weights, waiting = prior.base, prior.lags, work.by_corner, work.whole_by_corner
    for t in either_way(rng, len(state.eta)):
        a = 0
        for k in range(base.size):
            waiting[k] = state.eta[t, k]
            a += waiting[k]
        if a == 0:
            continue
        for k in range(base.size):
            weights[k] = trial_weight(base, lags, state, t, k)
        for left in range(a, 0, -1):
            old = pick(rng, waiting, left)
            waiting[old] -= 1
            add_trials(lags, state, t, old, -1)
            weights[old] = trial_weight(base, lags, state, t, old)
            new = categorical(rng, weights, vector.total(weights))
            add_trials(lags, state, t, new, 1)
            weights[new] = trial_weight(base, lags, state, t, new)


@inner
def draw_weights(rng: Generator, base: Array, state: State, log_pi: Array) -> None:
    """pi given eta and the counts: step (b) of the paper."""
    for t in range(len(log_pi)):
        log_dirichlet(rng, base, state.lagged[t], state.counts[t], log_pi[t])
        for k in range(base.size):
            state.pi[t, k] = math.exp(log_pi[t, k])


@inner
def draw_omega(rng: Generator, base: Array, state: State, zeros: Array) -> None:
    """omega given eta: step (d) of the paper. `zeros` is (K,) integer scratch."""
    for k in range(zeros.size):
        zeros[k] = 0
    log_dirichlet(rng, base, state.pooled, zeros, state.log_omega)
