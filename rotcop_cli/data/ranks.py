"""The rank transform, and the way back to a step's own units."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from rotcop_cli.numerics import Array
from rotcop_cli.numerics.ranks import mid_ranks

_MOST_ROUNDS = 500


def to_unit_scale(values: Array, rng: Generator | None = None) -> Array:
    """rank / (n + 1). Ties share their mid-rank, or with `rng` are put in random order."""
    if rng is not None:
        return (np.argsort(np.lexsort([rng.random(len(values)), values])) + 1) / (len(values) + 1)
    return mid_ranks(values) / (len(values) + 1)


def spans(values: Array, side: Array | None = None) -> Array:
    """(2, n): the share of values below each, and up to it.

    `side` is -1 where a value is known only to lie below the number given, and 1 above. The shares
    are then Turnbull's estimate, and such a value spans all that lies on its side.
    """
    side = np.zeros(len(values), int) if side is None else side
    which = np.unique(values, return_inverse=True)[1]
    places, own = np.unique(3 * which + side, return_inverse=True)
    first, last = np.where(side < 0, 0, own), np.where(side > 0, len(places), own + 1)
    mass = np.bincount(own) / len(values)
    for _ in range(_MOST_ROUNDS if side.any() else 0):
        cdf = np.r_[0, mass.cumsum()]
        shares = 1 / (cdf[last] - cdf[first]) / len(values)
        change = np.bincount(first, shares, len(cdf)) - np.bincount(last, shares, len(cdf))
        before, mass = mass, mass * change.cumsum()[:-1]
        if abs(mass - before).max() < 1e-9:
            break
    cdf = np.r_[0, mass.cumsum()]
    return cdf[[first, last]] / cdf[-1]


def of_step(values: Array, side: Array, rng: Generator | None) -> tuple[Array, Array, Array]:
    """The values on the unit scale, which of them are tied or censored, and their `spans`."""
    _, group, counts = np.unique(values, return_inverse=True, return_counts=True)
    n, censored = len(values), side != 0
    if censored.any():
        span, tied = spans(values, side), censored | (np.bincount(group, ~censored)[group] > 1)
        within = np.where(tied, rng.random(n), 0.5) if rng else 0.5
        return (n * (span[0] + within * (span[1] - span[0])) + 0.5) / (n + 1), tied, span
    last = np.cumsum(counts)
    u = to_unit_scale(values, rng) if rng else ((last - (counts - 1) / 2) / (n + 1)).take(group)
    return u, (counts > 1).take(group), (np.array([last - counts, last]) / n).take(group, axis=1)


def tie_sizes(values: Array, starts: Array) -> list[Array]:
    """For each step, how many rows hold each distinct value."""
    steps = (np.sort(own[~np.isnan(own)]) for own in np.split(values, starts[1:-1]))
    return [
        np.diff(np.flatnonzero(np.diff(own, prepend=-np.inf, append=np.inf)))[: len(own)]
        for own in steps
    ]


def unordered_share(counts: list[Array]) -> float:
    """From `tie_sizes`, the chance that two rows of a step tie."""
    pairs = sum(own.sum() * (own.sum() - 1.0) for own in counts)
    return float(sum(own @ (own - 1.0) for own in counts) / max(pairs, 1))


@dataclass(frozen=True)
class Margin:
    """One variable's distribution in its own units: linear between its values, flat beyond them."""

    values: Array  # ascending
    lower: Array  # on the unit scale; equal to the next unless the value is a range of ranks
    upper: Array

    @classmethod
    def of(cls, sample: Array, ties_are_ranges: bool) -> "Margin":
        values = np.sort(sample[~np.isnan(sample)])
        u, (lower, upper) = np.arange(1, len(values) + 1) / (len(values) + 1), spans(values)
        tied = ties_are_ranges & (upper - lower > 1.5 / len(values))
        return cls(values, np.where(tied, lower, u), np.where(tied, upper, u))

    def quantile(self, u: Array) -> Array:
        knots = np.sort(np.r_[self.lower, self.upper])
        return np.interp(u, knots, np.repeat(self.values, 2))

    def ranks(self, x: Array) -> tuple[Array, Array]:
        """On the unit scale, and as the bounds (2, n) of `Observations`."""
        u = np.interp(x, self.values, to_unit_scale(self.values))
        if (self.lower == self.upper).all():
            return u, np.array([u, u])
        x = np.clip(x, self.values[0], self.values[-1])
        above = np.searchsorted(self.values, x)
        gap = np.maximum(self.values[above] - self.values[above - 1], 1e-300)
        short = np.clip(self.values[above] - x, 0, gap) / gap
        between = self.lower[above] - short * (self.lower[above] - self.upper[above - 1])
        bounds = np.where(self.values[above] == x, [self.lower[above], self.upper[above]], between)
        return bounds.mean(axis=0), bounds
