"""The latest draws of a chain's warm-up, to which the proposal and the schedule adapt."""

from typing import NamedTuple

import numpy as np

from rotcop_cli.models.mixture.state import State
from rotcop_cli.numerics import Array

WINDOW_LENGTH = 100


class Window(NamedTuple):
    """Recent draws, as (chain, draw, ...) with the oldest first.

    The last two arrays have one line in place of T.
    """

    alpha: Array
    pi: Array
    excess: Array
    beta: Array
    omega: Array


class History:
    """The state after each of the latest iterations."""

    def __init__(self, steps: int, components: int) -> None:
        self.ring = np.zeros((WINDOW_LENGTH, 3 * steps + 2, components), np.float32)
        self.count = np.zeros(1, np.int64)

    def observe(self, base: Array, state: State) -> None:
        positive = np.clip(np.vstack([state.excess, state.beta]), 1e-30, 1e30)
        draw = [base + state.lagged, state.pi, positive, np.exp(state.log_omega)]
        self.ring[self.count[0] % WINDOW_LENGTH] = np.vstack(draw)
        self.count += 1


def latest(histories: list[History], most: int) -> Window:
    count, steps = int(histories[0].count[0]), histories[0].ring.shape[1] // 3
    order = np.arange(count - min(count, most, WINDOW_LENGTH), count) % WINDOW_LENGTH
    seen = np.array([history.ring[order] for history in histories])
    return Window(*np.split(seen, [steps, 2 * steps, 3 * steps, 3 * steps + 1], axis=2))
