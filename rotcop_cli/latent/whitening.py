"""The coordinates in which trajectories run, and the gradient's way back to them.

The rows pin down one combination b of a step's series far better than any other: roughly, its tau.
Take a column z of a position, with one standard normal for each series. The rows pin down u.z + a,
where u is b times the prior standard deviations, and a is what earlier columns contribute. As the
scales change, u turns. So the posterior has a curved ridge, which narrows as rows are added.

Were that knowledge Gaussian, with precision p and precision times mean h, z would have the form

    z = e + u (m + g u.e),    m = r^2 (h - p a),    g = -p r^2 / (1 + r),    r = (1 + p u.u)^(-1/2)

with e standard normal. A whitened point holds e in place of z. The map is one to one for any b, p
and h, with Jacobian r, so these affect only the speed of sampling. At p = h = 0 it is the identity.
A point also holds each scale as a free number, whose softplus is the scale.
"""

import math
from typing import NamedTuple

import numpy as np

from rotcop_cli.kernels import whitened_series
from rotcop_cli.kernels.whitened_series import FIRST_STEP, LATER_STEPS, WAVES, Tape, Whitening
from rotcop_cli.latent import series
from rotcop_cli.latent.series import (
    PERSISTENCE,
    PERSISTENCE_MEAN,
    PERSISTENCE_SD,
    RECENT_SCALE,
    SEASON_SCALE,
    SeriesPrior,
)
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner

KNEE = 0.2  # of the softplus: well above it, a scale equals its free coordinate


class Coordinates(NamedTuple):
    """The map between whitened points and positions, with one chain's room to work in."""

    prior: SeriesPrior
    whitening: Whitening
    tape: Tape
    position: Array  # of the point that was last mapped


def identity(prior: SeriesPrior) -> Coordinates:
    tape = whitened_series.make_tape(prior.level_mean, prior.regressors, prior.waves)
    tape.sd[:-3] = prior.regressor_sd[:, prior.group]
    white = Whitening(np.zeros(len(prior.group)), *np.zeros((2, len(tape.terms))))
    return Coordinates(prior, white, tape, np.zeros(series.dimension(prior)))


