"""The gradient's way through the latent series: `latent.unfold` forwards, and the chain rule back.

It only steers trajectories, so it works in single precision, on many series at once. Arrays are
flat, with a line of `width` numbers for each step or coordinate, and in it one for each series.

A scale is positive. On the tape it is the softplus of its coordinate, which is free. The series'
own normals are in the coordinates of `whitening`.
"""

import math
from typing import NamedTuple

import numpy as np

from rotcop_cli.models.persistent import latent
from rotcop_cli.models.persistent.latent import PERSISTENCE, RECENT_SCALE, SEASON_SCALE
from rotcop_cli.models.persistent.series import SeriesPrior
from rotcop_cli.models.persistent.whitening import (
    Whitening,
    from_normals,
    make_whitening,
    to_normals,
)
from rotcop_cli.numerics import Array, across, lanes, vector
from rotcop_cli.numerics.jit import inner, piece
from rotcop_cli.numerics.lanes import NARROW, add_to, store
from rotcop_cli.numerics.lanes import load_narrow as load

KNEE = 0.2  # of the softplus: well above it, a scale is its coordinate


class Tape(NamedTuple):
    width: int  # the series, padded to whole vectors
    place: Array  # of each of the flat `Normals`, in the next two
    point: Array  # a line for each coordinate of a series; then the shared ones and the constants
    force: Array  # the gradient of the log posterior
    constant: Array  # the end of `point`
    on_constant: Array  # the log likelihood's gradient in that, like `slope` in `value`
    value: Array  # a line for each step, like the next; the way back uses it up
    slope: Array
    rounding: (
        Array  # (1,) what is added to the log likelihood, where `slope` rounds off its corners
    )
    regressors: Array  # (T, F)
    waves: Array  # (steps in a season, waves)
    shared: Array  # (G, 3) the two scales and the persistence
    lines: (
        Array  # those named below; then one for each step of a season, zeros, and the recent part
    )
    whitening: Whitening


(
    _MEAN,
    _SEASON,
    _RECENT,
    _PHI,
    _FRESH,
    _ON_SEASON,
    _ON_RECENT,
    _ON_PHI,
    _ON_FRESH,
    _CARRIED,
    _CYCLE,
) = range(11)


def make_tape(prior: SeriesPrior) -> Tape:
    count, (fixed, steps) = len(prior.level_mean), prior.regressors.shape
    width, waves = lanes.padded(count), prior.waves.T[: prior.period]
    own = np.arange(count)[:, None] + width * np.arange(fixed + len(prior.waves) + steps)
    rest = width * own.shape[1] + np.arange(latent.dimension(prior) - own.size)
    point, force = (lanes.aligned(lanes.padded(rest[-1] + 1)) for _ in range(2))
    tape = Tape(
        width,
        np.r_[own.ravel(), rest].astype(np.uint32),
        point,
        force,
        constant=point[rest[-1] + 1 - prior.constants : rest[-1] + 1],
        on_constant=np.zeros(prior.constants, np.float32),
        value=lanes.aligned(width * steps),
        slope=lanes.aligned(width * steps),
        rounding=np.zeros(1),
        regressors=np.array(prior.regressors.T, np.float32, order="C"),
        waves=np.array(waves, np.float32, order="C"),
        shared=np.zeros((len(prior.scale_sd), 3)),
        lines=lanes.aligned(width * (_CYCLE + len(waves) + steps + 1)),
        whitening=make_whitening(own.shape[1], width),
    )
    tape.lines[:count] = prior.level_mean
    tape.whitening.size.reshape(-1, width)[:fixed, :count] = prior.regressor_sd[prior.group].T
    return tape


@inner
def softplus(x: float) -> float:
    return max(x, 0.0) + KNEE * math.log1p(math.exp(-abs(x) / KNEE))


@inner
def log_stretch(scale: float) -> float:
    """The log of the slope of `softplus` where it gives this. Times KNEE, plus `scale`: x."""
    return math.log(-math.expm1(-scale / KNEE))


@piece
def forward(prior: SeriesPrior, tape: Tape, first: bool) -> None:
    """Fill the tape's `value` from its `point`, which is whitened the `first` time."""
    vector.use_widest()
    (steps, fixed), (period, waves) = tape.regressors.shape, tape.waves.shape
    width, point, lines, white = tape.width, tape.point, tape.lines, tape.whitening
    for group in range(prior.scale_sd.size):
        shared, sd = tape.shared[group], prior.scale_sd[group]
        free = point[(fixed + waves + steps) * width + 3 * group :]
        shared[SEASON_SCALE] = softplus(np.float64(free[SEASON_SCALE]))
        shared[RECENT_SCALE] = softplus(np.float64(free[RECENT_SCALE]))
        shared[PERSISTENCE] = phi = latent.persistence(np.float64(free[PERSISTENCE]))
        own = sd * shared[SEASON_SCALE], sd * shared[RECENT_SCALE], phi, math.sqrt(1 - phi * phi)
        for s in range(prior.first[group], prior.first[group + 1]):
            for line in range(4):
                lines[np.uint64((_SEASON + line) * width + s)] = own[line]
    for j in range(fixed + waves):
        for s in range(0, width * (j >= fixed), NARROW):
            store(load(lines, _SEASON * width + s), white.size, j * width + s)
        to_normals(white, j, np.float32(0), point, first)
    for s in range(0, width, NARROW):
        level = load(lines, _MEAN * width + s) + load(white.size, s) * load(white.normal, s)
        for p in range(period):
            total, wave, at = lanes.full_narrow(np.float32(0)), tape.waves[p], p * width + s
            for j in range(waves):
                total = total + wave[j] * load(white.normal, (fixed + j) * width + s)
            while at < steps * width:
                store(level + load(lines, _SEASON * width + s) * total, tape.value, at)
                at += period * width
        for f in range(1, fixed):
            effect = load(white.size, f * width + s) * load(white.normal, f * width + s)
            for t in range(steps):
                add_to(tape.regressors[t, f] * effect, tape.value, t * width + s)
    for t in range(steps):
        line, past, before = (
            fixed + waves + t,
            (_CYCLE + period + t) * width,
            lanes.full_narrow(np.float32(0)),
        )
        for s in range(0, width, NARROW):
            scale, at = load(lines, _RECENT * width + s), line * width + s
            kept = load(lines, _PHI * width + s) * load(lines, past + s)
            before = before + load(white.direction, s) * (
                load(tape.value, t * width + s) + scale * kept
            )
            store(scale * load(lines, _FRESH * width + s) if t else scale, white.size, at)
        to_normals(white, line, across.total(before), point, first)
        for s in range(0, width, NARROW):
            recent = load(white.normal, line * width + s)
            if t:
                kept = load(lines, _PHI * width + s) * load(lines, past + s)
                recent = kept + load(lines, _FRESH * width + s) * recent
            store(recent, lines, past + width + s)
            add_to(load(lines, _RECENT * width + s) * recent, tape.value, t * width + s)


