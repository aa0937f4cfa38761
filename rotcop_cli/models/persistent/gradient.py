"""The gradient's way through the latent series: `latent.unfold` forwards, and the chain rule back.

It only steers trajectories, so it works in single precision, on many steps at once. Arrays are
flat, with a line of `width` numbers for each series or group: first a column for each coefficient
of the level, the covariates and the season, and from `start` on one for each step. Both parts are
padded with zeros to whole vectors, the first in front and the second behind.

A scale is positive. On the tape it is the softplus of its coordinate, which is free. The series'
own normals are in the coordinates of `whitening`.
"""

import math
from typing import NamedTuple

import numpy as np

from rotcop_cli.models.persistent import latent, whitening
from rotcop_cli.models.persistent.latent import (
    PERSISTENCE,
    PERSISTENCE_MEAN,
    PERSISTENCE_SD,
    RECENT_SCALE,
    SEASON_SCALE,
)
from rotcop_cli.models.persistent.series import SeriesPrior
from rotcop_cli.models.persistent.whitening import ON_STEADY, STEADY, Whitening, make_whitening
from rotcop_cli.numerics import Array, across, lanes, vector
from rotcop_cli.numerics.jit import inline, inner, piece
from rotcop_cli.numerics.lanes import NARROW, add_to, store
from rotcop_cli.numerics.lanes import load_narrow as load
from rotcop_cli.numerics.pointers import Pointer

KNEE = 0.2  # of the softplus: well above it, a scale is its coordinate

_ZERO, _ONE, _KNEE = map(np.float32, (0, 1, KNEE))
# The lines of `Tape.shared`. Each coordinate is read both as a scale, with one less the softplus's
# slope, and as a persistence, with an innovation's sd. The last has each group's sum of (b sd)^2.
_SCALE, _FLAT, _PHI, _FRESH, _SPREAD = range(5)
_WAVES, _FIRST_STEP, _LATER_STEPS, _FIXED = range(4)


class Tape(NamedTuple):
    width: int
    start: int
    steps: int  # T
    place: Array  # of each of the flat `Normals`, in the next two
    point: Array  # a line for each series; then the shared coordinates and the constants
    force: Array  # the gradient of the log posterior
    constant: Array  # the end of `point`
    on_constant: Array  # the log likelihood's gradient in that, like `slope` in `value`
    value: Array  # a line for each series, like the next two; the way back uses it up
    slope: Array
    term: Array  # the coefficients, and the recent part
    rounding: Array  # (1,) what `slope` adds to the log likelihood by rounding off its corners
    design: Array  # (coefficients, steps) padded, and then its transpose
    columns: Array  # lines that mark the waves, the first and the later steps; then the fixed sds
    shared: Array  # (5, 3 G) padded
    whitening: Whitening

    def by_step(self, lines: Array) -> Array:
        """(S, T)."""
        return lines.reshape(-1, self.width)[:, self.start : self.start + self.steps]


def make_tape(prior: SeriesPrior) -> Tape:
    count, groups = len(prior.level_mean), len(prior.scale_sd)
    (fixed, steps), steady = prior.regressors.shape, np.vstack([prior.regressors, prior.waves])
    start = lanes.padded(len(steady))
    front, width = start - len(steady), start + lanes.padded(steps)
    own = width * np.arange(count)[:, None] + np.arange(front, start + steps)
    rest = width * count + np.arange(latent.dimension(prior) - own.size)
    point, force = (lanes.aligned(lanes.padded(rest[-1] + 1)) for _ in range(2))
    value, slope, term = (lanes.aligned(width * count) for _ in range(3))

    steady = np.pad(steady, ((front, 0), (0, width - start - steps)))
    design = lanes.aligned(2 * steady.size)
    design[:] = np.r_[steady.ravel(), steady.T.ravel()]
    columns = lanes.aligned(width * (_FIXED + groups))
    lines = columns.reshape(-1, width)
    lines[_WAVES, front + fixed : start] = lines[_FIRST_STEP, start] = 1
    lines[_LATER_STEPS, start + 1 : start + steps] = 1
    lines[_FIXED:, front : front + fixed] = prior.regressor_sd
    return Tape(
        width,
        start,
        steps,
        np.r_[own.ravel(), rest].astype(np.uint32),
        point,
        force,
        constant=point[rest[-1] + 1 - prior.constants : rest[-1] + 1],
        on_constant=np.zeros(prior.constants, np.float32),
        value=value,
        slope=slope,
        term=term,
        rounding=np.zeros(1),
        design=design,
        columns=columns,
        shared=lanes.aligned(5 * lanes.padded(3 * groups)).reshape(5, -1),
        whitening=make_whitening(prior.first, width),
    )


