"""Propose all of a step's weights and thetas afresh, from the guide.

The proposals do not depend on the present point, so they are made for all steps at once, which
lets their logs and exponentials vectorise. Each sweep trusts the guide's counts only to a random
degree, lest the chain stick where the guide gives too little weight.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rotcop_cli.copulas.table import step_log_likelihood
from rotcop_cli.mcmc.guide import Guide, locate
from rotcop_cli.mcmc.moves.cache import Cache
from rotcop_cli.mcmc.state import State
from rotcop_cli.model.spec import MixturePrior
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner, interleaved
from rotcop_cli.numerics.random import accept, fill_gamma

MOST_TRIES = 4  # in a step and sweep
_LOWEST_LOG = -600.0  # points nearer to underflow than this are neither entered nor left


class Points(NamedTuple):
    """Room for N points: first each step's present one, then the proposals, in order of step."""

    step: Array  # (N,)
    pi: Array  # (K, N)
    excess: Array  # (K, N)
    log_ratio: Array  # (N,) of the prior's density to the guide's
    counts: Array  # (T, K) the guide's, as far as this sweep trusts them
    tally: Array  # (2, T) the proposals made, and those accepted
    lines: Array  # (4, N) scratch
    one: Array  # (2, K) scratch


def make_points(steps: int, components: int) -> Points:
    n = steps * (1 + MOST_TRIES)
    return Points(
        step=np.arange(n) % steps,
        pi=np.zeros((components, n)),
        excess=np.zeros((components, n)),
        log_ratio=np.zeros(n),
        counts=np.zeros((steps, components)),
        tally=np.zeros((2, steps)),
        lines=np.zeros((4, n)),
        one=np.zeros((2, components)),
    )


@inner
def _propose_weights(rng: Generator, base: Array, state: State, points: Points, n: int) -> None:
    first, lines = len(state.pi), points.lines
    step, total, shapes = points.step[first:n], lines[0, : n - first], lines[1]
    vector.fill(total, 1e-300)
    for k in range(base.size):
        for p, t in enumerate(step):
            shapes[p] = base[k] + state.lagged[t, k] + points.counts[t, k]
        fill_gamma(rng, shapes, points.pi[k, first:n], lines[2], lines[3])
        vector.add_scaled(1.0, points.pi[k, first:], total)
    for p in range(step.size):
        # A tiny total is lost to underflow. It is independent of the weights, so refusing is exact.
        points.log_ratio[first + p] = 0.0 if total[p] > 1e-100 else math.nan
        for k in range(base.size):
            points.pi[k, first + p] /= total[p]


@interleaved
def _propose_excess(
    rng: Generator, d: Array, state: State, guide: Guide, points: Points, n: int
) -> None:
    first, centre, spread, g = len(state.pi), points.lines[0], points.lines[1], points.lines[2]
    for k in range(d.size):
        pi, excess = points.pi[k, first:n], points.excess[k, first:n]
        log_beta = math.log(state.beta[k])
        for p, t in enumerate(points.step[first:n]):
            centre[p], spread[p] = locate(guide.curves, t, k, pi[p], log_beta)
            g[p] = rng.standard_gamma(d[k])
        for p in range(excess.size):
            excess[p] = vector.exp(centre[p] + spread[p] * vector.log(g[p]))


@interleaved
def _weigh(prior: MixturePrior, state: State, guide: Guide, points: Points, n: int) -> None:
    """Add to `log_ratio`, which NaN marks as out of bounds."""
    centre, spread, counts = points.lines[0], points.lines[1], points.lines[2]
    log_ratio, bound = points.log_ratio, prior.excess_max
    for k in range(state.beta.size):
        pi, excess, d, beta = points.pi[k], points.excess[k], prior.d[k], state.beta[k]
        log_beta = math.log(beta)
        for p, t in enumerate(points.step[:n]):
            centre[p], spread[p] = locate(guide.curves, t, k, pi[p], log_beta)
            counts[p] = points.counts[t, k]
        for p in range(n):
            log_excess = vector.log(excess[p])
            log_g = (log_excess - centre[p]) / spread[p]
            term = d * (log_excess - log_g) - beta * excess[p] + vector.exp(log_g)
            term += vector.log(spread[p]) - counts[p] * vector.log(pi[p])
            inside = (min(log_g, log_excess) > _LOWEST_LOG) & (excess[p] <= bound)
            log_ratio[p] += term if inside else math.nan


@inner
def redraw_steps(
    rng: Generator,
    cache: Cache,
    prior: MixturePrior,
    state: State,
    guide: Guide,
    tries: Array,
    points: Points,
) -> None:
    """`tries` (T,) is the mean number of proposals."""
    steps, components = state.pi.shape
    n, log_ratio, pi, excess = steps, points.log_ratio, points.one[0], points.one[1]
    for t in range(steps):
        trust, log_ratio[t] = 0.2 + 0.8 * rng.random(), 0.0
        for k in range(components):
            points.counts[t, k] = trust * guide.counts[t, k]
            points.pi[k, t], points.excess[k, t] = state.pi[t, k], state.excess[t, k]
        for _ in range(int(tries[t] + rng.random())):
            points.step[n] = t
            n += 1
    if n == steps:
        return
    _propose_weights(rng, prior.base, state, points, n)
    _propose_excess(rng, prior.d, state, guide, points, n)
    _weigh(prior, state, guide, points, n)
    for p in range(steps, n):
        t = points.step[p]
        for k in range(components):
            pi[k], excess[k] = points.pi[k, p], points.excess[k, p]
        fit = step_log_likelihood(cache.table, t, pi, excess, cache.line)
        points.tally[0, t] += 1
        if accept(rng, log_ratio[p] + fit - log_ratio[t] - cache.fit[t]):
            log_ratio[t], cache.fit[t] = log_ratio[p], fit
            points.tally[1, t] += 1
            for k in range(components):
                state.pi[t, k], state.excess[t, k] = pi[k], excess[k]
