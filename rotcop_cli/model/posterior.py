"""A fitted model: the copula of each fitted step, and of the steps to come."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import gammainc, gammaincinv

from rotcop_cli import copulas
from rotcop_cli.model.draws import Draws, GaussianDraws, MixtureDraws, spread_out
from rotcop_cli.model.persistent import season_basis, weights_and_excess
from rotcop_cli.model.spec import GaussianPrior, MixturePrior, Model, PersistentPrior
from rotcop_cli.numerics import Array

_MOST_VALUES = 2_000_000  # draws x corners, in a forecast


@dataclass(frozen=True)
class Posterior:
    model: Model
    variables: Mapping[str, Array]  # each (chain, draw, ...)

    def pooled(self, name: str) -> Array:
        chains, draws, *shape = self.variables[name].shape
        return self.variables[name].reshape(chains * draws, *shape)

    @property
    def shape(self) -> tuple[int, ...]:
        """Draws in all chains, and fitted steps."""
        return self.pooled("correlation" if "correlation" in self.variables else "pi").shape[:2]

    def step(self, t: int) -> Draws:
        if isinstance(self.model.prior, GaussianPrior):
            return GaussianDraws(self.pooled("correlation")[:, t])
        return self._mixture(self.pooled("pi")[:, t], self.pooled("theta")[:, t])

    def future(self, rng: Generator, paths: int, mean_weights: bool = False) -> Iterator[Draws]:
        """The steps after the last, without end, along about `paths` simulated paths.

        A density is linear in pi, so for scoring, `mean_weights` spares the noise of drawing it.
        """
        paths = min(paths, _MOST_VALUES // max(len(self.model.corners), 1))
        which = np.tile(spread_out(self.shape[0], paths), max(paths // self.shape[0], 1))
        prior = self.model.prior
        if isinstance(prior, GaussianPrior):
            return self._gaussian_future(rng, which, prior)
        if isinstance(prior, PersistentPrior):
            return self._persistent_future(rng, which, prior)
        return self._mixture_future(rng, which, prior, mean_weights)

    def _mixture(self, pi: Array, theta: Array) -> MixtureDraws:
        return MixtureDraws(self.model.family, self.model.corners, pi, theta)

    def _from_excess(self, pi: Array, excess: Array) -> MixtureDraws:
        return self._mixture(pi, excess + copulas.family(self.model.family).INDEPENDENCE)

    def _at(self, name: str, which: Array) -> Array:
        return self.pooled(name)[which].astype(float)

    def _mixture_future(
        self, rng: Generator, which: Array, prior: MixturePrior, mean_weights: bool
    ) -> Iterator[Draws]:
        omega, beta = self._at("omega", which), np.maximum(self._at("beta", which), 1e-30)
        omega /= omega.sum(axis=1, keepdims=True)
        below_bound = gammainc(prior.d, beta * prior.excess_max)
        fitted, steps, new = self.pooled("eta"), self.shape[1], list[Array]()
        while True:
            t = steps + len(new)
            a = rng.poisson(self._at("mu", which)) if prior.learn_a else prior.a[: t + 1][-1]
            new.append(rng.multinomial(a, omega).astype(np.int32))
            earlier = [t - lag for lag in prior.lags if lag <= t]
            alpha = sum(
                (fitted[which, s] if s < steps else new[s - steps] for s in earlier), prior.base
            )
            if not mean_weights:
                logs = np.log(rng.standard_gamma(alpha + 1)) - rng.exponential(1 / alpha)
                alpha = np.exp(logs - logs.max(axis=1, keepdims=True))
            excess = gammaincinv(prior.d, below_bound * rng.random(beta.shape)) / beta
            yield self._from_excess(alpha / alpha.sum(axis=1, keepdims=True), excess)

    def _persistent_future(
        self, rng: Generator, which: Array, prior: PersistentPrior
    ) -> Iterator[Draws]:
        level, season, recent = (self._at(name, which) for name in ("level", "season", "recent"))
        phi = self._at("persistence", which)[..., None]
        shock = self._at("recent_scale", which)[..., None] * np.sqrt(1 - phi * phi)
        t = self.shape[1]
        while True:
            recent = phi * recent + shock * rng.standard_normal(recent.shape)
            latent = level + season @ season_basis(prior.period, np.array([t]))[0] + recent
            yield self._from_excess(*weights_and_excess(latent, prior.excess_max))
            t += 1

    def _gaussian_future(
        self, rng: Generator, which: Array, prior: GaussianPrior
    ) -> Iterator[Draws]:
        intercept, slope = self._at("intercept", which), self._at("slope", which)
        sd = self._at("precision", which) ** -0.5
        season = self._at("seasonal_mean", which).T if prior.period else np.zeros((1, len(which)))
        t = self.shape[1] - 1
        last = GaussianDraws(self.pooled("correlation")[which, t]).r[:, 0]
        x = np.arctanh(last) - season[t % len(season)]
        while True:
            t += 1
            x = np.clip(intercept + slope * x + sd * rng.standard_normal(len(x)), -1e6, 1e6)
            yield GaussianDraws(np.tanh(x + season[t % len(season)]))
