"""A Hamiltonian proposal for the persistent model.

The force comes from the table of densities, which is cheap and works for any family. A leapfrog
step preserves volume and is reversible under any force, so judging the end point by the true
densities makes the move exact.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rotcop_cli.copulas.table import approximate, growth
from rotcop_cli.mcmc.moves.cache import Cache, sum_others
from rotcop_cli.mcmc.moves.latent import Latent, fold_slope, unfold
from rotcop_cli.model.spec import PersistentPrior
from rotcop_cli.numerics import Array, single, vector
from rotcop_cli.numerics.jit import inner, kernel

DURATION = 3.0  # of a trajectory, where the mass has made every direction's spread about 1
MOST_LEAPS = 500


class Walker(NamedTuple):
    """Each has the shape of a position."""

    position: Array
    spread: Array  # the square root of the inverse mass
    proposal: Array
    momentum: Array
    force: Array


@inner
def _push(cache: Cache, prior: PersistentPrior, latent: Latent, at: Array, force: Array) -> float:
    """Fill `force` with the gradient of the log posterior. Returns the table's log likelihood."""
    unfold(prior, at, latent)
    table, components, total = cache.table, len(cache.f), 0.0
    for t in range(table.sizes.size):
        width, pi, excess = table.starts[t + 1] - table.starts[t], latent.pi[t], latent.excess[t]
        inverse, slopes = cache.lines[0, :width], cache.lines[1, :width]
        for k in range(components):
            approximate(table, t, k, math.log(excess[k]), cache.f[k, :width])
        sum_others(cache.f, 0 * t, pi, components, components, inverse)
        total += single.sum_log(inverse, 0.0, inverse, 0.0, inverse)
        for i in range(width):
            inverse[i] = np.float32(1.0) / inverse[i]
        for k in range(components):
            growth(table, t, k, math.log(excess[k]), cache.f[k], slopes)
            cap = 1.0 - excess[k] / prior.excess_max
            latent.slope[0, k, t] = pi[k] * (single.dot(inverse, cache.f[k]) - width)
            latent.slope[1, k, t] = pi[k] * single.dot(inverse, slopes) * cap
    fold_slope(prior, at, latent, force)
    return total


@kernel
def trajectory(
    rng: Generator,
    cache: Cache,
    prior: PersistentPrior,
    latent: Latent,
    walker: Walker,
    step: float,
) -> tuple[float, float]:
    """Fill `walker.proposal` and unfold it.

    Returns the log Hastings ratio but the likelihood, and the table's change in log likelihood.
    """
    position, proposal = walker.position.reshape(-1), walker.proposal.reshape(-1)
    momentum, force = walker.momentum.reshape(-1), walker.force.reshape(-1)
    spread, leaps = walker.spread.reshape(-1), int(min(MOST_LEAPS, 2.0 + DURATION / step))
    step *= 0.6 + 0.6 * rng.random()
    for i in range(position.size):
        proposal[i], momentum[i] = position[i], rng.standard_normal()
    before = vector.dot(position, position) + vector.dot(momentum, momentum)
    first = last = 0.0
    for leap in range(leaps + 1):
        last = _push(cache, prior, latent, walker.proposal, walker.force)
        first = first if leap else last
        kick = step if 0 < leap < leaps else 0.5 * step
        drift = step if leap < leaps else 0.0
        for i in range(position.size):
            momentum[i] += kick * spread[i] * force[i]
            proposal[i] += drift * spread[i] * momentum[i]
    after = vector.dot(proposal, proposal) + vector.dot(momentum, momentum)
    return 0.5 * (before - after), last - first
