"""The sampler of the persistent model."""

import numpy as np
from numpy.random import Generator

from rotcop_cli import copulas
from rotcop_cli.kernels.theta_table import make_cache
from rotcop_cli.latent import series
from rotcop_cli.latent.sampler import LatentSampler
from rotcop_cli.latent.target import Target, compile_target
from rotcop_cli.mcmc.hmc.transition import State
from rotcop_cli.models.persistent.likelihood import Likelihood, log_likelihood, slopes
from rotcop_cli.models.rotations.problem import Problem
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.jit import kernel

_iterate, _survey = compile_target(log_likelihood, slopes)


@kernel
def iterate(rng: Generator, target: Target, state: State, thin: int, trace: Array) -> None:
    _iterate(rng, target, state, thin, trace)


@kernel
def survey(target: Target, power: float, point: Array, gradient: Array) -> tuple[float, float]:
    return _survey(target, power, point, gradient)


class PersistentSampler(LatentSampler):
    kernels = iterate, survey
    monitored = ("pi", "theta", "season_scale", "recent_scale", "persistence")

    def __init__(self, problem: Problem, rng: Generator) -> None:
        self.problem, data = problem, problem.data()
        steps, components = len(problem.starts) - 1, len(problem.corners)
        likelihood = Likelihood(
            data,
            make_cache(problem.table),
            problem.prior.excess_max,
            pi=np.zeros((steps, components)),
            excess=np.zeros((steps, components)),
            scratch=np.zeros_like(data.rows.work[:2]),
        )
        self.start(rng, problem.prior.series(components, steps), likelihood, len(problem.u))

    def variables(self, positions: Array) -> dict[str, Array]:
        values, parts = series.evaluate(self.prior, positions)
        pi, excess = self.problem.prior.weights_and_excess(*np.split(values, 2, axis=2))
        for name in ("level", "season", "recent"):  # the weights' series, and then the thetas'
            parts[name] = np.stack(np.split(parts[name], 2, axis=1), axis=1)
        independence = copulas.family(self.problem.family).INDEPENDENCE
        return {"pi": pi, "theta": excess + independence} | parts
