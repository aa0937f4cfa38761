"""One pair of a fit, at the fitted steps and along simulated futures. Its steps are the knots."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from rotcop_cli.copulas.basis import Basis
from rotcop_cli.latent.series import SeriesDraws
from rotcop_cli.models.fit import Fit
from rotcop_cli.models.flexible.correction import prior as correction_prior
from rotcop_cli.models.flexible.correction.draws import Coefficients, Correction, base_masses
from rotcop_cli.models.flexible.pair import Pair
from rotcop_cli.models.flexible.prior import GROUP_OF, standardised, weights_and_strengths
from rotcop_cli.numerics import Array


@dataclass(frozen=True)
class FittedPair:
    basis: Basis
    period: int
    fit: Fit
    stage: str

    def _pooled(self, name: str) -> Array:
        return self.fit.pooled(name, self.stage)

    def _covariates(self, t: int) -> Array:
        known = self.fit.covariates
        return np.zeros(0) if known is None else standardised(known, self.fit.steps)[t]

    def regressors(self, t: int) -> Array:
        """What the correction's coefficients are regressed on at step t."""
        return correction_prior.regressors(self.period, t, self._covariates(t))

    @property
    def _coefficients(self) -> Coefficients | None:
        stored = self.fit.derived.get(self.stage)
        return Coefficients(**stored) if stored else None

    def _correct(self, all_steps: Coefficients, t: int, recent: Array) -> Callable[..., Correction]:
        def correct(weights: Array) -> Correction:
            base = base_masses(self.basis, weights, all_steps.curves.shape[1])
            at_step = partial(all_steps.at, self.regressors(t), recent)
            return Correction(base, all_steps.curves, at_step, len(recent), float(all_steps.worth))

        return correct

    def at(self, t: int) -> Pair:
        stored = self._coefficients
        return Pair(
            self.basis,
            self._pooled("pi")[:, t],
            self._pooled("strength")[:, t],
            self._pooled("share"),
            self._correct(stored, t, stored.recent[:, stored.span[t]]) if stored else None,
            memo=self.fit.memo.setdefault((self.stage, t), {}),
        )

    def future(self, rng: Generator, paths: int) -> Iterator[Pair]:
        """Yield the steps after the last, along about so many simulated paths."""
        which = self.fit.paths(paths, self.stage)
        steps = self._pooled("pi").shape[1]
        stored = self._coefficients
        *parts, scale, phi = (self._pooled(name)[which] for name in SeriesDraws._fields)
        series = SeriesDraws._make([*parts, scale[:, GROUP_OF], phi[:, GROUP_OF]])
        share, recent = self._pooled("share")[which], stored.future(rng) if stored else iter(())
        for t, value in enumerate(series.future(rng, self.period, steps), steps):
            if self.fit.covariates is not None:
                value += self._pooled("effect")[which] @ self._covariates(t)
            correct = self._correct(stored, t, next(recent)) if stored else None
            yield Pair(self.basis, *weights_and_strengths(self.basis, value), share, correct)
