"""What a chain's warm-up has seen, from which the dense sampler fits its guide and its effort."""

from typing import NamedTuple

import numpy as np

from rotcop_cli.mcmc.state import State
from rotcop_cli.numerics import Array

MOST_LOOKS = 100


class Looks(NamedTuple):
    """Each is (chain, look, ...), oldest first. The last two have one line in place of T."""

    alpha: Array
    pi: Array
    excess: Array
    beta: Array
    omega: Array


class Pilot:
    """The state after each of the latest iterations."""

    def __init__(self, steps: int, components: int) -> None:
        self.ring = np.zeros((MOST_LOOKS, 3 * steps + 2, components), np.float32)
        self.count = np.zeros(1, np.int64)

    def observe(self, base: Array, state: State) -> None:
        positive = np.clip(np.vstack([state.excess, state.beta]), 1e-30, 1e30)
        look = [base + state.lagged, state.pi, positive, np.exp(state.log_omega)]
        self.ring[self.count[0] % MOST_LOOKS] = np.vstack(look)
        self.count += 1


def latest(pilots: list[Pilot], most: int) -> Looks:
    count, steps = int(pilots[0].count[0]), pilots[0].ring.shape[1] // 3
    order = np.arange(count - min(count, most, MOST_LOOKS), count) % MOST_LOOKS
    seen = np.array([pilot.ring[order] for pilot in pilots])
    return Looks(*np.split(seen, [steps, 2 * steps, 3 * steps, 3 * steps + 1], axis=2))
