"""Bivariate copulas in NumPy, unrotated.

Each gives its cdf, differentiated in u if `du` and in v if `dv`: so also both h-functions and the
density. u and v lie strictly inside (0, 1), and broadcast against the parameter.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

from rotcop_cli.numerics import Array

Shape = Callable[[Array, Array, Array, bool, bool], Array]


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
    """With 4 degrees of freedom, where all has a closed form; the cdf's is Dunnett and Sobel's."""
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


def frank(u: Array, v: Array, theta: Array, du: bool, dv: bool) -> Array:
    """In terms that share their sign, so that nothing cancels at any theta but 0."""
    low, high, whole = np.minimum(u, v), np.maximum(u, v), -np.expm1(-theta)
    apart = np.exp(theta * (low - high))
    below = -np.expm1(-theta * high) - apart * np.expm1(theta * (high - 1))
    if du and dv:
        return theta * whole * apart / (below * below)
    if du or dv:
        given, other = (u, v) if du else (v, u)
        return np.where(given > other, apart, 1) * -np.expm1(-theta * other) / below
    return low - np.log(below / whole) / theta


def clayton(u: Array, v: Array, theta: Array, du: bool, dv: bool) -> Array:
    """Its tail is in the low corner."""
    x, y = -np.log(u), -np.log(v)
    near, far = np.minimum(x, y), np.maximum(x, y)
    log_cdf = -far - np.log1p(np.exp(theta * (near - far)) * -np.expm1(-theta * near)) / theta
    value = np.exp((1 + (du + dv) * theta) * log_cdf + (1 + theta) * (du * x + dv * y))
    return value * (1 + theta) if du and dv else value


def gumbel(u: Array, v: Array, theta: Array, du: bool, dv: bool) -> Array:
    """Its tail is in the high corner."""
    x, y = -np.log(u), -np.log(v)
    log_x, log_y = np.log(x), np.log(y)
    log_norm = np.maximum(log_x, log_y) + np.log1p(np.exp(-theta * abs(log_x - log_y))) / theta
    norm, logs = np.exp(log_norm), du * log_x + dv * log_y
    value = np.exp(du * x + dv * y - norm + (theta - 1) * (logs - (du + dv) * log_norm))
    return value * (1 + (theta - 1) / norm) if du and dv else value


def lopsided(shape: Shape, in_v: bool) -> Shape:
    """Khoudraji's device in one variable: sqrt(u) C(sqrt(u), v), or the same in v."""

    def skewed(u: Array, v: Array, parameter: Array, du: bool, dv: bool) -> Array:
        u, v, du, dv = (v, u, dv, du) if in_v else (u, v, du, dv)
        root = np.sqrt(u)
        plain = shape(root, v, parameter, False, dv)
        return (plain / root + shape(root, v, parameter, True, dv)) / 2 if du else root * plain

    return skewed
