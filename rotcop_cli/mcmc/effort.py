"""Spend the sweep's time where the warm-up mixed worst."""

from typing import NamedTuple

import numpy as np

from rotcop_cli.mcmc.state import State
from rotcop_cli.model.spec import MixturePrior
from rotcop_cli.numerics import Array

FEWEST_LOOKS = 50


class Effort(NamedTuple):
    visits: Array  # (T,) pair updates per corner and sweep
    partners: Array  # (T, K) the relative chance of being a pair's second corner
    rescales: Array  # (K,) the chance of a `rescale` in a sweep
    overall: Array  # (K,) the relative chance of being in a `transfer`
    transfers: Array  # (1,) pairs that `transfer` visits in a sweep


def even_effort(prior: MixturePrior) -> Effort:
    steps, components = len(prior.a), len(prior.base)
    trials = 5 * steps if prior.learn_a else prior.a.sum()
    transfers = min(4, round(np.sqrt(trials) / 4)) if components > 1 else 0
    flat = np.ones((steps, components))
    return Effort(
        np.ones(steps), flat, np.full(components, 0.3), flat[0].copy(), np.array([transfers])
    )


class Pilot:
    """Running moments of pi and of log theta, from looks at the state a few iterations apart."""

    def __init__(self, steps: int, components: int) -> None:
        self.sums = np.zeros((5, 2, steps, components))

    def observe(self, state: State) -> None:
        looks, first, second, jumps, last = self.sums
        now = np.stack([np.exp(state.log_pi / 2), np.log(state.excess)])
        if looks.flat[0]:
            jumps += (now - last) ** 2
        looks += 1
        first += now
        second += now * now
        last[:] = now

    def allocate(self, effort: Effort) -> None:
        looks, first, second, jumps, _ = self.sums
        n = looks.flat[0]
        if n < FEWEST_LOOKS:
            return
        # For an autoregression of order 1, this is the autocorrelation time in looks.
        slowness = np.clip(4 * (second - first**2 / n) / (jumps + 1e-12) - 1, 1, 100)
        by_step = slowness.max(axis=(0, 2))
        effort.visits[:] = np.clip(by_step / by_step.mean(), 0.6, 2.5)
        weights = second[0] / n
        effort.partners[:] = weights + 0.5 / weights.shape[1]
        effort.overall[:] = effort.partners.mean(axis=0)
        # The lighter a corner, the more its thetas follow beta and the less they inform it.
        effort.rescales[:] = np.clip(np.mean(weights < 0.15, axis=0) ** 2, 0.1, 1.0)
