"""The sampler of the persistent model: a Hamiltonian trajectory, then the shared settings."""

import math

import numpy as np
from numpy.random import Generator

from rotcop_cli import copulas
from rotcop_cli.copulas.mixture import log_likelihood
from rotcop_cli.mcmc.moves import latent
from rotcop_cli.mcmc.moves.cache import Cache, make_cache, refresh
from rotcop_cli.mcmc.moves.hamiltonian import Walker, trajectory
from rotcop_cli.mcmc.moves.recentre import recentre
from rotcop_cli.mcmc.packing import Packed
from rotcop_cli.mcmc.problem import Data, Problem
from rotcop_cli.mcmc.sampler import BATCH, Sampler
from rotcop_cli.model.persistent import season_basis
from rotcop_cli.model.spec import PersistentPrior
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import kernel
from rotcop_cli.numerics.random import accept

TARGET_ACCEPTANCE = 0.78
ROUNDS = 4  # of the moves that need no density, after each trajectory
SHARED_LIGHTER = 1.6  # the shared settings are the slowest to mix, and few enough to cost little
# The last trajectory's chance of acceptance, this batch's acceptances, and the log likelihood.
CHANCE, ACCEPTED, FIT = range(3)


@kernel
def iterate(
    rng: Generator,
    data: Data,
    cache: Cache,
    prior: PersistentPrior,
    series: latent.Latent,
    walker: Walker,
    step: float,
    tallies: Array,
    lines: Array,
    words: Array,
    thin: int,
    trace: Array,
) -> None:
    """Fill each line of `trace` with the `words` of position and `series`, `thin` iterations on.

    `lines` (2, rows in a step) is scratch.
    """
    rows, starts, codes = data
    latent.unfold(prior, walker.position, series)
    if math.isnan(tallies[FIT]):
        tallies[FIT] = log_likelihood(rows, starts, codes, series.pi, series.excess, lines)
    for iteration in range(len(trace) * thin):
        before = refresh(cache, series.pi, series.excess)
        rest = trajectory(rng, cache, prior, series, walker, step)
        error = rest + refresh(cache, series.pi, series.excess) - before
        fit = log_likelihood(rows, starts, codes, series.pi, series.excess, lines)
        if accept(rng, rest + fit - tallies[FIT]):
            vector.copy(walker.proposal.reshape(-1), walker.position.reshape(-1))
            tallies[FIT] = fit
            tallies[ACCEPTED] += 1
        # Tune the step on the leapfrog's error alone: no step can mend the table's.
        tallies[CHANCE] = math.exp(min(error, 0.0)) if error > -math.inf else 0.0
        recentre(rng, prior, series, walker.position, ROUNDS)
        vector.copy(words, trace[iteration // thin])


class PersistentSampler(Sampler):
    warmup, thin = 200, 1
    monitored = ("pi", "theta", "season_scale", "recent_scale", "persistence")

    def __init__(self, problem: Problem, rng: Generator) -> None:
        model = problem.model
        assert isinstance(model.prior, PersistentPrior)
        self.rng, self.prior, self.data = rng, model.prior, problem.data()
        self.independence = copulas.family(model.family).INDEPENDENCE
        self.cache, self.lines = make_cache(problem.table), np.zeros_like(self.data.rows.work[:2])
        steps, components = len(problem.starts) - 1, len(model.corners)
        basis = season_basis(self.prior.period, np.arange(steps)).T.copy()
        season, recent, value, slope = np.zeros((4, 2, components, steps))
        pi, excess = np.zeros((2, steps, components))
        series = latent.Latent(basis, season, recent, value, slope, pi, excess, np.zeros(2))
        shape = (2, components + 1, max(3, 1 + len(basis) + steps))
        self.packed = Packed([rng.uniform(-1, 1, shape), *series])
        position, *rest = self.packed.arrays
        self.latent = latent.Latent(*rest)
        self.walker = Walker(position, np.ones(shape), *np.zeros((3, *shape)))
        self.step = np.array([1 / math.sqrt(len(problem.u) + 10)])
        self.tallies = np.array([0, 0, math.nan])
        self.moments = np.zeros((3, 2, *shape))  # powers 0, 1 and 2 of position and force

    def _trace(self, count: int, thin: int) -> Array:
        fixed = self.data, self.cache, self.prior, self.latent, self.walker, self.step[0]
        trace = self.packed.trace(count)
        iterate(self.rng, *fixed, self.tallies, self.lines, self.packed.words, thin, trace)
        return trace

    def advance(self, iterations: int) -> None:
        self._trace(1, iterations)

    def take(self, count: int, thin: int) -> dict[str, Array]:
        return self._variables(*self.packed.unpack(self._trace(count, thin)))

    def watch(self, done: int, warmup: int) -> None:
        """Adapt the step throughout, and the mass after one third and two thirds."""
        gain = 0.6 * min(1.0, 0.05 + 3 * (1 - done / warmup))
        self.step *= math.exp(gain * (self.tallies[CHANCE] - TARGET_ACCEPTANCE))
        np.clip(self.step, 1e-5, 1.0, out=self.step)
        if done > warmup // 10 and self.tallies[CHANCE] > 0.01:
            now = np.stack([self.walker.proposal, self.walker.force])
            self.moments += [np.ones_like(now), now, now * now]
        looks, first, second = self.moments
        if done in (warmup // 3, 2 * warmup // 3) and looks.flat[0] >= 20:
            of_position, of_force = np.maximum(second - first**2 / looks, 1e-9)
            spread = (of_position / of_force) ** 0.25
            spread[:, -1] *= SHARED_LIGHTER
            self.walker.spread[:] = np.minimum(spread, 1.0)

    def draw(self) -> dict[str, Array]:
        return self._variables(*self.packed.arrays)

    def _variables(self, position: Array, *unfolded: Array) -> dict[str, Array]:
        """Of one state, or of many along a first axis."""
        series, prior, waves = latent.Latent(*unfolded), self.prior, len(self.latent.basis)
        own, shared = position[..., :-1, :], position[..., -1, :]
        season_scale = shared[..., latent.SEASON_SCALE] * prior.scale_sd
        recent_scale = shared[..., latent.RECENT_SCALE] * prior.scale_sd
        return {
            "pi": series.pi,
            "theta": series.excess + self.independence,
            "level": np.c_[list(prior.level_mean)] + np.c_[list(prior.level_sd)] * own[..., 0],
            "season": season_scale[..., None, None] * own[..., 1 : 1 + waves],
            "recent": recent_scale[..., None] * series.recent[..., -1],
            "season_scale": np.abs(season_scale),
            "recent_scale": np.abs(recent_scale),
            "persistence": series.phi,
        }

    def end_batch(self, done: int, warmup: int) -> tuple[float, float]:
        accepted, self.tallies[ACCEPTED] = self.tallies[ACCEPTED], 0.0
        return accepted / BATCH, float(self.step[0])

    def arrays(self) -> dict[str, Array]:
        tuning = {"step": self.step, "tallies": self.tallies, "moments": self.moments}
        return {"position": self.walker.position, "spread": self.walker.spread} | tuning
