"""The collapsed sampler for few corners: every density is cached and allocations are summed out.

An iteration runs a few sweeps on the posterior that the table of densities implies, and then
accepts or undoes them all by the ratio of the true likelihood to the table's. That is exact
provided the sweeps are reversible, which is why coins choose the direction of every loop.
"""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.random import Generator

from rotcop_cli.copulas.mixture import log_likelihood
from rotcop_cli.copulas.table import approximate
from rotcop_cli.mcmc.effort import Effort, Pilot, allocate, even_effort
from rotcop_cli.mcmc.mixture import MixtureSampler
from rotcop_cli.mcmc.moves.beta import draw_beta
from rotcop_cli.mcmc.moves.cache import Cache, cached_log_likelihood, make_cache
from rotcop_cli.mcmc.moves.counts import draw_counts
from rotcop_cli.mcmc.moves.pair import update_steps
from rotcop_cli.mcmc.moves.rescale import rescale
from rotcop_cli.mcmc.moves.transfer import transfer
from rotcop_cli.mcmc.moves.trial_count import births_and_deaths
from rotcop_cli.mcmc.moves.trials import draw_omega, draw_weights, redraw_trials
from rotcop_cli.mcmc.problem import Problem
from rotcop_cli.mcmc.state import State, Tuning, Work
from rotcop_cli.model.spec import MixturePrior
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.jit import kernel
from rotcop_cli.numerics.random import either_way


@kernel
def sweep(
    rng: Generator,
    cache: Cache,
    prior: MixturePrior,
    state: State,
    tuning: Tuning,
    effort: Effort,
    work: Work,
    stale: bool,
    sweeps: int,
) -> float:
    """Returns the table's log likelihood at the end."""
    (steps, components), table = state.excess.shape, cache.table
    for t in range(steps if stale else 0):
        for k in range(components):
            f = cache.f[k, table.starts[t] : table.starts[t + 1]]
            approximate(table, t, k, math.log(state.excess[t, k]), f)

    for _ in range(sweeps):
        for stage in either_way(rng, 5):
            if stage == 0:
                update_steps(rng, cache, prior, state, tuning, effort, work)
            elif stage == 1:
                draw_counts(rng, cache, state)
                for part in either_way(rng, 2):
                    if part == 0:
                        redraw_trials(rng, prior, state, work)
                    elif prior.learn_a:
                        births_and_deaths(rng, table.sizes, prior, state, work)
                draw_weights(rng, prior.base, state, work.log_pi)
                draw_omega(rng, prior.base, state, work.whole_by_corner)
            elif stage == 2:
                draw_beta(rng, prior, state)
            elif stage == 3:
                for k in either_way(rng, components):
                    for _attempt in range(int(effort.rescales[k] + rng.random())):
                        rescale(rng, cache, prior, state, work, k)
            else:
                for _pair in range(int(effort.transfers[0] + rng.random())):
                    transfer(rng, cache, prior, state, work, effort.overall)
    return cached_log_likelihood(cache, state.pi)


class DenseSampler(MixtureSampler):
    warmup, thin = 150, 1

    def __init__(self, problem: Problem, rng: Generator) -> None:
        super().__init__(problem, rng)
        self.cache, self.line = make_cache(problem.table), np.zeros_like(self.data.rows.work[:2])
        self.effort, self.pilot = (
            even_effort(self.prior, problem.model.corners),
            Pilot(*self.state.pi.shape),
        )
        self.before = State(*map(np.copy, self.state))
        self.gap: float | None = None  # the true log likelihood less the table's, as things stand

    def _sweep(self, sweeps: int) -> float:
        """Returns the gap. With no sweeps, this rebuilds the cache from the state."""
        state, settings = self.state, (self.tuning, self.effort, self.work, sweeps == 0, sweeps)
        tabled = sweep(self.rng, self.cache, self.prior, state, *settings)
        return log_likelihood(*self.data, state.pi, state.excess, self.line) - tabled

    def advance(self, iterations: int) -> None:
        if self.gap is None:
            self.gap = self._sweep(0)
        for _ in range(iterations):
            list(map(np.copyto, self.before, self.state))
            gap = self._sweep(int(self.effort.sweeps[0]))
            if gap - self.gap > -self.rng.standard_exponential():
                self.gap = gap
            else:
                list(map(np.copyto, self.state, self.before))
                self.gap = self._sweep(0)

    def watch(self, done: int, warmup: int) -> None:
        if done > warmup // 8:
            self.pilot.observe(self.state)

    def settle(self, team: Sequence[Self]) -> None:
        allocate(self.effort, [sampler.pilot for sampler in team])

    def arrays(self) -> dict[str, Array]:
        return super().arrays() | self.effort._asdict() | {"pilot": self.pilot.sums}
