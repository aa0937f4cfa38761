"""The sampler of latent series, but for their likelihood: its start, adaptation and output."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, Self

import numpy as np
from numpy.random import Generator

from rotcop_cli.mcmc.packing import PackedSampler
from rotcop_cli.mcmc.sampler import BATCH
from rotcop_cli.models.persistent import latent, tuning
from rotcop_cli.models.persistent.gradient import backward, make_tape
from rotcop_cli.models.persistent.hamiltonian import Trajectory
from rotcop_cli.models.persistent.interweave import interweave
from rotcop_cli.models.persistent.latent import Series, normals
from rotcop_cli.models.persistent.mass import make_mass
from rotcop_cli.models.persistent.series import SeriesPrior
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.jit import specialised
from rotcop_cli.numerics.pointers import Pointer

MOST_STEPS, EARLY_STEPS = 500, 16  # of the leapfrog; the second while the mass is still rough
SHORT_STEP, SMALL_ERROR = 0.3, 0.4  # the first in one dimension; the second as a chance
WINDOWS = (0.07, 0.15, 0.35, 0.55, 0.85)  # the shares of the warm-up at which the mass is set
# From its start, a chain would crawl down the steep walls of many rows. So it first sees the
# likelihood tempered to the worth of a few, which grows to the whole over a share of the warm-up.
FIRST_ROWS, HEATING = 50, 0.25
HISTORY = 72  # draws that a chain holds; in the warm-up they span its last three fifths
SPACING = 4  # after that many kept draws, it holds only one in so many
_SCALARS: dict[str, float] = {
    "step": 1,
    "length": EARLY_STEPS,
    "judged": 1,
    "tuning": 1,
    "careful": 0,
    "heat": 1,
}
_SCALARS |= {"log_likelihood": math.nan, "chance": 0, "accepted": 0}


def _apart(warmup: int) -> int:
    """The iterations from one draw in `history` to the next."""
    return math.ceil(0.6 * max(warmup, 1) / HISTORY)


def lines_between(first: float, done: int, warmup: int) -> Array:
    """Those of `history` that hold these iterations of the warm-up."""
    return (
        np.arange(int(first) // _apart(warmup), done // _apart(warmup))[-HISTORY:] + 1
    ) % HISTORY


class LatentSampler(PackedSampler):
    warmup, thin, relays, retunes = 200, 1, True, True
    reviews_after = 300
    acceptance = 0.8  # at which the step size aims
    kernel: Callable[..., None]  # calls the loop from `hamiltonian.make_iterate`
    call: Callable[..., None] | None = None

    def start(self, rng: Generator, prior: SeriesPrior, terms: Any, rows: float) -> None:
        self.rng, self.prior, self.terms = rng, prior, terms
        size, tape = latent.dimension(prior), make_tape(prior)
        value, recent = np.zeros((2, len(prior.level_mean), prior.waves.shape[1]))
        position, value, recent = self.pack([np.zeros(size), value, recent])
        position[:] = latent.with_positive_scales(prior, rng.uniform(-1, 1, size))
        self.series = Series(value, recent, np.zeros(prior.constants))
        self.tied = tuning.tied_coordinates(prior)
        self.path = Trajectory(
            normals(prior, position),
            normals(prior, np.zeros(size)),
            make_mass(tape, self.tied),
            tape,
            np.zeros(value.shape[1]),
            **{name: np.array([x], float) for name, x in _SCALARS.items()},
        )
        self.path.step[0], self.rows = 1 / math.sqrt(rows + 10), rows
        self.duration = np.zeros(1)  # of a trajectory; 0 until the warm-up's end, unless inherited
        self.history = np.zeros((HISTORY, size + value.size), np.float32)
        self.observed = np.zeros(1, int)  # kept draws

    def fill(self, thin: int, trace: Array) -> None:
        given = self.terms, self.prior, self.series, self.path, self.memory
        self.call = self.call or specialised(type(self).kernel, self.rng, given, thin, trace)
        self.call(self.rng, given, thin, trace)

    def pieces(
        self, slopes: Callable[..., None], log_likelihood: Callable[..., float]
    ) -> list[Callable[[], object]]:
        """For `rehearsals`, in the order in which the loop's compilation reaches them."""
        prior, path = self.prior, self.path
        calls = [
            (slopes, Pointer(self.terms), Pointer(path.tape), True),
            (backward, Pointer(prior), Pointer(path.tape)),
            (log_likelihood, self.terms, self.series, True),
            (interweave, self.rng, prior, path.position, self.series, path.scratch),
        ]
        return [partial(specialised, *call) for call in calls]

    def adapt(self, done: int, warmup: int) -> None:
        """The step size, by stochastic approximation."""
        path, gain = self.path, 0.6 * min(1.0, 0.1 + 2 * (1 - done / warmup))
        # Some error remains at any step. Once steps are short, only a large one shortens them.
        short = path.step[0] < SHORT_STEP * path.position.flat.size**-0.25
        chance = 1.0 if short and path.chance[0] > SMALL_ERROR else path.chance[0]
        step = path.step[0] * math.exp(gain * (chance - self.acceptance))
        first, way = min(FIRST_ROWS / (self.rows + 1), 1.0), done / (HEATING * warmup)
        path.heat[0] = first ** max(1 - way, 0)
        if done == 1:
            step *= first**-0.5
        most = EARLY_STEPS if done < WINDOWS[2] * warmup else MOST_STEPS
        self._set_step(step, self.duration[0] or tuning.FIRST_DURATION, most)
        path.judged[0], path.tuning[0] = done >= WINDOWS[3] * warmup, done < warmup
        self.history[done // _apart(warmup) % HISTORY] = self.memory.view(float)[
            : self.history.shape[1]
        ]

    def _set_step(self, step: float, time: float, most: int = MOST_STEPS) -> None:
        self.path.step[0] = step = min(max(step, 1e-5), 1.0)
        self.path.length[0] = int(min(time / step, most))

    @staticmethod
    def adaptation_windows(warmup: int) -> list[int]:
        return sorted({int(share * warmup) for share in WINDOWS} | {warmup})

    def observe(self, trace: Array) -> None:
        for count, line in enumerate(trace.view(float), self.observed[0]):
            if count < HISTORY or count % SPACING == 0:
                place = count if count < HISTORY else (count - HISTORY) // SPACING % HISTORY
                self.history[place] = line[: self.history.shape[1]]
        self.observed += len(trace)

    @staticmethod
    def held(
        samplers: Sequence["LatentSampler"], lines: Array | None = None
    ) -> tuple[Array, Array]:
        """Positions and series, each (chains, draws, ...), from `history`: by default, all."""
        if lines is None:
            lines = np.flatnonzero(np.all([s.history.any(axis=1) for s in samplers], axis=0))
        held, shape = (
            np.array([s.history[lines] for s in samplers], float),
            samplers[0].series.value.shape,
        )
        position, value = np.split(held, [-math.prod(shape)], axis=2)
        return position, value.reshape(*value.shape[:2], *shape)

    def _survey(self, positions: Array) -> list[Array]:
        """The point, the force and the slopes (S, T) that the tape has for each position."""
        tape, own, found = self.path.tape, self.memory.copy(), []
        for position in positions:
            self.path.position.flat[:] = position
            self.advance(0)
            slope = tape.by_step(tape.slope).copy()
            found.append((tape.point[tape.place], tape.force[tape.place], slope))
        self.memory[:] = own
        return list(map(np.array, zip(*found, strict=True)))

    @classmethod
    def adapt_jointly(cls, samplers: Sequence[Self], done: int, warmup: int) -> None:
        """The whitening and the mass; at last, one step size and duration.

        Only the latest draws count. A few from a chain that was still on its way would have such
        large gradients that the mass came out far too heavy.
        """
        since = max([done / 1.6, *(end for end in cls.adaptation_windows(warmup) if end < done)])
        position, value = cls.held(samplers, lines_between(since, done, warmup))
        if done < warmup:
            return cls._learn(samplers, position, value, done > WINDOWS[2] * warmup)
        lead, steps = samplers[0], np.array([sampler.path.step[0] for sampler in samplers])
        step = steps[0] * math.exp(np.log(steps / steps[0]).mean())  # exact if all are equal
        time = lead.duration[0] or tuning.FIRST_DURATION
        if position.shape[1] >= 10 and not lead.duration[0]:
            time = tuning.duration(lead.prior, position, value, _apart(warmup))
        for sampler in samplers:
            sampler.duration[0] = time
            sampler._set_step(step, time)

    @classmethod
    def _learn(cls, samplers: Sequence[Self], position: Array, value: Array, settled: bool) -> None:
        if position.shape[1] < 4:
            return
        lead = samplers[0]
        flat, learned = position.reshape(-1, position.shape[2]), lead.learned()
        if settled:
            found = tuning.whitening(lead.prior, flat, np.concatenate(value), lead._survey(flat)[2])
            learned["direction"][:], learned["known"][:] = found
        point, force = (x.reshape(position.shape) for x in lead._survey(flat)[:2])
        learned["spread"][:], learned["mixing"][:] = tuning.mass(point, force, lead.tied, settled)
        for sampler in samplers[1:]:
            for name, array in sampler.learned().items():
                array[:] = learned[name]

    @classmethod
    def review(cls, samplers: Sequence[Self]) -> None:
        cls._learn(samplers, *cls.held(samplers), settled=True)

    @classmethod
    def retune(cls, samplers: Sequence[Self], draws: Callable[[str], Array]) -> None:
        cls.review(samplers)
        for sampler in samplers:
            sampler.duration[0], sampler.observed[0] = tuning.LONGEST, 0

    @classmethod
    def hand_on(cls, samplers: Sequence[Self]) -> list[dict[str, Array]]:
        cls._learn(samplers, *cls.held(samplers), settled=True)
        return [{k: x for k, x in s.arrays().items() if k != "history"} for s in samplers]

    def inherit(self, left: dict[str, Array]) -> None:
        """New steps start at their forecast, and are taken to be as well known as most others."""
        path, learned, (count, steps) = self.path, self.learned(), self.series.value.shape
        new = len(learned["known"]) - len(left["known"])

        def longer(flat: Array, mode: Literal["constant", "edge"]) -> Array:
            own, rest = np.split(flat, [path.position.own.size - count * new])
            return np.r_[np.pad(own.reshape(count, -1), ((0, 0), (0, new)), mode).ravel(), rest]

        path.position.flat[:] = longer(left["position"], "constant")
        self.advance(0)
        precision = np.median(left["known"][new - steps :, 0])
        forecast = left["direction"] @ self.series.value[:, steps - new :]
        known = np.vstack([left["known"], precision * np.column_stack([np.ones(new), forecast])])
        left = left | {"spread": longer(left["spread"], "edge"), "known": known}
        for name, array in learned.items():
            array[:] = left[name]
        self.duration[0] = left["duration"][0] or tuning.FIRST_DURATION
        self._set_step(left["step"][0], self.duration[0])

    def learned(self) -> dict[str, Array]:
        """Without the padding, which depends on the processor."""
        mass, white, count = self.path.mass, self.path.tape.whitening, len(self.tied)
        first = self.path.tape.place[0]
        return {
            "spread": mass.spread,
            "mixing": mass.mixing.reshape(mass.mixed.size, -1)[:count, :count],
            "direction": white.direction,
            "known": white.known.reshape(2, -1).T[first:][: self.path.position.own.shape[1]],
        }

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
            "season_scale": season_scale,
            "recent_scale": recent_scale,
            "persistence": 1 / (1 + np.exp(-log_odds)),
        }

    def end_batch(self, done: int, warmup: int) -> tuple[float, float]:
        accepted, self.path.accepted[0] = self.path.accepted[0], 0.0
        return accepted / BATCH, float(self.path.step[0])

    def arrays(self) -> dict[str, Array]:
        own = {
            "position": self.path.position.flat,
            "history": self.history,
            "observed": self.observed,
            "duration": self.duration,
        }
        return own | self.learned() | {name: getattr(self.path, name) for name in _SCALARS}

    def upgraded(self, saved: dict[str, Array], version: str) -> dict[str, Array]:
        """Before 0.5, scales had signs. The moments of a warm-up were of other coordinates."""
        saved["position"] = latent.with_positive_scales(self.prior, saved["position"])
        return {name: x for name, x in saved.items() if name not in ("moments", "log_likelihood")}
