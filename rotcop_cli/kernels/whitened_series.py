"""Latent series from whitened normals, and the chain rule back. `latent.whitening` has the algebra.

All S series are handled at once, as one vector in double precision. The normals come in columns:
one for each of F regressors, one for each of W seasonal waves, and one for each of T steps.
"""

import math
from typing import NamedTuple

import numpy as np

from rotcop_cli.kernels.simd import Vector, put_row, row, row_type, total, zero_row
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.jit import inline

WAVES, FIRST_STEP, LATER_STEPS = range(3)  # the lines of `Tape.sd`, after one for each regressor
_R, _G, _M, _ALONG = range(4)  # the lines of `Tape.found`


class Whitening(NamedTuple):
    direction: Array  # b (S,)
    precision: Array  # p (columns,)
    pull: Array  # h (columns,)


class Tape(NamedTuple):
    """What the two passes read and write. All from `values` on is their output, or scratch."""

    width: Array  # its type tells the compiler S
    level_mean: Array  # (S,)
    regressors: Array  # (T, F) the first is 1 throughout
    waves: Array  # (steps in a season, W)
    sd: Array  # (F + 3, S) the prior standard deviation in each kind of column
    phi: Array  # (S,) the persistences
    slopes: Array  # (T, S) the log likelihood's gradient in the values
    values: Array  # (T, S)
    on_sd: Array  # the log posterior's gradient in `sd`, like the next in `phi`
    on_phi: Array
    found: Array  # (4, columns) r, g, m and u.e
    terms: Array  # (columns, S) the coefficients, and each step's recent part
    seasons: Array  # (steps in a season, S) the gradient in the seasonal part


def make_tape(level_mean: Array, regressors: Array, waves: Array) -> Tape:
    (steps, fixed), count = regressors.shape, len(level_mean)
    columns = fixed + waves.shape[1] + steps
    sd, on_sd = np.zeros((2, fixed + 3, count))
    (phi, on_phi), (slopes, values) = np.zeros((2, count)), np.zeros((2, steps, count))
    scratch = (np.zeros((size, count)) for size in (columns, len(waves)))
    given = row_type(count), level_mean, regressors, waves, sd, phi, slopes
    return Tape(*given, values, on_sd, on_phi, np.zeros((4, columns)), *scratch)


@inline
def _kind(tape: Tape, column: int) -> int:
    """Which line of `Tape.sd` belongs to a column."""
    first_step = len(tape.terms) - len(tape.values)
    return min(column, tape.regressors.shape[1]) + (column >= first_step) + (column > first_step)


@inline
def _map_column(
    tape: Tape, white: Whitening, j: int, offset: float, given: Vector, invert: bool
) -> tuple[Vector, Vector]:
    """Map column j, to which earlier ones contribute `offset`. Returns it, and its z times sd."""
    sd, r, g = row(given, tape.sd, _kind(tape, j)), tape.found[_R, j], tape.found[_G, j]
    u = row(given, white.direction, 0) * sd
    m, along = r * r * white.pull[j] - r * r * white.precision[j] * offset, total(u * given)
    tape.found[_M, j], tape.found[_ALONG, j] = m, along
    if invert:
        return given - u * ((m + g * along) / r), sd * given
    return given + u * (m + g * along), sd * given + sd * u * (m + g * along)