@inner
def softplus(x: float) -> float:
    return max(x, 0.0) + KNEE * math.log1p(math.exp(-abs(x) / KNEE))


@inner
def log_stretch(scale: float) -> float:
    """The log of the slope of `softplus` where it gives this. Times KNEE, plus `scale`: x."""
    return math.log(-math.expm1(-scale / KNEE))


@inline
def _multiply(tape: Tape, x: Array, given: int, matrix: Array, out: Array, wanted: int) -> None:
    """The first `given` columns of x times the matrix, which has `wanted` columns.

    Series come in pairs. It takes two lines and two columns at once, in four sums that do not wait.
    """
    vector.use_widest()
    for line in range(0, tape.value.size, 2 * tape.width):
        upper, lower = x[line:], x[line + tape.width :]
        for at in range(0, wanted, NARROW):
            a = b = c = d = lanes.full_narrow(_ZERO)
            for j in range(0, given, 2):
                even, odd = load(matrix, j * wanted + at), load(matrix, (j + 1) * wanted + at)
                a, b = a + upper[np.uint64(j)] * even, b + upper[np.uint64(j + 1)] * odd
                c, d = c + lower[np.uint64(j)] * even, d + lower[np.uint64(j + 1)] * odd
            store(a + b, out, line + at)
            store(c + d, out, line + tape.width + at)


@inline
def _mean_persistence(tape: Tape) -> tuple[np.float32, np.float32]:
    """Of the groups, by their parts of the pinned combination's variance; and that variance."""
    total, whole = _ZERO, np.float32(1e-20)
    for group in range(tape.whitening.first.size - 1):
        shared = tape.shared[:, 3 * group :]
        own = shared[_SPREAD, 0] * shared[_SCALE, RECENT_SCALE] ** 2
        total, whole = total + own * shared[_PHI, PERSISTENCE], whole + own
    return total / whole, whole


@piece
def forward(to_prior: Pointer[SeriesPrior], to_tape: Pointer[Tape], first: bool) -> None:
    """Fill the tape's `value` from its `point`, which is whitened the `first` time."""
    vector.use_widest()
    prior, tape = to_prior[0], to_tape[0]
    width, start, white, zero = tape.width, tape.start, tape.whitening, lanes.full_narrow(_ZERO)
    for at in range(0, tape.shared.shape[1], NARROW):
        x = load(tape.point, tape.value.size + at)
        near = lanes.exp(lanes.larger(x, zero - x) * (-_ONE / _KNEE))
        scale = lanes.larger(x, zero) + _KNEE * lanes.log(_ONE + near)
        odds = lanes.exp(np.float32(-PERSISTENCE_MEAN) - np.float32(PERSISTENCE_SD) * x)
        phi = _ONE / (_ONE + odds)
        store(scale, tape.shared[_SCALE], at)
        store(lanes.exp(scale * (-_ONE / _KNEE)), tape.shared[_FLAT], at)
        store(phi, tape.shared[_PHI], at)
        store(lanes.sqrt(odds * phi * (_ONE + phi)), tape.shared[_FRESH], at)
    for group in range(prior.scale_sd.size):
        shared, sd, squares = tape.shared[:, 3 * group :], np.float32(prior.scale_sd[group]), _ZERO
        season, recent = sd * shared[_SCALE, SEASON_SCALE], sd * shared[_SCALE, RECENT_SCALE]
        fresh = recent * shared[_FRESH, PERSISTENCE]
        for at in range(0, width, NARROW):
            size = load(tape.columns, (_FIXED + group) * width + at)
            for line, x in enumerate((season, recent, fresh)):
                size = size + x * load(tape.columns, line * width + at)
            store(size, white.size, group * width + at)
        for s in range(prior.first[group], prior.first[group + 1]):
            squares += white.direction[s] * white.direction[s]
        white.squares[group], shared[_SPREAD, 0] = squares, squares * sd * sd

    whitening.measure(white, tape.point)
    whitening.find_shifts(white, 0, start, _ZERO, first)
    for group in range(prior.scale_sd.size):
        for s in range(prior.first[group], prior.first[group + 1]):
            for at in range(0, start, NARROW):
                term = whitening.term(white, group, s, at, tape.point, first)
                store(term, tape.term, s * width + at)
    _multiply(tape, tape.term, start, tape.design, tape.value[start:], width - start)
    for at in range(start, width, NARROW):
        steady = zero
        for s in range(prior.level_mean.size):
            value = load(tape.value, s * width + at) + np.float32(prior.level_mean[s])
            store(value, tape.value, s * width + at)
            steady = steady + white.direction[s] * value
        store(steady, white.found, STEADY * width + at)
    whitening.find_shifts(white, start, width, _mean_persistence(tape)[0], first)
    for group in range(prior.scale_sd.size):
        phi = tape.shared[_PHI, 3 * group + PERSISTENCE]
        for s in range(prior.first[group], prior.first[group + 1]):
            recent = zero
            for at in range(start, width, NARROW):
                shock = whitening.term(white, group, s, at, tape.point, first)
                recent = across.recur(shock, phi, recent)
                store(recent, tape.term, s * width + at)
                add_to(recent, tape.value, s * width + at)


