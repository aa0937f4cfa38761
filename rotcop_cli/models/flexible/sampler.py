"""The sampler of a `PairPosterior`: latent series, with a fast likelihood and its surrogate."""

import threading
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.random import Generator

from rotcop_cli.copulas.standard_basis import STANDARD
from rotcop_cli.kernels import basis_likelihood, basis_table
from rotcop_cli.kernels.basis_table import BasisTable
from rotcop_cli.latent import series
from rotcop_cli.latent.sampler import LatentSampler, history_between
from rotcop_cli.latent.target import Target, compile_target
from rotcop_cli.mcmc.hmc.transition import State
from rotcop_cli.models.flexible.posterior import PairPosterior
from rotcop_cli.models.flexible.prior import weights_and_strengths
from rotcop_cli.models.flexible.surrogate import merge_rows
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.jit import kernel

REFERENCE_DRAWS = 96  # to which a surrogate is fitted, from all chains together
# A surrogate is too high beyond the draws that it was fitted to, and would pull a straying chain
# further out. So those draws are first spread wider by this factor. Its errors grow as the cube.
WIDENED = 1.25
# The most trajectories that follow the true gradient: their share, and that times their cost.
MOST_EXACT, EXACT_COST = 0.05, 0.16
_iterate, _survey = compile_target(basis_likelihood.log_likelihood, basis_likelihood.slopes)


@kernel
def iterate(rng: Generator, target: Target, state: State, thin: int, trace: Array) -> None:
    _iterate(rng, target, state, thin, trace)


@kernel
def survey(target: Target, power: float, point: Array, gradient: Array) -> tuple[float, float]:
    return _survey(target, power, point, gradient)


class Problem:
    """A posterior with its tables of densities, which all chains share."""

    def __init__(self, posterior: PairPosterior) -> None:
        self.posterior, self.table = (
            posterior,
            basis_table.tabulate(posterior.nodes, posterior.starts),
        )
        self._latest, self._lock = (b"", self.table), threading.Lock()

    def surrogate(self, reference: Array, early: bool, steps: int) -> BasisTable:
        """A small table that is fitted to some positions, which hold draws of the first `steps`."""
        with self._lock:
            if self._latest[0] != reference.tobytes():
                self._latest = reference.tobytes(), self._fit(reference.astype(float), early, steps)
            return self._latest[1]

    def _fit(self, reference: Array, early: bool, steps: int) -> BasisTable:
        prior, series_prior = self.posterior.prior, self.posterior.series_prior
        both = (
            series.evaluate(series_prior, reference)[0],
            series.split(series_prior, reference).constants,
        )
        values, normals = (x.mean(axis=0) + WIDENED * (x - x.mean(axis=0)) for x in both)
        (pi, strength), share = (
            weights_and_strengths(STANDARD, values),
            prior.shares(STANDARD, normals),
        )

        def weights_at(t: int) -> Array:
            return STANDARD.weights(pi[:, t, STANDARD.part] * share, strength[:, t])

        # Early on, the draws cannot tell a surrogate's error, so it simply gets rows to spare.
        power, blocks = (0, 2) if early else (self.posterior.worth / WIDENED**3, 1)
        return merge_rows(self.table, weights_at, power, steps, blocks)


class PairSampler(LatentSampler):
    kernels, warmup = (iterate, survey), 120
    # A strength is pinned only while its part has weight. Longer steps stick in that funnel's neck.
    acceptance = 0.89
    monitored = ("pi", "strength", "share", "season_scale", "recent_scale", "persistence")

    def __init__(self, problem: Problem, rng: Generator) -> None:
        self.problem, prior, worth = problem, problem.posterior.prior, problem.posterior.worth
        likelihood = basis_likelihood.make_likelihood(
            problem.table, worth, prior.log_shares, prior.share_sd
        )
        self.start(
            rng, problem.posterior.series_prior, likelihood, worth * problem.table.sizes.sum()
        )
        # A checkpoint holds the arguments of `Problem.surrogate`, and not the table that they give.
        self.reference = np.zeros((REFERENCE_DRAWS, self.position.size), np.float32)
        self.early, self.reference_steps = np.zeros(1, bool), np.zeros(1, int)
        self.outdated = True  # whether the likelihood still lacks that table

    def _update_surrogate(self) -> None:
        if self.outdated and self.reference_steps[0]:
            small = self.problem.surrogate(self.reference, self.early[0], self.reference_steps[0])
            likelihood = self.target.likelihood._replace(surrogate=small)
            self.target = self.target._replace(likelihood=likelihood)
            saving = max(self.problem.table.starts[-1] / max(small.starts[-1], 1), 1)
            self.scalars["exact_share"] = min(MOST_EXACT, EXACT_COST / saving)
        self.outdated = False

    def positions(self, count: int, thin: int) -> Array:
        self._update_surrogate()
        return super().positions(count, thin)

    def survey(self, positions: Array) -> list[Array]:
        self._update_surrogate()
        return super().survey(positions)

    @staticmethod
    def _set_reference(samplers: Sequence["PairSampler"], positions: Array, early: bool) -> None:
        if positions.shape[1] < 6:
            return
        newest_first = np.concatenate(positions.swapaxes(0, 1))[::-1]
        reference = newest_first[np.arange(REFERENCE_DRAWS) * len(newest_first) // REFERENCE_DRAWS]
        for sampler in samplers:
            sampler.reference[:], sampler.early[0], sampler.outdated = reference, early, True
            sampler.reference_steps[0] = len(sampler.prior.regressors)

    @classmethod
    def adapt_jointly(cls, samplers: Sequence[Self], done: int, warmup: int) -> None:
        """Every second window also fits the surrogate, unless the chains started out tuned."""
        if done in cls.adaptation_windows(warmup)[-3:-1]:
            cls.restart_trailing(samplers, history_between(done / 1.5, done, warmup))
        if done in cls.adaptation_windows(warmup)[1::2] and not samplers[0].scalars["duration"]:
            positions = cls.recent_positions(samplers, history_between(done / 2.5, done, warmup))
            cls._set_reference(samplers, positions, early=done < warmup // 2)
        super().adapt_jointly(samplers, done, warmup)

    @classmethod
    def readapt(cls, samplers: Sequence[Self]) -> None:
        cls._set_reference(samplers, cls.recent_positions(samplers), early=False)
        super().readapt(samplers)

    @classmethod
    def final_states(cls, samplers: Sequence[Self]) -> list[dict[str, Array]]:
        states = super().final_states(samplers)  # these hold the very arrays that change next
        cls._set_reference(samplers, cls.recent_positions(samplers), early=False)
        return states

    def warm_start(self, state: dict[str, Array]) -> None:
        super().warm_start(state)
        self.reference[:, : state["reference"].shape[1]] = state["reference"]
        self.reference_steps[:], self.outdated = state["reference_steps"], True

    def variables(self, positions: Array) -> dict[str, Array]:
        values, parts = series.evaluate(self.prior, positions)
        pi, strength = weights_and_strengths(STANDARD, values)
        normals = series.split(self.prior, positions).constants
        share = self.problem.posterior.prior.shares(STANDARD, normals)
        return {"pi": pi, "strength": strength, "share": share} | parts

    def arrays(self) -> dict[str, Array]:
        own = {"reference": self.reference, "reference_steps": self.reference_steps}
        return super().arrays() | own | {"early": self.early}
