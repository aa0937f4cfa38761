"""The arrays that the mixture samplers pass to their moves, for T steps and K corners."""

from typing import NamedTuple

import numpy as np

from rotcop_cli.numerics import Array


class State(NamedTuple):
    """A point of the paper's model."""

    pi: Array  # (T, K)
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
    """Scratch arrays for the moves."""

    log_pi: Array  # (T, K) of the last Dirichlet draws, in which pi may underflow
    by_cell: Array  # (T, K)
    by_corner: Array  # (K,)
    whole_by_corner: Array  # (K,) integers
    by_step: Array  # (T,)
    new_fit: Array  # (T,) the log likelihoods of a proposal


def make_work(steps: int, components: int) -> Work:
    (log_pi, by_cell), (by_step, new_fit) = np.zeros((2, steps, components)), np.zeros((2, steps))
    whole = np.zeros(components, np.int64)
    return Work(log_pi, by_cell, np.zeros(components), whole, by_step, new_fit)
