"""Spend the dense sweep's time where the warm-up mixed worst."""

from typing import NamedTuple

import numpy as np

from rotcop_cli.copulas.corners import digits
from rotcop_cli.mcmc.state import State
from rotcop_cli.model.spec import MixturePrior
from rotcop_cli.numerics import Array

FEWEST_LOOKS = 100
VISITS = 0.8  # on average over the steps
FEWEST_SWEEPS, MOST_SWEEPS = 3, 16  # in an iteration; the warm-up has the fewest


class Effort(NamedTuple):
    sweeps: Array  # (1,) in an iteration; the rest are for each sweep, on average
    visits: Array  # (T,) pair updates per corner
    rescales: Array  # (K,) tries of `rescale`
    transfers: Array  # (1,) pairs that `transfer` visits
    partners: Array  # (T, K) the relative chance of being a pair's second corner
    overall: Array  # (K,) the relative chance of being in a `transfer`
    overlap: Array  # (K, K) the mean over pairs of variables of +1 or -1, as two corners agree


def even_effort(prior: MixturePrior, corners: tuple[str, ...]) -> Effort:
    steps, components, m = len(prior.a), len(corners), len(corners[0])
    signs = 2 * digits(corners) - 1
    return Effort(
        sweeps=np.array([FEWEST_SWEEPS]),
        visits=np.full(steps, VISITS),
        rescales=np.full(components, 0.3),
        transfers=np.array([0.5 * (components > 1 and prior.a.any())]),
        partners=np.ones((steps, components)),
        overall=np.ones(components),
        overlap=((signs @ signs.T) ** 2 - m) / (m * (m - 1)),
    )


class Pilot:
    """Running moments of pi, theta and omega, from a look at the state after each iteration."""

    def __init__(self, steps: int, components: int) -> None:
        self.sums = np.zeros((5, 2 * steps + 1, components))

    def observe(self, state: State) -> None:
        looks, first, second, jumps, last = self.sums
        now = np.vstack([np.sqrt(state.pi), np.log(state.excess), np.exp(state.log_omega / 2)])
        if looks.flat[0]:
            jumps += (now - last) ** 2
        looks += 1
        first += now
        second += now * now
        last[:] = now


def allocate(effort: Effort, pilots: list[Pilot]) -> None:
    """From all chains' warm-ups: one alone is too noisy a guide."""
    looks, first, second, jumps, _ = np.sum([pilot.sums for pilot in pilots], axis=0)
    n, steps = looks.flat[0], len(effort.visits)
    if n < FEWEST_LOOKS:
        return
    # For an autoregression of order 1, this is the autocorrelation time in looks.
    slowness = np.clip(4 * (second - first**2 / n) / (jumps + 1e-12) - 1, 1, 100)
    by_step = np.sort(np.hstack([slowness[:steps], slowness[steps:-1]]))[:, -2:].mean(axis=1)
    surplus = by_step - 0.5
    effort.visits[:] = VISITS * np.clip(surplus / surplus.mean(), 0.6, 2.5)
    # Half an autocorrelation time loses little, and spares tests, draws and their scoring.
    slowest = FEWEST_SWEEPS * max(np.quantile(by_step, 0.9), slowness[-1].max())
    effort.sweeps[0] = np.clip(round(slowest / 2), FEWEST_SWEEPS, MOST_SWEEPS)
    weights = second[:steps] / n
    effort.partners[:] = weights + 0.5 / weights.shape[1]
    effort.overall[:] = effort.partners.mean(axis=0) * slowness[-1]
    # The lighter a corner, the more its thetas follow beta and the less they inform it.
    effort.rescales[:] = np.clip(2 * np.mean(weights < 0.15, axis=0) ** 2, 0.1, 1.2)
    if effort.transfers[0]:
        effort.transfers[0] = np.clip(3 * (slowness[-1].max() / by_step.mean() - 1), 0.2, 6)