@piece
def backward(to_prior: Pointer[SeriesPrior], to_tape: Pointer[Tape]) -> None:
    """Fill the tape's `force` from its `slope` and `on_constant`."""
    vector.use_widest()
    prior, tape = to_prior[0], to_tape[0]
    width, start, white, zero = tape.width, tape.start, tape.whitening, lanes.full_narrow(_ZERO)
    force, on_shared, on_steady = tape.force, tape.force[tape.value.size :], tape.value
    for group in range(prior.scale_sd.size):
        phi, on_phi = tape.shared[_PHI, 3 * group + PERSISTENCE], zero
        for s in range(prior.first[group], prior.first[group + 1]):
            later = zero
            for at in range(width - NARROW, start - 1, -NARROW):
                i = s * width + at
                on_shock = across.recur_back(load(tape.slope, i), phi, later)
                on_phi = on_phi + load(tape.term, i) * across.lagged_back(on_shock, later)
                whitening.push(white, group, s, at, on_shock)
                store(on_shock, force, i)
                later = on_shock
        on_shared[3 * group + PERSISTENCE] = across.total(on_phi)
    mean, whole = _mean_persistence(tape)
    on_mean = whitening.pass_back(white, start, width, mean) / whole
    for at in range(start, width, NARROW):
        more = load(white.found, ON_STEADY * width + at)
        for s in range(prior.level_mean.size):
            i = s * width + at
            store(load(tape.slope, i) + white.direction[s] * more, on_steady, i)
    _multiply(
        tape, on_steady[start:], tape.steps, tape.design[tape.design.size // 2 :], force, start
    )
    for group in range(prior.scale_sd.size):
        for s in range(prior.first[group], prior.first[group + 1]):
            for at in range(0, start, NARROW):
                whitening.push(white, group, s, at, load(force, s * width + at))
    whitening.pass_back(white, 0, start, _ZERO)
    whitening.to_posterior(white, force)

    for group in range(prior.scale_sd.size):
        season = first = rest = zero
        for at in range(0, width, NARROW):
            on_size = load(white.on_size, group * width + at)
            season = season + on_size * load(tape.columns, _WAVES * width + at)
            first = first + on_size * load(tape.columns, _FIRST_STEP * width + at)
            rest = rest + on_size * load(tape.columns, _LATER_STEPS * width + at)
        shared, on, sd = tape.shared[:, 3 * group :], on_shared[3 * group :], prior.scale_sd[group]
        scale, phi = shared[_SCALE, RECENT_SCALE], shared[_PHI, PERSISTENCE]
        fresh, on_rest = shared[_FRESH, PERSISTENCE], sd * across.total(rest)
        on_part = on_mean * shared[_SPREAD, 0] * scale
        on_recent = sd * across.total(first) + on_rest * fresh + 2 * on_part * (phi - mean)
        for i, on_scale in enumerate((sd * across.total(season), on_recent)):
            flat = shared[_FLAT, i]  # one less the slope of the softplus
            on[i] = (on_scale - shared[_SCALE, i]) * (1.0 - flat) + flat * (1 / KNEE)
        on_phi = on[PERSISTENCE] + (on_part - on_rest * phi / fresh) * scale
        raw = tape.point[tape.value.size + 3 * group + PERSISTENCE]
        on[PERSISTENCE] = on_phi * PERSISTENCE_SD * phi * (1.0 - phi) - raw
    for i in range(tape.constant.size):
        on_shared[3 * prior.scale_sd.size + i] = tape.on_constant[i] - tape.constant[i]
