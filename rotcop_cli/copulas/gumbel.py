"""The survival Gumbel copula. With y = -log(1 - u), t = sum y^theta and s = t^(1/theta):

log c = m log(theta / t) - s + log P(s) + sum((theta - 1) log y + y)

P is the polynomial that the m-th derivative of exp(-s) in t leaves behind.
"""

import math

import numpy as np
from numpy.random import Generator

from rotcop_cli.copulas.rotation import column
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner, interleaved

INDEPENDENCE = 1.0
SURVIVAL = True


def coordinates(log_u: Array, log_1mu: Array) -> list[Array]:
    return [np.log(-log_1mu), -log_1mu]


@inner
def _coefficients(m: int, excess: float, a: Array) -> None:
    """a[k] multiplies s^k in theta^m P(s). Every term is positive, so nothing cancels."""
    a[0], a[1] = 0.0, 1.0
    for order in range(1, m):
        a[order + 1] = 1.0
        for k in range(order, 0, -1):
            a[k] = a[k - 1] + (order - k + order * excess) * a[k]


@interleaved
def log_density(
    x: Array, m: int, corner: int, lo: int, excess: float, out: Array, work: Array
) -> None:
    vector.use_widest()
    n, theta = out.size, 1.0 + excess
    top, scaled, s, a = work[0, :n], work[1, :n], work[2, :n], work[3]
    vector.fill(top, -math.inf)
    vector.fill(scaled, 0.0)
    vector.fill(out, 0.0)
    for variable in range(m):
        log_y = x[column(m, corner, variable, 0), lo:]
        y = x[column(m, corner, variable, 1), lo:]
        for i in range(n):
            top[i] = log_y[i] if log_y[i] > top[i] else top[i]
            out[i] += excess * log_y[i] + y[i]
    for variable in range(m):
        log_y = x[column(m, corner, variable, 0), lo:]
        for i in range(n):
            scaled[i] += vector.exp(theta * (log_y[i] - top[i]))

    inverse = 1.0 / theta
    for i in range(n):
        top[i] += inverse * vector.log(scaled[i])  # now log s
    for i in range(n):
        s[i] = vector.exp(top[i])

    _coefficients(m, excess, a)
    polynomial = scaled
    vector.fill(polynomial, 1.0)
    for k in range(m - 1, 0, -1):
        coefficient = a[k]
        for i in range(n):
            polynomial[i] = polynomial[i] * s[i] + coefficient
    for i in range(n):
        out[i] += (1.0 - m * theta) * top[i] - s[i] + vector.log(polynomial[i])


def sample(rng: Generator, excess: Array, m: int) -> Array:
    """Simulate rows by a positive stable frailty V, in Kanter's form.

    `scaled` is log(V) / theta.
    """
    excess = np.maximum(excess, 1e-12)[:, None]
    alpha, rest = 1 / (1 + excess), excess / (1 + excess)
    angle = np.pi * (1 - rng.random(alpha.shape))
    scaled = (
        alpha * np.log(np.sin(alpha * angle))
        - np.log(np.sin(angle))
        + rest * np.log(np.sin(rest * angle) / rng.standard_exponential(alpha.shape))
    )
    log_y = alpha * np.log(rng.standard_exponential((len(alpha), m))) - scaled
    return -np.expm1(-np.exp(log_y))


def conditional_cdf(u: Array, v: Array, excess: float) -> Array:
    y, z = -np.log1p(-u), -np.log1p(-v)
    log_s_over_y = np.logaddexp(0, (1 + excess) * np.log(z / y)) / (1 + excess)
    return -np.expm1(-y * np.expm1(log_s_over_y) - excess * log_s_over_y)


def textbook_cdf(u: Array, excess: Array) -> Array:
    x, theta = -np.log(u), 1 + excess
    top = x.max(axis=0)
    return np.exp(-top * np.sum((x / top) ** theta, axis=0) ** (1 / theta))


def tail(excess: Array, m: int) -> Array:
    """The limiting tail coefficient, by inclusion and exclusion of the logistic tail function."""
    terms = [(-1) ** (k + 1) * math.comb(m, k) * k ** (1 / (1 + excess)) for k in range(1, m + 1)]
    return np.clip(np.sum(terms, axis=0), 0.0, 1.0)
