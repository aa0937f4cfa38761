"""The sampler of one pair copula."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from rotcop_cli.models.flexible import basis, likelihood
from rotcop_cli.models.flexible.prior import PART, FlexiblePrior
from rotcop_cli.models.flexible.table import Table, merged
from rotcop_cli.models.persistent.hamiltonian import make_iterate
from rotcop_cli.models.persistent.latent import normals
from rotcop_cli.models.persistent.latent_sampler import LatentSampler
from rotcop_cli.models.persistent.series import SeriesPrior
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.jit import kernel

REFERENCE_DRAWS = 32  # the latest of the warm-up, from all chains
_iterate = make_iterate(likelihood.slopes, likelihood.surrogate, likelihood.log_likelihood)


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

    def merged(self, reference: Array) -> Table:
        """Made once for all chains. Each line of `reference` holds series, and then constants."""
        value, constant = np.hsplit(reference.astype(float), [-len(PART)])
        pi, strength = self.prior.parts(value.reshape(len(value), len(self.table.sizes), -1))
        share, key = self.prior.shares(constant), reference.tobytes()

        def weights_at(t: int) -> Array:
            return basis.weights(pi[:, t, PART] * share, strength[:, t])

        with self._lock:
            if key not in self._merged:
                self._merged = {key: merged(self.table, weights_at, self.power)}
            return self._merged[key]


class PairSampler(LatentSampler):
    kernel, warmup = iterate, 120
    monitored = ("pi", "strength", "share", "season_scale", "recent_scale", "persistence")

    def __init__(self, problem: Problem, rng: Generator) -> None:
        terms = likelihood.make_terms(problem.prior, problem.table, problem.power)
        self.start(rng, problem.series, terms, problem.power * problem.table.sizes.sum())
        size = self.series.value.size + len(PART)
        self.latest, self.reference = np.zeros((2, REFERENCE_DRAWS, size), np.float32)
        self.problem, self.stale = problem, True

    def fill(self, thin: int, trace: Array) -> None:
        if self.stale and self.reference.any():
            self.terms = self.terms._replace(merged=self.problem.merged(self.reference))
        self.stale = False
        super().fill(thin, trace)

    def adapt(self, done: int, warmup: int) -> None:
        super().adapt(done, warmup)
        self.latest[done % REFERENCE_DRAWS] = np.r_[
            self.series.value.T.ravel(), self.series.constant
        ]

    @classmethod
    def adapt_jointly(cls, samplers: Sequence[Self], done: int, warmup: int) -> None:
        super().adapt_jointly(samplers, done, warmup)
        if done >= 12 and done in cls.adaptation_windows(warmup)[1::2]:
            back = np.linspace(0, min(done // 2, REFERENCE_DRAWS - 1), REFERENCE_DRAWS).astype(int)
            lines = zip(np.resize(range(len(samplers)), len(back)), done - back, strict=True)
            reference = [samplers[chain].latest[i % REFERENCE_DRAWS] for chain, i in lines]
            for sampler in samplers:
                sampler.reference[:], sampler.stale = reference, True

    def variables(self, *state: Array) -> dict[str, Array]:
        (position, value, recent), prior = state, self.problem.prior
        pi, strength = prior.parts(value.transpose(0, 2, 1))
        share = prior.shares(normals(self.prior, position).constant)
        return {"pi": pi, "strength": strength, "share": share} | self.make_up(position, recent)

    def arrays(self) -> dict[str, Array]:
        return super().arrays() | {"latest": self.latest, "reference": self.reference}
