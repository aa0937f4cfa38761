"""A Hamiltonian proposal for the persistent model.

The force comes from the table of densities, which is cheap and works for any family. A leapfrog
step preserves volume and is reversible under any force, so judging the end point by the true
densities makes the move exact.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rotcop_cli.copulas.table import Blend, Table, blend, blocks, node_gap, sum_others, width
from rotcop_cli.mcmc.moves.cache import Cache
from rotcop_cli.mcmc.moves.latent import Latent, fold_slope, unfold
from rotcop_cli.model.spec import PersistentPrior
from rotcop_cli.numerics import Array, lanes, vector
from rotcop_cli.numerics.jit import inline, inner, pasted

DURATION = 5.5  # of a trajectory, where the mass has made every direction's spread about 1
MOST_LEAPS = 500


class Walker(NamedTuple):
    """Each has the shape of a position."""

    position: Array
    spread: Array  # the square root of the inverse mass
    proposal: Array
    momentum: Array
    force: Array


@inline
def _sums(table: Table, t: int, part: Blend, inverse: Array) -> tuple[np.float32, np.float32]:
    """Of the blend's two lines, each times `inverse`."""
    left = right = lanes.full(np.float32(0))
    for i in blocks(table, t):
        left = left + lanes.load(inverse, i) * lanes.load(table.values, part.left + i)
        right = right + lanes.load(inverse, i) * lanes.load(table.values, part.right + i)
    return lanes.total(left), lanes.total(right)


@inner
def _push(cache: Cache, prior: PersistentPrior, latent: Latent, at: Array, force: Array) -> None:
    """Fill `force` with the gradient of the log posterior."""
    unfold(prior, at, latent)
    table, components = cache.table, cache.table.components
    for t in range(table.sizes.size):
        pi, excess, inverse = latent.pi[t], latent.excess[t], cache.line[: width(table, t)]
        sum_others(table, t, pi, excess, components, components, inverse)
        for i in blocks(table, t):
            lanes.store(np.float32(1) / lanes.load(inverse, i), inverse, i)
        for k in range(components):
            part = blend(table, t, k, pi[k], excess[k])
            left, right = _sums(table, t, part, inverse)
            stretch = excess[k] * (1.0 - excess[k] / prior.excess_max) / node_gap(table, excess[k])
            latent.slope[0, k, t] = (
                part.left_share * left + part.right_share * right - pi[k] * inverse.size
            )
            latent.slope[1, k, t] = pi[k] * (right - left) * stretch
    fold_slope(prior, at, latent, force)


@pasted
def trajectory(
    rng: Generator,
    cache: Cache,
    prior: PersistentPrior,
    latent: Latent,
    walker: Walker,
    step: float,
) -> float:
    """Fill `walker.proposal` and unfold it. Returns the log Hastings ratio but the likelihood."""
    position, proposal = walker.position.reshape(-1), walker.proposal.reshape(-1)
    momentum, force = walker.momentum.reshape(-1), walker.force.reshape(-1)
    spread, leaps = walker.spread.reshape(-1), int(min(MOST_LEAPS, 2.0 + DURATION / step))
    step *= 0.6 + 0.6 * rng.random()
    for i in range(position.size):
        proposal[i], momentum[i] = position[i], rng.standard_normal()
    before = vector.dot(position, position) + vector.dot(momentum, momentum)
    for leap in range(leaps + 1):
        _push(cache, prior, latent, walker.proposal, walker.force)
        kick = step if 0 < leap < leaps else 0.5 * step
        drift = step if leap < leaps else 0.0
        for i in range(position.size):
            momentum[i] += kick * spread[i] * force[i]
            proposal[i] += drift * spread[i] * momentum[i]
    after = vector.dot(proposal, proposal) + vector.dot(momentum, momentum)
    return 0.5 * (before - after)
