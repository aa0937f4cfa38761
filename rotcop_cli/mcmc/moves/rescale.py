"""Move beta together with the thetas that lean on it, with the allocations summed out."""

import math

from numpy.random import Generator

from rotcop_cli.copulas.table import approximate
from rotcop_cli.mcmc.moves.cache import Cache, sum_others
from rotcop_cli.mcmc.state import State, Work
from rotcop_cli.model.spec import MixturePrior
from rotcop_cli.numerics import single, vector
from rotcop_cli.numerics.jit import inner
from rotcop_cli.numerics.random import accept, hop


@inner
def rescale(
    rng: Generator, cache: Cache, prior: MixturePrior, state: State, work: Work, k: int
) -> None:
    """Divide beta[k] by c, and multiply each theta[t, k] by c to a power.

    The power is 1 for an empty corner and falls to 0 as its weight, and so the data's hold on
    theta, grows. That frees the funnel of empty corners without straining the full ones.
    """
    table, pi, beta, proposed = cache.table, state.pi, state.beta[k], work.by_step
    steps, starts = len(pi), table.starts
    shape = prior.e[k] + steps * prior.d[k]
    log_c = 3.0 * hop(rng) / math.sqrt(shape)
    new_beta = beta * math.exp(-log_c)
    log_ratio = -shape * log_c - prior.g[k] * (new_beta - beta)
    for t in range(steps):
        lo, hi, old = starts[t], starts[t + 1], state.excess[t, k]
        power = 1.0 / (1.0 + 0.05 * table.sizes[t] * pi[t, k] ** 2)
        power = power if power > 0.2 else 0.0
        proposed[t] = old * math.exp(power * log_c)
        if not 0.0 < proposed[t] <= prior.excess_max:
            return
        log_ratio += prior.d[k] * power * log_c - (new_beta * proposed[t] - beta * old)
        if proposed[t] != old:
            rest, f = cache.lines[0, : hi - lo], cache.spare[lo:hi]
            approximate(table, t, k, math.log(proposed[t]), f)
            sum_others(cache.f, lo, pi[t], k, k, rest)
            log_ratio += single.sum_log(rest, pi[t, k], f, 0.0, rest)
            log_ratio -= single.sum_log(rest, pi[t, k], cache.f[k, lo:], 0.0, rest)
    if accept(rng, log_ratio):
        state.beta[k] = new_beta
        for t in range(steps):
            if proposed[t] != state.excess[t, k]:
                state.excess[t, k] = proposed[t]
                vector.copy(cache.spare[starts[t] :], cache.f[k, starts[t] : starts[t + 1]])
