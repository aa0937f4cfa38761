"""One variable's empirical distribution, with its ties and its values beyond a limit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rotcop_cli.numerics import Array

_MOST_ROUNDS = 500  # of Turnbull's iteration


class Places(NamedTuple):
    """Values on the unit scale."""

    u: Array  # (n,)
    bounds: Array  # (2, n) around u where a value stands for a range of ranks; otherwise both u


class EmpiricalMargin:
    """The distribution of a sample. It is linear between the sample's values, and flat beyond.

    `side` is -1 where a value is known only to lie below the number given, and 1 where above. With
    `ranges`, a tied value stands for all the ranks that it shares, and not only for their middle.
    """

    def __init__(self, sample: Array, side: Array | None = None, ranges: bool = True) -> None:
        known = ~np.isnan(sample)
        self.sample, self.ranges, self.n = sample[known], ranges, int(known.sum())
        # An atom is a distinct value. A limit is an atom just below or above that value's own.
        self.values, self._atom, counts = np.unique(self.sample, False, True, True)
        self._side = np.zeros(len(counts), int)
        if side is not None and side[known].any():
            codes, self._atom, counts = np.unique(3 * self._atom + side[known], False, True, True)
            self.values, self._side = self.values[(codes + 1) // 3], (codes + 1) % 3 - 1
            self._cdf = _turnbull(counts, self._side)
        else:
            self._cdf = np.r_[0, counts.cumsum()] / self.n
        self._counts, self._tied = counts, (counts > 1) | (self._side != 0)

    def spans(self) -> Array:
        """(2, n) for each value of the sample, the share of values below it, and up to it."""
        below = np.where(self._side < 0, 0, self._cdf[:-1])
        return np.array([below, np.where(self._side > 0, 1, self._cdf[1:])]).take(
            self._atom, axis=1
        )

    def ranks(self, rng: Generator | None = None) -> Places:
        """The sample's own ranks over n + 1. Ties share the middle one, or `rng` orders them."""
        n, spans, tied = self.n, self.spans(), self._tied.take(self._atom)
        if self._side.any():
            within = np.where(tied, rng.random(n), 0.5) if rng else 0.5
            u = (n * (spans[0] + within * (spans[1] - spans[0])) + 0.5) / (n + 1)
        elif rng:
            u = (np.argsort(np.lexsort([rng.random(n), self.sample])) + 1) / (n + 1)
        else:
            u = ((self._counts.cumsum() - (self._counts - 1) / 2) / (n + 1)).take(self._atom)
        return Places(u, np.where(tied & self.ranges, spans, u))

    def _knots(self) -> Array:
        """(atoms, 2) the lowest and the highest place of each atom on the unit scale."""
        shares = np.column_stack([self._cdf[:-1], self._cdf[1:]])
        ranks = (self.n * shares + [1, 0]) / (self.n + 1)
        return np.sort(np.where(self._tied[:, None] & self.ranges, shares, ranks), None).reshape(
            -1, 2
        )

    def ppf(self, u: Array) -> Array:
        """The values at these places on the unit scale."""
        return np.interp(u, self._knots().ravel(), np.repeat(self.values, 2))

    def bootstrap(self, draws: int, rng: Generator) -> Callable[[Array, Array], Array]:
        """A function of places and draws, which moves the places as a Bayesian bootstrap would."""
        totals = np.pad(rng.dirichlet(np.ones(self.n), draws).cumsum(axis=1), ((0, 0), (1, 0)))
        stacked, even = totals + 2 * np.arange(draws)[:, None], np.linspace(0, 1, self.n + 1)
        return lambda u, draw: np.interp(u + 2 * draw, stacked.ravel(), np.tile(even, draws))

    def cdf(self, x: Array, side: Array | int = 0) -> Places:
        """The places of new values. One beyond the sample's range counts as that end of it."""
        (lowest, highest), values = self._knots().T, self.values
        x = np.clip(x, values[0], values[-1])
        above, last = np.searchsorted(values, x), np.searchsorted(values, x, "right") - 1
        short = (values[above] - x) / np.maximum(values[above] - values[last], 1e-300)
        between = lowest[above] - short * (lowest[above] - highest[last])
        lower, upper = np.where(values[above] == x, [lowest[above], highest[last]], between)
        bounds = np.array(
            [np.where(np.less(side, 0), 0, lower), np.where(np.greater(side, 0), 1, upper)]
        )
        u = bounds.mean(axis=0)
        return Places(u, bounds if self.ranges else np.array([u, u]))


def _turnbull(counts: Array, side: Array) -> Array:
    """(atoms + 1,) Turnbull's estimate of the cdf, where a limit covers all atoms on its side."""
    atoms, mass = np.arange(len(counts)), counts / counts.sum()
    first, last = np.where(side < 0, 0, atoms), np.where(side > 0, len(atoms), atoms + 1)
    for _ in range(_MOST_ROUNDS):
        cdf = np.r_[0, mass.cumsum()]
        shares = counts / (cdf[last] - cdf[first]) / counts.sum()
        change = np.bincount(first, shares, len(cdf)) - np.bincount(last, shares, len(cdf))
        before, mass = mass, mass * change.cumsum()[:-1]
        if abs(mass - before).max() < 1e-9:
            break
    return np.r_[0, mass.cumsum()] / mass.cumsum()[-1]


def bootstrap_shares(met: Array, design_effect: float, draws: int, rng: Generator) -> Array:
    """(draws, comparisons) the empirical cdfs' sampling error at some thresholds.

    `met` (rows, comparisons) is 1 where a row meets one, 0 where not, and NaN for a gap. A Bayesian
    bootstrap weighs the rows, so that the errors of different variables go together as they should.
    """
    patterns, counts = np.unique(np.nan_to_num(met, nan=-1), axis=0, return_counts=True)
    weights = rng.standard_gamma(counts / design_effect, (draws, len(counts))) + 1e-100
    return np.asarray(weights @ (patterns > 0) / (weights @ (patterns >= 0)))
