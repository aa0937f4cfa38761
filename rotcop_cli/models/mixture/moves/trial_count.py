"""Learning a_t: trials are born and die, given the allocation counts and with pi integrated out.

With a_t ~ Poisson(mu), each eta[t, k] is an independent Poisson(mu omega_k).
"""

import math

from numpy.random import Generator

from rotcop_cli.models.mixture.moves.trials import Evidence, add_trials, pick, trial_weight
from rotcop_cli.models.mixture.prior import MixturePrior
from rotcop_cli.models.mixture.state import State, Work
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner
from rotcop_cli.numerics.random import below, categorical

BIRTHS_PER_STEP = 20  # attempts in a sweep


@inner
def _birth_rate(
    prior: MixturePrior,
    state: State,
    evidence: Evidence,
    sizes: Array,
    t: int,
    everyone: int,
    mass: Array,
    weights: Array,
) -> float:
    """(a_t + 1) P(one more trial in step t) / P(as now), with mu and omega integrated out.

    Leaves in `weights` the relative chances of the corners for that trial.
    """
    base, lags, steps = prior.base, prior.lags, len(state.eta)
    for k in range(base.size):
        weights[k] = trial_weight(prior, state, evidence, t, k, 0)
    a0 = vector.total(base)
    rate = vector.total(weights) / (a0 + everyone)
    for lag in lags:
        if t + lag < steps:
            alpha = a0 + mass[t + lag]
            rate *= alpha / (alpha + sizes[t + lag])
    return rate * (prior.mu_shape + everyone) / (prior.mu_rate + steps)


@inner
def _change(lags: Array, state: State, mass: Array, t: int, k: int, change: int) -> None:
    add_trials(lags, state, t, k, change)
    for lag in lags:
        if t + lag < mass.size:
            mass[t + lag] += change


@inner
def births_and_deaths(
    rng: Generator,
    sizes: Array,
    prior: MixturePrior,
    state: State,
    evidence: Evidence,
    work: Work,
) -> None:
    """Add or remove single trials, then redraw mu. `evidence` must be that of the counts.

    The walk is lifted: it keeps adding, or keeps removing, until a proposal is refused. So the
    total travels further than a random walk's would.
    """
    steps, everyone, mass, weights = len(state.eta), 0, work.by_step, work.by_corner
    for t in range(steps):
        mass[t] = 0.0
        for k in range(weights.size):
            mass[t] += state.lagged[t, k]
            everyone += state.eta[t, k]
    adding = rng.random() < 0.5
    for _ in range(BIRTHS_PER_STEP * steps):
        t, a = below(rng, steps), 0
        for k in range(weights.size):
            a += state.eta[t, k]
        if adding:
            rate = _birth_rate(prior, state, evidence, sizes, t, everyone, mass, weights)
            adding = rng.random() * (a + 1) < rate < math.inf
            if adding:
                k = categorical(rng, weights, vector.total(weights))
                _change(prior.lags, state, mass, t, k, 1)
                everyone += 1
        elif a == 0:
            adding = True
        else:
            k = pick(rng, state.eta[t], a)
            _change(prior.lags, state, mass, t, k, -1)
            rate = _birth_rate(prior, state, evidence, sizes, t, everyone - 1, mass, weights)
            adding = not rng.random() * rate < a
            if adding:
                _change(prior.lags, state, mass, t, k, 1)
            else:
                everyone -= 1
    state.mu[0] = rng.standard_gamma(prior.mu_shape + everyone) / (prior.mu_rate + steps)
