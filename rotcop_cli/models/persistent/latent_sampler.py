"""The sampler of latent series, but for their likelihood: its start, adaptation and output."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from rotcop_cli.mcmc.packing import PackedSampler
from rotcop_cli.mcmc.sampler import BATCH
from rotcop_cli.models.persistent import latent
from rotcop_cli.models.persistent.hamiltonian import Trajectory
from rotcop_cli.models.persistent.latent import Series, normals
from rotcop_cli.models.persistent.series import SeriesPrior
from rotcop_cli.numerics import Array

TARGET_ACCEPTANCE = 0.78
SHARED_LIGHTER = 1.6  # the shared settings are the slowest to mix, and few enough to cost little


class LatentSampler(PackedSampler):
    warmup, thin = 200, 1
    kernel: Callable[..., None]  # calls the loop from `hamiltonian.make_iterate`

    def start(self, rng: Generator, prior: SeriesPrior, terms: Any, rows: float) -> None:
        self.rng, self.prior, self.terms = rng, prior, terms
        size = latent.dimension(prior)
        value, recent, season, slope = np.zeros((4, len(prior.level_mean), prior.waves.shape[1]))
        position, value, recent = self.pack([rng.uniform(-1, 1, size), value, recent])
        self.series = Series(value, recent, season, slope)
        points = [normals(prior, flat) for flat in (position, *np.zeros((2, size)))]
        scalars = np.array([[1 / math.sqrt(rows + 10)], [math.nan], [0], [0]])
        self.path = Trajectory._make([*points, np.zeros(size), np.ones(size), *scalars])
        self.moments = np.zeros((3, 2, size))  # powers 0, 1 and 2 of position and gradient

    def fill(self, thin: int, trace: Array) -> None:
        given = self.terms, self.prior, self.series, self.path, self.memory
        type(self).kernel(self.rng, given, thin, trace)

    def adapt(self, done: int, warmup: int) -> None:
        """The step throughout, and the mass after one third and two thirds."""
        path, gain = self.path, 0.6 * min(1.0, 0.05 + 3 * (1 - done / warmup))
        step = path.step[0] * math.exp(gain * (path.chance[0] - TARGET_ACCEPTANCE))
        path.step[0] = min(max(step, 1e-5), 1.0)
        if done > warmup // 10 and path.chance[0] > 0.01:
            now = np.stack([path.proposal.flat, path.gradient.flat])
            self.moments += [np.ones_like(now), now, now * now]
        count, first, second = self.moments
        if done in (warmup // 3, 2 * warmup // 3) and count.flat[0] >= 20:
            of_position, of_gradient = np.maximum(second - first**2 / count, 1e-9)
            spread = normals(self.prior, (of_position / of_gradient) ** 0.25)
            spread.shared[:] *= SHARED_LIGHTER
            path.spread[:] = np.minimum(spread.flat, 1.0)

    def make_up(self, position: Array, recent: Array) -> dict[str, Array]:
        """Each series' parts, (draws, S, ...), and each group's settings, (draws, G)."""
        prior, (_, own, shared) = self.prior, normals(self.prior, position)
        group, fixed = prior.group, len(prior.regressors)
        season_scale = shared[..., latent.SEASON_SCALE] * prior.scale_sd
        recent_scale = shared[..., latent.RECENT_SCALE] * prior.scale_sd
        log_odds = latent.PERSISTENCE_MEAN + latent.PERSISTENCE_SD * shared[..., latent.PERSISTENCE]
        return {
            "level": prior.level_mean + prior.regressor_sd[group, 0] * own[..., 0],
            "season": season_scale[:, group, None] * own[..., fixed : fixed + len(prior.waves)],
            "recent": recent_scale[:, group] * recent[..., -1],
            "season_scale": np.abs(season_scale),
            "recent_scale": np.abs(recent_scale),
            "persistence": 1 / (1 + np.exp(-log_odds)),
        }

    def end_batch(self, done: int, warmup: int) -> tuple[float, float]:
        accepted, self.path.accepted[0] = self.path.accepted[0], 0.0
        return accepted / BATCH, float(self.path.step[0])

    def arrays(self) -> dict[str, Array]:
        kept = ("spread", "step", "log_likelihood", "chance", "accepted")
        own = {"position": self.path.position.flat, "moments": self.moments}
        return own | {name: getattr(self.path, name) for name in kept}
