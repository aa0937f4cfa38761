"""Draws of one step's copula: all that answers are computed from, whatever the kind of model."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np
from numpy.random import Generator

from rotcop_cli.numerics import Array


class Draws(ABC):
    corners: tuple[str, ...]  # that may hold a tail

    @property
    @abstractmethod
    def m(self) -> int: ...

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def take(self, which: Array) -> Self: ...

    @abstractmethod
    def pair(self, first: int, second: int) -> "Draws":
        """The margin of two variables."""

    @abstractmethod
    def log_density(self, u: Array) -> Array:
        """(draws, rows)."""

    @abstractmethod
    def sample(self, rng: Generator, draw: Array) -> Array:
        """One row from each of the listed draws."""

    @abstractmethod
    def concordance(self) -> dict[str, Array]:
        """`tau`, `tau_linear` and `rho`, each (draws, pairs)."""

    @abstractmethod
    def tail(self) -> Array:
        """(draws, corners): the limit of P(all variables in the corner, at level v) / v."""

    def conditional_tail(self) -> Array | None:
        """(draws, corners, m): the limit of P(variable l is in the corner | the others are)."""
        return None

    def parameters(self) -> dict[str, Array]:
        """`weights` and `theta`, each (draws, corners), where it has components."""
        return {}


def spread_out(count: int, most: int) -> Array:
    """Up to `most` evenly spaced indices below `count`."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def thinned(draws: Draws, most: int) -> Draws:
    return draws.take(spread_out(len(draws), most))
