"""The features of a correction, and the prior of their coefficients, which are normal about 0.

Most features are products of two smooth curves, and each has a level. The smoothest also move over
time: with the season, with the covariates, and by an autoregression. The product of the two normal
scores does not move, since that would only change the strength, which the mixture follows already.

The other features mark small squares in the corners. Their prior is fixed. A mixture that fits the
bulk of the rows may still be wrong that far out, so there the doubt shrinks only with rows that lie
there.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from rotcop_cli.models.flexible.checkerboard import COARSE_CELLS, nodes
from rotcop_cli.numerics import Array

CELLS, CURVES, MOVING_CURVES = COARSE_CELLS, 10, 4
SQUARES, SQUARE_SD = (1, 2, 3, 4, 5), 0.5  # their sides in cells, which reach from 0.015% to 2.2%
HARMONICS = 2
MOST_SPANS = 48  # in a longer record, neighbouring steps share a value of the autoregression

_FIRST, _SECOND = np.divmod(np.arange(CURVES**2), CURVES)
ORDER = _FIRST + _SECOND  # how wavy each smooth feature is
MOVING = np.flatnonzero((np.maximum(_FIRST, _SECOND) < MOVING_CURVES) & (ORDER > 0))
FEATURES = CURVES**2 + 4 * len(SQUARES)


def standard_curves() -> Array:
    """(2, CELLS, FEATURES) each feature's curve in the first variable, and in the second.

    The smooth curves are orthonormal under a uniform margin. The first is the normal score. The
    others come from cosines in the arcsine of its root, so they resolve more towards the ends.
    """
    x, cell = nodes(CELLS), np.arange(CELLS)
    middle = (x[1:] + x[:-1]) / 2
    cosines = np.cos(np.outer(2 * np.arcsin(np.sqrt(middle)), np.arange(2, CURVES + 1)))
    raw = np.column_stack([np.ones(CELLS), ndtri(middle), cosines])
    root, low = np.sqrt(np.diff(x))[:, None], cell[:, None] < SQUARES
    smooth, high = np.linalg.qr(root * raw)[0][:, 1:] / root, low[::-1]
    first, second = [low, low, high, high], [low, high, low, high]
    return np.array(
        [np.hstack([smooth[:, _FIRST], *first]), np.hstack([smooth[:, _SECOND], *second])]
    )


class Scales(NamedTuple):
    """What the data choose of the prior: four logs, and the log-odds of the persistence."""

    level: float
    regressors: float
    recent: float
    decay: float  # the rate at which a standard deviation falls with a feature's order
    log_odds: float

    @property
    def persistence(self) -> float:
        return float(1 / (1 + np.exp(-self.log_odds)))

    def sd(self, log_scale: float) -> Array:
        """(FEATURES,) the standard deviation of each feature's coefficient."""
        smooth = np.exp(log_scale - np.exp(self.decay) * ORDER)
        return np.r_[smooth, np.full(FEATURES - len(smooth), SQUARE_SD)]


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