@piece
def backward(prior: SeriesPrior, tape: Tape) -> None:
    """Fill the tape's `force` from its `slope` and `on_constant`."""
    vector.use_widest()
    (steps, fixed), (period, waves) = tape.regressors.shape, tape.waves.shape
    width, point, force, lines = tape.width, tape.point, tape.force, tape.lines
    white, zero, on_steady = tape.whitening, lanes.full_narrow(np.float32(0)), tape.value
    for at in range(_ON_SEASON * width, _CYCLE * width, NARROW):
        store(zero, lines, at)
    for t in range(steps - 1, -1, -1):
        line, past = fixed + waves + t, (_CYCLE + period + t) * width
        for s in range(0, width, NARROW):
            slope, at = load(tape.slope, t * width + s), line * width + s
            on_recent = load(lines, _CARRIED * width + s) + load(lines, _RECENT * width + s) * slope
            store(on_recent, lines, _CARRIED * width + s)
            on_normal = load(lines, _FRESH * width + s) * on_recent if t else on_recent
            store(on_normal - load(white.normal, at), force, at)
        on_before = from_normals(white, line, point, force)
        for s in range(0, width, NARROW):
            slope, more = load(tape.slope, t * width + s), on_before * load(white.direction, s)
            scale, phi = load(lines, _RECENT * width + s), load(lines, _PHI * width + s)
            on_recent, on_size = load(lines, _CARRIED * width + s), load(white.on_size, s)
            on_kept, earlier = on_recent + scale * more, load(lines, past + s)
            if t:
                on_fresh = on_recent * load(white.normal, line * width + s) + scale * on_size
                add_to(on_fresh, lines, _ON_FRESH * width + s)
                on_size = on_size * load(lines, _FRESH * width + s)
            on_scale = slope * load(lines, past + width + s) + more * phi * earlier + on_size
            add_to(on_scale, lines, _ON_RECENT * width + s)
            add_to(on_kept * earlier, lines, _ON_PHI * width + s)
            store(phi * on_kept, lines, _CARRIED * width + s)
            store(slope + more, on_steady, t * width + s)
    for s in range(0, width, NARROW):
        cycle, level, on_season = _CYCLE * width + s, zero, zero
        for p in range(period):
            total, at = zero, p * width + s
            while at < steps * width:
                total, at = total + load(on_steady, at), at + period * width
            store(total, lines, cycle + p * width)
            level = level + total
        for j in range(fixed + waves):
            total, at = zero if j else level, j * width + s
            if j >= fixed:
                for p in range(period):
                    total = total + tape.waves[p, np.uint64(j - fixed)] * load(
                        lines, cycle + p * width
                    )
                on_season = on_season + load(white.normal, at) * total
            elif j:
                for t in range(steps):
                    total = total + tape.regressors[t, j] * load(on_steady, t * width + s)
            store(load(white.size, at) * total - load(white.normal, at), force, at)
        store(on_season, lines, _ON_SEASON * width + s)
        turn = load(lines, _PHI * width + s) / (load(lines, _FRESH * width + s) + np.float32(1e-20))
        add_to(zero - turn * load(lines, _ON_FRESH * width + s), lines, _ON_PHI * width + s)
    for j in range(fixed + waves):
        from_normals(white, j, point, force)
        for s in range(0, width * (j >= fixed), NARROW):
            add_to(load(white.on_size, s), lines, _ON_SEASON * width + s)

    at = (fixed + waves + steps) * width
    for group in range(prior.scale_sd.size):
        for i in range(3):
            on, x = 0.0, tape.shared[group, i]
            for s in range(prior.first[group], prior.first[group + 1]):
                on += lines[np.uint64((_ON_SEASON + i) * width + s)]
            if i == PERSISTENCE:
                force[at] = on * latent.PERSISTENCE_SD * x * (1.0 - x) - point[at]
            else:
                flat = math.exp(-x / KNEE)  # one less the slope of the softplus
                force[at] = (prior.scale_sd[group] * on - x) * (1.0 - flat) + flat / KNEE
            at += 1
    for i in range(tape.constant.size):
        force[at + i] = tape.on_constant[i] - tape.constant[i]
