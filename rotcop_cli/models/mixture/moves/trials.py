"""The latent trials eta, with omega integrated out, given either pi or the allocation counts."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rotcop_cli.models.mixture.prior import MixturePrior
from rotcop_cli.models.mixture.state import State, Work
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inline, inner, pasted
from rotcop_cli.numerics.random import below, categorical, either_way, log_dirichlet


class Evidence(NamedTuple):
    """A trial in corner k, among the lags of step r, gains `floor + values[r, k] / alpha[r, k]`."""

    floor: float
    values: Array  # (T, K)


@pasted
def given_counts(state: State, room: Array) -> Evidence:
    """The evidence on the trials with pi integrated out. It is written into `room` (T, K)."""
    for t in range(len(room)):
        for k in range(room.shape[1]):
            room[t, k] = state.counts[t, k]
    return Evidence(1.0, room)


@pasted
def given_weights(base: Array, state: State, room: Array) -> Evidence:
    """The evidence on the trials given pi.

    Each step's pi is scaled by its total alpha, which keeps long products near 1.
    """
    for t in range(len(room)):
        total = 0.0
        for k in range(base.size):
            total += base[k] + state.lagged[t, k]
        for k in range(base.size):
            room[t, k] = state.pi[t, k] * total
    return Evidence(0.0, room)


@inline
def add_trials(lags: Array, state: State, t: int, k: int, change: int) -> None:
    """Change eta[t, k], and the sums that hold it."""
    state.eta[t, k] += change
    state.pooled[k] += change
    for lag in lags:
        if t + lag < len(state.eta):
            state.lagged[np.uint64(t + lag), np.uint64(k)] += change


@inline
def trial_weight(
    prior: MixturePrior, state: State, evidence: Evidence, t: int, k: int, without: int
) -> float:
    """The relative chance that one more trial of step t falls in corner k, with `without` gone."""
    base, column = prior.base[k], np.uint64(k)
    weight = base + (state.pooled[k] - without)
    for lag in prior.lags:
        if t + lag < len(state.eta):
            r = np.uint64(t + lag)
            alpha = base + (state.lagged[r, column] - without)
            weight *= evidence.floor + evidence.values[r, column] / alpha
    return weight if weight < 1e250 else 1e250


@inner
def pick(rng: Generator, counts: Array, total: int) -> int:
    """Which of the `counts` holds one of their `total` trials, chosen uniformly."""
    left, k = below(rng, total), 0
    while left >= counts[k]:
        left -= counts[k]
        k += 1
    return k


@inner
def redraw_trials(
    rng: Generator, prior: MixturePrior, state: State, evidence: Evidence, work: Work
) -> None:
    """Redraw every trial once, in random order."""
    weights, waiting = work.by_corner, work.whole_by_corner
    for t in either_way(rng, len(state.eta)):
        a = 0
        for k in range(weights.size):
            waiting[k] = state.eta[t, k]
            a += waiting[k]
        for k in range(weights.size if a else 0):
            weights[k] = trial_weight(prior, state, evidence, t, k, 0)
        for left in range(a, 0, -1):
            old = pick(rng, waiting, left)
            waiting[old] -= 1
            before, weights[old] = weights[old], trial_weight(prior, state, evidence, t, old, 1)
            new = categorical(rng, weights, vector.total(weights))
            if new == old:
                weights[old] = before
            else:
                add_trials(prior.lags, state, t, old, -1)
                add_trials(prior.lags, state, t, new, 1)
                weights[new] = trial_weight(prior, state, evidence, t, new, 0)


@inner
def draw_weights(rng: Generator, base: Array, state: State, log_pi: Array) -> None:
    """Draw pi given eta and the counts, which is step (b) of the paper."""
    for t in range(len(log_pi)):
        log_dirichlet(rng, base, state.lagged[t], state.counts[t], log_pi[t])
        for k in range(base.size):
            state.pi[t, k] = math.exp(log_pi[t, k])


@inner
def draw_omega(rng: Generator, base: Array, state: State, zeros: Array) -> None:
    """Draw omega given eta, which is step (d) of the paper. `zeros` (K,) is integer scratch."""
    for k in range(zeros.size):
        zeros[k] = 0
    log_dirichlet(rng, base, state.pooled, zeros, state.log_omega)
