"""The Clayton copula. With x = -log u:

log c = sum_{l<m} log(1 + l theta) + (1 + theta) sum x - (m + 1/theta) log(1 + sum expm1(theta x))
"""

import math

import numpy as np
from numpy.random import Generator

from rotcop_cli.copulas.rotation import column
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner, interleaved

INDEPENDENCE = 0.0
SURVIVAL = False

_NEARLY_INDEPENDENT = 1e-8
_CLIPPED = math.exp(vector.EXP_LIMIT - 1.0)


def coordinates(log_u: Array, log_1mu: Array) -> list[Array]:
    return [-log_u]


@interleaved
def log_density(
    x: Array, m: int, corner: int, lo: int, theta: float, out: Array, work: Array
) -> None:
    vector.use_widest()
    n = out.size
    if theta < _NEARLY_INDEPENDENT:
        for i in range(n):
            out[i] = theta * _slope_at_independence(x, m, corner, lo + i)
        return

    growth, inside = 1.0, work[0]
    first = x[column(m, corner, 0, 0), lo:]
    for i in range(n):
        inside[i] = vector.expm1(theta * first[i])
        out[i] = first[i]
    for variable in range(1, m):
        growth *= 1.0 + variable * theta
        values = x[column(m, corner, variable, 0), lo:]
        for i in range(n):
            inside[i] += vector.expm1(theta * values[i])
            out[i] += values[i]

    constant, power, clipped = vector.log(growth), m + 1.0 / theta, 0
    for i in range(n):
        out[i] = constant + (1.0 + theta) * out[i] - power * vector.log1p(inside[i])
        clipped += inside[i] > _CLIPPED
    if clipped:
        for i in range(n):
            if inside[i] > _CLIPPED:
                out[i] = constant + _deep_in_a_tail(x, m, corner, lo + i, theta)


@interleaved
def log_density_by_row(
    x: Array, m: int, corner: Array, lo: int, theta: Array, out: Array, work: Array
) -> None:
    """The log density, where each row has its own corner and theta.

    Near independence, only its absolute error is small.
    """
    vector.use_widest()
    inside, growth, clipped = work[0], work[1], 0
    for i in range(out.size):
        inside[i], growth[i], out[i] = 0.0, 1.0, 0.0
    for variable in range(m):
        plain, reflected = x[2 * variable, lo:], x[2 * variable + 1, lo:]
        for i in range(out.size):
            a, b = plain[i], reflected[i]  # a load within a branch would keep the loop scalar
            value = b if corner[i] >> variable & 1 else a
            inside[i] += vector.expm1(theta[i] * value)
            out[i] += value
            growth[i] *= 1.0 + variable * theta[i]
    for i in range(out.size):
        rest = (1.0 + theta[i]) * out[i] - (m + 1.0 / theta[i]) * vector.log1p(inside[i])
        out[i] = vector.log(growth[i]) + rest
        clipped += inside[i] > _CLIPPED
    for i in range(out.size if clipped else 0):
        if inside[i] > _CLIPPED:
            out[i] = vector.log(growth[i]) + _deep_in_a_tail(x, m, corner[i], lo + i, theta[i])


@inner
def _slope_at_independence(x: Array, m: int, corner: int, row: int) -> float:
    """d log c / d theta at 0. The full formula cancels to nothing there."""
    slope = earlier = 0.0
    for variable in range(m):
        term = 1.0 - x[column(m, corner, variable, 0), row]
        slope += earlier * term
        earlier += term
    return slope


@inner
def _deep_in_a_tail(x: Array, m: int, corner: int, row: int, theta: float) -> float:
    """log c without its constant, scaled by the largest term where exp(theta x) overflows."""
    top = total = scaled = 0.0
    for variable in range(m):
        top = max(top, x[column(m, corner, variable, 0), row])
    for variable in range(m):
        gap = x[column(m, corner, variable, 0), row] - top
        total += gap
        scaled += math.exp(theta * gap)
    return (1.0 + theta) * total + (m - 1) * top - (m + 1.0 / theta) * math.log(scaled)


def sample(rng: Generator, theta: Array, m: int) -> Array:
    """Simulate rows by a gamma frailty, drawn in logs because its shape 1/theta can be tiny."""
    theta = np.maximum(theta, 1e-12)[:, None]
    log_frailty = np.log(rng.standard_gamma(1 + 1 / theta)) - theta * rng.standard_exponential(
        theta.shape
    )
    log_ratio = np.log(rng.standard_exponential((len(theta), m))) - log_frailty
    return np.exp(-np.logaddexp(0, log_ratio) / theta)


def conditional_cdf(u: Array, v: Array, theta: float) -> Array:
    log_term = theta * np.log(u / v) + np.log(-np.expm1(theta * np.log(v)))
    return np.exp(-(1 + 1 / theta) * np.logaddexp(0, log_term))


def textbook_cdf(u: Array, theta: Array) -> Array:
    theta, (least, *others) = np.maximum(theta, 1e-12), np.sort(np.log(u), axis=0)
    rest = sum(np.exp(theta * (least - x)) * -np.expm1(theta * x) for x in others)
    return np.exp(least - np.log1p(rest) / theta)


def tail(theta: Array, m: int) -> Array:
    return np.exp(-np.log(m) / np.maximum(theta, 1e-300))