def estimate(prior: SeriesPrior, positions: Array, values: Array, slopes: Array) -> Whitening:
    """Estimate b, p and h from draws of the position, and of the series' values and slopes.

    Those two are (draws, T, S).
    """
    at, group, fixed = series.split(prior, positions), prior.group, prior.regressors.shape[1]
    season_sd, unit = prior.scale_sd[group].T
    some = slopes[:: 1 + len(slopes) // 50] - slopes.mean(axis=0)
    scaled = some.reshape(-1, len(unit)) * unit
    b = np.linalg.eigh(scaled.T @ scaled)[1][:, -1] / unit  # along it, the slopes vary most

    # The coefficients come before the steps, so what is known of them is posterior less prior.
    sd = np.empty((len(positions), fixed + prior.waves.shape[1], len(group)))
    sd[:, :fixed] = prior.regressor_sd[:, group]
    sd[:, fixed:] = (season_sd * at.shared[:, group, SEASON_SCALE])[:, None]
    pinned = (sd * at.columns[:, : sd.shape[1]]) @ b
    after, before = pinned.var(axis=0), np.mean(sd**2 @ b**2, axis=0)
    of_coefficients = np.maximum(1 / (after + 1e-12) - 1 / (before + 1e-12), 0)

    # A step's slope along b falls by p for each unit of b times its values.
    y, along = values @ b, slopes @ (b * unit**2)
    fall = np.mean(along * (y.mean(axis=0) - y), axis=0) / (y.var(axis=0) + 1e-12)
    of_steps = np.maximum(fall, 0)
    pull = of_coefficients * pinned.mean(axis=0), along.mean(axis=0) + of_steps * y.mean(axis=0)
    return Whitening(b, np.r_[of_coefficients, of_steps], np.concatenate(pull))


@inner
def persistence(normal: float) -> float:
    return 1.0 / (1.0 + vector.exp(-PERSISTENCE_MEAN - PERSISTENCE_SD * normal))


@inner
def _softplus_slope(scale: float) -> float:
    """The slope of the softplus at the point where it gives this scale."""
    return -vector.expm1(-scale / KNEE)


@inner
def forward(of: Coordinates, point: Array, invert: bool) -> None:
    """Find a point's position and series. To `invert` is to find the position's point instead."""
    vector.use_widest()
    prior, white, tape, position = of
    columns = position.size - tape.terms.size
    for i in range(columns):
        if i >= 3 * len(prior.scale_sd) or i % 3 == PERSISTENCE:
            point[i] = position[i] = position[i] if invert else point[i]
        elif invert:
            point[i] = position[i] + KNEE * math.log(_softplus_slope(position[i]))
        else:
            position[i] = max(point[i], 0.0) + KNEE * vector.log1p(
                vector.exp(-abs(point[i]) / KNEE)
            )
    sd, phi = tape.sd[-3:], 0.0
    for s, group in enumerate(prior.group):
        if s == 0 or group != prior.group[s - 1]:
            phi = persistence(position[3 * group + PERSISTENCE])
        unit = prior.scale_sd[group]
        sd[WAVES, s] = unit[SEASON_SCALE] * position[3 * group + SEASON_SCALE]
        sd[FIRST_STEP, s] = unit[RECENT_SCALE] * position[3 * group + RECENT_SCALE]
        sd[LATER_STEPS, s], tape.phi[s] = sd[FIRST_STEP, s] * math.sqrt(1.0 - phi * phi), phi
    given, out = (position, point) if invert else (point, position)
    whitened_series.forward(tape, white, given[columns:], out[columns:], invert)


@inner
def log_prior(of: Coordinates) -> float:
    """The prior's log density at the point that `forward` last saw, with the map's Jacobian."""
    total = -0.5 * vector.dot(of.position, of.position)
    for r in of.tape.found[0]:
        total += vector.log(r)
    for i in range(3 * len(of.prior.scale_sd)):
        total += 0.0 if i % 3 == PERSISTENCE else math.log(_softplus_slope(of.position[i]))
    return total


@inner
def backward(of: Coordinates, point: Array, power: float, out: Array) -> None:
    """Fill `out` with the log posterior's gradient at the point that `forward` last saw.

    The likelihood is raised to `power`. Its gradient in the series comes in the tape's `slopes`,
    and that in the constants comes in their place in `out`.
    """
    vector.use_widest()
    prior, white, tape, position = of
    shared, columns = 3 * len(prior.scale_sd), position.size - tape.terms.size
    whitened_series.backward(tape, white, point[columns:], position[columns:], power, out[columns:])
    for i in range(columns):
        out[i] = (power * out[i] if i >= shared else 0.0) - position[i]
    sd, on_sd = tape.sd[-3:], tape.on_sd[-3:]
    for s, group in enumerate(prior.group):
        own, unit, phi = out[3 * group :], prior.scale_sd[group], tape.phi[s]
        fresh = math.sqrt(1.0 - phi * phi)
        own[SEASON_SCALE] += unit[SEASON_SCALE] * on_sd[WAVES, s]
        own[RECENT_SCALE] += unit[RECENT_SCALE] * (
            on_sd[FIRST_STEP, s] + fresh * on_sd[LATER_STEPS, s]
        )
        on_phi = tape.on_phi[s] - on_sd[LATER_STEPS, s] * sd[FIRST_STEP, s] * phi / fresh
        own[PERSISTENCE] += on_phi * PERSISTENCE_SD * phi * (1.0 - phi)
    for i in range(shared):
        if i % 3 != PERSISTENCE:
            slope = _softplus_slope(position[i])
            out[i] = out[i] * slope + (1.0 - slope) / KNEE
