"""The one distribution that a margin's residuals have, on all occasions together.

`draw` holds places along the axis of `scaling.DRAWS`, and broadcasts against the other argument.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import bdtrc

from rotcop_cli.margins import tails
from rotcop_cli.margins.scaling import Sample
from rotcop_cli.numerics import Array

FEWEST_EXCESSES = 30  # a threshold is not raised so far that it leaves fewer
MISFIT = 1.3  # of `tails.misfit`: a true GPD or GEV passes this about once in a hundred
_PEAKS, _UNLIKELY = 4, 0.1
_ROWS_A_KNOT, _KNOTS = 25, (8, 200)


@dataclass(frozen=True)
class Spliced:
    """The residuals' own distribution between two thresholds, and a GPD beyond each."""

    name: ClassVar[str] = "spliced"

    knots: Array  # (K,) from the lower threshold to the upper; the cdf is straight between them
    shares: Array  # (1 + DRAWS, K) the cdf there
    low: Array  # (1 + DRAWS, 2) the lower tail's scale and shape
    high: Array

    def cdf(self, e: Array, draw: Array) -> Array:
        place = np.interp(e, self.knots, np.arange(len(self.knots)))
        k = np.minimum(place.astype(int), len(self.knots) - 2)
        below, above = self.shares[draw, k], self.shares[draw, k + 1]
        out, (e, draw) = below + (place - k) * (above - below), np.broadcast_arrays(e, draw)
        for tail, end, sign in ((self.low, 0, -1), (self.high, -1, 1)):
            beyond = (excess := sign * (e - self.knots[end])) > 0
            (scale, shape), share = tail[draw[beyond]].T, out[beyond]
            left = np.exp(-tails.hazard(excess[beyond] / scale, shape))
            out[beyond] = share * left if sign < 0 else 1 - (1 - share) * left
        return np.asarray(out)

    def ppf(self, u: Array, draw: Array) -> Array:
        u, draw = np.broadcast_arrays(u.clip(1e-15, 1 - 1e-15), draw)
        first, last = self.shares[draw, 0], self.shares[draw, -1]
        stacked = self.shares + np.arange(len(self.shares))[:, None]
        out = np.interp(
            u.clip(first, last) + draw, stacked.ravel(), np.tile(self.knots, len(stacked))
        )
        for tail, left, sign in ((self.low, u / first, -1), (self.high, (1 - u) / (1 - last), 1)):
            scale, shape = tail[draw[beyond := left < 1]].T
            out[beyond] += sign * scale * tails.from_hazard(-np.log(left[beyond]), shape)
        return np.asarray(out)

    def describe(self, bounded: tuple[bool, bool]) -> str:
        ends = [
            ("lowest", self.shares[0, 0], self.low),
            ("highest", 1 - self.shares[0, -1], self.high),
        ]
        fitted = [
            f"its {end} {100 * share:.2g}% (shape {tail[0, 1]:z.2f})"
            for (end, share, tail), closed in zip(ends, bounded, strict=True)
            if not closed
        ]
        return f"generalised Pareto in {' and '.join(fitted)}" if fitted else "no tails"


@dataclass(frozen=True)
class ExtremeValue:
    """A GEV of maxima, or its mirror image for minima."""

    name: ClassVar[str] = "gev"

    parameters: Array  # (1 + DRAWS, 3) the location, scale and shape
    sign: Array  # -1 for minima

    def cdf(self, e: Array, draw: Array) -> Array:
        location, scale, shape = np.moveaxis(self.parameters[draw], -1, 0)
        rate = np.exp(-tails.hazard((self.sign * e - location) / scale, shape).clip(-700))
        return np.asarray(np.exp(-rate) if self.sign > 0 else -np.expm1(-rate))

    def ppf(self, u: Array, draw: Array) -> Array:
        location, scale, shape = np.moveaxis(self.parameters[draw], -1, 0)
        rate = -np.log((u if self.sign > 0 else 1 - u).clip(1e-15, 1 - 1e-15))
        return np.asarray(self.sign * (location + scale * tails.from_hazard(-np.log(rate), shape)))

    def describe(self, bounded: tuple[bool, bool]) -> str:
        of = "maxima" if self.sign > 0 else "minima"
        return (
            f"a generalised extreme value distribution of {of} (shape {self.parameters[0, 2]:z.2f})"
        )


Residuals = Spliced | ExtremeValue


