"""Latent series as functions of independent standard normals, and the gradient's way back.

This is the non-centred form of the prior in `series.py`.
"""

import math
from typing import NamedTuple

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


def normals(prior: SeriesPrior, flat: Array) -> Normals:
    """`flat` may have a first axis of draws."""
    lead, groups = flat.shape[:-1], len(prior.scale_sd)
    own = flat[..., : -3 * groups].reshape(*lead, len(prior.level_mean), -1)
    return Normals(flat, own, flat[..., -3 * groups :].reshape(*lead, groups, 3))


def dimension(prior: SeriesPrior) -> int:
    width = len(prior.regressors) + sum(prior.waves.shape)
    return len(prior.level_mean) * width + 3 * len(prior.scale_sd)


class Series(NamedTuple):
    """Each (S, T)."""

    value: Array
    recent: Array
    season: Array
    slope: Array  # of the log likelihood in `value`


@inner
def persistence(raw: float) -> float:
    return 1.0 / (1.0 + math.exp(-PERSISTENCE_MEAN - PERSISTENCE_SD * raw))


@inner
def unfold(prior: SeriesPrior, at: Normals, series: Series) -> None:
    """Fill `value`, `recent` and `season`."""
    (waves, steps), fixed = prior.waves.shape, len(prior.regressors)
    for group in range(prior.scale_sd.size):
        season_scale = prior.scale_sd[group] * at.shared[group, SEASON_SCALE]
        recent_scale = prior.scale_sd[group] * at.shared[group, RECENT_SCALE]
        phi = persistence(at.shared[group, PERSISTENCE])
        fresh = math.sqrt(1.0 - phi * phi)
        for s in range(prior.first[group], prior.first[group + 1]):
            own, season, value, recent = at.own[s], series.season[s], series.value[s], 0.0
            vector.fill(season, 0.0)
            for wave in range(waves):
                vector.add_scaled(own[fixed + wave], prior.waves[wave], season)
            for t in range(steps):
                recent = phi * recent + (fresh if t else 1.0) * own[fixed + waves + t]
                series.recent[s, t] = recent
                value[t] = prior.level_mean[s] + season_scale * season[t] + recent_scale * recent
            for f in range(fixed):
                vector.add_scaled(prior.regressor_sd[group, f] * own[f], prior.regressors[f], value)


@inner
def fold_slope(prior: SeriesPrior, at: Normals, series: Series, gradient: Normals) -> None:
    """Carry `series.slope` back through `unfold`, to the gradient of the log posterior."""
    (waves, steps), fixed = prior.waves.shape, len(prior.regressors)
    for i in range(at.flat.size):
        gradient.flat[i] = -at.flat[i]
    for group in range(prior.scale_sd.size):
        shared, on_shared, sd = at.shared[group], gradient.shared[group], prior.scale_sd[group]
        phi = persistence(shared[PERSISTENCE])
        fresh, on_phi = math.sqrt(1.0 - phi * phi), 0.0
        for s in range(prior.first[group], prior.first[group + 1]):
            own, on_own, slope = at.own[s], gradient.own[s], series.slope[s]
            recent = series.recent[s]
            on_shared[SEASON_SCALE] += sd * vector.dot(slope, series.season[s])
            on_shared[RECENT_SCALE] += sd * vector.dot(slope, recent)
            for f in range(fixed):
                on_own[f] += prior.regressor_sd[group, f] * vector.dot(slope, prior.regressors[f])
            for wave in range(waves):
                on_wave = vector.dot(slope, prior.waves[wave])
                on_own[fixed + wave] += sd * shared[SEASON_SCALE] * on_wave
            on_recent = 0.0
            for t in range(steps - 1, -1, -1):
                on_recent = phi * on_recent + sd * shared[RECENT_SCALE] * slope[t]
                on_own[fixed + waves + t] += (fresh if t else 1.0) * on_recent
                if t:
                    on_phi += on_recent * (recent[t - 1] - phi / fresh * own[fixed + waves + t])
        on_shared[PERSISTENCE] += on_phi * PERSISTENCE_SD * phi * (1.0 - phi)