@inline
def forward(tape: Tape, white: Whitening, given: Array, out: Array, invert: bool) -> None:
    """Fill the values, and map the whitened columns to the normals; or to `invert`, the reverse."""
    (steps, fixed), (period, waves) = tape.regressors.shape, tape.waves.shape
    zero, r, g = zero_row(tape.width), tape.found[_R], tape.found[_G]
    b, phi = row(zero, white.direction, 0), row(zero, tape.phi, 0)
    for j in range(r.size):
        u = b * row(zero, tape.sd, _kind(tape, j))
        r[j] = total(u * u)
    for j in range(r.size):
        r[j] = 1.0 / math.sqrt(1.0 + white.precision[j] * r[j])
        g[j] = -white.precision[j] * r[j] * r[j] / (1.0 + r[j])

    for j in range(fixed + waves):
        mapped, term = _map_column(tape, white, j, 0.0, row(zero, given, j), invert)
        put_row(mapped, out, j)
        put_row(term, tape.terms, j)
    for season in range(min(period, steps)):
        steady = row(zero, tape.level_mean, 0) + row(zero, tape.terms, 0)
        for w in range(waves):
            steady = steady + tape.waves[season, w] * row(zero, tape.terms, fixed + w)
        for t in range(season, steps, period):
            put_row(steady, tape.values, t)
    carried = zero
    for t in range(steps):
        j, steady = fixed + waves + t, row(zero, tape.values, t)
        for f in range(1, fixed):
            steady = steady + tape.regressors[t, f] * row(zero, tape.terms, f)
        offset = total(b * steady + b * carried)
        mapped, term = _map_column(tape, white, j, offset, row(zero, given, j), invert)
        put_row(mapped, out, j)
        put_row(carried + term, tape.terms, j)
        put_row(steady + carried + term, tape.values, t)
        carried = phi * carried + phi * term


@inline
def _column_gradient(
    tape: Tape, white: Whitening, j: int, push: Vector, e: Vector, z: Vector
) -> tuple[Vector, float]:
    """The gradients in column j's e and in its offset, from the `push` on its z times sd."""
    r, g, m, along = tape.found[_R, j], tape.found[_G, j], tape.found[_M, j], tape.found[_ALONG, j]
    b, kind, gain = row(e, white.direction, 0), _kind(tape, j), white.precision[j] * r * r
    sd = row(e, tape.sd, kind)
    u, on_z = b * sd, sd * push - z
    on_shift = total(u * on_z)
    on_log_r = on_shift * (2.0 * m + along * g * (2.0 + r) / (1.0 + r)) + 1.0
    on_u = (m + g * along) * on_z + g * on_shift * e - gain * on_log_r * u
    _add_row(push * z + b * on_u, tape.on_sd, kind)
    return on_z + g * on_shift * u, -gain * on_shift


@inline
def _add_row(x: Vector, matrix: Array, i: int) -> None:
    put_row(row(x, matrix, i) + x, matrix, i)


@inline
def backward(tape: Tape, white: Whitening, e: Array, z: Array, power: float, out: Array) -> None:
    """Fill `out`, `on_sd` and `on_phi` with the log posterior's gradient, after `forward`.

    The likelihood, whose slopes the tape holds, is raised to `power`. The values are used up.
    """
    (steps, fixed), (period, waves) = tape.regressors.shape, tape.waves.shape
    zero = later = on_phi = zero_row(tape.width)
    b, phi = row(zero, white.direction, 0), row(zero, tape.phi, 0)
    for kind in range(len(tape.on_sd)):
        put_row(zero, tape.on_sd, kind)
    for t in range(steps - 1, -1, -1):
        j, slope = fixed + waves + t, power * row(zero, tape.slopes, t)
        push = slope + phi * later
        on_phi = on_phi + later * row(zero, tape.terms, j)
        on_e, on_offset = _column_gradient(tape, white, j, push, row(zero, e, j), row(zero, z, j))
        later = push + on_offset * b
        put_row(on_e, out, j)
        put_row(slope + on_offset * b, tape.values, t)  # the gradient in the steady part
    put_row(on_phi, tape.on_phi, 0)

    for season in range(period):
        on_season = zero
        for t in range(season, steps, period):
            on_season = on_season + row(zero, tape.values, t)
        put_row(on_season, tape.seasons, season)
    for j in range(fixed + waves):
        push = zero
        for t in range(steps if 0 < j < fixed else 0):
            push = push + tape.regressors[t, j] * row(zero, tape.values, t)
        for season in range(0 if 0 < j < fixed else period):
            wave = tape.waves[season, np.uint64(j - fixed)] if j else 1.0
            push = push + wave * row(zero, tape.seasons, season)
        on_e, _ = _column_gradient(tape, white, j, push, row(zero, e, j), row(zero, z, j))
        put_row(on_e, out, j)
