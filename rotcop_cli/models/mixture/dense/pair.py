"""Metropolis moves on two corners of one step, with the allocations summed out.

Each move proposes a `Point`, with all of the log Hastings ratio but the likelihood and the prior's
exp(-rate * excess). All keep the pair's total weight, so the other corners' part of the mixture is
summed once for all of them, and never by subtraction.
"""

import math
from typing import NamedTuple

from numpy.random import Generator

from rotcop_cli.kernels.theta_table import Cache, blend, log_likelihood_with, sum_others
from rotcop_cli.models.mixture.dense.schedule import Schedule
from rotcop_cli.models.mixture.moves.beta import TINY
from rotcop_cli.models.mixture.prior import MixturePrior
from rotcop_cli.models.mixture.state import State, Tuning, Work
from rotcop_cli.numerics.jit import inline, inner, pasted
from rotcop_cli.numerics.random import accept, bactrian, below, either_way, other_than, split

NEGLIGIBLE = 0.02  # below this weight a corner has no ridge, and a pair nothing to trade
LIGHT = 0.2  # below this weight a pair is not worth a swap


class Side(NamedTuple):
    """What stays fixed for one corner of the pair."""

    column: int
    alpha: float  # its weight's Dirichlet parameter
    shape: float  # its theta's gamma prior
    rate: float


class Pair(NamedTuple):
    j: Side
    k: Side
    t: int
    n: int  # the step's rows
    overlap: float


class Point(NamedTuple):
    weight_j: float
    weight_k: float
    excess_j: float
    excess_k: float


Candidate = tuple[Point, float]
NEVER = -math.inf


@inline
def resplit(rng: Generator, pair: Pair, at: Point) -> Candidate:
    """Share the pair's weight as the prior would. This switches corners on and off."""
    j, k = split(rng, at.weight_j + at.weight_k, pair.j.alpha, pair.k.alpha)
    return Point(j, k, at.excess_j, at.excess_k), 0.0


@inline
def rotate(rng: Generator, pair: Pair, at: Point) -> Candidate:
    """Turn (sqrt weight_j, sqrt weight_k) by a small angle, in which information is constant."""
    total = at.weight_j + at.weight_k
    if total < NEGLIGIBLE:
        return at, NEVER
    tangent = (2.0 * rng.random() - 1.0) * min(1.5, 4.0 / math.sqrt(total * (pair.n + 1.0)))
    root_j, root_k, norm = math.sqrt(at.weight_j), math.sqrt(at.weight_k), 1.0 + tangent**2.0
    j, k = (root_j + tangent * root_k) ** 2.0 / norm, (root_k - tangent * root_j) ** 2.0 / norm
    log_ratio = (pair.j.alpha - 0.5) * math.log(j / at.weight_j)
    log_ratio += (pair.k.alpha - 0.5) * math.log(k / at.weight_k)
    return Point(j, k, at.excess_j, at.excess_k), log_ratio


@inline
def renew_theta(rng: Generator, pair: Pair, at: Point) -> Candidate:
    """Propose corner j's theta from its prior, which is all that is known of a light corner."""
    excess = max(rng.standard_gamma(pair.j.shape) / pair.j.rate, TINY)
    new = Point(at.weight_j, at.weight_k, excess, at.excess_k)
    return new, pair.j.rate * (excess - at.excess_j)


@inline
def walk_theta(rng: Generator, pair: Pair, at: Point, scale: float) -> Candidate:
    """Move corner j's theta on the log scale, in steps that shrink as its weight grows."""
    step = bactrian(rng) * 2.0 * scale / math.sqrt(1.0 + 0.1 * pair.n * at.weight_j**2.0)
    new = Point(at.weight_j, at.weight_k, at.excess_j * math.exp(step), at.excess_k)
    return new, pair.j.shape * step