def fit(e: Array, edges: Array, sample: Sample, power: float) -> Residuals:
    """From the sample's residuals. `edges` are those of the ranges that its ties stand for."""
    if sample.extreme and not sample.side.any():
        worth, sign = 1 / _design_effect(e, sample.block), np.array(sample.extreme)
        found = ExtremeValue(tails.gev(sign * e, worth, sample.rng), sign)
        if worth * tails.misfit(u := found.cdf(e, np.array(0))) < MISFIT:
            far = sign * found.ppf(np.array(0.5 + 0.49 * sign), np.arange(len(found.parameters)))
            hazards, rows = -np.log((1 - u if sign > 0 else u).clip(1e-6)), np.arange(len(e))
            return ExtremeValue(_in_step(found.parameters, far, hazards, rows, sample), sign)

    # A tail of the residuals with the shape `power` would leave the variable itself no mean.
    (lower, low), (upper, high) = _tail(-e, sample, -1, 0.9), _tail(e, sample, 1, 0.9 * power)
    lower, count = -lower, int(np.clip(len(e) // _ROWS_A_KNOT, *_KNOTS))
    inside = np.quantile(e[(e >= lower) & (e <= upper)], np.arange(1, count) / count)
    edges, sharing = np.unique(edges, return_counts=True)
    knots = np.unique(
        np.r_[lower, inside, edges[sharing > 0.01 * len(e)], upper].clip(lower, upper)
    )
    counts = np.zeros((sample.weights.shape[1], len(knots) + 1))
    np.add.at(counts, (sample.block, np.searchsorted(knots, e)), 1)
    totals = (sample.weights @ counts + 1e-3).cumsum(axis=1)
    return Spliced(knots, totals[:, :-1] / totals[:, -1:], low, high)


def _tail(e: Array, sample: Sample, side: int, heaviest: float) -> tuple[float, Array]:
    """A threshold and the GPD above it. It leaves n^(2/3) of n rows, or fewer until that fits."""
    order, n = np.argsort(-e, kind="stable"), len(e)
    count = max(int(min(n ** (2 / 3), n / 3, np.sum(sample.side != -side) / 2)), 3)
    while True:
        top, threshold = order[:count], e[order[count - 1 : count + 1]].mean()
        excesses = e[top] - threshold + 1e-12 * e.std()
        worth = 1 / _design_effect(excesses, sample.block[top])
        found = tails.pareto(excesses, worth, heaviest, sample.rng)
        fitted = np.exp(-tails.hazard(excesses / found[0, 0], found[0, 1]))
        unseen = np.mean(sample.side[top] == side) > 0.5
        peaks = excesses[np.unique(sample.block[top], return_index=True)[1]]
        fits = worth * tails.misfit(fitted) < MISFIT and _explains(found, peaks, count)
        if unseen or fits or count < 2 * FEWEST_EXCESSES:
            far = found[:, 0] * tails.from_hazard(np.log(count), found[:, 1])
            return float(threshold), _in_step(found, far, -np.log(fitted.clip(1e-6)), top, sample)
        count //= 2


def _in_step(draws: Array, far: Array, hazards: Array, rows: Array, sample: Sample) -> Array:
    """Reorder a tail's draws, so that a heavy one goes with a bootstrap that favours its extremes.

    Where extremes coincide, a record that makes one tail seem light makes the other seem so too.
    `far` is a far quantile under each draw, and `hazards` are those of the tail's `rows`.
    """
    influence = hazards**2 - np.mean(hazards**2)
    ranks = np.argsort(np.argsort(sample.weights[1:] @ sample.by_block(influence, rows)))
    return draws[np.r_[0, 1 + np.argsort(far[1:])[ranks]]]


def _explains(pareto: Array, peaks: Array, count: int) -> bool:
    """Whether a GPD of so many excesses makes the highest peaks, of separate blocks, likely.

    A few hurricanes among many storms hardly move a statistic of the whole tail.
    """
    highest = np.sort(peaks)[::-1][:_PEAKS]
    chances = np.exp(-tails.hazard(highest / pareto[1:, :1], pareto[1:, 1:]))
    return bool(bdtrc(np.arange(len(highest)), count, chances).mean(axis=0).min() > _UNLIKELY)


def _design_effect(x: Array, block: Array) -> float:
    """By how much clusters widen the variance of a mean. Ranks keep outliers from hiding them."""
    scores = np.log(1 - (np.argsort(np.argsort(x)) + 0.5) / len(x))
    scores -= scores.mean()
    return max(float(np.sum(np.bincount(block, scores) ** 2) / (scores @ scores)), 1.0)
