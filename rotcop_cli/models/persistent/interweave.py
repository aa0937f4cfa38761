"""Moves in the centred form, which leave the series as they are and so need no density.

Where the data pin the series down, a trajectory in the non-centred form is slow to change how they
are made up: their scales and persistence, and their split into level, season and recent past.
Alternating the two forms is known as interweaving.
"""

import math

from numpy.random import Generator

from rotcop_cli.models.persistent.latent import (
    PERSISTENCE,
    RECENT_SCALE,
    SEASON_SCALE,
    Normals,
    Series,
    persistence,
    unfold,
)
from rotcop_cli.models.persistent.series import SeriesPrior
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner, piece
from rotcop_cli.numerics.random import accept, bactrian

ATTEMPTS = 4


@inner
def _season_scale(rng: Generator, own: Array, shared: Array, first: int, waves: int) -> None:
    """For one group. Its Fourier coefficients are own[:, first : first + waves]."""
    count, squares, factor, scale = len(own) * waves, 0.0, 1.0, shared[SEASON_SCALE]
    for k in range(len(own)):
        squares += vector.dot(own[k, first : first + waves], own[k, first:])
    for _ in range(ATTEMPTS):
        step = 1.5 * bactrian(rng) / math.sqrt(1.0 + count)
        new = factor * math.exp(step)
        log_ratio = (1 - count) * step - 0.5 * scale**2 * (new**2 - factor**2)
        if accept(rng, log_ratio - 0.5 * squares * (new**-2.0 - factor**-2.0)):
            factor = new
    shared[SEASON_SCALE] *= factor
    for k in range(len(own)):
        for wave in range(waves):
            own[k, first + wave] /= factor


@inner
def _autoregression(rng: Generator, own: Array, shared: Array, recent: Array) -> None:
    """For one group. `recent` (K, T) is in units of the old scale, which `factor` multiplies."""
    (components, steps), scale, raw = recent.shape, shared[RECENT_SCALE], shared[PERSISTENCE]
    first = later = earlier = cross = 0.0
    for k in range(components):
        x = recent[k]
        first, later = first + x[0] ** 2, later + vector.dot(x[1:], x[1:])
        earlier, cross = earlier + vector.dot(x[:-1], x), cross + vector.dot(x[1:], x)

    factor, current = 1.0, -math.inf
    for attempt in range(2 * ATTEMPTS + 1):
        new_raw, new = raw, factor
        if attempt % 2:  # along the ridge, on which the innovations keep their size
            new_raw += 3.0 * bactrian(rng) / math.sqrt(components * steps)
            new *= math.sqrt((1 - persistence(raw) ** 2) / (1 - persistence(new_raw) ** 2))
        elif attempt:
            new *= math.exp(1.5 * bactrian(rng) / math.sqrt(components * steps))
        phi = persistence(new_raw)
        squares = first + (later - 2.0 * phi * cross + phi * phi * earlier) / (1.0 - phi * phi)
        target = (1 - components * steps) * math.log(new)
        target -= 0.5 * components * (steps - 1) * math.log(1.0 - phi * phi)
        target -= 0.5 * (squares / new**2 + (scale * new) ** 2 + new_raw**2)
        if accept(rng, target - current):
            raw, factor, current = new_raw, new, target

    shared[RECENT_SCALE], shared[PERSISTENCE] = scale * factor, raw
    phi, start = persistence(raw), own.shape[1] - steps
    later = 1.0 / (factor * math.sqrt(1.0 - phi * phi))
    for k in range(components):
        own[k, start] = recent[k, 0] / factor
        for t in range(1, steps):
            own[k, start + t] = later * (recent[k, t] - phi * recent[k, t - 1])


@inner
def _coefficients(
    rng: Generator, prior: SeriesPrior, group: int, own: Array, shared: Array, shift: Array
) -> None:
    """Redraw each coefficient, with the recent part making up for it. `shift` (T,) is scratch."""
    (waves, steps), fixed, sd = prior.waves.shape, len(prior.regressors), prior.scale_sd[group]
    phi, unit = persistence(shared[PERSISTENCE]), sd * shared[RECENT_SCALE]
    for i in range(fixed + waves):
        size = prior.regressor_sd[group, i] if i < fixed else sd * shared[SEASON_SCALE]
        column = prior.regressors[i] if i < fixed else prior.waves[i - fixed]
        # What one unit of coordinate i is worth in innovations.
        shift[0], later = size / unit * column[0], size / unit / math.sqrt(1.0 - phi * phi)
        for t in range(steps - 1):
            shift[t + 1] = later * (column[t + 1] - phi * column[t])
        precision = 1.0 + vector.dot(shift, shift)
        for k in range(len(own)):
            innovations = own[k, fixed + waves :]
            change = (vector.dot(shift, innovations) - own[k, i]) / precision
            change += rng.standard_normal() / math.sqrt(precision)
            own[k, i] += change
            vector.add_scaled(-change, shift, innovations)


@inner
def _common_part(rng: Generator, own: Array) -> None:
    """What all log weights share cancels in the softmax, so it follows its prior."""
    for i in range(own.shape[1]):
        change = rng.standard_normal() / math.sqrt(len(own))
        for k in range(len(own)):
            change -= own[k, i] / len(own)
        for k in range(len(own)):
            own[k, i] += change


@piece
def interweave(
    rng: Generator, prior: SeriesPrior, at: Normals, series: Series, scratch: Array
) -> None:
    """Leaves `series` unfolded from `at`. `scratch` is (T,)."""
    first, fixed = prior.first, len(prior.regressors)
    _common_part(rng, at.own[: first[1]])
    for g in range(first.size - 1):
        _coefficients(rng, prior, g, at.own[first[g] : first[g + 1]], at.shared[g], scratch)
    unfold(prior, at, series)
    for g in range(first.size - 1):
        own = at.own[first[g] : first[g + 1]]
        _season_scale(rng, own, at.shared[g], fixed, len(prior.waves))
        _autoregression(rng, own, at.shared[g], series.recent[first[g] : first[g + 1]])
    unfold(prior, at, series)
