"""The sampler of the persistent model."""

import math

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from rotcop_cli import copulas
from rotcop_cli.mcmc.moves import latent
from rotcop_cli.mcmc.moves.hamiltonian import (
    Field,
    Walker,
    fill_table,
    push,
    table_nodes,
    trajectory,
)
from rotcop_cli.mcmc.sampler import BATCH, WATCH, Sampler
from rotcop_cli.mcmc.state import Data, make_data
from rotcop_cli.model.persistent import season_basis, weights_and_excess
from rotcop_cli.model.spec import Model, PersistentPrior
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.jit import kernel

TARGET_ACCEPTANCE = 0.75


@kernel
def sweep(
    rng: Generator,
    data: Data,
    prior: PersistentPrior,
    field: Field,
    walker: Walker,
    tally: Array,
    stale: bool,
    iterations: int,
) -> None:
    if stale:
        fill_table(data, prior, field)
    for _ in range(iterations):
        chance = trajectory(rng, data, prior, field, walker)
        for window in range(len(tally)):
            tally[window, 0] += 1
            tally[window, 1] += chance
    push(data, prior, field, walker.position, walker.force)  # for `draw` and `watch` to read


class PersistentSampler(Sampler):
    warmup, thin = 200, 1
    monitored = ("pi", "theta", "season_scale", "recent_scale", "persistence")

    def __init__(self, model: Model, u: Array, starts: Array, rng: Generator) -> None:
        assert isinstance(model.prior, PersistentPrior)
        self.rng, self.prior, self.data = rng, model.prior, make_data(model, u, starts)
        self.independence = copulas.family(model.family).INDEPENDENCE
        steps, components, most = len(starts) - 1, len(model.corners), self.data.rows.work.shape[1]
        basis = season_basis(self.prior.period, np.arange(steps))
        self.field = Field(
            np.zeros((components, table_nodes(self.prior.excess_max), len(u)), np.float32),
            latent.Latent(basis, *np.zeros((4, 2, components, steps))),
            np.zeros(components),
            *np.zeros((2, components, most)),
            np.zeros(most),
        )
        shape = (2, components + 1, max(3, 1 + basis.shape[1] + steps))
        start, step = rng.uniform(-1, 1, shape), np.array([1 / math.sqrt(len(u) + 10)])
        self.walker = Walker(start, np.ones(shape), step, *np.zeros((3, *shape)))
        self.tally = np.zeros((2, 2))  # trajectories and their acceptance: this batch, this look
        self.moments = np.zeros((3, 2, *shape))  # powers 0, 1 and 2 of position and force
        self.stale = True

    def advance(self, iterations: int) -> None:
        sweep(
            self.rng,
            self.data,
            self.prior,
            self.field,
            self.walker,
            self.tally,
            self.stale,
            iterations,
        )
        self.stale = False

    def watch(self, done: int, warmup: int) -> None:
        """Adapt the step throughout, and the mass from windows that end at a third and two."""
        tried, accepted = self.tally[1]
        gain = 0.8 * min(1.0, 0.1 + 3 * (1 - done / warmup))
        step = self.walker.step * math.exp(gain * (accepted / tried - TARGET_ACCEPTANCE))
        self.walker.step[:], self.tally[1] = np.clip(step, 1e-5, 1.0), 0
        if done > warmup // 10:
            now = np.stack([self.walker.position, self.walker.force])
            self.moments += [np.ones_like(now), now, now * now]
        if any(done - WATCH < end <= done for end in (warmup // 3, 2 * warmup // 3)):
            looks, first, second = self.moments
            if looks.flat[0] >= 10:
                of_position, of_force = np.maximum(second - first**2 / looks, 1e-9)
                self.walker.spread[:] = np.minimum((of_position / of_force) ** 0.25, 1.0)

    def draw(self) -> dict[str, Array]:
        series, position = self.field.latent, self.walker.position
        pi, excess = weights_and_excess(np.moveaxis(series.value, 2, 0), self.prior.excess_max)
        own, shared = position[:, :-1], position[:, -1]
        season_scale, recent_scale = np.array(self.prior.scale_sd) * shared[:, :2].T
        odds = latent.PERSISTENCE_MEAN + latent.PERSISTENCE_SD * shared[:, latent.PERSISTENCE]
        level = np.array(self.prior.level_mean) + np.array(self.prior.level_sd) * own[:, :, 0].T
        return {
            "pi": pi,
            "theta": excess + self.independence,
            "level": level.T,
            "season": season_scale[:, None, None] * own[:, :, 1 : 1 + series.basis.shape[1]],
            "recent": recent_scale[:, None] * series.recent[:, :, -1],
            "season_scale": np.abs(season_scale),
            "recent_scale": np.abs(recent_scale),
            "persistence": expit(odds),
        }

    def end_batch(self, done: int, warmup: int) -> tuple[float, float]:
        accepted, self.tally[0] = self.tally[0, 1], 0
        return accepted / BATCH, float(self.walker.step[0])

    def arrays(self) -> dict[str, Array]:
        return self.walker._asdict() | {"tally": self.tally, "moments": self.moments}
