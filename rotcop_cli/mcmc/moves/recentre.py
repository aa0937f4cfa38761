"""Moves of the persistent model that leave every pi and theta as it is, and so need no density.

Where the data pin the series down, a trajectory is slow to change how they are made up: their
scales and persistence, and their split into level, season and recent past.
"""

import math

from numpy.random import Generator

from rotcop_cli.mcmc.moves.latent import (
    PERSISTENCE,
    RECENT_SCALE,
    SEASON_SCALE,
    Latent,
    persistence,
    unfold,
    unfold_series,
)
from rotcop_cli.model.spec import PersistentPrior
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner
from rotcop_cli.numerics.random import accept, hop

ATTEMPTS = 4


@inner
def _season(rng: Generator, position: Array, waves: int) -> None:
    """For one series' `position` (K + 1, ...)."""
    components, squares, factor = len(position) - 1, 0.0, 1.0
    scale = position[components, SEASON_SCALE]
    for k in range(components):
        squares += vector.dot(position[k, 1 : 1 + waves], position[k, 1:])
    for _ in range(ATTEMPTS):
        step = 1.5 * hop(rng) / math.sqrt(1.0 + components * waves)
        new = factor * math.exp(step)
        log_ratio = (1 - components * waves) * step - 0.5 * scale**2 * (new**2 - factor**2)
        if accept(rng, log_ratio - 0.5 * squares * (new**-2.0 - factor**-2.0)):
            factor = new
    position[components, SEASON_SCALE] *= factor
    for k in range(components):
        for wave in range(waves):
            position[k, 1 + wave] /= factor


@inner
def _recent(rng: Generator, position: Array, recent: Array, waves: int) -> None:
    """`recent` (K, T) is in units of the old scale, which `factor` multiplies."""
    components, steps = recent.shape
    scale, raw = position[components, RECENT_SCALE], position[components, PERSISTENCE]
    first = later = earlier = cross = 0.0
    for k in range(components):
        line = recent[k]
        first, later = first + line[0] ** 2, later + vector.dot(line[1:], line[1:])
        earlier, cross = earlier + vector.dot(line[:-1], line), cross + vector.dot(line[1:], line)

    factor, current = 1.0, -math.inf
    for attempt in range(2 * ATTEMPTS + 1):
        new_raw, new = raw, factor
        if attempt % 2:  # along the ridge, on which the innovations keep their size
            new_raw += 3.0 * hop(rng) / math.sqrt(components * steps)
            new *= math.sqrt((1 - persistence(raw) ** 2) / (1 - persistence(new_raw) ** 2))
        elif attempt:
            new *= math.exp(1.5 * hop(rng) / math.sqrt(components * steps))
        phi = persistence(new_raw)
        squares = first + (later - 2.0 * phi * cross + phi * phi * earlier) / (1.0 - phi * phi)
        target = (1 - components * steps) * math.log(new)
        target -= 0.5 * components * (steps - 1) * math.log(1.0 - phi * phi)
        target -= 0.5 * (squares / new**2 + (scale * new) ** 2 + new_raw**2)
        if accept(rng, target - current):
            raw, factor, current = new_raw, new, target

    position[components, RECENT_SCALE], position[components, PERSISTENCE] = scale * factor, raw
    phi = persistence(raw)
    for k in range(components):
        position[k, 1 + waves] = recent[k, 0] / factor
        for t in range(1, steps):
            innovation = (recent[k, t] - phi * recent[k, t - 1]) / math.sqrt(1.0 - phi * phi)
            position[k, 1 + waves + t] = innovation / factor


@inner
def _trade(
    rng: Generator, prior: PersistentPrior, latent: Latent, position: Array, series: int
) -> None:
    """Redraw the level and each Fourier coefficient, with the recent part making up for it."""
    (waves, steps), shared, shift = latent.basis.shape, position[-1], latent.slope[0, 0]
    phi, unit = persistence(shared[PERSISTENCE]), prior.scale_sd[series] * shared[RECENT_SCALE]
    for i in range(1 + waves):
        size = prior.scale_sd[series] * shared[SEASON_SCALE] if i else prior.level_sd[series]
        before = 0.0
        for t in range(steps):  # what one unit of coordinate i is worth in innovations
            now = size / unit * (latent.basis[i - 1, t] if i else 1.0)
            shift[t] = (now - phi * before) / math.sqrt(1.0 - phi * phi) if t else now
            before = now
        precision = 1.0 + vector.dot(shift, shift)
        for k in range(len(position) - 1):
            innovations = position[k, 1 + waves : 1 + waves + steps]
            change = (vector.dot(shift, innovations) - position[k, i]) / precision
            change += rng.standard_normal() / math.sqrt(precision)
            position[k, i] += change
            vector.add_scaled(-change, shift, innovations)


@inner
def _common(rng: Generator, position: Array) -> None:
    """What all corners' log weights share cancels in the softmax, so it follows its prior."""
    components = len(position) - 1
    for i in range(position.shape[1]):
        change = rng.standard_normal() / math.sqrt(components)
        for k in range(components):
            change -= position[k, i] / components
        for k in range(components):
            position[k, i] += change


@inner
def recentre(
    rng: Generator, prior: PersistentPrior, latent: Latent, position: Array, rounds: int
) -> None:
    """Leaves `latent` unfolded from `position`."""
    waves = len(latent.basis)
    for _ in range(rounds):
        _common(rng, position[0])
        for series in range(2):
            _trade(rng, prior, latent, position[series], series)
        unfold_series(prior, position, latent)
        for series in range(2):
            _season(rng, position[series], waves)
            _recent(rng, position[series], latent.recent[series], waves)
    unfold(prior, position, latent)
