"""The sampler of the persistent model."""

from typing import Any

import numpy as np
from numpy.random import Generator

from rotcop_cli import copulas
from rotcop_cli.models.persistent import likelihood, tuning
from rotcop_cli.models.persistent.hamiltonian import make_iterate
from rotcop_cli.models.persistent.latent_sampler import LatentSampler
from rotcop_cli.models.rotations.cache import make_cache
from rotcop_cli.models.rotations.problem import Problem
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.jit import kernel

_iterate = make_iterate(likelihood.slopes, likelihood.log_likelihood)


@kernel
def iterate(rng: Generator, given: Any, thin: int, trace: Array) -> None:
    _iterate(rng, given, thin, trace)


class PersistentSampler(LatentSampler):
    kernel = iterate
    monitored = ("pi", "theta", "season_scale", "recent_scale", "persistence")

    def __init__(self, problem: Problem, rng: Generator) -> None:
        self.problem, data = problem, problem.data()
        steps, components = len(problem.starts) - 1, len(problem.corners)
        terms = likelihood.Terms(
            data,
            make_cache(problem.table),
            problem.prior.excess_max,
            pi=np.zeros((steps, components)),
            excess=np.zeros((steps, components)),
            scratch=np.zeros_like(data.rows.work[:2]),
        )
        self.start(rng, problem.prior.series(components, steps), terms, len(problem.u))

    def variables(self, *state: Array) -> dict[str, Array]:
        (position, value, recent), problem = state, self.problem
        pi, excess = problem.prior.weights_and_excess(*np.split(value.transpose(0, 2, 1), 2, 2))
        parts = self.make_up(position, recent)
        for name in ("level", "season", "recent"):
            parts[name] = np.stack(np.split(parts[name], 2, axis=1), axis=1)
        return {"pi": pi, "theta": excess + copulas.family(problem.family).INDEPENDENCE} | parts

    def upgraded(self, saved: dict[str, Array], version: str) -> dict[str, Array]:
        """Before 0.4, each group's shared settings began one more line of its series."""
        if "tallies" in saved:
            width = self.path.position.own.shape[1]
            for name in ("position", "spread"):
                own, shared = saved[name][:, :-1, :width], saved[name][:, -1, :3]
                saved[name] = np.concatenate([own.ravel(), shared.ravel()])
            saved["chance"], saved["accepted"] = saved["tallies"][:2]
            self._set_step(saved["step"][0], tuning.LONGEST)
        return super().upgraded(saved, version)
