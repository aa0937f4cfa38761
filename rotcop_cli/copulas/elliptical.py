"""The Gaussian and Student copulas of two variables, each a `ranges.PairCopula`."""

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

from rotcop_cli.numerics import Array


def gaussian(u: Array, v: Array, rho: Array, du: bool, dv: bool) -> Array:
    x, y, rest = ndtri(u), ndtri(v), np.sqrt(1 - rho * rho)
    if du and dv:
        return np.exp(0.5 * (y * y - ((y - rho * x) / rest) ** 2)) / rest
    if du or dv:
        return ndtr((y - rho * x if du else x - rho * y) / rest)
    x, y = np.where(x == 0, 1e-100, x), np.where(y == 0, 1e-100, y)
    owen = owens_t(x, (y / x - rho) / rest) + owens_t(y, (x / y - rho) / rest)
    return 0.5 * (u + v - (x * y < 0)) - owen


def student(u: Array, v: Array, rho: Array, du: bool, dv: bool) -> Array:
    """Student's copula with 4 degrees of freedom, where all has a closed form.

    That of the cdf is Dunnett and Sobel's.
    """
    x, y, rest = _student_quantile(u), _student_quantile(v), np.sqrt(1 - rho * rho)
    if du and dv:
        joint = 1 + (x * x + y * y - 2 * rho * x * y) / (4 * rest * rest)
        margins = ((1 + x * x / 4) * (1 + y * y / 4)) ** 2.5
        return 32 / (9 * np.pi) * margins / (rest * joint * joint * joint)
    total = np.arccos(-rho) / (2 * np.pi)
    for given, other in [(y, x)] if dv else [(x, y), (y, x)]:
        spread = 4 + given * given
        z = (other - rho * given) / (rest * np.sqrt(spread))
        first, ratio = 0.5 + np.arctan(z) / np.pi, z / (np.pi * (1 + z * z))
        if du or dv:
            return first + ratio * (1 + 2 / (3 * (1 + z * z)))
        total = total + given / np.sqrt(spread) * (first / 2 + (first + ratio) / spread)
    return total


def _student_quantile(u: Array) -> Array:
    angle = np.arctan2(2 * u - 1, root := 2 * np.sqrt(u * (1 - u))) / 3
    return 2 * np.sin(2 * angle) / np.sqrt(root * np.cos(angle))
