"""The prior of latent series, and how they go on into the future. Each series is

    level + season_scale * season[t] + recent_scale * recent[t]

where `season` is a Fourier series and `recent` an autoregression, both of variance 1. Series come
in groups, which share the two scales and the autoregression's coefficient, the persistence.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rotcop_cli.numerics import Array

MOST_HARMONICS = 12


class SeriesPrior(NamedTuple):
    """For S series in G groups, over T steps. Group 0 holds log weights."""

    first: Array  # (G + 1,) group g holds the series from first[g] up to first[g + 1]
    level_mean: Array  # (S,)
    regressors: Array  # (F, T) the first is 1 throughout, and so gives the level
    regressor_sd: Array  # (G, F) of the normal priors on their coefficients
    scale_sd: Array  # (G,) of the half-normal priors on both scales
    waves: Array  # (waves, T) from `season_basis`
    constants: int = 0  # further standard normals, which the likelihood reads as they are

    @property
    def group(self) -> Array:
        """(S,) of each series."""
        return np.repeat(np.arange(len(self.scale_sd)), np.diff(self.first))


def season_basis(period: int, steps: Array) -> Array:
    """(steps, waves). Harmonic h has an amplitude in proportion to 1/h, so seasons are smooth."""
    harmonics = np.arange(1, min(period // 2, MOST_HARMONICS) + 1)
    angles = 2 * np.pi * np.outer(steps, harmonics) / period
    amplitudes = 1 / harmonics / np.sqrt(np.sum(1 / harmonics**2) or 1)
    return np.hstack([np.cos(angles) * amplitudes, np.sin(angles) * amplitudes])


class SeriesDraws(NamedTuple):
    """What a forecast needs. The scale and the persistence broadcast against the level."""

    level: Array
    season: Array  # with a last axis of waves
    recent: Array  # at the last fitted step
    recent_scale: Array
    persistence: Array

    def future(self, rng: Generator, period: int, t: int) -> Iterator[Array]:
        """The series' values from step t on, which is the first after the fitted ones."""
        recent, shock = self.recent, self.recent_scale * np.sqrt(1 - self.persistence**2)
        while True:
            recent = self.persistence * recent + shock * rng.standard_normal(recent.shape)
            yield self.level + self.season @ season_basis(period, np.array([t]))[0] + recent
            t += 1


def softmax(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)
