"""Copula families, their rotations and mixtures, and measures of dependence."""

import importlib
from typing import Protocol, cast

from numpy.random import Generator

from rotcop_cli.numerics import Array

# To add a family, write the module `copulas/<name>.py` and name it here.
FAMILIES = ("clayton", "gumbel", "joe")


class Family(Protocol):
    """What a family's module provides. It knows only the form with its tail in the low corner.

    Everything is in terms of `excess` = theta - INDEPENDENCE, which is positive.
    """

    INDEPENDENCE: float
    SURVIVAL: bool  # whether this form is the textbook one reflected in every variable

    def coordinates(self, log_u: Array, log_1mu: Array) -> list[Array]:
        """What `log_density` reads of each value, computed once from log(u) and log(1 - u)."""

    def log_density(
        self, x: Array, m: int, corner: int, lo: int, excess: float, out: Array, work: Array
    ) -> None:
        """Compiled: fill `out` for the rows from `lo`. `rotation.column` indexes into `x`."""

    def sample(self, rng: Generator, excess: Array, m: int) -> Array:
        """One row (m,) for each of the (n,) values of `excess`."""

    def conditional_cdf(self, u: Array, v: Array, excess: float) -> Array:
        """P(V <= v | U = u) for a pair."""

    def textbook_cdf(self, u: Array, excess: Array) -> Array:
        """(n,) at points u (k, n) or (k, 1) inside the cube, for the (n,) values of `excess`."""

    def tail(self, excess: Array, m: int) -> Array:
        """The limit of P(all m variables <= v) / v as v falls to 0."""


def family(name: str) -> Family:
    return cast(Family, importlib.import_module(f"{__name__}.{name}"))
