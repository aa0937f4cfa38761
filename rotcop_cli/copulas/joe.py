"""The survival Joe copula. With h = prod(1 - u^theta) and g = 1 - h:

log c = (theta - 1) sum log u + (1/theta - m) log g + log sum_{k<m} b_k h^k g^(m-1-k)
"""

import math

import numpy as np
from numpy.random import Generator

from rotcop_cli.copulas import gumbel
from rotcop_cli.copulas.rotation import column
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner, interleaved

INDEPENDENCE = 1.0
SURVIVAL = True

tail = gumbel.tail  # both families have the same extreme-value limit


def coordinates(log_u: Array, log_1mu: Array) -> list[Array]:
    return [log_u]


@inner
def _coefficients(m: int, excess: float, b: Array) -> None:
    """b[k] = theta^(m-1) S(m, k+1) prod_{i<=k} (i - 1/theta), by the recurrence of Stirling's S."""
    b[0] = 1.0
    for order in range(1, m):
        b[order] = 0.0
        for k in range(order, 0, -1):
            b[k] = (1.0 + excess) * (k + 1) * b[k] + (k - 1 + k * excess) * b[k - 1]
        b[0] *= 1.0 + excess


@interleaved
def log_density(
    x: Array, m: int, corner: int, lo: int, excess: float, out: Array, work: Array
) -> None:
    vector.use_widest()
    n, theta = out.size, 1.0 + excess
    top, g, h, largest, b = work[0, :n], work[1, :n], work[2, :n], work[3, :n], work[4]
    vector.fill(top, -math.inf)
    vector.fill(out, 0.0)
    for variable in range(m):
        log_u = x[column(m, corner, variable, 0), lo:]
        for i in range(n):
            top[i] = log_u[i] if log_u[i] > top[i] else top[i]
            out[i] += excess * log_u[i]

    # g is built from positive terms, in units of the largest u^theta, which may underflow.
    for i in range(n):
        largest[i] = vector.exp(theta * top[i])
    vector.fill(g, 0.0)
    vector.fill(h, 1.0)
    for variable in range(m):
        log_u = x[column(m, corner, variable, 0), lo:]
        for i in range(n):
            share = vector.exp(theta * (log_u[i] - top[i]))
            g[i] += share * h[i]
            h[i] *= 1.0 - share * largest[i]
    power = 1.0 / theta - m
    for i in range(n):
        out[i] += power * (theta * top[i] + vector.log(g[i]))
        g[i] *= largest[i]

    _coefficients(m, excess, b)
    polynomial, g_power = top, largest
    vector.fill(polynomial, b[m - 1])
    vector.fill(g_power, 1.0)
    for k in range(m - 2, -1, -1):
        coefficient = b[k]
        for i in range(n):
            g_power[i] *= g[i]
            polynomial[i] = polynomial[i] * h[i] + coefficient * g_power[i]
    for i in range(n):
        out[i] += vector.log(polynomial[i])


def sample(rng: Generator, excess: Array, m: int) -> Array:
    """Simulate rows by a Sibuya frailty: geometric, with a Beta(1/theta, 1 - 1/theta) chance."""
    excess = np.maximum(excess, 1e-12)[:, None]
    alpha = 1 / (1 + excess)

    def log_gamma(shape: Array) -> Array:
        return np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential(shape.shape) / shape

    log_odds = log_gamma(alpha) - log_gamma(excess * alpha)
    log_rate = np.where(log_odds < -30, log_odds, np.log(np.logaddexp(0, log_odds.clip(-30))))
    log_wait = np.log(rng.standard_exponential(alpha.shape)) - log_rate
    log_frailty = np.where(
        log_wait > 30, log_wait, np.log1p(np.floor(np.exp(log_wait.clip(max=30))))
    )
    log_t = np.log(rng.standard_exponential((len(alpha), m))) - log_frailty
    return np.exp(alpha * np.where(log_t < -30, log_t, np.log(-np.expm1(-np.exp(log_t.clip(-30))))))


def conditional_cdf(u: Array, v: Array, excess: float) -> Array:
    theta = 1 + excess
    log_ratio = theta * np.log(v / u) + np.log1p(-(u**theta))
    return 1 - (1 - v**theta) * np.exp(-excess / theta * np.logaddexp(0, log_ratio))


def textbook_cdf(u: Array, excess: Array) -> Array:
    """The cdf of Joe's copula, with g built from positive terms as in `log_density`."""
    theta, top, g, h = 1 + excess, 1 - u.min(axis=0), np.zeros(1), np.ones(1)
    for x in 1 - u:
        g, h = g + (x / top) ** theta * h, h * (1 - x**theta)
    return 1 - top * g ** (1 / theta)
