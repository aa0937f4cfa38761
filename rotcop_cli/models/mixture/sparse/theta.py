"""theta given the allocations, for all of a step's corners at once.

Most corners hold only a few rows, too few to fill a vector loop. So Clayton's densities are found
in one pass over the step, with each row under its own corner and theta.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rotcop_cli.copulas import clayton
from rotcop_cli.copulas.density import CLAYTON, padded
from rotcop_cli.models.mixture.moves.allocated import Grouped, group_rows, log_likelihood
from rotcop_cli.models.mixture.moves.beta import TINY
from rotcop_cli.models.mixture.prior import MixturePrior
from rotcop_cli.models.mixture.state import State, Tuning
from rotcop_cli.models.rotations.problem import Data
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner
from rotcop_cli.numerics.random import accept, bactrian


class Fits(NamedTuple):
    """One step's current and proposed log likelihoods, by corner."""

    current: Array  # the log likelihood of its rows, as `update_theta` left it
    proposed: Array
    excess: Array  # proposed
    log_ratio: Array  # of that proposal, but for the likelihood
    corner_of_row: Array  # scratch, like the next
    theta_of_row: Array


def make_fits(data: Data) -> Fits:
    most = data.rows.work.shape[1]
    current, proposed, excess, log_ratio = np.zeros((4, len(data.corners)))
    return Fits(current, proposed, excess, log_ratio, np.zeros(most, np.int64), np.ones(most))


@inner
def propose(
    data: Data, z: Array, t: int, corners: Array, excess: Array, grouped: Grouped, fits: Fits
) -> None:
    """Fill `proposed`, as if corner k's rows came from `corners[k]`, at `excess[k]`.

    Unless the family is Clayton's, the step's rows must be grouped by corner.
    """
    if data.rows.family != CLAYTON:
        for k in range(excess.size):
            count = grouped.first[k + 1] - grouped.first[k]
            fits.proposed[k] = count and log_likelihood(grouped, k, count, corners[k], excess[k])
        return
    own, rows = z[data.starts[t] : data.starts[t + 1]], data.rows
    for i in range(own.size):
        at = np.uint64(own[i])
        fits.corner_of_row[i], fits.theta_of_row[i] = corners[at], excess[at]
    line = grouped.line[: padded(own.size)]
    clayton.log_density_by_row(
        rows.x, rows.m, fits.corner_of_row, data.starts[t], fits.theta_of_row, line, rows.work
    )
    vector.fill(fits.proposed, 0.0)
    for i in range(own.size):
        fits.proposed[np.uint64(own[i])] += line[i]


@inner
def update_theta(
    rng: Generator,
    data: Data,
    prior: MixturePrior,
    state: State,
    z: Array,
    t: int,
    grouped: Grouped,
    fits: Fits,
    tuning: Tuning,
) -> None:
    """A walk on the log scale for each occupied corner, and a prior proposal for small ones."""
    counts, excess = state.counts[t], state.excess[t]
    if data.rows.family != CLAYTON:
        group_rows(data, z, t, grouped)
    propose(data, z, t, data.corners, excess, grouped, fits)
    vector.copy(fits.proposed, fits.current)
    for attempt in range(2):
        for k in range(excess.size):
            if counts[k] == 0:
                continue
            shape, rate = prior.d[k], state.beta[k]
            if attempt == 0 and counts[k] <= 4:
                new, log_ratio = max(rng.standard_gamma(shape) / rate, TINY), 0.0
            else:
                step = bactrian(rng) * tuning.scale[t, k] * 2.0 / math.sqrt(shape + counts[k])
                new = excess[k] * math.exp(step)
                log_ratio = shape * step - rate * (new - excess[k])
            allowed = 0.0 < new <= prior.excess_max
            fits.excess[k], fits.log_ratio[k] = (new, log_ratio) if allowed else (1.0, -math.inf)
            tuning.tried[t, k] += attempt
        propose(data, z, t, data.corners, fits.excess, grouped, fits)
        for k in range(excess.size):
            if counts[k] and accept(rng, fits.log_ratio[k] + fits.proposed[k] - fits.current[k]):
                excess[k], fits.current[k] = fits.excess[k], fits.proposed[k]
                tuning.accepted[t, k] += attempt
