"""The arrays that the mixture samplers pass to their moves, for T steps and K corners."""

from typing import NamedTuple

import numpy as np

from rotcop_cli.copulas import corners, density
from rotcop_cli.copulas.density import Rows
from rotcop_cli.model.spec import Model
from rotcop_cli.numerics import Array


class Data(NamedTuple):
    rows: Rows
    starts: Array  # (T + 1,) step t holds rows starts[t] up to starts[t + 1]
    corners: Array  # (K,) codes


class State(NamedTuple):
    """A point of the paper's model. Weights are kept in logs because they underflow."""

    log_pi: Array  # (T, K)
    excess: Array  # (T, K) theta less its value at independence
    beta: Array  # (K,)
    log_omega: Array  # (K,)
    eta: Array  # (T, K)
    lagged: Array  # (T, K) the sum of eta over each step's lags
    pooled: Array  # (K,) the sum of eta over all steps
    counts: Array  # (T, K) rows allocated to each corner
    mu: Array  # (1,) the mean of a_t, where that is learned


class Tuning(NamedTuple):
    """The scale of each theta's proposal, and this batch's tallies, which adapt it. All (T, K)."""

    scale: Array
    tried: Array
    accepted: Array


class Work(NamedTuple):
    """Scratch for the moves."""

    pi: Array  # (T, K)
    new_pi: Array  # (T, K)
    by_corner: Array  # (K,)
    whole_by_corner: Array  # (K,) integers
    by_step: Array  # (T,)
    by_row: Array  # (rows,)


def make_work(state: State, rows: int) -> Work:
    steps, components = shape = state.excess.shape
    (pi, new_pi), whole = np.zeros((2, *shape)), np.zeros(components, np.int64)
    return Work(pi, new_pi, np.zeros(components), whole, np.zeros(steps), np.zeros(rows))


def make_data(model: Model, u: Array, starts: Array) -> Data:
    rows = density.prepare(model.family, u, int(np.diff(starts).max()))
    return Data(rows, starts.astype(np.int64), corners.codes(model.corners))
