"""Hand all of one corner's rows to another. Row by row, that would pass through a deep valley."""

import math

from numpy.random import Generator

from rotcop_cli.models.mixture.moves.allocated import Grouped, log_likelihood
from rotcop_cli.models.mixture.prior import MixturePrior
from rotcop_cli.models.mixture.state import State
from rotcop_cli.models.rotations.problem import Data
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.jit import inner
from rotcop_cli.numerics.random import accept, below


@inner
def _log_target(
    prior: MixturePrior, state: State, t: int, k: int, count: int, excess: float
) -> float:
    """The prior's terms for corner k, were it to hold `count` rows at `excess`."""
    alpha = prior.base[k] + state.lagged[t, k]
    return math.lgamma(alpha + count) + (prior.d[k] - 1) * math.log(excess) - state.beta[k] * excess


@inner
def relabel(
    rng: Generator,
    data: Data,
    prior: MixturePrior,
    state: State,
    z: Array,
    grouped: Grouped,
    t: int,
    index_of: Array,
) -> None:
    """Try to exchange rows and thetas between each corner and its opposite, or a near-opposite.

    It follows `update_theta`, whose grouping and log likelihoods it reads.
    `index_of` (2^m,) maps a corner's code to its index, or to -1 if it is not in the model.
    """
    m, counts, excess = data.rows.m, state.counts[t], state.excess[t]
    flip = 2**m - 1
    if rng.random() < 0.25:
        flip = (flip if rng.random() < 0.5 else 0) ^ (1 << below(rng, m))
    for j in range(counts.size):
        k = index_of[data.corners[j] ^ flip]
        if k < j or counts[j] + counts[k] == 0:
            continue
        log_ratio = 0.0
        for old, new in ((j, k), (k, j)):
            log_ratio += _log_target(prior, state, t, new, counts[old], excess[old])
            log_ratio -= _log_target(prior, state, t, old, counts[old], excess[old])
            log_ratio += log_likelihood(grouped, old, counts[old], data.corners[new], excess[old])
            log_ratio -= grouped.fit[old]
        if accept(rng, log_ratio):
            counts[j], counts[k] = counts[k], counts[j]
            excess[j], excess[k] = excess[k], excess[j]
            for row in range(data.starts[t], data.starts[t + 1]):
                z[row] = k if z[row] == j else j if z[row] == k else z[row]
