"""The joint-distribution test of Geweke, in its independent-replicates form.

Draw parameters from the prior and rows from the model. They are then a draw from the posterior of
those rows, so an exact sampler leaves the joint distribution of parameters and rows unchanged. Any
function of both must have the same mean before and after, and the paired differences are
independent, so their z-scores need no estimate of autocorrelation.

The tests of each kind write its prior out again, with nothing from the samplers.
"""

from typing import Any, NamedTuple

import numpy as np
import pytest
from scipy.special import expit

from rotcop_cli import copulas
from rotcop_cli.copulas import corners, rotation
from rotcop_cli.latent import series
from rotcop_cli.models.rotations.draws import MixtureDraws

SIZES = np.array([6, 0, 14, 3, 9])
STARTS, STEP = np.r_[0, np.cumsum(SIZES)], np.repeat(np.arange(len(SIZES)), SIZES)
LIMIT = 4.5  # of about a hundred z-scores, one passes this by chance once in a thousand runs


replicates = pytest.mark.parametrize("count", [1000, pytest.param(15_000, marks=pytest.mark.slow)])


class Model(NamedTuple):
    prior: Any
    family: str
    corners: tuple[str, ...]


def latent_position(rng, prior):
    """A draw from a `SeriesPrior`."""
    position = rng.standard_normal(series.dimension(prior))
    scales = series.split(prior, position).shared[:, :2]
    scales[:] = abs(scales)
    return position


def latent_series(prior, position):
    """(T, S), from the standard normals of a `SeriesPrior`, one series at a time."""
    (steps, fixed), (shared, _, columns), values = (
        prior.regressors.shape,
        series.split(prior, position),
        [],
    )
    waves = prior.waves[np.arange(steps) % len(prior.waves)]
    for s, (g, z) in enumerate(zip(prior.group, columns.T, strict=True)):
        phi, recent = expit(0.5 + 1.5 * shared[g, 2]), z[-steps:].copy()
        for t in range(1, steps):
            recent[t] = phi * recent[t - 1] + np.sqrt(1 - phi**2) * recent[t]
        of_season, of_recent = prior.scale_sd[g] * shared[g, :2]
        level = prior.level_mean[s] + prior.regressors @ (prior.regressor_sd[:, g] * z[:fixed])
        values.append(level + of_season * waves @ z[fixed:-steps] + of_recent * recent)
    return np.transpose(values)


def latent_statistics(prior, position):
    shared, _, columns = series.split(prior, position)
    parts = np.split(columns, np.cumsum([prior.regressors.shape[1], prior.waves.shape[1]]))
    by_series = [*((part**2).sum(axis=0) for part in parts), columns[-1] * columns[-2]]
    return flat(shared, shared[:, 2] ** 2, *(np.bincount(prior.group, x) for x in by_series))


def draw_rows(rng, model, pi, excess):
    z = np.minimum(
        (rng.random((len(STEP), 1)) > pi.cumsum(axis=1)[STEP]).sum(axis=1), pi.shape[1] - 1
    )
    plain = copulas.family(model.family).sample(rng, excess[STEP, z], len(model.corners[0]))
    return z, rotation.reflect(plain, corners.digits(model.corners)[z])


def fit_statistics(model, pi, excess, u):
    theta = excess + copulas.family(model.family).INDEPENDENCE
    logs = MixtureDraws(model.family, model.corners, pi, theta).log_density(u)
    pi_theta = pi * excess
    return [
        logs[STEP, np.arange(len(u))].sum(), pi[:, :4], np.sqrt(pi).sum(), (pi**2).sum(axis=0),
        np.log(excess).mean(axis=0), excess[:, :2], pi_theta.sum(axis=0), (pi[0] * pi[3]).sum(),
        (excess**2).sum(), (excess[0] * excess[2]).sum(),
    ]  # fmt: skip


def flat(*parts):
    return np.concatenate([np.ravel(part) for part in parts])


def worst_z(replicate, count):
    rng = np.random.default_rng(2026)
    changes = np.array([replicate(rng) for _ in range(count)])
    assert np.mean(changes[:, 0] != 0) > 0.3, "a sampler that stands still would pass anything"
    moving = changes[:, changes.std(axis=0) > 1e-12]
    return abs(moving.mean(axis=0) / moving.std(axis=0)).max() * np.sqrt(count)
