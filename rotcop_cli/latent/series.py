"""The prior of latent series, and their forecast. Each series is

    level + effects . covariates[t] + season_scale * season[t] + recent_scale * recent[t]

where `season` is a Fourier series and `recent` an autoregression, both of variance 1. Series come
in groups, which share the two scales and the autoregression's coefficient, the persistence.

The prior is written in its non-centred form. A position is a flat array of independent standard
normals, of which those behind the scales are restricted to be positive.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rotcop_cli.numerics import Array

MOST_HARMONICS = 12
SEASON_SCALE, RECENT_SCALE, PERSISTENCE = range(3)  # what each group shares
PERSISTENCE_MEAN, PERSISTENCE_SD = 0.5, 1.5  # of its log-odds


class SeriesPrior(NamedTuple):
    """The prior of S series in G groups, over T steps. Group 0 holds log weights."""

    group: Array  # (S,) of each series, ascending
    level_mean: Array  # (S,)
    regressors: Array  # (T, F) the first is 1 throughout, and so gives the level
    regressor_sd: Array  # (F, G) of the normal priors on their coefficients
    scale_sd: Array  # (G, 2) of the half-normal priors on the season's and the recent scale
    waves: Array  # (steps in a season, W) from `season_waves`
    constants: int = 0  # further standard normals, which the likelihood reads as they are


class Normals(NamedTuple):
    """The parts of a position, in their order. They are views, and may have a first axis."""

    shared: Array  # (G, 3) behind each group's two scales and its persistence
    constants: Array
    columns: Array  # (F + W + T, S) the regressors' and waves' coefficients, then the innovations


def dimension(prior: SeriesPrior) -> int:
    columns = sum(prior.regressors.shape) + prior.waves.shape[1]
    return 3 * len(prior.scale_sd) + prior.constants + columns * len(prior.group)


def split(prior: SeriesPrior, position: Array) -> Normals:
    draws, first = position.shape[:-1], 3 * len(prior.scale_sd)
    return Normals(
        position[..., :first].reshape(*draws, -1, 3),
        position[..., first : first + prior.constants],
        position[..., first + prior.constants :].reshape(*draws, -1, len(prior.group)),
    )


def log_prior(prior: SeriesPrior, position: Array) -> float:
    """The log density of a position, up to a constant."""
    scales = split(prior, position).shared[:, :PERSISTENCE]
    return -0.5 * float(position @ position) if (scales > 0).all() else -np.inf


def season_basis(period: int, steps: Array) -> Array:
    """(steps, W) the cosines of all harmonics, and then their sines. Stored runs rely on this.

    Harmonic h has an amplitude in proportion to 1/h, so seasons are smooth.
    """
    harmonics = np.arange(1, min(period // 2, MOST_HARMONICS) + 1)
    angles = 2 * np.pi * np.outer(steps, harmonics) / period
    amplitudes = 1 / harmonics / np.sqrt(np.sum(1 / harmonics**2) or 1)
    return np.hstack([np.cos(angles) * amplitudes, np.sin(angles) * amplitudes])


def season_waves(period: int) -> Array:
    """(period, W) one cycle of `season_basis`, with each harmonic's sine beside its cosine."""
    cosines, sines = np.hsplit(season_basis(period, np.arange(period)), 2)
    return np.stack([cosines, sines], axis=2).reshape(period, -1)


def evaluate(prior: SeriesPrior, position: Array) -> tuple[Array, dict[str, Array]]:
    """The series' values (..., T, S) at positions (..., dimension), and the parts that are kept."""
    (steps, fixed), (period, waves), group = prior.regressors.shape, prior.waves.shape, prior.group
    shared, _, columns = split(prior, position)
    season_scale = prior.scale_sd[:, SEASON_SCALE] * shared[..., SEASON_SCALE]
    recent_scale = prior.scale_sd[:, RECENT_SCALE] * shared[..., RECENT_SCALE]
    persistence = 1 / (1 + np.exp(-PERSISTENCE_MEAN - PERSISTENCE_SD * shared[..., PERSISTENCE]))

    coefficients = prior.regressor_sd[:, group] * columns[..., :fixed, :]
    coefficients[..., 0, :] += prior.level_mean
    season = season_scale[..., None, group] * columns[..., fixed : fixed + waves, :]
    recent, phi = recent_scale[..., None, group] * columns[..., -steps:, :], persistence[..., group]
    recent[..., 1:, :] *= np.sqrt(1 - phi**2)[..., None, :]
    for t in range(1, steps):
        recent[..., t, :] += phi * recent[..., t - 1, :]
    values = prior.regressors @ coefficients + prior.waves[np.arange(steps) % period] @ season

    parts = {
        "level": coefficients[..., 0, :],
        "season": season.swapaxes(-1, -2)[..., np.r_[0:waves:2, 1:waves:2]],
        "recent": recent[..., -1, :],
        "season_scale": season_scale,
        "recent_scale": recent_scale,
        "persistence": persistence,
    }
    effects = {"effect": coefficients[..., 1:, :].swapaxes(-1, -2)} if fixed > 1 else {}
    return values + recent, effects | parts


class SeriesDraws(NamedTuple):
    """The stored parts that a forecast needs. The last two broadcast against the level."""

    level: Array
    season: Array  # with a last axis of coefficients for `season_basis`
    recent: Array  # at the last fitted step
    recent_scale: Array
    persistence: Array

    def future(self, rng: Generator, period: int, t: int) -> Iterator[Array]:
        """Simulate the series' values from step t on, which is the first after the fitted ones."""
        recent, shock = self.recent, self.recent_scale * np.sqrt(1 - self.persistence**2)
        while True:
            recent = self.persistence * recent + shock * rng.standard_normal(recent.shape)
            yield self.level + self.season @ season_basis(period, np.array([t]))[0] + recent
            t += 1


def softmax(log_weights: Array) -> Array:
    """Over the last axis. Reading a config imports this file, and SciPy's would slow that."""
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)
