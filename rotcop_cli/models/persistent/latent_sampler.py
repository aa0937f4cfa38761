"""The sampler of latent series, but for their likelihood: its start, adaptation and output."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from rotcop_cli.mcmc.packing import PackedSampler
from rotcop_cli.mcmc.sampler import BATCH
from rotcop_cli.models.persistent import latent
from rotcop_cli.models.persistent.gradient import make_tape
from rotcop_cli.models.persistent.hamiltonian import Trajectory
from rotcop_cli.models.persistent.latent import Series, normals
from rotcop_cli.models.persistent.series import SeriesPrior
from rotcop_cli.numerics import Array

TARGET_ACCEPTANCE = 0.78
DURATION = 5.5  # of a trajectory, where the mass has made every direction's spread about 1
MOST_STEPS, EARLY_STEPS = 500, 24  # of the leapfrog; the second while the mass is still rough
WINDOWS = (0.07, 0.15, 0.3, 0.5, 0.75)  # the shares of the warm-up at which the mass is set
SHARED_LIGHTER = 1.6  # the shared settings are the slowest to mix, and few enough to cost little


class LatentSampler(PackedSampler):
    warmup, thin = 200, 1
    kernel: Callable[..., None]  # calls the loop from `hamiltonian.make_iterate`

    def start(self, rng: Generator, prior: SeriesPrior, terms: Any, rows: float) -> None:
        self.rng, self.prior, self.terms = rng, prior, terms
        size = latent.dimension(prior)
        value, recent = np.zeros((2, len(prior.level_mean), prior.waves.shape[1]))
        position, value, recent = self.pack([rng.uniform(-1, 1, size), value, recent])
        self.series = Series(value, recent, np.zeros(prior.constants))
        points = [normals(prior, flat) for flat in (position, *np.zeros((2, size)))]
        scalars = np.array([[1 / math.sqrt(rows + 10)], [EARLY_STEPS], [1], [math.nan], [0], [0]])
        work = make_tape(prior), np.zeros(value.shape[1])
        self.path = Trajectory._make([*points, np.zeros(size), np.ones(size), *work, *scalars])
        self.moments = np.zeros((3, 2, size))  # powers 0, 1 and 2 of position and gradient

    def fill(self, thin: int, trace: Array) -> None:
        given = self.terms, self.prior, self.series, self.path, self.memory
        type(self).kernel(self.rng, given, thin, trace)

    def adapt(self, done: int, warmup: int) -> None:
        """The step size, by stochastic approximation; and the moments that the mass needs."""
        path, gain = self.path, 0.6 * min(1.0, 0.1 + 2 * (1 - done / warmup))
        step = path.step[0] * math.exp(gain * (path.chance[0] - TARGET_ACCEPTANCE))
        self._set_step(step, done < WINDOWS[2] * warmup)
        path.judged[0] = done >= WINDOWS[3] * warmup
        if path.chance[0] > 0.01:
            now = np.stack([path.proposal.flat, path.gradient.flat])
            self.moments += [np.ones_like(now), now, now * now]
        if done - 1 in self.adaptation_windows(warmup):  # forget the way to the posterior
            self.moments *= 0.3 * (done > WINDOWS[2] * warmup)

    def _set_step(self, step: float, early: bool) -> None:
        self.path.step[0] = step = min(max(step, 1e-5), 1.0)
        self.path.length[0] = int(min(2 + DURATION / step, EARLY_STEPS if early else MOST_STEPS))

    @staticmethod
    def adaptation_windows(warmup: int) -> list[int]:
        return sorted({int(share * warmup) for share in WINDOWS} | {warmup})

    @classmethod
    def adapt_jointly(cls, samplers: Sequence[Self], done: int, warmup: int) -> None:
        """A diagonal mass from the variances of position and gradient; at last, one step size."""
        count, first, second = np.stack([sampler.moments for sampler in samplers], axis=1)
        if done == warmup:
            steps = np.array([sampler.path.step[0] for sampler in samplers])
            step = steps[0] * math.exp(np.log(steps / steps[0]).mean())  # exact if all are equal
            for sampler in samplers:
                sampler._set_step(step, False)
        elif count[:, 0, 0].sum() >= 5 * len(samplers):
            squares = np.sum(second - first**2 / np.maximum(count, 1e-9), axis=0)
            of_position, of_gradient = np.maximum(squares, 1e-9)
            spread = normals(samplers[0].prior, (of_position / of_gradient) ** 0.25)
            spread.shared[:] *= SHARED_LIGHTER
            for sampler in samplers:
                sampler.path.spread[:] = np.minimum(spread.flat, 1.0)

    def make_up(self, position: Array, recent: Array) -> dict[str, Array]:
        """Each series' parts, (draws, S, ...), and each group's settings, (draws, G)."""
        prior, (_, own, shared, _) = self.prior, normals(self.prior, position)
        group, fixed = prior.group, len(prior.regressors)
        season_scale = shared[..., latent.SEASON_SCALE] * prior.scale_sd
        recent_scale = shared[..., latent.RECENT_SCALE] * prior.scale_sd
        log_odds = latent.PERSISTENCE_MEAN + latent.PERSISTENCE_SD * shared[..., latent.PERSISTENCE]
        effects = prior.regressor_sd[group, 1:] * own[..., 1:fixed]
        return ({"effect": effects} if fixed > 1 else {}) | {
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
        kept = ("spread", "step", "length", "judged", "log_likelihood", "chance", "accepted")
        own = {"position": self.path.position.flat, "moments": self.moments}
        return own | {name: getattr(self.path, name) for name in kept}
