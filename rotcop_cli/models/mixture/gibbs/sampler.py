"""The paper's own sampler. It mixes slowly, and is here for comparison."""

import numpy as np
from numpy.random import Generator

from rotcop_cli.models.mixture.gibbs.moves import draw_allocations, draw_eta, propose_theta
from rotcop_cli.models.mixture.moves.allocated import Grouped, group_rows, make_grouped
from rotcop_cli.models.mixture.moves.beta import draw_beta
from rotcop_cli.models.mixture.moves.trials import draw_omega, draw_weights
from rotcop_cli.models.mixture.prior import MixturePrior
from rotcop_cli.models.mixture.sampler import MixtureSampler
from rotcop_cli.models.mixture.state import State, Tuning, Work
from rotcop_cli.models.rotations.problem import Data, Problem
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.jit import kernel


@kernel
def sweep(
    rng: Generator,
    data: Data,
    prior: MixturePrior,
    state: State,
    tuning: Tuning,
    scratch: tuple[Work, Grouped, Array, Array, Array],
    iterations: int,
) -> None:
    steps, (work, grouped, z, f, eta_chances) = len(state.excess), scratch
    for _ in range(iterations):
        for t in range(steps):
            draw_allocations(rng, data, state, z, t, f, work.by_corner)
        draw_weights(rng, prior.base, state, work.log_pi)
        draw_eta(rng, prior, state, work.log_pi, eta_chances)
        draw_omega(rng, prior.base, state, work.whole_by_corner)
        for t in range(steps):
            group_rows(data, z, t, grouped)
            propose_theta(rng, data, prior, state, grouped, t, tuning)
        draw_beta(rng, prior, state)


class GibbsSampler(MixtureSampler):
    warmup, thin = 3000, 10

    def __init__(self, problem: Problem, rng: Generator) -> None:
        super().__init__(problem, rng)
        u = problem.u
        grouped = make_grouped(problem.family, u, self.data)
        self.scratch = (
            self.work,
            grouped,
            np.zeros(len(u), np.int64),
            np.zeros((len(problem.corners), len(grouped.line))),
            np.zeros(self.prior.a.max() + 1),
        )

    def advance(self, iterations: int) -> None:
        sweep(self.rng, self.data, self.prior, self.state, self.tuning, self.scratch, iterations)

    def adapt_scales(self, batch: int) -> None:
        kappa, tried, accepted = self.tuning
        rate = accepted / tried
        kappa *= 1.01 ** (np.sqrt(batch) * ((rate < 0.3).astype(int) - (rate > 0.4)))
        np.clip(kappa, 0.01, 1e6, out=kappa)
