"""The collapsed sampler for few corners, in which the allocations are summed out.

An iteration runs a few sweeps on the posterior that the table of densities implies, and then
accepts or undoes them all by the ratio of the true likelihood to the table's. That is exact
provided the sweeps are reversible. So their order reads the same backwards, or coins choose it.
omega is integrated out until the end.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from rotcop_cli.copulas.mixture import log_likelihood
from rotcop_cli.mcmc import guide
from rotcop_cli.mcmc.effort import Effort, allocate, try_the_guide, unguided_effort
from rotcop_cli.mcmc.guide import Guide
from rotcop_cli.mcmc.mixture import MixtureSampler
from rotcop_cli.mcmc.moves.beta import draw_beta
from rotcop_cli.mcmc.moves.cache import Cache, make_cache, refresh
from rotcop_cli.mcmc.moves.counts import draw_counts
from rotcop_cli.mcmc.moves.handover import hand_over
from rotcop_cli.mcmc.moves.pair import update_pairs
from rotcop_cli.mcmc.moves.redraw import Points, make_points, redraw_steps
from rotcop_cli.mcmc.moves.rescale import rescale
from rotcop_cli.mcmc.moves.trial_count import births_and_deaths
from rotcop_cli.mcmc.moves.trials import (
    draw_omega,
    draw_weights,
    given_counts,
    given_weights,
    redraw_trials,
)
from rotcop_cli.mcmc.packing import Packed
from rotcop_cli.mcmc.pilot import MOST_LOOKS, Pilot, latest
from rotcop_cli.mcmc.problem import Data, Problem
from rotcop_cli.mcmc.state import State, Tuning, Work
from rotcop_cli.model.spec import MixturePrior
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import kernel, pasted
from rotcop_cli.numerics.random import accept, either_way

FEWEST_LOOKS = 25  # in all chains, to learn from


class Kit(NamedTuple):
    """What the moves need beside the state."""

    cache: Cache
    tuning: Tuning
    effort: Effort
    guide: Guide
    points: Points
    work: Work


class Record(NamedTuple):
    """The memory of the state, as one line of words, and what it takes to undo an iteration."""

    now: Array
    before: Array
    gap: Array  # (1,) the true log likelihood less the table's, before; NaN until it is known
    lines: Array  # (2, rows in a step) scratch


@pasted
def _update_trials(rng: Generator, prior: MixturePrior, state: State, kit: Kit) -> None:
    cache, work, counted = kit.cache, kit.work, rng.random() < kit.effort.counted[0]
    if counted:
        draw_counts(rng, cache, state)
        evidence = given_counts(state, work.by_cell)
    else:
        evidence = given_weights(prior.base, state, work.by_cell)
    for part in either_way(rng, 2):
        if part == 0:
            redraw_trials(rng, prior, state, evidence, work)
        elif counted and prior.learn_a:
            births_and_deaths(rng, cache.table.sizes, prior, state, evidence, work)
    if counted:
        draw_weights(rng, prior.base, state, work.log_pi)
        refresh(cache, state.pi, state.excess)


@pasted
def _update_steps(
    rng: Generator, prior: MixturePrior, state: State, kit: Kit, order: range
) -> None:
    cache, tuning, effort, fitted, points, work = kit
    for stage in order:
        if stage == 0:
            redraw_steps(rng, cache, prior, state, fitted, effort.redraws, points, work)
        elif stage == 1:
            update_pairs(rng, cache, prior, state, tuning, effort, work)
        elif stage == 2:
            for k in either_way(rng, state.beta.size):
                if rng.random() < effort.rescales[k]:
                    rescale(rng, cache, prior, state, fitted, work, k)
        else:
            for _ in range(int(effort.handovers[0] + rng.random())):
                hand_over(rng, cache, prior, state, work, effort.overall)


@kernel
def iterate(
    rng: Generator,
    data: Data,
    prior: MixturePrior,
    state: State,
    kit: Kit,
    record: Record,
    thin: int,
    trace: Array,
) -> None:
    """Fill each line of `trace` with the state's memory, after `thin` more iterations."""
    pi, excess, (now, before, gap, lines) = state.pi, state.excess, record
    rows, starts, codes = data
    has_trials = prior.learn_a or prior.a.any()
    tabled = refresh(kit.cache, pi, excess)
    if math.isnan(gap[0]):
        gap[0] = log_likelihood(rows, starts, codes, pi, excess, lines) - tabled
    for iteration in range(len(trace) * thin):
        vector.copy(now, before)
        order = either_way(rng, 4)  # one coin for all sweeps, so that no move follows itself
        for turn in range(kit.effort.sweeps[0] + 1):
            if turn:
                _update_steps(rng, prior, state, kit, order)
            draw_beta(rng, prior, state)
            if has_trials:
                _update_trials(rng, prior, state, kit)
        draw_omega(rng, prior.base, state, kit.work.whole_by_corner)

        tabled = refresh(kit.cache, pi, excess)
        new_gap = log_likelihood(rows, starts, codes, pi, excess, lines) - tabled
        if accept(rng, new_gap - gap[0]):
            gap[0] = new_gap
        else:
            vector.copy(before, now)
            refresh(kit.cache, pi, excess)
        vector.copy(now, trace[iteration // thin])


class DenseSampler(MixtureSampler):
    warmup, thin = 100, 1

    def __init__(self, problem: Problem, rng: Generator) -> None:
        super().__init__(problem, rng)
        steps, components = self.state.pi.shape
        self.packed = Packed(self.state)
        self.state, words = State(*self.packed.arrays), self.packed.words
        lines = np.zeros_like(self.data.rows.work[:2])
        self.record = Record(words, words.copy(), np.array([math.nan]), lines)

        self.effort = unguided_effort(self.prior, problem.model.corners, len(problem.u))
        self.guide = guide.first_guide(problem.table.sizes, components)
        self.points, cache = make_points(steps, components), make_cache(problem.table)
        self.kit = Kit(cache, self.tuning, self.effort, self.guide, self.points, self.work)
        self.pilot: Pilot | None = Pilot(steps, components)

    def _trace(self, count: int, thin: int) -> Array:
        trace = self.packed.trace(count)
        iterate(self.rng, self.data, self.prior, self.state, self.kit, self.record, thin, trace)
        return trace

    def advance(self, iterations: int) -> None:
        self._trace(1, iterations)

    def take(self, count: int, thin: int) -> dict[str, Array]:
        return self.variables(State(*self.packed.unpack(self._trace(count, thin))))

    def watch(self, done: int, warmup: int) -> None:
        if self.pilot and done > warmup // 8:
            self.pilot.observe(self.prior.base, self.state)

    @staticmethod
    def meetings(warmup: int) -> list[int]:
        """The guide is fitted at the first, and tried out until the second."""
        return [2 * warmup // 5, warmup]

    @classmethod
    def meet(cls, team: Sequence[Self], warmup: int) -> None:
        pilots, lead = [sampler.pilot for sampler in team if sampler.pilot], team[0]
        if not pilots or len(pilots) * pilots[0].count[0] < FEWEST_LOOKS:
            return
        guide.fit(lead.guide, lead.prior.d, latest(pilots, MOST_LOOKS))
        tried, accepted = np.sum([sampler.points.tally for sampler in team], axis=0)
        if tried.any():
            since = latest(pilots, warmup - cls.meetings(warmup)[0])
            allocate(lead.effort, since, accepted / tried)
        else:
            try_the_guide(lead.effort)
        for sampler in team[1:]:
            list(map(np.copyto, sampler.guide + sampler.effort, lead.guide + lead.effort))

    def end_batch(self, done: int, warmup: int) -> tuple[float, float]:
        if done > warmup:
            self.pilot = None
        return super().end_batch(done, warmup)

    def arrays(self) -> dict[str, Array]:
        learned = self.effort._asdict() | {f"guide_{k}": v for k, v in self.guide._asdict().items()}
        if self.pilot:
            learned |= {"looks": self.pilot.ring, "looked": self.pilot.count}
        return super().arrays() | learned | {"tally": self.points.tally}
