"""Steps (a), (c) and (e) of the paper's Gibbs sampler. The collapsed ones share (b), (d), (f)."""

import math

from numpy.random import Generator

from rotcop_cli.copulas.density import density
from rotcop_cli.models.mixture.moves.allocated import Grouped, log_likelihood
from rotcop_cli.models.mixture.moves.trials import add_trials
from rotcop_cli.models.mixture.prior import MixturePrior
from rotcop_cli.models.mixture.state import State, Tuning
from rotcop_cli.models.rotations.problem import Data
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner
from rotcop_cli.numerics.random import accept, categorical


@inner
def draw_allocations(
    rng: Generator, data: Data, state: State, z: Array, t: int, f: Array, chances: Array
) -> None:
    """Step (a): draw each row's corner. `f` (K, rows in a step) and `chances` (K,) are scratch."""
    lo, n = data.starts[t], data.starts[t + 1] - data.starts[t]
    for k in range(chances.size):
        density(data.rows, data.corners[k], lo, state.excess[t, k], f[k, :n])
        weight = state.pi[t, k]
        for i in range(n):
            f[k, i] *= weight
        state.counts[t, k] = 0
    for i in range(n):
        for k in range(chances.size):
            chances[k] = f[k, i]
        z[lo + i] = categorical(rng, chances, vector.total(chances))
        state.counts[t, z[lo + i]] += 1


@inner
def _log_term(prior: MixturePrior, state: State, log_pi: Array, t: int, k: int, eta: int) -> float:
    """Corner k's factor in the conditional of eta[t], at eta[t, k] = `eta`."""
    term = eta * state.log_omega[k] - math.lgamma(eta + 1.0)
    for lag in prior.lags:
        if t + lag < len(state.eta):
            alpha = prior.base[k] + (state.lagged[t + lag, k] - state.eta[t, k] + eta)
            term += eta * log_pi[t + lag, k] - math.lgamma(alpha)
    return term


@inner
def draw_eta(
    rng: Generator, prior: MixturePrior, state: State, log_pi: Array, chances: Array
) -> None:
    """Step (c): each corner in turn trades trials with the last. `chances` (a + 1,) is scratch."""
    last = prior.base.size - 1
    for t in range(len(state.eta)):
        for k in range(last):
            both, top = state.eta[t, k] + state.eta[t, last], -math.inf
            if both == 0:
                continue
            options = chances[: both + 1]
            for eta in range(both + 1):
                options[eta] = _log_term(prior, state, log_pi, t, k, eta)
                options[eta] += _log_term(prior, state, log_pi, t, last, both - eta)
                top = max(top, options[eta])
            for eta in range(both + 1):
                options[eta] = math.exp(options[eta] - top)
            change = categorical(rng, options, vector.total(options)) - state.eta[t, k]
            add_trials(prior.lags, state, t, k, change)
            add_trials(prior.lags, state, t, last, -change)


@inner
def propose_theta(
    rng: Generator,
    data: Data,
    prior: MixturePrior,
    state: State,
    grouped: Grouped,
    t: int,
    tuning: Tuning,
) -> None:
    """Step (e): propose theta from Gamma(kappa, kappa / theta), with kappa in `tuning.scale`."""
    for k in range(data.corners.size):
        old, kappa, count = state.excess[t, k], tuning.scale[t, k], state.counts[t, k]
        factor = rng.standard_gamma(kappa) / kappa
        new = old * factor
        tuning.tried[t, k] += 1
        if not 0.0 < new <= prior.excess_max:
            continue
        log_ratio = (prior.d[k] - 2.0 * kappa) * math.log(factor) + kappa * (factor - 1.0 / factor)
        log_ratio -= state.beta[k] * (new - old)
        log_ratio += log_likelihood(grouped, k, count, data.corners[k], new)
        log_ratio -= log_likelihood(grouped, k, count, data.corners[k], old)
        if accept(rng, log_ratio):
            state.excess[t, k] = new
            tuning.accepted[t, k] += 1