@inline
def slide(rng: Generator, pair: Pair, at: Point) -> Candidate:
    """Resplit, and let corner j's theta keep the mixture's overall dependence as it was.

    Weak components are seen mostly through weight * tau, which makes a long ridge.
    """
    if at.weight_j < NEGLIGIBLE:
        return at, NEVER
    j, k = split(rng, at.weight_j + at.weight_k, pair.j.alpha, pair.k.alpha)
    tau_j, tau_k = at.excess_j / (2.0 + at.excess_j), at.excess_k / (2.0 + at.excess_k)
    tau = (at.weight_j * tau_j + pair.overlap * (at.weight_k - k) * tau_k) / j
    if j < NEGLIGIBLE or not 0.0 < tau < 1.0:
        return at, NEVER
    excess = 2.0 * tau / (1.0 - tau)
    log_ratio = math.log(at.weight_j / j * ((1.0 - tau_j) / (1.0 - tau)) ** 2.0)
    log_ratio += (pair.j.shape - 1.0) * math.log(excess / at.excess_j)
    return Point(j, k, excess, at.excess_k), log_ratio


@inline
def swap(pair: Pair, at: Point) -> Candidate:
    """Exchange the two corners' weights and thetas. Opposite corners can fit almost alike."""
    if at.weight_j + at.weight_k < LIGHT:
        return at, NEVER
    log_ratio = (pair.j.alpha - pair.k.alpha) * math.log(at.weight_k / at.weight_j)
    log_ratio += (pair.j.shape - pair.k.shape) * math.log(at.excess_k / at.excess_j)
    new = Point(at.weight_k, at.weight_j, at.excess_k, at.excess_j)
    return new, log_ratio


@pasted
def _update_pair(
    rng: Generator, cache: Cache, pair: Pair, moves: int, state: State, tuning: Tuning, bound: float
) -> None:
    """Try each of the first `moves` moves once. j equals k only where there is no other corner."""
    j, k, t, table = pair.j.column, pair.k.column, pair.t, cache.table
    pi, excess, scale = state.pi[t], state.excess[t], tuning.scale[t, j]
    sum_others(table, t, pi, excess, j, k, cache.line)
    at = Point(pi[j], pi[k] if j != k else 0.0, excess[j], excess[k])
    current = cache.fit[t]

    for move in either_way(rng, moves):
        information = 0.1 * pair.n * (at.weight_j / min(scale, 1.0)) ** 2.0
        walking = move == 0 and rng.random() * (information + 1.0) < information
        if walking:
            new, log_ratio = walk_theta(rng, pair, at, scale)
        elif move == 0:
            new, log_ratio = renew_theta(rng, pair, at)
        elif move == 1:
            new, log_ratio = resplit(rng, pair, at)
        elif move == 2:
            new, log_ratio = rotate(rng, pair, at)
        elif move == 3:
            new, log_ratio = slide(rng, pair, at)
        else:
            new, log_ratio = swap(pair, at)
        tuning.tried[t, j] += walking
        if log_ratio > NEVER and 0.0 < new.excess_j <= bound and 0.0 < new.excess_k <= bound:
            log_ratio -= pair.j.rate * (new.excess_j - at.excess_j)
            log_ratio -= pair.k.rate * (new.excess_k - at.excess_k)
            a = blend(table, t, j, new.weight_j, new.excess_j)
            b = blend(table, t, k, new.weight_k, new.excess_k)
            proposed = log_likelihood_with(table, t, cache.line, a, b)
            if accept(rng, log_ratio + proposed - current):
                at, current = new, proposed
                tuning.accepted[t, j] += walking

    cache.fit[t] = current
    pi[k], excess[k] = at.weight_k, at.excess_k
    pi[j], excess[j] = at.weight_j, at.excess_j


@inner
def update_pairs(
    rng: Generator,
    cache: Cache,
    prior: MixturePrior,
    state: State,
    tuning: Tuning,
    schedule: Schedule,
    work: Work,
) -> None:
    """In every step, give each corner its turns as the first of a pair."""
    (steps, components), base, d, beta = state.pi.shape, prior.base, prior.d, state.beta
    for t in range(steps):
        turns = int(schedule.pair_moves[t] * components + rng.random())
        if turns == 0:
            continue
        first = below(rng, components)
        for turn in either_way(rng, turns):
            j = (first + turn) % components
            k = other_than(rng, schedule.partners[t], j, work.by_corner)
            pair = Pair(
                Side(j, base[j] + state.lagged[t, j], d[j], beta[j]),
                Side(k, base[k] + state.lagged[t, k], d[k], beta[k]),
                t,
                cache.table.sizes[t],
                schedule.overlap[j, k],
            )
            moves = 1 if j == k else 5 if pair.overlap == 1.0 else 4
            _update_pair(rng, cache, pair, moves, state, tuning, prior.excess_max)
