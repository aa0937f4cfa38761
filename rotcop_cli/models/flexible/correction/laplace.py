"""Fit a pair's correction, given the posterior mean of its mixture, by Laplace's approximation.

The prior's scales are set to their posterior mode, with the coefficients integrated out. They
shrink towards 0 where the mixture fits, and so does the correction.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import optimize

from rotcop_cli import progress
from rotcop_cli.models.flexible.correction import prior, tilt
from rotcop_cli.models.flexible.correction.bordered import Bordered, Cholesky
from rotcop_cli.models.flexible.correction.likelihood import StepLikelihood
from rotcop_cli.models.flexible.correction.prior import FEATURES, MOVING, Scales
from rotcop_cli.numerics import Array

DRAWS = 200
_MOST_ROUNDS, _MOST_NEWTON_STEPS = 4, 30
_NEAR = 0.005  # the gain a row in the log posterior, below which the information is not renewed
_SMALL_GAIN = 0.05  # in the log posterior, below which Newton's method stops


class Quadratic(NamedTuple):
    """A log likelihood of the form slope . x - x . information . x / 2."""

    slope: Array
    information: Bordered


class Problem:
    """The posterior of x: all features' levels, and then the moving features' coefficients.

    Those are ordered by term, first the regressors (T, R) and then the spans. `likelihoods` holds
    the steps that have rows, and each is raised to the power `worth`.
    """

    def __init__(
        self, likelihoods: Mapping[int, StepLikelihood], regressors: Array, worth: float
    ) -> None:
        self.worth, self.regressors = worth, regressors.shape[1]
        self.span_of = prior.spans(len(regressors))
        self.spans = int(self.span_of[-1]) + 1
        self.design = np.hstack([regressors, np.eye(self.spans)[self.span_of]])[list(likelihoods)]
        self.steps, self.curves = list(likelihoods.values()), prior.standard_curves()
        self.rows = worth * sum(step.size for step in self.steps)
        self.size = FEATURES + self.design.shape[1] * len(MOVING)

    def masses(self, x: Array) -> Array:
        """(steps, cells, cells) the corrected masses of each step that has rows."""
        coefficients = np.tile(x[:FEATURES], (len(self.design), 1))
        coefficients[:, MOVING] += self.design @ x[FEATURES:].reshape(-1, len(MOVING))
        bases = np.reshape([step.base for step in self.steps], (-1, prior.CELLS, prior.CELLS))
        return tilt.tilted(bases, self.curves, coefficients).astype(float, "C")

    def log_likelihood(self, masses: Array) -> float:
        return self.worth * sum(map(StepLikelihood.log_likelihood, self.steps, masses))

    def expansion(self, x: Array, masses: Array, information: Bordered | None = None) -> Quadratic:
        """The log likelihood to second order about x, whose masses are given.

        The `information` at a point nearby may stand in for that at x.
        """
        scores = self.worth * np.reshape(
            [*map(StepLikelihood.score, self.steps, masses)], (-1, FEATURES)
        )
        gradient = np.r_[scores.sum(axis=0), (self.design.T @ scores[:, MOVING]).ravel()]
        information = information or self.information(masses)
        return Quadratic(gradient + information.times(x), information)

    def information(self, masses: Array) -> Bordered:
        count, size = len(self.steps), len(MOVING)
        of_levels, of_moving = np.zeros((FEATURES, FEATURES)), np.zeros((count, size, FEATURES))
        for t, step in enumerate(progress.track(self.steps, "Correcting the shape", count)):
            own = self.worth * step.information(masses[t]).astype(float)
            of_levels, of_moving[t] = of_levels + own, own[MOVING]

        # A step's moving features are its line of the design, times the terms' coefficients.
        regressors, spans = np.hsplit(self.design, [self.regressors])
        among = of_moving[..., MOVING]
        shared = np.concatenate([of_moving, *(among * r[:, None, None] for r in regressors.T)], 2)
        lines = np.tensordot(self.design.T, shared, 1).reshape(-1, shared.shape[2])
        of_regressors, border = np.split(lines, [self.regressors * size])
        corner = np.vstack([np.hstack([of_levels, of_regressors[:, :FEATURES].T]), of_regressors])
        return Bordered(corner, border, np.tensordot(spans.T, among, 1))

    def sd(self, scales: Scales) -> Array:
        """The standard deviations of x in the prior."""
        return np.r_[
            scales.sd(scales.level),
            np.tile(scales.sd(scales.regressors)[MOVING], self.regressors),
            np.tile(scales.sd(scales.recent)[MOVING], self.spans),
        ]

    def log_prior(self, x: Array, scales: Scales) -> float:
        """The log density of x in the prior, up to a constant."""
        shared, recent = np.split(x / self.sd(scales), [self.size - self.spans * len(MOVING)])
        recent = recent.reshape(self.spans, -1)
        over_time = prior.autoregression_precision(self.spans, scales.persistence)
        return -float(shared @ shared + np.sum(recent * (over_time @ recent))) / 2

    def normal(self, likelihood: Quadratic, scales: Scales) -> tuple[Array, Cholesky, float]:
        """The posterior under a quadratic likelihood.

        It gives the mean, the Cholesky factor of the precision of x over its prior standard
        deviations, and the log of the marginal likelihood.
        """
        sd = self.sd(scales)
        over_time = prior.autoregression_precision(self.spans, scales.persistence)
        root = Cholesky(likelihood.information.scaled(sd), over_time)
        pull = root.solve((sd * likelihood.slope)[:, None])
        of_prior = -(self.spans - 1) * len(MOVING) * np.log1p(-(scales.persistence**2))
        evidence = (np.sum(pull**2) + of_prior) / 2 - root.log_determinant
        return sd * root.solve_transposed(pull)[:, 0], root, evidence

    def best_scales(self, likelihood: Quadratic, start: Scales) -> Scales:
        mean, sd = np.array(prior.SCALES_MEAN), np.array(prior.SCALES_SD)

        def loss(z: Array) -> float:
            return float(z @ z / 2 - self.normal(likelihood, Scales(*mean + sd * z))[2])

        options = {"eps": 1e-5, "gtol": 0.3, "ftol": 1e-6, "maxfun": 200}
        found = optimize.minimize(
            loss, (start - mean) / sd, method="L-BFGS-B", bounds=[(-4, 4)] * 5, options=options
        )
        return Scales(*mean + sd * found.x)

    def mode(self, x: Array, likelihood: Quadratic, scales: Scales) -> tuple[Array, Quadratic]:
        """Climb from x, with its expansion, to the posterior's mode and the expansion there."""

        def log_posterior(x: Array) -> tuple[float, Array]:
            masses = self.masses(x)
            return self.log_likelihood(masses) + self.log_prior(x, scales), masses

        height = log_posterior(x)[0]
        for _ in range(_MOST_NEWTON_STEPS):
            step = self.normal(likelihood, scales)[0] - x
            for length in 0.4 ** np.arange(8):
                tried, masses = log_posterior(x + length * step)
                if tried > height:
                    break
            else:
                break
            x, gain, height = x + length * step, tried - height, tried
            near = length == 1 and _SMALL_GAIN <= gain < _NEAR * self.rows
            likelihood = self.expansion(x, masses, likelihood.information if near else None)
            if gain < _SMALL_GAIN:
                break
        return x, likelihood


def fit(problem: Problem, rng: Generator) -> dict[str, Array]:
    """Draws of the coefficients, with all else that a run needs to read them."""
    x, scales = np.zeros(problem.size), prior.SCALES_MEAN
    likelihood = problem.expansion(x, problem.masses(x))
    for done in range(_MOST_ROUNDS):
        before, scales = scales, problem.best_scales(likelihood, scales)
        if done and np.allclose(before, scales, atol=0.15):
            scales = before
            break
        x, likelihood = problem.mode(x, likelihood, scales)

    # The draws come in opposite twos, so that their mean is the mode.
    root, normals = problem.normal(likelihood, scales)[1], rng.normal(size=(len(x), DRAWS // 2))
    spread = root.solve_transposed(normals).T
    draws = (x + problem.sd(scales) * np.vstack([spread, -spread])).astype(np.float32)
    moving = draws[:, FEATURES:].reshape(DRAWS, -1, len(MOVING))
    return {
        "level": draws[:, :FEATURES],
        "effect": moving[:, : problem.regressors],
        "recent": moving[:, problem.regressors :],
        "moving": MOVING,
        "span": problem.span_of,
        "recent_sd": scales.sd(scales.recent)[MOVING],
        "persistence": np.array(scales.persistence),
    }
