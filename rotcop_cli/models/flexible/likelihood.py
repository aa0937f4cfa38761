"""A pair's likelihood of its latent series: each part's log weight, then each part's strength.

Every row's density under every basis copula is computed once, so an evaluation costs two
multiply-adds a row and component, whatever the component, and whether or not the row is tied.
"""

from typing import NamedTuple

import numpy as np

from rotcop_cli.models.flexible.basis import (
    CENTRE_GAP,
    CENTRE_MOST,
    CORNER_GAP,
    CORNER_RUNGS,
    FIRST,
    SIZE,
)
from rotcop_cli.models.flexible.prior import COUPLING, PART, FlexiblePrior
from rotcop_cli.models.flexible.table import Table
from rotcop_cli.models.persistent.gradient import Tape
from rotcop_cli.models.persistent.latent import Series
from rotcop_cli.numerics import Array, lanes, vector
from rotcop_cli.numerics.jit import inline, inner, interleaved
from rotcop_cli.numerics.lanes import Lanes

COMPONENTS, PARTS = len(PART), int(PART[-1]) + 1
_MEMBERS = np.searchsorted(PART, np.arange(PARTS + 1))  # each part's first component
_RUNGS = np.diff(FIRST)[_MEMBERS[:-1]]
_LIGHTEST = 1e-17  # of a weight; single precision would soon underflow


class Terms(NamedTuple):
    """All from `share` on are one chain's scratch."""

    table: Table
    merged: Table  # the surrogate
    power: float  # of the likelihood
    log_shares: Array  # (components,) the prior's, like the next
    share_sd: float
    share: Array  # (components,) of each within its part
    value: Array  # (2 parts, T) the series
    odds: Array  # their exponentials
    place: Array  # (parts, T) on the ladders
    offset: Array  # (components,) of one step: where the lower rung's densities begin
    weights: Array  # (components, 2) of one step: of the two rungs
    on_share: Array  # (components x lanes,) partial sums of the gradient in the log shares
    line: Array  # (the widest step,), like the next
    logs: Array


def make_terms(prior: FlexiblePrior, table: Table, power: float) -> Terms:
    steps = len(table.starts) - 1
    return Terms(
        table,
        table,
        power,
        np.array(prior.log_shares),
        prior.share_sd,
        share=np.zeros(COMPONENTS),
        value=np.zeros((2 * PARTS, steps)),
        odds=np.zeros((2 * PARTS, steps)),
        place=np.zeros((PARTS, steps)),
        offset=np.zeros(COMPONENTS, np.int64),
        weights=np.zeros((COMPONENTS, 2), np.float32),
        on_share=lanes.aligned(COMPONENTS * lanes.WIDTH),
        line=lanes.aligned(np.diff(table.starts).max()),
        logs=np.zeros(np.diff(table.starts).max()),
    )


@interleaved
def _transform(terms: Terms, constant: Array) -> None:
    """Fill `share`, `odds` and `place`."""
    vector.use_widest()
    share, value, odds, place = terms.share, terms.value, terms.odds, terms.place
    for c in range(COMPONENTS):
        share[c] = vector.exp(terms.log_shares[c] + terms.share_sd * constant[c])
    for k in range(PARTS):
        own = share[_MEMBERS[k] : _MEMBERS[k + 1]]
        inverse = 1.0 / vector.total(own)
        for c in range(own.size):
            own[c] *= inverse
    for k in range(1, PARTS):
        vector.add_scaled(COUPLING[k], value[PARTS], value[PARTS + k])
    for i in range(odds.size):
        odds.flat[i] = vector.exp(value.flat[i])
    thetas = odds[PARTS:]
    for i in range(place.size):
        rung = vector.log1p(thetas.flat[i]) * (1 / CORNER_GAP)
        place.flat[i] = rung if rung < CORNER_RUNGS - 1 else CORNER_RUNGS - 1.0
    for t in range(place.shape[1]):
        z = min(max(value[PARTS, t], -CENTRE_MOST), CENTRE_MOST)
        place[0, t] = (z + CENTRE_MOST) * (1 / CENTRE_GAP)


