"""Hamiltonian Monte Carlo for the persistent model.

Trajectories are steered by log densities interpolated from a table, which is several times cheaper
than differentiating and works for any family. The end point is judged by the true densities. A
leapfrog step preserves volume and is reversible under any force, so the move is exact.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rotcop_cli.copulas.density import density, log_density
from rotcop_cli.mcmc.moves.latent import Latent, fold_slope, unfold
from rotcop_cli.mcmc.state import Data
from rotcop_cli.model.spec import PersistentPrior
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner, interleaved
from rotcop_cli.numerics.random import accept

LOWEST, SPACING = -7.0, 0.3  # of the table's nodes, in the latent series of theta
MOST_STEPS = 400


class Field(NamedTuple):
    table: Array  # (K, nodes, rows) log densities, float32
    latent: Latent
    pi: Array  # (K,) scratch, like the rest
    f: Array  # (K, rows in a step) densities
    growth: Array  # (K, rows in a step) their derivatives
    mix: Array  # (rows in a step,)


class Walker(NamedTuple):
    """Each array but `step` has the shape of a position."""

    position: Array
    spread: Array  # the square root of the inverse mass
    step: Array  # (1,)
    proposal: Array
    momentum: Array
    force: Array


def table_nodes(excess_max: float) -> int:
    return math.ceil((max(math.log(excess_max), 0.0) + 4.0 - LOWEST) / SPACING)


@inner
def _excess(value: float, excess_max: float) -> float:
    return 1.0 / (math.exp(-value) + 1.0 / excess_max)


@inner
def fill_table(data: Data, prior: PersistentPrior, field: Field) -> None:
    for t in range(data.starts.size - 1):
        lo, line = data.starts[t], field.mix[: data.starts[t + 1] - data.starts[t]]
        for k in range(data.corners.size):
            for node in range(field.table.shape[1]):
                excess = _excess(LOWEST + SPACING * node, prior.excess_max)
                log_density(data.rows, data.corners[k], lo, excess, line)
                vector.copy(line, field.table[k, node, lo : lo + line.size])


@inner
def _softmax(value: Array, t: int, pi: Array) -> None:
    top = -math.inf
    for k in range(pi.size):
        top = max(top, value[0, k, t])
    for k in range(pi.size):
        pi[k] = math.exp(value[0, k, t] - top)
    total = vector.total(pi)
    for k in range(pi.size):
        pi[k] /= total


@interleaved
def _interpolate(table: Array, lo: int, value: float, f: Array, growth: Array) -> None:
    """The density and its derivative in `value`, by the cubic through four nodes of `table`."""
    place = (value - LOWEST) / SPACING
    inside = 1.0 < place < len(table) - 2.0
    place = place if inside else len(table) - 2.001 if place > 1.0 else 1.0
    node, s, unit = int(place), np.float32(place % 1.0), np.float32(inside / SPACING)
    y0, y1, y2 = table[node - 1, lo:], table[node, lo:], table[node + 1, lo:]
    y3, half, sixth = table[node + 2, lo:], np.float32(1 / 2), np.float32(1 / 6)
    for i in range(f.size):
        square = half * (y0[i] + y2[i]) - y1[i]
        cube = sixth * (y3[i] - y0[i]) + half * (y1[i] - y2[i])
        linear = half * (y2[i] - y0[i]) - cube
        inner_term = square + s * cube
        slope = linear + s * inner_term
        f[i] = y1[i] + s * slope
        growth[i] = unit * (slope + s * (inner_term + s * cube))
    for i in range(f.size):
        f[i] = vector.exp(f[i])
        growth[i] *= f[i]


@inner
def push(data: Data, prior: PersistentPrior, field: Field, position: Array, force: Array) -> None:
    """Fill `force` with the gradient of the log posterior, from the table."""
    latent, pi = field.latent, field.pi
    unfold(prior, position, latent)
    for t in range(data.starts.size - 1):
        lo, n = data.starts[t], data.starts[t + 1] - data.starts[t]
        mix = field.mix[:n]
        _softmax(latent.value, t, pi)
        vector.fill(mix, 0.0)
        for k in range(pi.size):
            _interpolate(field.table[k], lo, latent.value[1, k, t], field.f[k, :n], field.growth[k])
            vector.add_scaled(pi[k], field.f[k], mix)
        for i in range(n):
            mix[i] = 1.0 / mix[i]
        for k in range(pi.size):
            latent.slope[0, k, t] = pi[k] * (vector.dot(mix, field.f[k]) - n)
            latent.slope[1, k, t] = pi[k] * vector.dot(mix, field.growth[k])
    fold_slope(prior, position, latent, force)


@inner
def log_likelihood(data: Data, prior: PersistentPrior, field: Field, position: Array) -> float:
    """From the true densities."""
    unfold(prior, position, field.latent)
    total, value = 0.0, field.latent.value
    for t in range(data.starts.size - 1):
        lo, n = data.starts[t], data.starts[t + 1] - data.starts[t]
        mix, f = field.mix[:n], field.f[0, :n]
        _softmax(value, t, field.pi)
        vector.fill(mix, 0.0)
        for k in range(field.pi.size):
            density(data.rows, data.corners[k], lo, _excess(value[1, k, t], prior.excess_max), f)
            vector.add_scaled(field.pi[k], f, mix)
        total += vector.sum_log(mix, 0.0, mix, 0.0, mix)
    return total


@inner
def trajectory(
    rng: Generator, data: Data, prior: PersistentPrior, field: Field, walker: Walker
) -> float:
    """One proposal and its decision. Returns the probability that it had of being accepted."""
    position, proposal = walker.position.reshape(-1), walker.proposal.reshape(-1)
    momentum, force = walker.momentum.reshape(-1), walker.force.reshape(-1)
    spread, step = walker.spread.reshape(-1), walker.step[0] * (0.6 + 0.6 * rng.random())
    for i in range(position.size):
        proposal[i], momentum[i] = position[i], rng.standard_normal()
    log_ratio = 0.5 * (vector.dot(position, position) + vector.dot(momentum, momentum))
    log_ratio -= log_likelihood(data, prior, field, walker.position)

    leaps = int(min(MOST_STEPS, 2.0 + 2.5 / walker.step[0]))
    for leap in range(leaps + 1):
        push(data, prior, field, walker.proposal, walker.force)
        kick = step if 0 < leap < leaps else 0.5 * step
        drift = step if leap < leaps else 0.0
        for i in range(position.size):
            momentum[i] += kick * spread[i] * force[i]
            proposal[i] += drift * spread[i] * momentum[i]

    log_ratio -= 0.5 * (vector.dot(proposal, proposal) + vector.dot(momentum, momentum))
    log_ratio += log_likelihood(data, prior, field, walker.proposal)
    if accept(rng, log_ratio):
        vector.copy(proposal, position)
    return math.exp(min(log_ratio, 0.0)) if log_ratio == log_ratio else 0.0
