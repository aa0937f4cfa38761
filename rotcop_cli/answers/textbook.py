"""The textbook copula that is nearest to one sample's rows, by Akaike's criterion."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from rotcop_cli.copulas import archimedean, elliptical
from rotcop_cli.copulas.ranges import MeanDensity, PairCopula, Ranges
from rotcop_cli.models.draws import spread_out
from rotcop_cli.numerics import Array

CLOSE = 2.0  # in log likelihood; a family this near the best cannot be told from it
_MOST_ROWS = 5000


class Family(NamedTuple):
    name: str
    copula: PairCopula
    parameter: str
    of_free: Callable[[float], float]  # the parameter, from a number between -1 and 1
    tail: int | None = None  # 0 or 1: the end at which it has a tail, if it has only one


def _joe(u: Array, v: Array, theta: Array, du: bool, dv: bool) -> Array:
    a, b = (1 - u) ** theta, (1 - v) ** theta
    both, slopes = a + b - a * b, (a / (1 - u)) ** du * (b / (1 - v)) ** dv
    if du and dv:
        return slopes * both ** (1 / theta - 2) * (theta - 1 + both)
    if du or dv:
        return slopes * both ** (1 / theta - 1) * (1 - (b if du else a))
    return 1 - both ** (1 / theta)


FAMILIES = (
    Family("Gaussian", elliptical.gaussian, "rho", lambda x: np.sin(np.pi / 2 * 0.98 * x)),
    Family("Student (4 df)", elliptical.student, "rho", lambda x: np.sin(np.pi / 2 * 0.98 * x)),
    Family("Frank", archimedean.frank, "theta", lambda x: np.sinh(4.2 * x) + 1e-6),
    Family("Clayton", archimedean.clayton, "theta", lambda x: np.exp(4.5 * x - 1), 0),
    Family("Gumbel", archimedean.gumbel, "theta", lambda x: 1 + np.exp(4.5 * x - 1.5), 1),
    Family("Joe", _joe, "theta", lambda x: 1 + np.exp(4 * x - 1.5), 1),
)
# By the variables that are reflected, as in the R package VineCopula.
_ROTATIONS = {(False, False): 0, (True, False): 90, (True, True): 180, (False, True): 270}


class Nearest(NamedTuple):
    name: str  # with any rotation
    parameter: str
    value: float
    score: float  # the log likelihood, less 1 for the parameter


def nearest(spans: Array) -> list[Nearest]:
    """The best family for the rows' ranges (2, rows, 2), and then those that are about as good."""
    spans = spans[:, ~np.isnan(spans[0]).any(axis=1)]
    share = spans.shape[1] / min(spans.shape[1], _MOST_ROWS)
    u, v = (Ranges(*spans[:, spread_out(spans.shape[1], _MOST_ROWS), i]) for i in range(2))
    found = [Nearest("independence", "", 0, 0)]
    for family, (reflected, degrees) in itertools.product(FAMILIES, _ROTATIONS.items()):
        if not degrees or family.tail is not None:
            density = MeanDensity(u.reflected(reflected[0]), v.reflected(reflected[1]))
            value, height = _maximum(family, density)
            name = family.name + f" rotated by {degrees} degrees" * bool(degrees)
            found.append(Nearest(name, family.parameter, value, share * height - 1))
    found.sort(key=lambda own: -own.score)
    return [own for own in found if own.score > found[0].score - CLOSE]


def _maximum(family: Family, density: MeanDensity) -> tuple[float, float]:
    def loss(x: float) -> float:
        found = density(family.copula, np.array([family.of_free(x)]))
        return -float(np.log(found.clip(1e-12)).sum())

    best = optimize.minimize_scalar(loss, bounds=(-1, 1), method="bounded")
    return float(family.of_free(best.x)), -float(best.fun)
