"""Draws of one step's copula: all that answers are computed from, whatever the kind of model."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from rotcop_cli.numerics import Array

_QUICK_DRAWS = 200


class Component(NamedTuple):
    """A corner of some variables, or another part of their copula."""

    name: str  # a corner's digits, or a word
    variables: tuple[int, ...]
    given: tuple[int, ...] = ()
    meaning: str = ""  # of a word


class Draws(ABC):
    rows_at_once = 192  # for which `log_likelihood` is quickest

    @property
    def components(self) -> tuple[Component, ...]:
        """The components that have a weight and a theta."""
        return ()

    @property
    def tails(self) -> tuple[Component, ...]:
        """The corners whose limiting tail coefficient is known."""
        return self.components

    @property
    @abstractmethod
    def m(self) -> int: ...

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def take(self, which: Array) -> Self: ...

    def mean(self) -> Self:
        """Draws with the same mean copula: a single one, where that is possible."""
        return self

    def quick_log_density(self, u: Array) -> Array:
        """(rows,) near enough to the log of the mean density to simulate or predict by."""
        some = thinned(self.mean(), _QUICK_DRAWS)
        parts = (some.log_density(part) for part in np.array_split(u, 1 + len(u) // 4096))
        return np.concatenate([log_mean(logs) for logs in parts])

    def pair_density(self, first: int, second: int, cells: int) -> Array:
        """(cells, cells) the mean density of two variables. This default serves m = 2."""
        centres = (np.arange(cells) + 0.5) / cells
        grid = np.column_stack([np.repeat(centres, cells), np.tile(centres, cells)])
        return (
            np.exp(thinned(self.mean(), _QUICK_DRAWS).log_density(grid))
            .mean(axis=0)
            .reshape(cells, -1)
        )

    @abstractmethod
    def log_density(self, u: Array) -> Array:
        """(draws, rows) the copula's log density at each row."""

    def log_likelihood(self, u: Array, bounds: Array) -> Array:
        """(draws, rows) the log likelihood of rows that may have ties and gaps.

        Only some kinds take those; see `Observations`.
        """
        return self.log_density(u)

    def log_likelihood_parts(self, u: Array, bounds: Array) -> Iterator[tuple[float, Array]]:
        """The terms of `log_likelihood`, each after the power that it has in the posterior."""
        yield 1.0, self.log_likelihood(u, bounds)

    @abstractmethod
    def sample(self, rng: Generator, draw: Array) -> Array:
        """Simulate one row from each of the listed draws."""

    @abstractmethod
    def concordance(self) -> dict[str, Array]:
        """`tau` and `rho`, and the paper's `tau_linear` if it applies; each (draws, pairs)."""

    @abstractmethod
    def extremes(self, levels: Array) -> Array:
        """(draws, levels, pairs, 4): P(both within the level of a pair's corner) / level."""

    @abstractmethod
    def probability(self, draw: Array, lower: Array, upper: Array) -> Array:
        """(n,) the probability of each box, with bounds (n, m), under its own draw."""

    @abstractmethod
    def tail(self) -> Array:
        """(draws, tails): the limit of P(all variables in the corner, at level v) / v."""

    def conditional_tail(self) -> Array | None:
        """(draws, tails, m): the limit of P(variable l is in the corner | the others are)."""
        return None

    def conditional_taus(self) -> dict[Component, Array]:
        """Draws of Kendall's tau, for each pair that is fitted given other variables."""
        return {}

    def corrections(self) -> dict[tuple[int, int], float]:
        """For each pair whose shape is corrected: by about how much that changes a probability."""
        return {}

    def parameters(self) -> dict[str, Array]:
        """`weights` and `theta`, each (draws, components)."""
        return {}


def spread_out(count: int, most: int) -> Array:
    """Up to `most` evenly spaced indices below `count`."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def thinned(draws: Draws, most: int) -> Draws:
    return draws if len(draws) <= most else draws.take(spread_out(len(draws), most))


def log_mean(logs: Array) -> Array:
    """The log of the mean of exp(x), over the first axis."""
    top = logs.max(axis=0)
    return top + np.log(np.exp(logs - top).mean(axis=0))
