"""Moves in the centred form, which leave the series as they are and so need no likelihood.

Where the data pin the series down, a trajectory in the non-centred form is slow to change how they
are made up: their scales and persistence, and their split into level, season and recent past.
Alternating the two forms is known as interweaving. Each move acts on one group of series, whose
part of the position's columns is passed as `own` (columns, series in the group).
"""

import math

from numpy.random import Generator

from rotcop_cli.latent.series import PERSISTENCE, RECENT_SCALE, SEASON_SCALE, Normals, SeriesPrior
from rotcop_cli.latent.whitening import persistence
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner
from rotcop_cli.numerics.random import accept, bactrian

ATTEMPTS = 4  # of each Metropolis move


@inner
def _redraw_common_part(rng: Generator, own: Array) -> None:
    """What all log weights have in common cancels in their softmax, so it follows its prior."""
    count = own.shape[1]
    for j in range(len(own)):
        change = rng.standard_normal() / math.sqrt(count)
        for k in range(count):
            change -= own[j, k] / count
        for k in range(count):
            own[j, k] += change


@inner
def _redraw_coefficients(
    rng: Generator, prior: SeriesPrior, group: int, own: Array, shared: Array, shift: Array
) -> None:
    """Redraw each coefficient, with the recent part making up for it. `shift` (T,) is scratch."""
    (steps, fixed), waves = prior.regressors.shape, prior.waves.shape[1]
    season_sd = prior.scale_sd[group, SEASON_SCALE] * shared[SEASON_SCALE]
    phi, innovations = persistence(shared[PERSISTENCE]), own[fixed + waves :]
    unit = prior.scale_sd[group, RECENT_SCALE] * shared[RECENT_SCALE]
    fresh = math.sqrt(1.0 - phi * phi)
    for j in range(fixed + waves):
        x = prior.regressors[:, j] if j < fixed else prior.waves[:, j - fixed]
        sd = prior.regressor_sd[j, group] if j < fixed else season_sd
        # What one unit of this coefficient is worth in innovations. A wave repeats itself.
        shift[0], later, at = sd / unit * x[0], sd / (unit * fresh), 0
        for t in range(1, steps):
            before, at = x[at], at + 1 if at + 1 < x.size else 0
            shift[t] = later * (x[at] - phi * before)
        precision = 1.0 + vector.dot(shift[:steps], shift)
        for k in range(own.shape[1]):
            pull = -own[j, k]
            for t in range(steps):
                pull += shift[t] * innovations[t, k]
            change = pull / precision + rng.standard_normal() / math.sqrt(precision)
            own[j, k] += change
            for t in range(steps):
                innovations[t, k] -= change * shift[t]


@inner
def _move_season_scale(rng: Generator, waves: Array, shared: Array) -> None:
    """Multiply the scale by a factor, and divide the Fourier coefficients `waves` by it."""
    squares, factor, scale = 0.0, 1.0, shared[SEASON_SCALE]
    for j in range(len(waves)):
        for k in range(waves.shape[1]):
            squares += waves[j, k] ** 2.0
    for _ in range(ATTEMPTS):
        step = 1.5 * bactrian(rng) / math.sqrt(1.0 + waves.size)
        new = factor * math.exp(step)
        log_ratio = (1 - waves.size) * step - 0.5 * scale**2.0 * (new**2.0 - factor**2.0)
        if accept(rng, log_ratio - 0.5 * squares * (new**-2.0 - factor**-2.0)):
            factor = new
    shared[SEASON_SCALE] *= factor
    for j in range(len(waves)):
        for k in range(waves.shape[1]):
            waves[j, k] /= factor


@inner
def _move_autoregression(rng: Generator, x: Array, shared: Array) -> None:
    """Move the scale and the persistence. `x` (T, series) holds the innovations, which follow."""
    (steps, count), scale, normal = x.shape, shared[RECENT_SCALE], shared[PERSISTENCE]
    phi, first, later, earlier, cross = persistence(normal), 0.0, 0.0, 0.0, 0.0
    for k in range(count):  # turn the innovations into the autoregression itself
        first += x[0, k] ** 2.0
        for t in range(1, steps):
            x[t, k] = phi * x[t - 1, k] + math.sqrt(1.0 - phi * phi) * x[t, k]
            later, earlier = later + x[t, k] ** 2.0, earlier + x[t - 1, k] ** 2.0
            cross += x[t, k] * x[t - 1, k]

    factor, current = 1.0, -math.inf  # the first attempt only finds the current density
    for attempt in range(2 * ATTEMPTS + 1):
        new_normal, new = normal, factor
        if attempt % 2:  # along the ridge on which the innovations keep their size
            new_normal += 3.0 * bactrian(rng) / math.sqrt(x.size)
            new *= math.sqrt(
                (1 - persistence(normal) ** 2.0) / (1 - persistence(new_normal) ** 2.0)
            )
        elif attempt:
            new *= math.exp(1.5 * bactrian(rng) / math.sqrt(x.size))
        phi = persistence(new_normal)
        squares = first + (later - 2.0 * phi * cross + phi * phi * earlier) / (1.0 - phi * phi)
        target = (1 - x.size) * math.log(new) - 0.5 * (x.size - count) * math.log(1.0 - phi * phi)
        target -= 0.5 * (squares / new**2.0 + (scale * new) ** 2.0 + new_normal**2.0)
        if accept(rng, target - current):
            normal, factor, current = new_normal, new, target

    shared[RECENT_SCALE], shared[PERSISTENCE], phi = scale * factor, normal, persistence(normal)
    unit = 1.0 / (factor * math.sqrt(1.0 - phi * phi))
    for k in range(count):
        for t in range(steps - 1, 0, -1):
            x[t, k] = unit * (x[t, k] - phi * x[t - 1, k])
        x[0, k] /= factor


@inner
def interweave(rng: Generator, prior: SeriesPrior, at: Normals, scratch: Array) -> None:
    """Move the position `at`, one group after another. `scratch` is (T,)."""
    fixed, first_step, end = prior.regressors.shape[1], len(at.columns) - len(prior.regressors), 0
    for group in range(len(at.shared)):
        begin = end
        while end < prior.group.size and prior.group[end] == group:
            end += 1
        own, shared = at.columns[:, begin:end], at.shared[group]
        if group == 0:
            _redraw_common_part(rng, own)
        _redraw_coefficients(rng, prior, group, own, shared, scratch)
        _move_season_scale(rng, own[fixed:first_step], shared)
        _move_autoregression(rng, own[first_step:], shared)
