"""The persistent model's latent series as functions of independent standard normals, and back.

A position has the shape (2, K + 1, 1 + waves + T), or wider. For each of the two series, line k
holds corner k's level, its Fourier coefficients and its innovations. The last line starts with
the three settings that the corners share: two scales and the persistence.
"""

import math
from typing import NamedTuple

from rotcop_cli.model.spec import PersistentPrior
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner, interleaved

SEASON_SCALE, RECENT_SCALE, PERSISTENCE = range(3)
PERSISTENCE_MEAN, PERSISTENCE_SD = 0.5, 1.5  # of its log-odds


class Latent(NamedTuple):
    basis: Array  # (waves, T)
    season: Array  # (2, K, T), like the next three
    recent: Array
    value: Array
    slope: Array  # of the log likelihood in `value`
    pi: Array  # (T, K)
    excess: Array
    phi: Array  # (2,) the persistence of each series


@inner
def persistence(raw: float) -> float:
    return 1.0 / (1.0 + math.exp(-PERSISTENCE_MEAN - PERSISTENCE_SD * raw))


@inner
def unfold_series(prior: PersistentPrior, position: Array, latent: Latent) -> None:
    """Fill `season`, `recent`, `value` and `phi`."""
    (waves, steps), components = latent.basis.shape, latent.value.shape[1]
    for series in range(2):
        shared = position[series, components]
        season_scale = prior.scale_sd[series] * shared[SEASON_SCALE]
        recent_scale = prior.scale_sd[series] * shared[RECENT_SCALE]
        phi = latent.phi[series] = persistence(shared[PERSISTENCE])
        fresh = math.sqrt(1.0 - phi * phi)
        for k in range(components):
            own = position[series, k]
            level = prior.level_mean[series] + prior.level_sd[series] * own[0]
            season, value, recent = latent.season[series, k], latent.value[series, k], 0.0
            vector.fill(season, 0.0)
            for wave in range(waves):
                vector.add_scaled(own[1 + wave], latent.basis[wave], season)
            for t in range(steps):
                recent = phi * recent + (fresh if t else 1.0) * own[1 + waves + t]
                latent.recent[series, k, t] = recent
                value[t] = level + season_scale * season[t] + recent_scale * recent


@interleaved
def unfold(prior: PersistentPrior, position: Array, latent: Latent) -> None:
    """Fill all of `latent`, but spoil `slope`."""
    unfold_series(prior, position, latent)
    (steps, components), powers = latent.pi.shape, latent.slope
    for i in range(powers.size):
        powers.flat[i] = vector.exp(latent.value.flat[i])
    for t in range(steps):
        total = 0.0
        for k in range(components):
            total += powers[0, k, t]
        for k in range(components):
            latent.pi[t, k] = powers[0, k, t] / total
            latent.excess[t, k] = powers[1, k, t] / (1.0 + powers[1, k, t] / prior.excess_max)


@inner
def fold_slope(prior: PersistentPrior, position: Array, latent: Latent, force: Array) -> None:
    """Carry `latent.slope` back through `unfold`: `force` is the log posterior's gradient."""
    (waves, steps), components = latent.basis.shape, latent.value.shape[1]
    for series in range(2):
        for k in range(components + 1):
            for i in range(position.shape[2]):
                force[series, k, i] = -position[series, k, i]
        shared, on_shared = position[series, components], force[series, components]
        sd, phi = prior.scale_sd[series], latent.phi[series]
        fresh, on_phi = math.sqrt(1.0 - phi * phi), 0.0
        for k in range(components):
            own, on_own, slope = position[series, k], force[series, k], latent.slope[series, k]
            recent = latent.recent[series, k]
            on_own[0] += prior.level_sd[series] * vector.total(slope)
            on_shared[SEASON_SCALE] += sd * vector.dot(slope, latent.season[series, k])
            on_shared[RECENT_SCALE] += sd * vector.dot(slope, recent)
            for wave in range(waves):
                on_own[1 + wave] += (
                    sd * shared[SEASON_SCALE] * vector.dot(slope, latent.basis[wave])
                )
            on_recent = 0.0
            for t in range(steps - 1, -1, -1):
                on_recent = phi * on_recent + sd * shared[RECENT_SCALE] * slope[t]
                on_own[1 + waves + t] += (fresh if t else 1.0) * on_recent
                if t:
                    on_phi += on_recent * (recent[t - 1] - phi / fresh * own[1 + waves + t])
        on_shared[PERSISTENCE] += on_phi * PERSISTENCE_SD * phi * (1.0 - phi)
