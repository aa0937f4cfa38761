"""Hand all of one corner's rows to another. Row by row, that would pass through a deep valley.

Every corner is paired with its opposite, or a near-opposite, and in each step a pair may exchange
rows and thetas. The trials would hold it back. So they first move within their pairs, with the
exchanges summed out, and the exchanges are then drawn given the trials.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rotcop_cli.models.mixture.moves.allocated import Grouped
from rotcop_cli.models.mixture.moves.trials import add_trials, pick
from rotcop_cli.models.mixture.prior import MixturePrior
from rotcop_cli.models.mixture.sparse.theta import Fits, propose
from rotcop_cli.models.mixture.state import State
from rotcop_cli.models.rotations.problem import Data
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.jit import inner
from rotcop_cli.numerics.random import below


class Pairing(NamedTuple):
    index_of: Array  # (2^m,) each corner code's index, or -1 if it is not in the model
    partner: Array  # (K,) itself, if it has none
    codes: Array  # (K,) of the partners
    # (T, K) for a pair j < k: at j the chance that it stays as it is, and at k that it exchanges
    chances: Array
    label: Array  # (K,) scratch


def make_pairing(data: Data) -> Pairing:
    index_of, own = np.full(2**data.rows.m, -1), np.arange(len(data.corners))
    index_of[data.corners] = own
    return Pairing(
        index_of, own, data.corners.copy(), np.zeros((len(data.starts) - 1, len(own))), own.copy()
    )


@inner
def pair_corners(rng: Generator, data: Data, pairing: Pairing) -> None:
    flip = 2**data.rows.m - 1
    if rng.random() < 0.25:
        flip = (flip if rng.random() < 0.5 else 0) ^ (1 << below(rng, data.rows.m))
    for j, code in enumerate(data.corners):
        k = pairing.index_of[code ^ flip]
        pairing.partner[j], pairing.codes[j] = (j, code) if k < 0 else (k, code ^ flip)


@inner
def _log_target(
    prior: MixturePrior, state: State, t: int, k: int, count: int, excess: float
) -> float:
    """The prior's terms for corner k, were it to hold `count` rows at `excess`."""
    alpha = prior.base[k] + state.lagged[t, k]
    return math.lgamma(alpha + count) + (prior.d[k] - 1) * math.log(excess) - state.beta[k] * excess


@inner
def weigh_exchanges(
    data: Data,
    prior: MixturePrior,
    state: State,
    z: Array,
    t: int,
    grouped: Grouped,
    fits: Fits,
    pairing: Pairing,
) -> None:
    """Find the chance that each pair of corners exchanges its rows in one step.

    It must follow `update_theta`, whose grouping and log likelihoods it reads.
    """
    counts, excess, chances = state.counts[t], state.excess[t], pairing.chances[t]
    propose(data, z, t, pairing.codes, excess, grouped, fits)
    for j, k in enumerate(pairing.partner):
        if j < k and counts[j] + counts[k] == 0:
            chances[j], chances[k] = 1.0, 0.0
        elif j < k:
            gain = 0.0
            for old, new in ((j, k), (k, j)):
                gain += _log_target(prior, state, t, new, counts[old], excess[old])
                gain -= _log_target(prior, state, t, old, counts[old], excess[old])
                gain += fits.proposed[old] - fits.current[old]
            chances[j], chances[k] = 1 / (1 + math.exp(gain)), 1 / (1 + math.exp(-gain))


@inner
def _passed_on(
    base: Array, state: State, chances: Array, t: int, j: int, k: int
) -> tuple[float, float]:
    """Step t's two chances, times what each gains if a trial among its lags goes from j to k."""
    losing, gaining = base[j] + (state.lagged[t, j] - 1), base[k] + state.lagged[t, k]
    own, other, unit = state.counts[t, j], state.counts[t, k], losing / gaining
    return (
        chances[t, min(j, k)] * unit * (gaining + other) / (losing + own),
        chances[t, max(j, k)] * unit * (gaining + own) / (losing + other),
    )


@inner
def _move_trials(rng: Generator, prior: MixturePrior, state: State, pairing: Pairing) -> None:
    base, chances, steps = prior.base, pairing.chances, len(state.eta)
    for t in range(steps):
        trials = 0
        for count in state.eta[t]:
            trials += count
        for _ in range(trials):
            j = pick(rng, state.eta[t], trials)
            k = pairing.partner[j]
            if j == k:
                continue
            ratio = (base[k] + state.pooled[k]) / (base[j] + (state.pooled[j] - 1))
            for lag in prior.lags:
                if t + lag < steps:
                    stay, exchange = _passed_on(base, state, chances, t + lag, j, k)
                    ratio *= stay + exchange
            if not rng.random() < ratio:
                continue
            for lag in prior.lags:
                if t + lag < steps:
                    stay, exchange = _passed_on(base, state, chances, t + lag, j, k)
                    chances[t + lag, min(j, k)] = stay / (stay + exchange)
                    chances[t + lag, max(j, k)] = exchange / (stay + exchange)
            add_trials(prior.lags, state, t, j, -1)
            add_trials(prior.lags, state, t, k, 1)


@inner
def relabel(
    rng: Generator, data: Data, prior: MixturePrior, state: State, z: Array, pairing: Pairing
) -> None:
    """Move the trials and then draw the exchanges, once those of every step have been weighed."""
    _move_trials(rng, prior, state, pairing)
    for t in range(len(state.eta)):
        counts, excess, label = state.counts[t], state.excess[t], pairing.label
        for j, k in enumerate(pairing.partner):
            if j <= k:
                label[j], label[k] = j, k
            if j < k and pairing.chances[t, k] > 0 and rng.random() < pairing.chances[t, k]:
                label[j], label[k] = k, j
                counts[j], counts[k] = counts[k], counts[j]
                excess[j], excess[k] = excess[k], excess[j]
        for row in range(data.starts[t], data.starts[t + 1]):
            z[row] = label[z[row]]
