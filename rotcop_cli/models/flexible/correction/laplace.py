"""Fit a pair's correction, given the posterior mean of its mixture, by Laplace's approximation.

The prior's scales are set to their posterior mode, with the coefficients integrated out. They
shrink towards 0 where the mixture fits, and so does the correction.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import linalg, optimize

from rotcop_cli.models.flexible.correction import prior
from rotcop_cli.models.flexible.correction.likelihood import StepLikelihood
from rotcop_cli.models.flexible.correction.prior import FEATURES, MOVING, Scales
from rotcop_cli.numerics import Array

DRAWS = 200
_MOST_ROUNDS, _MOST_NEWTON_STEPS = 4, 30
_SMALL_GAIN = 0.05  # in the log posterior, below which Newton's method stops


class Quadratic(NamedTuple):
    """A log likelihood of the form slope . x - x . information . x / 2."""

    slope: Array
    information: Array


class Problem:
    """The posterior of x: all features' levels, and then the moving features' coefficients.

    Those are ordered by term, first the regressors (T, R) and then the spans. `likelihoods` holds
    the steps that have rows, and each is raised to the power `worth`.
    """

    def __init__(
        self, likelihoods: Mapping[int, StepLikelihood], regressors: Array, worth: float
    ) -> None:
        self.likelihoods, self.worth, self.regressors = likelihoods, worth, regressors.shape[1]
        self.span_of = prior.spans(len(regressors))
        self.spans = int(self.span_of[-1]) + 1
        self.design = np.hstack([regressors, np.eye(self.spans)[self.span_of]])
        self.size = FEATURES + self.design.shape[1] * len(MOVING)

    def masses(self, x: Array) -> dict[int, Array]:
        """Each step's corrected masses."""
        coefficients = np.tile(x[:FEATURES], (len(self.design), 1))
        coefficients[:, MOVING] += self.design @ x[FEATURES:].reshape(-1, len(MOVING))
        return {t: step.masses(coefficients[t]) for t, step in self.likelihoods.items()}

    def log_likelihood(self, masses: Mapping[int, Array]) -> float:
        return self.worth * sum(self.likelihoods[t].log_likelihood(x) for t, x in masses.items())

    def expansion(self, x: Array, masses: Mapping[int, Array]) -> Quadratic:
        """The log likelihood to second order about x, whose masses are given."""
        gradient, information = np.zeros(self.size), np.zeros((self.size, self.size))
        for t, mass in masses.items():
            score, own = self.likelihoods[t].score_and_information(mass)
            terms = np.flatnonzero(self.design[t])
            moving = FEATURES + terms[:, None] * len(MOVING) + np.arange(len(MOVING))
            place = np.r_[:FEATURES, moving.ravel()]
            feature = np.r_[:FEATURES, np.tile(MOVING, len(terms))]
            factor = np.r_[np.ones(FEATURES), self.design[t, terms].repeat(len(MOVING))]
            gradient[place] += factor * score[feature]
            information[np.ix_(place, place)] += np.outer(factor, factor) * own[feature][:, feature]
        return Quadratic(self.worth * (gradient + information @ x), self.worth * information)

    def prior(self, scales: Scales) -> tuple[Array, Array]:
        """The prior's standard deviations, and the precision matrix of x divided by those."""
        sd = np.r_[
            scales.sd(scales.level),
            np.tile(scales.sd(scales.regressors)[MOVING], self.regressors),
            np.tile(scales.sd(scales.recent)[MOVING], self.spans),
        ]
        precision, first = np.eye(self.size), self.size - self.spans * len(MOVING)
        over_time = prior.autoregression_precision(self.spans, scales.persistence)
        for start in range(first, first + len(MOVING)):
            precision[start :: len(MOVING), start :: len(MOVING)] = over_time
        return sd, precision

    def normal(self, likelihood: Quadratic, scales: Scales) -> tuple[Array, Array, float]:
        """The posterior under a quadratic likelihood.

        It gives the mean, the Cholesky factor of the precision of x over its prior standard
        deviations, and the log of the marginal likelihood.
        """
        sd, precision = self.prior(scales)
        precision += sd[:, None] * likelihood.information * sd
        root = linalg.cholesky(precision.T, lower=True, overwrite_a=True, check_finite=False)
        pull = sd * likelihood.slope
        mean = linalg.cho_solve((root, True), pull, check_finite=False)
        of_prior = -(self.spans - 1) * len(MOVING) * np.log1p(-(scales.persistence**2))
        return sd * mean, root, (pull @ mean + of_prior) / 2 - np.log(root.diagonal()).sum()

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
        sd, precision = self.prior(scales)

        def log_posterior(x: Array) -> tuple[float, dict[int, Array]]:
            masses = self.masses(x)
            return self.log_likelihood(masses) - float(x / sd @ precision @ (x / sd)) / 2, masses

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
            likelihood = self.expansion(x, masses)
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
    spread = linalg.solve_triangular(root, normals, trans="T", lower=True).T
    draws = (x + problem.prior(scales)[0] * np.vstack([spread, -spread])).astype(np.float32)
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
