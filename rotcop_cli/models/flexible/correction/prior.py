"""The prior of a correction's coefficients, which are normal about 0.

Every product of two curves has a level. The smoothest products also move over time: with the
season, with the covariates, and by an autoregression. The product of the two normal scores does not
move, because that would only change the strength of dependence, which the mixture follows already.
"""

from typing import NamedTuple

import numpy as np

from rotcop_cli.numerics import Array

CELLS, CURVES, MOVING_CURVES = 32, 10, 4
HARMONICS = 2
MOST_SPANS = 48  # in a longer record, neighbouring steps share a value of the autoregression

_FIRST, _SECOND = np.divmod(np.arange(CURVES**2), CURVES)
ORDER = _FIRST + _SECOND  # how wavy each product is
MOVING = np.flatnonzero((np.maximum(_FIRST, _SECOND) < MOVING_CURVES) & (ORDER > 0))


class Scales(NamedTuple):
    """What the data choose of the prior: four logs, and the log-odds of the persistence."""

    level: float
    regressors: float
    recent: float
    decay: float  # the rate at which a standard deviation falls with a product's order
    log_odds: float

    @property
    def persistence(self) -> float:
        return float(1 / (1 + np.exp(-self.log_odds)))

    def sd(self, log_scale: float) -> Array:
        """(CURVES * CURVES,) the standard deviation of each product's coefficient."""
        return np.exp(log_scale - np.exp(self.decay) * ORDER)


# The scales have independent normal priors.
SCALES_MEAN = Scales(-2.5, -3.5, -3.5, -1.2, 1.0)
SCALES_SD = Scales(1.5, 1.5, 1.5, 0.5, 1.0)


def regressors(period: int, t: int, covariates: Array) -> Array:
    """Step t's seasonal waves, and then its standardised covariates. Stored runs rely on this."""
    harmonics = np.arange(1, min(period // 2, HARMONICS) + 1)
    angles = 2 * np.pi * harmonics * t / period
    return np.r_[np.cos(angles) / harmonics, np.sin(angles) / harmonics, covariates]


def spans(steps: int) -> Array:
    """(steps,) the span that each step lies in. All spans are equally long, except the first."""
    from_end = np.arange(steps)[::-1] // -(-steps // MOST_SPANS)
    return from_end[0] - from_end


def autoregression_precision(count: int, persistence: float) -> Array:
    """(count, count) the precision matrix of a stationary autoregression of variance 1."""
    innovations = np.eye(count) - persistence * np.eye(count, k=-1)
    innovations[1:] /= np.sqrt(1 - persistence**2)
    return innovations.T @ innovations
