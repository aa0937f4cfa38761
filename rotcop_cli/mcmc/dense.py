"""The collapsed sampler for few corners: every density is cached and allocations are summed out."""

import math

import numpy as np
from numpy.random import Generator

from rotcop_cli.copulas.density import density
from rotcop_cli.mcmc.effort import Effort, Pilot, even_effort
from rotcop_cli.mcmc.mixture import MixtureSampler
from rotcop_cli.mcmc.moves.beta import draw_beta
from rotcop_cli.mcmc.moves.counts import draw_counts
from rotcop_cli.mcmc.moves.pair import Pair, Scratch, Side, update_pair
from rotcop_cli.mcmc.moves.rescale import rescale
from rotcop_cli.mcmc.moves.transfer import transfer
from rotcop_cli.mcmc.moves.trial_count import BIRTHS_PER_STEP, births_and_deaths
from rotcop_cli.mcmc.moves.trials import draw_omega, draw_weights, redraw_trials
from rotcop_cli.mcmc.sampler import WATCH
from rotcop_cli.mcmc.state import Data, State, Tuning, Work, make_work
from rotcop_cli.model.spec import MixturePrior, Model
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner, kernel
from rotcop_cli.numerics.random import below, categorical


@inner
def _partner(rng: Generator, chances: Array, j: int, others: Array) -> int:
    vector.copy(chances, others)
    others[j] = 0.0
    return categorical(rng, others, vector.total(others))


@inner
def _update_step(
    rng: Generator,
    data: Data,
    prior: MixturePrior,
    state: State,
    tuning: Tuning,
    effort: Effort,
    scratch: Scratch,
    work: Work,
    t: int,
) -> None:
    """Give each corner of step t its turn as the first of a pair."""
    components, lo = data.corners.size, data.starts[t]
    first = below(rng, components)
    for turn in range(int(effort.visits[t] * components + rng.random())):
        j = k = (first + turn) % components
        if components > 1:
            k = _partner(rng, effort.partners[t], j, work.by_corner)
        pair = Pair(
            Side(j, data.corners[j], prior.base[j] + state.lagged[t, j], prior.d[j], state.beta[j]),
            Side(k, data.corners[k], prior.base[k] + state.lagged[t, k], prior.d[k], state.beta[k]),
            lo,
            data.starts[t + 1] - lo,
            prior.excess_max,
        )
        walks, accepted = update_pair(
            rng, scratch, pair, work.pi[t], state.excess[t], tuning.scale[t, j]
        )
        tuning.tried[t, j] += walks
        tuning.accepted[t, j] += accepted


@kernel
def sweep(
    rng: Generator,
    data: Data,
    prior: MixturePrior,
    state: State,
    tuning: Tuning,
    effort: Effort,
    scratch: Scratch,
    work: Work,
    stale: bool,
    iterations: int,
) -> None:
    (steps, components), starts, pi = state.excess.shape, data.starts, work.pi
    for t in range(steps if stale else 0):
        for k in range(components):
            f = scratch.f[k, starts[t] : starts[t + 1]]
            density(data.rows, data.corners[k], starts[t], state.excess[t, k], f)

    for _ in range(iterations):
        for t in range(steps):
            for k in range(components):
                pi[t, k] = math.exp(state.log_pi[t, k])
            _update_step(rng, data, prior, state, tuning, effort, scratch, work, t)
            left = scratch.lines[0, : starts[t + 1] - starts[t]]
            draw_counts(rng, scratch.f, starts[t], pi[t], left, state.counts[t])
        if prior.learn_a:
            births = BIRTHS_PER_STEP * steps
            births_and_deaths(rng, data, prior, state, births, work.by_step, work.by_corner)
        redraw_trials(rng, prior, state, work.by_corner, work.whole_by_corner)
        draw_weights(rng, prior.base, state)
        draw_omega(rng, prior.base, state, work.whole_by_corner)
        draw_beta(rng, prior, state)
        for t in range(steps):
            for k in range(components):
                pi[t, k] = math.exp(state.log_pi[t, k])
        for k in range(components):
            if rng.random() < effort.rescales[k]:
                rescale(rng, data, prior, state, scratch, pi, k, work.by_step, work.by_row)
        for _ in range(effort.transfers[0]):
            j = categorical(rng, effort.overall, vector.total(effort.overall))
            k = _partner(rng, effort.overall, j, work.by_corner)
            transfer(rng, data, prior, state, scratch, work, j, k)


class DenseSampler(MixtureSampler):
    warmup, thin = 500, 3

    def __init__(self, model: Model, u: Array, starts: Array, rng: Generator) -> None:
        super().__init__(model, u, starts, rng)
        steps, components = self.state.excess.shape
        rows = self.data.rows
        self.scratch = Scratch(rows, np.zeros((components, len(u))), np.zeros_like(rows.work[:3]))
        self.work = make_work(self.state, len(u))
        self.effort = even_effort(self.prior)
        self.pilot = Pilot(steps, components)
        self.stale = True

    def advance(self, iterations: int) -> None:
        sweep(
            self.rng,
            self.data,
            self.prior,
            self.state,
            self.tuning,
            self.effort,
            self.scratch,
            self.work,
            self.stale,
            iterations,
        )
        self.stale = False

    def watch(self, done: int, warmup: int) -> None:
        if done > warmup // 5:
            self.pilot.observe(self.state)
        if done + WATCH > warmup:
            self.pilot.allocate(self.effort)

    def arrays(self) -> dict[str, Array]:
        return super().arrays() | self.effort._asdict() | {"pilot": self.pilot.sums}
