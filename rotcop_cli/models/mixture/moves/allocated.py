"""theta given the allocations: each corner sees only its own rows."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rotcop_cli.copulas.density import Rows, log_density, padded, prepare
from rotcop_cli.models.mixture.moves.beta import TINY
from rotcop_cli.models.mixture.prior import MixturePrior
from rotcop_cli.models.mixture.state import State, Tuning
from rotcop_cli.models.rotations.problem import Data
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner
from rotcop_cli.numerics.random import accept, bactrian


class Grouped(NamedTuple):
    """One step's rows, sorted into groups."""

    rows: Rows
    each: Array  # (K,) 0..K-1: the grouping in which every corner is alone
    first: Array  # (groups + 1,) where each group's rows begin
    row: Array  # (rows in a step,) where each came from
    line: Array  # (rows in a step,) scratch
    fit: Array  # (K,) the log likelihood of each corner's rows, as `update_theta` left it


def make_grouped(family: str, u: Array, data: Data) -> Grouped:
    most = int(np.diff(data.starts).max())
    rows = prepare(family, u[:most], most)
    each, first = np.arange(len(data.corners)), np.zeros(max(len(data.corners), 4) + 1, np.int64)
    return Grouped(
        rows,
        each,
        first,
        np.zeros(most, np.int64),
        np.zeros_like(rows.work[0]),
        np.zeros(len(each)),
    )


@inner
def order_rows(data: Data, z: Array, t: int, group_of: Array, grouped: Grouped) -> None:
    """Order the rows by `group_of` (K,) their corner, and within a group in their own order."""
    lo, hi, first = data.starts[t], data.starts[t + 1], grouped.first
    for group in range(first.size):
        first[group] = 0
    for row in range(lo, hi):
        first[group_of[z[row]]] += 1
    for group in range(1, first.size):
        first[group] += first[group - 1]
    for row in range(hi - 1, lo - 1, -1):
        first[group_of[z[row]]] -= 1
        grouped.row[first[group_of[z[row]]]] = row


@inner
def group_rows(data: Data, z: Array, t: int, group_of: Array, grouped: Grouped) -> None:
    """The same, and lay out their coordinates in that order."""
    order_rows(data, z, t, group_of, grouped)
    for line in range(len(data.rows.x)):
        source, target = data.rows.x[line], grouped.rows.x[line]
        for place in range(data.starts[t + 1] - data.starts[t]):
            target[place] = source[np.uint64(grouped.row[place])]


@inner
def log_likelihood(grouped: Grouped, k: int, count: int, corner: int, excess: float) -> float:
    """Of the rows in group k, as if they came from `corner`."""
    log_density(grouped.rows, corner, grouped.first[k], excess, grouped.line[: padded(count)])
    return vector.total(grouped.line[:count])


@inner
def update_theta(
    rng: Generator,
    data: Data,
    prior: MixturePrior,
    state: State,
    grouped: Grouped,
    t: int,
    tuning: Tuning,
) -> None:
    """A walk on the log scale for each occupied corner, and a prior proposal for small ones."""
    for k in range(data.corners.size):
        count, corner = state.counts[t, k], data.corners[k]
        if count == 0:
            grouped.fit[k] = 0.0
            continue
        excess, shape, rate = state.excess[t, k], prior.d[k], state.beta[k]
        current = log_likelihood(grouped, k, count, corner, excess)
        for attempt in range(2):
            if attempt == 0 and count <= 4:
                new, log_ratio = max(rng.standard_gamma(shape) / rate, TINY), 0.0
            else:
                step = bactrian(rng) * tuning.scale[t, k] * 2.0 / math.sqrt(shape + count)
                new = excess * math.exp(step)
                log_ratio = shape * step - rate * (new - excess)
            tuning.tried[t, k] += attempt
            if 0.0 < new <= prior.excess_max:
                proposed = log_likelihood(grouped, k, count, corner, new)
                if accept(rng, log_ratio + proposed - current):
                    excess, current = new, proposed
                    tuning.accepted[t, k] += attempt
        state.excess[t, k], grouped.fit[k] = excess, current
