"""Latent series as functions of independent standard normals.

This is the non-centred form of the prior in `series.py`.
"""

import math
from typing import NamedTuple

import numpy as np

from rotcop_cli.models.persistent.series import SeriesPrior
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner

SEASON_SCALE, RECENT_SCALE, PERSISTENCE = range(3)
PERSISTENCE_MEAN, PERSISTENCE_SD = 0.5, 1.5  # of its log-odds


class Normals(NamedTuple):
    """Views of the same numbers."""

    flat: Array
    own: Array  # (S, F + waves + T) each series' coefficients, and then its innovations
    shared: Array  # (G, 3) each group's two scales and its persistence
    constant: Array


def normals(prior: SeriesPrior, flat: Array) -> Normals:
    """`flat` may have a first axis of draws."""
    lead, last = flat.shape[:-1], flat.shape[-1] - prior.constants
    first = last - 3 * len(prior.scale_sd)
    own = flat[..., :first].reshape(*lead, len(prior.level_mean), -1)
    return Normals(flat, own, flat[..., first:last].reshape(*lead, -1, 3), flat[..., last:])


def dimension(prior: SeriesPrior) -> int:
    width = len(prior.regressors) + sum(prior.waves.shape)
    return len(prior.level_mean) * width + 3 * len(prior.scale_sd) + prior.constants


def with_positive_scales(prior: SeriesPrior, flat: Array) -> Array:
    """A copy that gives the same series. The sampler keeps its scales positive."""
    at, season = normals(prior, flat.copy()), len(prior.regressors) + np.arange(len(prior.waves))
    signs = np.sign(at.shared[prior.group])
    at.own[:, season] *= signs[:, [SEASON_SCALE]]
    at.own[:, -prior.waves.shape[1] :] *= signs[:, [RECENT_SCALE]]
    at.shared[:, :PERSISTENCE] = abs(at.shared[:, :PERSISTENCE])
    return at.flat


class Series(NamedTuple):
    value: Array  # (S, T), like the next
    recent: Array
    constant: Array


@inner
def persistence(raw: float) -> float:
    return 1.0 / (1.0 + math.exp(-PERSISTENCE_MEAN - PERSISTENCE_SD * raw))


@inner
def unfold(prior: SeriesPrior, at: Normals, series: Series) -> None:
    (waves, steps), fixed = prior.waves.shape, len(prior.regressors)
    vector.copy(at.constant, series.constant)
    for group in range(prior.scale_sd.size):
        season_scale = prior.scale_sd[group] * at.shared[group, SEASON_SCALE]
        recent_scale = prior.scale_sd[group] * at.shared[group, RECENT_SCALE]
        phi = persistence(at.shared[group, PERSISTENCE])
        fresh = math.sqrt(1.0 - phi * phi)
        for s in range(prior.first[group], prior.first[group + 1]):
            own, value, recent = at.own[s], series.value[s], 0.0
            for t in range(steps):
                recent = phi * recent + (fresh if t else 1.0) * own[fixed + waves + t]
                series.recent[s, t], value[t] = recent, prior.level_mean[s] + recent_scale * recent
            for wave in range(waves):
                vector.add_scaled(season_scale * own[fixed + wave], prior.waves[wave], value)
            for f in range(fixed):
                vector.add_scaled(prior.regressor_sd[group, f] * own[f], prior.regressors[f], value)
