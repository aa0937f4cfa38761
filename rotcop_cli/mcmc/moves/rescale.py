"""Move beta together with the thetas that lean on it, with the allocations summed out."""

import math

from numpy.random import Generator

from rotcop_cli.copulas.density import density
from rotcop_cli.mcmc.moves.pair import Scratch, sum_others
from rotcop_cli.mcmc.state import Data, State
from rotcop_cli.model.spec import MixturePrior
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner
from rotcop_cli.numerics.random import accept, hop


@inner
def rescale(
    rng: Generator,
    data: Data,
    prior: MixturePrior,
    state: State,
    scratch: Scratch,
    pi: Array,
    k: int,
    proposed: Array,
    proposed_f: Array,
) -> None:
    """Divide beta[k] by c, and multiply each theta[t, k] by c to a power.

    The power is 1 for an empty corner and falls to 0 as its weight, and so the data's hold on
    theta, grows. That frees the funnel of empty corners without straining the full ones.
    `proposed` (T,) and `proposed_f` (rows,) are scratch.
    """
    steps, starts, beta = len(pi), data.starts, state.beta[k]
    log_c = 3.0 * hop(rng) / math.sqrt(prior.e[k] + steps * prior.d[k])
    new_beta = beta * math.exp(-log_c)
    log_ratio = -(prior.e[k] + steps * prior.d[k]) * log_c - prior.g[k] * (new_beta - beta)
    for t in range(steps):
        lo, hi, old = starts[t], starts[t + 1], state.excess[t, k]
        power = 1.0 / (1.0 + 0.05 * (hi - lo) * pi[t, k] ** 2)
        power = power if power > 0.2 else 0.0
        proposed[t] = old * math.exp(power * log_c)
        if not 0.0 < proposed[t] <= prior.excess_max:
            return
        log_ratio += prior.d[k] * power * log_c - (new_beta * proposed[t] - beta * old)
        if proposed[t] != old:
            rest, f = scratch.lines[0, : hi - lo], proposed_f[lo:hi]
            density(data.rows, data.corners[k], lo, proposed[t], f)
            sum_others(scratch.f, lo, pi[t], k, k, rest)
            log_ratio += vector.sum_log(rest, pi[t, k], f, 0.0, rest)
            log_ratio -= vector.sum_log(rest, pi[t, k], scratch.f[k, lo:], 0.0, rest)
    if accept(rng, log_ratio):
        state.beta[k] = new_beta
        for t in range(steps):
            if proposed[t] != state.excess[t, k]:
                state.excess[t, k] = proposed[t]
                vector.copy(proposed_f[starts[t] :], scratch.f[k, starts[t] : starts[t + 1]])
