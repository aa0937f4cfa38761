"""Independence Metropolis-Hastings moves on all of a step's weights and thetas at once.

The proposals do not depend on the present point, so they are made for all steps at once, which
lets their logs and exponentials vectorise. Each sweep trusts the fitted counts only to a random
degree, lest the chain stick where the proposal gives too little weight.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rotcop_cli.kernels.theta_table import Cache, step_log_likelihood
from rotcop_cli.models.mixture.dense.proposal import Proposal, locate
from rotcop_cli.models.mixture.prior import MixturePrior
from rotcop_cli.models.mixture.state import State, Work
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inline, inner, interleaved
from rotcop_cli.numerics.random import accept, fill_gamma

MOST_TRIES = 4  # in a step and sweep
_LEAST_COUNT = 0.04  # less would weigh weights that underflow
_LOWEST_LOG = -600.0  # points nearer to underflow than this are neither entered nor left


class Points(NamedTuple):
    """Room for N points: first each step's present one, then the proposals, in order of step."""

    step: Array  # (N,)
    cells: Array  # (7, N K), for each point's corners: see the names below
    counts: Array  # (T, K) the fitted ones, as far as this sweep trusts them
    shapes: Array  # (T, K) of the weights' gamma variates, with those counts
    rates: Array  # (T, K) that keep those variates' means
    present: Array  # (T,) `_log_ratio` of each step's present point
    tally: Array  # (2, T) the proposals made, and those accepted


# G is the gamma variate behind the excess. LOGS is the log of the spread over pi to the counts.
PI, EXCESS, CENTRE, SPREAD, G, LOG_G, LOGS = range(7)


def make_points(steps: int, components: int) -> Points:
    n = steps * (1 + MOST_TRIES)
    step, cells = np.zeros(n, np.int64), np.zeros((7, n * components))
    counts, shapes, rates = np.zeros((3, steps, components))
    return Points(step, cells, counts, shapes, rates, np.zeros(steps), np.zeros((2, steps)))


@inline
def _loosen(
    rng: Generator, base: Array, state: State, proposal: Proposal, points: Points, t: int
) -> None:
    """Set step t's counts, shapes and rates for this sweep."""
    trust = 1.0 - rng.random() ** 2.0
    for k in range(base.size):
        alpha, count = base[k] + state.lagged[t, k], trust * proposal.counts[t, k]
        count = count if count > _LEAST_COUNT else 0.0
        points.counts[t, k], points.shapes[t, k] = count, alpha + count
        points.rates[t, k] = (
            proposal.rates[t, k] * (alpha + count) / (alpha + proposal.counts[t, k])
        )


@inner
def _propose_weights(rng: Generator, points: Points, n: int) -> None:
    (steps, components), cells = points.shapes.shape, points.cells
    pi, shapes = cells[PI, steps * components : n * components], cells[CENTRE]
    for p, t in enumerate(points.step[steps:n]):
        for k in range(components):
            shapes[p * components + k] = points.shapes[t, k]
    fill_gamma(rng, shapes, pi, cells[G], cells[LOG_G])
    for p, t in enumerate(points.step[steps:n]):
        one, total, scaled = pi[p * components : (p + 1) * components], 0.0, 0.0
        for k in range(components):
            total += one[k]
            one[k] /= points.rates[t, k]
            scaled += one[k]
        # A tiny total is lost to underflow. It is independent of the weights, so refusing is exact.
        scale = 1.0 / scaled if total > 1e-100 else 0.0
        for k in range(components):
            one[k] *= scale