@inline
def _choose_rungs(terms: Terms, starts: Array, t: int) -> int:
    """Fill `offset` and `weights` for step t, and return its width."""
    total = 0.0
    for k in range(PARTS):
        total += terms.odds[k, t]
    n, inverse = starts[t + 1] - starts[t], 1.0 / total
    for k in range(PARTS):
        rung = max(min(int(terms.place[k, t]), _RUNGS[k] - 2), 0)
        upper, part = terms.place[k, t] - rung, terms.odds[k, t] * inverse
        for c in range(np.uint64(_MEMBERS[k]), np.uint64(_MEMBERS[k + 1])):
            pi = part * terms.share[c] + _LIGHTEST
            terms.offset[c] = SIZE * starts[t] + (FIRST[c] + rung) * n
            terms.weights[c, 0], terms.weights[c, 1] = pi * (1.0 - upper), pi * upper
    return n


@inline
def _mixture(terms: Terms, values: Array, n: int, i: int) -> Lanes:
    """The densities of the rows from i, in a step of width n whose rungs are chosen."""
    lower = upper = lanes.full(np.float32(0))
    for c in range(COMPONENTS):
        at = terms.offset[c] + i
        lower = lower + terms.weights[c, 0] * lanes.load(values, at)
        upper = upper + terms.weights[c, 1] * lanes.load(values, at + n)
    return lower + upper


@interleaved
def _log_likelihood(terms: Terms, table: Table, series: Series) -> float:
    vector.use_widest()
    for i in range(series.value.size):
        terms.value.flat[i] = series.value.flat[i]
    _transform(terms, series.constant)
    total, line, logs = 0.0, terms.line, terms.logs
    for t in range(terms.odds.shape[1]):
        n, counts = _choose_rungs(terms, table.starts, t), table.counts[table.starts[t] :]
        for i in range(0, n, lanes.WIDTH):
            lanes.store(_mixture(terms, table.values, n, i), line, i)
        for i in range(n):
            logs[i] = counts[i] * vector.log(np.float64(line[i]))
        total += vector.total(logs[:n])
    return terms.power * total


@inner
def log_likelihood(terms: Terms, series: Series) -> float:
    return _log_likelihood(terms, terms.table, series)


@inner
def surrogate(terms: Terms, series: Series) -> float:
    return _log_likelihood(terms, terms.merged, series)


@inner
def slopes(terms: Terms, tape: Tape, careful: bool) -> None:
    vector.use_widest()
    values, counts, starts, sizes = terms.table if careful else terms.merged
    offset, weights, line = terms.offset, terms.weights, terms.line
    steps, zero = terms.odds.shape[1], lanes.full(np.float32(0))
    for s in range(2 * PARTS):
        for t in range(steps):
            terms.value[s, t] = tape.value[np.uint64(t * tape.width + s)]
    _transform(terms, tape.constant)
    vector.fill(terms.on_share, 0.0)
    for t in range(steps):
        n, slope = _choose_rungs(terms, starts, t), tape.slope[t * tape.width :]
        for i in range(0, n, lanes.WIDTH):
            weighted = np.float32(terms.power) * lanes.load(counts, starts[t] + i)
            lanes.store(weighted / _mixture(terms, values, n, i), line, i)
        for k in range(PARTS):
            held, rise, part = zero, zero, np.float32(0)
            for c in range(np.uint64(_MEMBERS[k]), np.uint64(_MEMBERS[k + 1])):
                lower = upper = zero
                for i in range(0, n, lanes.WIDTH):
                    lower = lower + lanes.load(line, i) * lanes.load(values, offset[c] + i)
                    upper = upper + lanes.load(line, i) * lanes.load(values, offset[c] + n + i)
                pi, rows = (
                    weights[c, 0] + weights[c, 1],
                    weights[c, 0] * lower + weights[c, 1] * upper,
                )
                held, rise, part = held + rows, rise + pi * upper + -pi * lower, part + pi
                at = np.int64(c) * lanes.WIDTH
                lanes.store(lanes.load(terms.on_share, at) + rows, terms.on_share, at)
            theta, inside = terms.odds[PARTS + k, t], 0 < terms.place[k, t] < _RUNGS[k] - 1
            stretch = theta / (CORNER_GAP * (1.0 + theta)) if k else 1 / CENTRE_GAP
            slope[k] = lanes.total(held) - terms.power * sizes[t] * part
            slope[PARTS + k] = inside * stretch * lanes.total(rise)
            slope[PARTS] += COUPLING[k] * slope[PARTS + k]
    on_constant = tape.on_constant
    for c in range(COMPONENTS):
        on_constant[c] = terms.share_sd * lanes.total(lanes.load(terms.on_share, c * lanes.WIDTH))
    for k in range(PARTS):
        own = slice(_MEMBERS[k], _MEMBERS[k + 1])
        vector.add_scaled(-vector.total(on_constant[own]), terms.share[own], on_constant[own])
