"""The collapsed sampler for many corners: rows keep their allocations and pi is integrated out."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rotcop_cli.models.mixture.moves.allocated import Grouped, make_grouped
from rotcop_cli.models.mixture.moves.beta import draw_beta, draw_beta_and_idle_theta
from rotcop_cli.models.mixture.moves.trial_count import births_and_deaths
from rotcop_cli.models.mixture.moves.trials import (
    draw_omega,
    draw_weights,
    given_counts,
    redraw_trials,
)
from rotcop_cli.models.mixture.prior import MixturePrior
from rotcop_cli.models.mixture.sampler import MixtureSampler
from rotcop_cli.models.mixture.sparse.relabel import (
    Pairing,
    make_pairing,
    pair_corners,
    relabel,
    weigh_exchanges,
)
from rotcop_cli.models.mixture.sparse.shortlist import Shortlist, make_shortlist, reallocate
from rotcop_cli.models.mixture.sparse.theta import Fits, make_fits, update_theta
from rotcop_cli.models.mixture.state import State, Tuning, Work
from rotcop_cli.models.rotations.problem import Data, Problem
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.jit import kernel

EMPTY_ON_SHORTLIST = 32  # expected, were every corner empty
# Slowest to mix are corners that switch on and off together with a trial, and not theta. So a sweep
# scans the trials more often, and theta less, as far as the scans' cost in every corner allows.
MOST_SCANS, CORNERS_SCANNED = 3, 192
THETA_TIMES_SCANS = 1.2  # the chance of a theta update, times the scans


class Allocations(NamedTuple):
    z: Array  # (rows,) each row's corner
    pairing: Pairing
    grouped: Grouped
    short: Shortlist
    fits: Fits


@kernel
def sweep(
    rng: Generator,
    data: Data,
    prior: MixturePrior,
    state: State,
    tuning: Tuning,
    allocations: Allocations,
    work: Work,
    sizes: Array,
    scans: int,
    iterations: int,
) -> None:
    steps, (z, pairing, grouped, short, fits) = len(state.excess), allocations
    for _ in range(iterations):
        reallocate(rng, data, prior.base, state, z, grouped, short)
        if rng.random() * scans < THETA_TIMES_SCANS:
            pair_corners(rng, data, pairing)
            for t in range(steps):
                update_theta(rng, data, prior, state, z, t, grouped, fits, tuning)
                weigh_exchanges(data, prior, state, z, t, grouped, fits, pairing)
            relabel(rng, data, prior, state, z, pairing)
        draw_beta_and_idle_theta(rng, prior, state, work.by_step)
        draw_beta(rng, prior, state)
        evidence = given_counts(state, work.by_cell)
        if prior.learn_a:
            births_and_deaths(rng, sizes, prior, state, evidence, work)
        for _scan in range(scans):
            redraw_trials(rng, prior, state, evidence, work)


@kernel
def complete(rng: Generator, prior: MixturePrior, state: State, work: Work) -> None:
    """Draw what the sweep integrates out."""
    draw_weights(rng, prior.base, state, work.log_pi)
    draw_omega(rng, prior.base, state, work.whole_by_corner)


class SparseSampler(MixtureSampler):
    warmup, thin = 1000, 8

    def __init__(self, problem: Problem, rng: Generator) -> None:
        super().__init__(problem, rng)
        u = problem.u
        self.sizes = np.diff(self.data.starts)
        m, codes = u.shape[1], self.data.corners
        components = len(codes)
        self.scans = min(max(CORNERS_SCANNED // components, 1), MOST_SCANS)
        pairing = make_pairing(self.data)
        # Each row starts in the corner of its own orthant, or anywhere if that is not in the model.
        own = pairing.index_of[(u > 0.5) @ (1 << np.arange(m))]
        z = np.where(own < 0, rng.integers(components, size=len(u)), own)
        np.add.at(self.state.counts, (np.repeat(np.arange(len(self.prior.a)), self.sizes), z), 1)
        short = make_shortlist(self.data, min(1.0, EMPTY_ON_SHORTLIST / components))
        grouped = make_grouped(problem.family, u, self.data)
        self.allocations = Allocations(z, pairing, grouped, short, make_fits(self.data))

    def advance(self, iterations: int) -> None:
        sweep(
            self.rng,
            self.data,
            self.prior,
            self.state,
            self.tuning,
            self.allocations,
            self.work,
            self.sizes,
            self.scans,
            iterations,
        )

    def draw(self) -> dict[str, Array]:
        complete(self.rng, self.prior, self.state, self.work)
        return super().draw()

    def arrays(self) -> dict[str, Array]:
        return super().arrays() | {"z": self.allocations.z}
