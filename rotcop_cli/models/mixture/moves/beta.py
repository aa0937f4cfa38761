"""beta, the rate that a corner's thetas share."""

from numpy.random import Generator

from rotcop_cli.models.mixture.prior import MixturePrior
from rotcop_cli.models.mixture.state import State
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.jit import inner

TINY = 1e-300  # gamma draws of a tiny shape underflow; as a theta, this is independence


@inner
def draw_beta(rng: Generator, prior: MixturePrior, state: State) -> None:
    """Draw beta given theta, which is step (f) of the paper."""
    steps = len(state.excess)
    for k in range(state.beta.size):
        rate = prior.g[k]
        for t in range(steps):
            rate += state.excess[t, k]
        state.beta[k] = max(rng.standard_gamma(prior.e[k] + steps * prior.d[k]) / rate, TINY)


@inner
def draw_beta_and_idle_theta(
    rng: Generator, prior: MixturePrior, state: State, proposal: Array
) -> None:
    """beta together with the thetas that hold no rows, which would otherwise pin it.

    The proposal is their joint conditional without the bound on theta, so it is accepted exactly
    when it keeps to that bound. `proposal` is (T,) scratch.
    """
    steps = len(state.excess)
    for k in range(state.beta.size):
        shape, rate = prior.e[k], prior.g[k]
        for t in range(steps):
            if state.counts[t, k] > 0:
                shape += prior.d[k]
                rate += state.excess[t, k]
        beta, largest = max(rng.standard_gamma(shape) / rate, TINY), 0.0
        for t in range(steps):
            proposal[t] = state.excess[t, k]
            if state.counts[t, k] == 0:
                proposal[t] = max(rng.standard_gamma(prior.d[k]) / beta, TINY)
            largest = max(largest, proposal[t])
        if largest <= prior.excess_max:
            state.beta[k] = beta
            for t in range(steps):
                state.excess[t, k] = proposal[t]
