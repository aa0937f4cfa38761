"""The gradient's way through the latent series: `latent.unfold` forwards, and the chain rule back.

It only steers trajectories, so it works in single precision, on many series at once. Arrays are
flat, with a line of `width` numbers for each step or coordinate, and in it one for each series.
"""

import math
from typing import NamedTuple

import numpy as np

from rotcop_cli.models.persistent.latent import (
    PERSISTENCE,
    PERSISTENCE_SD,
    RECENT_SCALE,
    SEASON_SCALE,
    Normals,
    persistence,
)
from rotcop_cli.models.persistent.series import SeriesPrior
from rotcop_cli.numerics import Array, lanes, vector
from rotcop_cli.numerics.jit import inner
from rotcop_cli.numerics.lanes import load, store


class Tape(NamedTuple):
    width: int  # the series, padded to whole vectors
    design: Array  # (T, F + waves) the regressors and the waves
    constant: Array
    on_constant: Array
    value: Array  # by step, like the next two
    slope: Array  # of the log likelihood in `value`
    recent: Array
    normal: Array  # by coordinate, like the next three
    on_normal: Array  # the log likelihood's gradient
    scale: Array  # of a coefficient
    coefficient: Array
    mean: Array  # one line, like the rest
    recent_scale: Array
    phi: Array
    fresh: Array  # the innovations' standard deviation
    on_season_scale: Array
    on_recent_scale: Array
    on_phi: Array
    on_fresh: Array


def make_tape(prior: SeriesPrior) -> Tape:
    count, design = len(prior.level_mean), np.vstack([prior.regressors, prior.waves]).T
    width, (steps, columns) = -(-count // lanes.WIDTH) * lanes.WIDTH, design.shape
    lines = [steps] * 3 + [columns + steps] * 2 + [columns] * 2 + [1] * 8
    arrays = [*np.zeros((2, prior.constants)), *(lanes.aligned(width * n) for n in lines)]
    tape = Tape(width, np.ascontiguousarray(design, np.float32), *arrays)
    tape.mean[:count] = prior.level_mean
    tape.scale.reshape(-1, width)[: len(prior.regressors), :count] = prior.regressor_sd[
        prior.group
    ].T
    return tape


@inner
def forward(prior: SeriesPrior, at: Normals, tape: Tape) -> None:
    """Fill the tape's `value` and `constant`."""
    vector.use_widest()
    (steps, columns), width, fixed = tape.design.shape, tape.width, len(prior.regressors)
    for group in range(prior.scale_sd.size):
        shared, sd = at.shared[group], prior.scale_sd[group]
        phi = persistence(shared[PERSISTENCE])
        fresh = math.sqrt(1.0 - phi * phi)
        for s in range(prior.first[group], prior.first[group + 1]):
            tape.recent_scale[s], tape.phi[s], tape.fresh[s] = sd * shared[RECENT_SCALE], phi, fresh
            for j in range(fixed, columns):
                tape.scale[np.uint64(j * width + s)] = sd * shared[SEASON_SCALE]
            own = at.own[s]
            for j in range(own.size):
                tape.normal[np.uint64(j * width + s)] = own[j]
    vector.copy(at.constant, tape.constant)
    for i in range(0, columns * width, lanes.WIDTH):
        store(load(tape.scale, i) * load(tape.normal, i), tape.coefficient, i)
    for s in range(0, width, lanes.WIDTH):
        recent = load(tape.normal, columns * width + s)
        for t in range(steps):
            if t:
                innovation = load(tape.normal, (columns + t) * width + s)
                recent = load(tape.phi, s) * recent + load(tape.fresh, s) * innovation
            value = load(tape.mean, s) + load(tape.recent_scale, s) * recent
            for j in range(columns):
                value = value + tape.design[t, j] * load(tape.coefficient, j * width + s)
            store(recent, tape.recent, t * width + s)
            store(value, tape.value, t * width + s)


@inner
def backward(prior: SeriesPrior, at: Normals, tape: Tape, gradient: Normals) -> None:
    """From the tape's `slope` and `on_constant` to the gradient of the log posterior."""
    vector.use_widest()
    (steps, columns), width, fixed = tape.design.shape, tape.width, len(prior.regressors)
    for s in range(0, width, lanes.WIDTH):
        on_season = on_scale = on_phi = on_fresh = on_recent = zero = lanes.full(np.float32(0))
        for j in range(columns):
            total, i = zero, j * width + s
            for t in range(steps):
                total = total + tape.design[t, j] * load(tape.slope, t * width + s)
            store(load(tape.scale, i) * total, tape.on_normal, i)
            if j >= fixed:
                on_season = on_season + load(tape.normal, i) * total
        for t in range(steps - 1, -1, -1):
            slope, i = load(tape.slope, t * width + s), (columns + t) * width + s
            on_scale = on_scale + slope * load(tape.recent, t * width + s)
            on_recent = load(tape.phi, s) * on_recent + load(tape.recent_scale, s) * slope
            store(load(tape.fresh, s) * on_recent if t else on_recent, tape.on_normal, i)
            if t:
                on_phi = on_phi + on_recent * load(tape.recent, (t - 1) * width + s)
                on_fresh = on_fresh + on_recent * load(tape.normal, i)
        store(on_season, tape.on_season_scale, s)
        store(on_scale, tape.on_recent_scale, s)
        store(on_phi, tape.on_phi, s)
        store(on_fresh, tape.on_fresh, s)

    for i in range(at.constant.size):
        gradient.constant[i] = tape.on_constant[i] - at.constant[i]
    for group in range(prior.scale_sd.size):
        shared, on_shared, sd = at.shared[group], gradient.shared[group], prior.scale_sd[group]
        for i in range(3):
            on_shared[i] = -shared[i]
        for s in range(prior.first[group], prior.first[group + 1]):
            own, on_own, phi = at.own[s], gradient.own[s], tape.phi[s]
            for j in range(own.size):
                on_own[j] = tape.on_normal[np.uint64(j * width + s)] - own[j]
            on_shared[SEASON_SCALE] += sd * tape.on_season_scale[s]
            on_shared[RECENT_SCALE] += sd * tape.on_recent_scale[s]
            along = tape.on_phi[s] - phi / tape.fresh[s] * tape.on_fresh[s]
            on_shared[PERSISTENCE] += along * PERSISTENCE_SD * phi * (1.0 - phi)
