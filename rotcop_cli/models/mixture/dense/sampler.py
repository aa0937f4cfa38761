"""The collapsed sampler for few corners, with a surrogate transition.

An iteration runs a few sweeps on the posterior that the table of densities implies, and then
accepts or undoes them all by the ratio of the true likelihood to the table's. That is exact
provided the sweeps are reversible. So their order reads the same backwards, or coins choose it.
omega is integrated out until the end.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from rotcop_cli.copulas.mixture import log_likelihood
from rotcop_cli.kernels.theta_table import Cache, draw_counts, make_cache, refresh
from rotcop_cli.mcmc.sampler import Retuning
from rotcop_cli.models.draws import spread_out
from rotcop_cli.models.mixture.dense.history import WINDOW_LENGTH, History, Window, latest
from rotcop_cli.models.mixture.dense.independence import Points, independence_moves, make_points
from rotcop_cli.models.mixture.dense.pair import update_pairs
from rotcop_cli.models.mixture.dense.proposal import Proposal, fit_proposal, initial_proposal
from rotcop_cli.models.mixture.dense.rescale import rescale
from rotcop_cli.models.mixture.dense.schedule import (
    Schedule,
    allocate,
    initial_schedule,
    start_independence_moves,
)
from rotcop_cli.models.mixture.dense.transfer import transfer_trials
from rotcop_cli.models.mixture.lags import lagged_sum
from rotcop_cli.models.mixture.moves.beta import draw_beta
from rotcop_cli.models.mixture.moves.trial_count import births_and_deaths
from rotcop_cli.models.mixture.moves.trials import (
    draw_omega,
    draw_weights,
    given_counts,
    given_weights,
    redraw_trials,
)
from rotcop_cli.models.mixture.prior import MixturePrior
from rotcop_cli.models.mixture.sampler import MixtureSampler
from rotcop_cli.models.mixture.state import State, Tuning, Work
from rotcop_cli.models.rotations.problem import Data, Problem
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import kernel, pasted
from rotcop_cli.numerics.random import accept, either_way

FEWEST_DRAWS = 25  # in all chains, to learn from


class Workspace(NamedTuple):
    """What the moves need beside the state."""

    cache: Cache
    tuning: Tuning
    schedule: Schedule
    proposal: Proposal
    points: Points
    work: Work


class Rollback(NamedTuple):
    """The memory of the state, as one flat array, and what it takes to undo an iteration."""

    now: Array
    before: Array
    gap: Array  # (1,) the true log likelihood less the table's, at `before`; NaN until it is known
    scratch: Array  # (2, rows in a step)


@pasted
def _update_trials(rng: Generator, prior: MixturePrior, state: State, workspace: Workspace) -> None:
    """Redraw the trials, given either fresh allocation counts or pi."""
    cache, work = workspace.cache, workspace.work
    counted = rng.random() < workspace.schedule.counted[0]
    if counted:
        draw_counts(rng, cache, state.pi, state.excess, state.counts)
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
    rng: Generator, prior: MixturePrior, state: State, workspace: Workspace, order: range
) -> None:
    """One sweep of the four kinds of move on the weights and thetas, in this order."""
    cache, tuning, schedule, fitted, points, work = workspace
    for stage in order:
        if stage == 0:
            independence_moves(
                rng, cache, prior, state, fitted, schedule.independence, points, work
            )
        elif stage == 1:
            update_pairs(rng, cache, prior, state, tuning, schedule, work)
        elif stage == 2:
            for k in either_way(rng, state.beta.size):
                if rng.random() < schedule.rescales[k]:
                    rescale(rng, cache, prior, state, fitted, work, k)
        else:
            for _ in range(int(schedule.transfers[0] + rng.random())):
                transfer_trials(rng, cache, prior, state, work, schedule.overall)


@kernel
def iterate(
    rng: Generator,
    data: Data,
    prior: MixturePrior,
    state: State,
    workspace: Workspace,
    rollback: Rollback,
    thin: int,
    trace: Array,
) -> None:
    """Fill each line of `trace` with the state's memory, after `thin` more iterations."""
    pi, excess, (now, before, gap, scratch) = state.pi, state.excess, rollback
    rows, starts, codes = data
    has_trials = prior.learn_a or prior.a.any()
    tabled = refresh(workspace.cache, pi, excess)
    if math.isnan(gap[0]):
        gap[0] = log_likelihood(rows, starts, codes, pi, excess, scratch) - tabled
    for iteration in range(len(trace) * thin):
        vector.copy(now, before)
        order = either_way(rng, 4)  # one coin for all sweeps, so that no move follows itself
        for turn in range(workspace.schedule.sweeps[0] + 1):
            if turn:
                _update_steps(rng, prior, state, workspace, order)
            draw_beta(rng, prior, state)
            if has_trials:
                _update_trials(rng, prior, state, workspace)
        draw_omega(rng, prior.base, state, workspace.work.whole_by_corner)

        tabled = refresh(workspace.cache, pi, excess)
        new_gap = log_likelihood(rows, starts, codes, pi, excess, scratch) - tabled
        if accept(rng, new_gap - gap[0]):
            gap[0] = new_gap
        else:
            vector.copy(before, now)
            refresh(workspace.cache, pi, excess)
        vector.copy(now, trace[iteration // thin])


class DenseSampler(MixtureSampler, Retuning):
    warmup, thin = 100, 1

    def __init__(self, problem: Problem, rng: Generator) -> None:
        super().__init__(problem, rng)
        steps, components = self.state.pi.shape
        # The state lies in one block of memory, so that the kernel can copy it all at once.
        self.layout = np.dtype([("", array.dtype, array.shape) for array in self.state])
        self.memory = np.array([tuple(self.state)], self.layout).view(np.int64)
        self.state = State(*(array[0] for array in self._unpacked(self.memory[None])))
        scratch = np.zeros_like(self.data.rows.work[:2])
        self.rollback = Rollback(self.memory, self.memory.copy(), np.array([math.nan]), scratch)

        self.schedule = initial_schedule(self.prior, problem.corners, len(problem.u))
        self.proposal = initial_proposal(problem.table.sizes, components)
        self.points, cache = make_points(steps, components), make_cache(problem.table)
        self.workspace = Workspace(
            cache, self.tuning, self.schedule, self.proposal, self.points, self.work
        )
        self.history: History | None = History(steps, components)

    def _unpacked(self, trace: Array) -> State:
        """Views of some copies of the state's memory. Each array has a first axis of draws."""
        return State(*(trace.view(self.layout)[name][:, 0] for name in self.layout.names or ()))

    def _trace(self, count: int, thin: int) -> Array:
        given = self.data, self.prior, self.state, self.workspace, self.rollback
        iterate(self.rng, *given, thin, trace := np.zeros((count, self.memory.size), np.int64))
        return trace

    def advance(self, iterations: int) -> None:
        self._trace(1, iterations)

    def take(self, count: int, thin: int) -> dict[str, Array]:
        return self.named(self._unpacked(self._trace(count, thin)))

    def adapt(self, done: int, warmup: int) -> None:
        if self.history and done > warmup // 8:
            self.history.observe(self.prior.base, self.state)

    @staticmethod
    def adaptation_windows(warmup: int) -> list[int]:
        """The proposal is fitted at the first of these, and tried out until the second."""
        return [2 * warmup // 5, warmup]

    @classmethod
    def adapt_jointly(cls, samplers: Sequence[Self], done: int, warmup: int) -> None:
        histories, lead = [sampler.history for sampler in samplers if sampler.history], samplers[0]
        if not histories or len(histories) * histories[0].count[0] < FEWEST_DRAWS:
            return
        fit_proposal(lead.proposal, lead.prior.d, latest(histories, WINDOW_LENGTH))
        tried, accepted = np.sum([sampler.points.tally for sampler in samplers], axis=0)
        if tried.any():
            since = latest(histories, warmup - cls.adaptation_windows(warmup)[0])
            allocate(lead.schedule, since, accepted / tried)
        else:
            start_independence_moves(lead.schedule)
        for sampler in samplers[1:]:
            list(map(np.copyto, sampler.proposal + sampler.schedule, lead.proposal + lead.schedule))

    @classmethod
    def retune(cls, samplers: Sequence[Self], draws: Callable[[str], Array]) -> None:
        """Fit the proposal again. If the draws span two modes, it can then jump between them."""
        lead, some = samplers[0], spread_out(draws("beta").shape[1], 3 * WINDOW_LENGTH)
        eta, pi, theta, beta, omega = (
            draws(name)[:, some] for name in ("eta", "pi", "theta", "beta", "omega")
        )
        alpha = [
            [lead.prior.base + lagged_sum(x, lead.prior.lags.tolist()) for x in chain]
            for chain in eta
        ]
        excess, beta = (
            np.clip(x, 1e-30, 1e30) for x in (theta - lead.independence, beta[:, :, None])
        )
        fit_proposal(
            lead.proposal,
            lead.prior.d,
            Window(np.array(alpha), pi, excess, beta, omega[:, :, None]),
        )
        for sampler in samplers:
            list(map(np.copyto, sampler.proposal, lead.proposal))
            start_independence_moves(sampler.schedule)
            sampler.history, sampler.points.tally[:] = History(*pi.shape[2:]), 0

    def end_batch(self, done: int, warmup: int) -> tuple[float, float]:
        if done > warmup:
            self.history = None
        return super().end_batch(done, warmup)

    def arrays(self) -> dict[str, Array]:
        learned = {f"schedule_{name}": v for name, v in self.schedule._asdict().items()}
        learned |= {f"proposal_{name}": v for name, v in self.proposal._asdict().items()}
        if self.history:
            learned |= {"history": self.history.ring, "history_count": self.history.count}
        return super().arrays() | learned | {"tally": self.points.tally}
