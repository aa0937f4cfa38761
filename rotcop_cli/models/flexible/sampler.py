"""The sampler of one pair copula."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.random import Generator, default_rng

from rotcop_cli.copulas.ranges import up_to
from rotcop_cli.models.flexible import basis, likelihood
from rotcop_cli.models.flexible.by_draw import LogDensities
from rotcop_cli.models.flexible.merging import members, merged
from rotcop_cli.models.flexible.prior import PART, FlexiblePrior
from rotcop_cli.models.flexible.table import Table, empty
from rotcop_cli.models.persistent.hamiltonian import make_iterate
from rotcop_cli.models.persistent.latent import normals
from rotcop_cli.models.persistent.latent_sampler import LatentSampler, lines_between
from rotcop_cli.models.persistent.series import SeriesPrior
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.jit import kernel

REFERENCE_DRAWS = 96  # to which a merged table is fitted, from all chains
# A merged table is too high beyond the draws that it was fitted to, and a chain that strays there
# is pulled further out. So they are spread wider than the posterior. Its errors grow as the cube.
WIDENED = 1.25
MOST_CAREFUL, CAREFUL_COST = 0.05, 0.16  # of trajectories: their share, and that times their cost
_iterate = make_iterate(likelihood.slopes, likelihood.log_likelihood)


@kernel
def iterate(rng: Generator, given: Any, thin: int, trace: Array) -> None:
    _iterate(rng, given, thin, trace)


@dataclass
class Problem:
    prior: FlexiblePrior
    series: SeriesPrior
    table: Table
    power: float = 1.0  # of the likelihood: a row's worth in independent rows
    _merged: dict[bytes, Table] = field(default_factory=dict)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def merged(self, reference: Array, rough: bool, seen: int) -> Table:
        """Made once for all chains. Each line of `reference` holds series, and then constants."""
        centre = reference.mean(axis=0, dtype=float)
        value, constant = np.hsplit(centre + WIDENED * (reference - centre), [-len(PART)])
        pi, strength = self.prior.parts(value.reshape(len(value), len(self.table.sizes), -1))
        share, key = self.prior.shares(constant), reference.tobytes()

        def weights_at(t: int) -> Array:
            return basis.weights(pi[:, t, PART] * share, strength[:, t])

        with self._lock:
            if key not in self._merged:
                # Nothing yet judges the chains that a rough table steers, so it has rows to spare.
                power, blocks = (0, 2) if rough else (self.power / WIDENED**3, 1)
                self._merged = {key: merged(self.table, weights_at, power, seen, blocks)}
            return self._merged[key]


class PairSampler(LatentSampler):
    kernel, warmup = iterate, 120
    # A strength is pinned only while its part has weight. Longer steps stick in that funnel's neck.
    acceptance = 0.89
    monitored = ("pi", "strength", "share", "season_scale", "recent_scale", "persistence")

    def __init__(self, problem: Problem, rng: Generator) -> None:
        terms = likelihood.make_terms(problem.prior, problem.table, problem.power)
        self.start(rng, problem.series, terms, problem.power * problem.table.sizes.sum())
        size = self.series.value.size + len(PART)
        self.reference = np.zeros((REFERENCE_DRAWS, size), np.float32)
        self.rough = np.zeros(1)  # 1 while the reference is too early to judge a merged table by
        self.seen = np.array([len(problem.table.sizes)])  # the steps of which it holds draws
        self.problem, self.stale = problem, True

    def fill(self, thin: int, trace: Array) -> None:
        if self.stale and self.reference.any():
            small = self.problem.merged(self.reference, bool(self.rough[0]), self.seen[0])
            dearer = self.terms.table.starts[-1] / max(small.starts[-1], 1)
            self.terms = self.terms._replace(merged=small)
            self.path.careful[0] = min(MOST_CAREFUL, CAREFUL_COST / max(dearer, 1))
        self.stale = False
        super().fill(thin, trace)

    @classmethod
    def rehearsals(cls) -> list[Callable[[], object]]:
        prior = FlexiblePrior(4)
        small = cls(Problem(prior, prior.series(4), empty(np.ones(4, int))), default_rng(0))
        pi, row, u = np.ones((1, len(PART))), np.arange(1), up_to(np.ones(1))
        return [
            *small.pieces(likelihood.slopes, likelihood.log_likelihood),
            partial(members, np.eye(2, dtype=np.float32), 1),
            partial(LogDensities(1, 1).add, pi, pi[:, :5], row, u, u),
        ]

    @classmethod
    def _refer(cls, samplers: Sequence[Self], position: Array, value: Array, rough: bool) -> None:
        if position.shape[1] < 6:
            return
        steps, value = value.shape[3], value.swapaxes(2, 3).reshape(*value.shape[:2], -1)
        lines = np.concatenate([value, position[..., -len(PART) :]], axis=2)
        newest_first = np.concatenate(lines.swapaxes(0, 1))[::-1]
        reference = newest_first[np.arange(REFERENCE_DRAWS) * len(newest_first) // REFERENCE_DRAWS]
        for sampler in samplers:
            sampler.reference[:], sampler.stale = reference, True
            sampler.rough[0], sampler.seen[0] = rough, steps

    @classmethod
    def adapt_jointly(cls, samplers: Sequence[Self], done: int, warmup: int) -> None:
        if done in cls.adaptation_windows(warmup)[1::2] and not samplers[0].duration[0]:
            held = cls.held(samplers, lines_between(done / 2.5, done, warmup))
            cls._refer(samplers, *held, rough=done < warmup // 2)
        super().adapt_jointly(samplers, done, warmup)

    @classmethod
    def review(cls, samplers: Sequence[Self]) -> None:
        cls._refer(samplers, *cls.held(samplers), rough=False)
        super().review(samplers)

    @classmethod
    def hand_on(cls, samplers: Sequence[Self]) -> list[dict[str, Array]]:
        left = super().hand_on(samplers)
        cls._refer(samplers, *cls.held(samplers), rough=False)
        return [
            own | {"reference": samplers[0].reference, "seen": samplers[0].seen} for own in left
        ]

    def inherit(self, left: dict[str, Array]) -> None:
        super().inherit(left)
        value, constant = np.hsplit(left["reference"], [-len(PART)])
        room = np.zeros((REFERENCE_DRAWS, self.series.value.size - value.shape[1]))
        self.reference[:], self.seen[:] = np.hstack([value, room, constant]), left["seen"]
        self.stale = True

    def variables(self, *state: Array) -> dict[str, Array]:
        (position, value, recent), prior = state, self.problem.prior
        pi, strength = prior.parts(value.transpose(0, 2, 1))
        share = prior.shares(normals(self.prior, position).constant)
        return {"pi": pi, "strength": strength, "share": share} | self.make_up(position, recent)

    def arrays(self) -> dict[str, Array]:
        return super().arrays() | {
            "reference": self.reference,
            "rough": self.rough,
            "seen": self.seen,
        }

    def upgraded(self, saved: dict[str, Array], version: str) -> dict[str, Array]:
        """Version 0.4 kept fewer draws."""
        saved["reference"] = saved["reference"].repeat(
            REFERENCE_DRAWS // len(saved["reference"]), 0
        )
        return super().upgraded(saved, version)