@inner
def _locate_all(
    rng: Generator, d: Array, state: State, proposal: Proposal, points: Points, work: Work, n: int
) -> None:
    """Read the proposal at all points' weights, and draw the proposals' G."""
    (steps, components), cells, log_beta = state.pi.shape, points.cells, work.by_corner
    for k in range(components):
        log_beta[k] = math.log(state.beta[k])
    for p, t in enumerate(points.step[:n]):
        for k in range(components):
            i = np.uint64(p * components + k)
            centre, cells[SPREAD, i], power = locate(proposal.curves, t, k, cells[PI, i])
            cells[CENTRE, i], cells[LOGS, i] = centre - power * log_beta[k], points.counts[t, k]
            if p >= steps:
                cells[G, i] = rng.standard_gamma(d[k])


@interleaved
def _complete(cells: Array, first: np.uint64, end: np.uint64) -> None:
    """Find G from the excess in the present points' cells, and the excess from G after `first`."""
    pi, excess, centre, spread = cells[PI], cells[EXCESS], cells[CENTRE], cells[SPREAD]
    g, log_g, logs = cells[G], cells[LOG_G], cells[LOGS]
    for i in range(first):
        log_g[i] = (vector.log(excess[i]) - centre[i]) / spread[i]
    for i in range(first):
        g[i] = vector.exp(log_g[i])
    for i in range(first, end):
        log_g[i] = vector.log(g[i])
    for i in range(first, end):
        excess[i] = vector.exp(centre[i] + spread[i] * log_g[i])
    for i in range(end):
        logs[i] = vector.log(spread[i]) - logs[i] * vector.log(pi[i])


@inline
def _log_ratio(prior: MixturePrior, beta: Array, points: Points, p: int, t: int) -> float:
    """The log of the prior's density over the proposal's at point p, or NaN out of bounds."""
    cells, total, shape, weight, inside = points.cells, 0.0, 0.0, 0.0, True
    for k in range(beta.size):
        i = np.uint64(p * beta.size + k)
        excess, log_g = cells[EXCESS, i], cells[LOG_G, i]
        log_excess = cells[CENTRE, i] + cells[SPREAD, i] * log_g
        total += prior.d[k] * (log_excess - log_g) - beta[k] * excess
        total += cells[G, i] + cells[LOGS, i]
        inside &= (min(log_g, log_excess) > _LOWEST_LOG) & (excess <= prior.excess_max)
        shape += points.shapes[t, k]
        weight += points.rates[t, k] * cells[PI, i]
    return total + shape * math.log(weight) if inside and weight > 0.0 else math.nan


@inner
def independence_moves(
    rng: Generator,
    cache: Cache,
    prior: MixturePrior,
    state: State,
    proposal: Proposal,
    tries: Array,
    points: Points,
    work: Work,
) -> None:
    """Propose new weights and thetas for every step, `tries` (T,) times on average."""
    (steps, components), cells, present = state.pi.shape, points.cells, points.present
    n = steps
    for t in range(steps):
        _loosen(rng, prior.base, state, proposal, points, t)
        points.step[t] = t
        for k in range(components):
            i = np.uint64(t * components + k)
            cells[PI, i], cells[EXCESS, i] = state.pi[t, k], state.excess[t, k]
        for _ in range(int(tries[t] + rng.random())):
            points.step[n] = t
            n += 1
    if n == steps:
        return
    _propose_weights(rng, points, n)
    _locate_all(rng, prior.d, state, proposal, points, work, n)
    _complete(cells, np.uint64(steps * components), np.uint64(n * components))
    for p, t in enumerate(points.step[:n]):
        log_ratio = _log_ratio(prior, state.beta, points, p, t)
        if p < steps:
            present[t] = log_ratio
            continue
        points.tally[0, t] += 1
        if math.isnan(log_ratio):
            continue
        own = slice(p * components, (p + 1) * components)
        pi, excess = cells[PI][own], cells[EXCESS][own]
        fit = step_log_likelihood(cache.table, t, pi, excess, cache.line)
        if accept(rng, log_ratio + fit - present[t] - cache.fit[t]):
            present[t], cache.fit[t] = log_ratio, fit
            points.tally[1, t] += 1
            for k in range(components):
                state.pi[t, k], state.excess[t, k] = pi[k], excess[k]
