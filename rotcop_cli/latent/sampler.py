"""The sampler of latent series: its start, its adaptation and its draws, for any likelihood."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from rotcop_cli.latent import series, whitening
from rotcop_cli.latent.series import SeriesPrior
from rotcop_cli.latent.target import make_target
from rotcop_cli.mcmc.hmc import window_adaptation
from rotcop_cli.mcmc.hmc.mass import estimate_mass
from rotcop_cli.mcmc.hmc.transition import make_state
from rotcop_cli.mcmc.sampler import BATCH, Retuning, WarmStarting
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.jit import specialised

# A chain holds some of its latest positions, to adapt to. In the warm-up they span its last three
# fifths. Afterwards they are the first kept draws, and then one in so many.
HISTORY, SPACING = 72, 4
TRAILING = 3.0  # in log mass, beyond the noise: a chain so far behind is restarted
MOST_DENSE, DENSE_HARMONICS = 96, 2  # the coordinates, and the harmonics, that get a dense mass


def _spacing_in(warmup: int) -> int:
    """The iterations from one position in the history to the next."""
    return math.ceil(0.6 * max(warmup, 1) / HISTORY)


def history_between(first: float, done: int, warmup: int) -> Array:
    """The lines of the history that hold these iterations of the warm-up."""
    apart = _spacing_in(warmup)
    return (np.arange(int(first) // apart, done // apart)[-HISTORY:] + 1) % HISTORY


def dense_coordinates(prior: SeriesPrior) -> int:
    """How many of the first coordinates get a dense mass: those that act on all steps at once."""
    before = 3 * len(prior.scale_sd) + prior.constants
    columns = prior.regressors.shape[1] + min(prior.waves.shape[1], 2 * DENSE_HARMONICS)
    return before + min(columns, (MOST_DENSE - before) // len(prior.group)) * len(prior.group)


class LatentSampler(Retuning, WarmStarting):
    """A subclass gives the likelihood, as two kernels that call those of `compile_target`."""

    warmup, thin, readapt_after = 200, 1, 300
    acceptance = 0.8  # at which the step size aims
    kernels: tuple[Any, Any]  # `iterate` and `survey`

    def start(self, rng: Generator, prior: SeriesPrior, likelihood: Any, rows: float) -> None:
        """`rows` is what the data are worth, in independent rows."""
        self.rng, self.prior, self.rows = rng, prior, rows
        self.target = make_target(likelihood, whitening.identity(prior))
        _, self.whitening, _, self.position = self.target.coordinates
        self.position[:] = rng.uniform(-1, 1, self.position.size)
        scales = self.target.normals.shared[:, : series.PERSISTENCE]
        scales[:] = abs(scales)
        step_size, steps = 1 / math.sqrt(rows + 10), window_adaptation.EARLY_STEPS
        self.state = make_state(self.position.size, dense_coordinates(prior), step_size, steps)
        self.scalars = self.state.scalars[0]
        self.history = np.zeros((HISTORY, self.position.size), np.float32)
        self.kept = np.zeros(1, int)  # the count of draws
        self._iterate: Callable[..., None] | None = None

    @abstractmethod
    def variables(self, positions: Array) -> dict[str, Array]:
        """What a run keeps of each of these positions."""

    def positions(self, count: int, thin: int) -> Array:
        """Run on, and return the position after every `thin`-th iteration."""
        given = self.rng, self.target, self.state, thin, np.zeros((count, self.position.size))
        self._iterate = self._iterate or specialised(self.kernels[0], *given)
        self._iterate(*given)
        return given[-1]

    def advance(self, iterations: int) -> None:
        self.positions(1, iterations)

    def draw(self) -> dict[str, Array]:
        return {name: x[0] for name, x in self.variables(self.position[None]).items()}

    def take(self, count: int, thin: int) -> dict[str, Array]:
        positions = self.positions(count, thin)
        for i, position in enumerate(positions, self.kept[0]):
            if i < HISTORY or i % SPACING == 0:
                self.history[i if i < HISTORY else (i - HISTORY) // SPACING % HISTORY] = position
        self.kept += count
        return self.variables(positions)

    def survey(self, positions: Array) -> list[Array]:
        """For each position: its whitened point, its log prior, two gradients, its log likelihood.

        The gradients are the surrogate posterior's in the point, and the surrogate likelihood's in
        the series' values.
        """
        own, found = whitening.identity(self.prior)._replace(whitening=self.whitening), []
        point, gradient = np.zeros((2, self.position.size))
        target, power = make_target(self.target.likelihood, own), float(self.scalars["temperature"])
        kernel = specialised(self.kernels[1], target, power, point, gradient)
        for position in positions:
            own.position[:] = position
            log_prior, fit = kernel(target, power, point, gradient)
            found.append((point.copy(), log_prior, gradient.copy(), own.tape.slopes.copy(), fit))
        return list(map(np.array, zip(*found, strict=True)))

    @staticmethod
    def recent_positions(samplers: Sequence["LatentSampler"], lines: Array | None = None) -> Array:
        """(chains, draws, coordinates) from some lines of the history, or all that are filled."""
        if lines is None:
            lines = np.flatnonzero(np.all([s.history.any(axis=1) for s in samplers], axis=0))
        return np.array([sampler.history[lines] for sampler in samplers], float)

    def adapt(self, done: int, warmup: int) -> None:
        window_adaptation.adapt(self.state, self.acceptance, self.rows, done, warmup)
        self.history[done // _spacing_in(warmup) % HISTORY] = self.position

    adaptation_windows = staticmethod(window_adaptation.window_ends)

    @classmethod
    def restart_trailing(cls, samplers: Sequence[Self], lines: Array | None = None) -> None:
        """Move each chain that lies in a clearly worse mode to where the best chain is.

        A mode's log mass is its mean log likelihood, less its divergence from the prior. Of that
        divergence, the part due to the mode's place is counted, from two halves of the history.
        """
        positions = cls.recent_positions(samplers, lines)
        if positions.shape[1] < 8:
            return
        fits = np.array([samplers[0].survey(own)[4] for own in positions])
        early, late = (half.mean(axis=1) for half in np.array_split(positions, 2, axis=1))
        masses = fits.mean(axis=1) - np.sum(early * late, axis=1) / 2
        # Most coordinates have a mean of 0, so their products show how noisy that sum is.
        noise = np.sqrt(early.shape[1]) * np.median(abs(early * late), axis=1)
        leader = int(np.argmax(masses - 3 * noise))
        best, enough = samplers[leader], masses[leader] - TRAILING - fits[leader].std() / 2
        for sampler, mass in zip(samplers, masses, strict=True):
            if mass < enough:
                sampler.position[:], sampler.history[:] = best.position, best.history
                sampler.state.scalars[:] = best.state.scalars

    @classmethod
    def adapt_jointly(cls, samplers: Sequence[Self], done: int, warmup: int) -> None:
        """Estimate the whitening and the mass; at the warm-up's end, set the trajectories' length.

        Only the latest draws count. A few from a chain that was still on its way would have such
        large gradients that the mass came out far too heavy.
        """
        since = max([done / 1.6, *(end for end in cls.adaptation_windows(warmup) if end < done)])
        positions = cls.recent_positions(samplers, history_between(since, done, warmup))
        if done < warmup:
            return cls._estimate(samplers, positions, done > window_adaptation.SETTLED * warmup)
        prior = samplers[0].prior
        values, weights = series.evaluate(prior, positions)[0], prior.group == 0
        values[..., weights] -= values[..., weights].mean(axis=-1, keepdims=True)  # as in a softmax
        draws = values.reshape(*positions.shape[:2], values.shape[2] * values.shape[3])
        window_adaptation.finish([s.state for s in samplers], draws, _spacing_in(warmup))

    @staticmethod
    def _estimate(samplers: Sequence["LatentSampler"], positions: Array, settled: bool) -> None:
        """Give every chain the whitening and the mass that these positions suggest."""
        if positions.shape[1] < 4:
            return
        lead, pooled = samplers[0], np.concatenate(positions)
        if settled:
            values, slopes = series.evaluate(lead.prior, pooled)[0], lead.survey(pooled)[3]
            white = whitening.estimate(lead.prior, pooled, values, slopes)
            for sampler in samplers:
                list(map(np.copyto, sampler.whitening, white))
        points, gradients = (x.reshape(positions.shape) for x in lead.survey(pooled)[:3:2])
        mass = estimate_mass(points, gradients, len(lead.state.mass.block), settled)
        for sampler in samplers:
            list(map(np.copyto, sampler.state.mass, mass))

    @classmethod
    def readapt(cls, samplers: Sequence[Self]) -> None:
        cls._estimate(samplers, cls.recent_positions(samplers), settled=True)

    @classmethod
    def retune(cls, samplers: Sequence[Self], draws: Callable[[str], Array]) -> None:
        cls.restart_trailing(samplers)
        cls.readapt(samplers)
        for sampler in samplers:
            sampler.scalars["duration"], sampler.kept[0] = window_adaptation.LONGEST_DURATION, 0

    @classmethod
    def final_states(cls, samplers: Sequence[Self]) -> list[dict[str, Array]]:
        cls._estimate(samplers, cls.recent_positions(samplers), settled=True)
        return [{k: x for k, x in s.arrays().items() if k != "history"} for s in samplers]

    def warm_start(self, state: dict[str, Array]) -> None:
        """New steps start at their forecast, and are taken to be as well known as most others."""
        own, count = self.arrays(), len(self.prior.group)
        new = len(own["precision"]) - len(state["precision"])
        old = len(self.prior.regressors) - new
        self.position[:] = np.pad(state["position"], (0, new * count))
        forecast = series.evaluate(self.prior, self.position)[0][old:] @ state["direction"]
        precision = np.median(state["precision"][-old:])
        longer = {
            "precision": np.r_[state["precision"], np.full(new, precision)],
            "pull": np.r_[state["pull"], precision * forecast],
            "diagonal": np.r_[state["diagonal"], np.tile(state["diagonal"][-count:], new)],
        }
        for name in (*self.whitening._fields, *self.state.mass._fields):
            own[name][:] = longer.get(name, state[name])
        (scalars,) = state["scalars"]
        self.scalars["duration"] = scalars["duration"] or window_adaptation.FIRST_DURATION
        window_adaptation.set_step_size(self.state, scalars["step_size"])

    def end_batch(self, done: int, warmup: int) -> tuple[float, float]:
        accepted, self.scalars["accepted"] = float(self.scalars["accepted"]), 0.0
        return accepted / BATCH, float(self.scalars["step_size"])

    def arrays(self) -> dict[str, Array]:
        own = {"position": self.position, "scalars": self.state.scalars}
        own |= {"history": self.history, "kept": self.kept}
        return own | self.whitening._asdict() | self.state.mass._asdict()
