"""Random draws that numba's Generator lacks, made in logs so that tiny shapes do not underflow."""

import math

from numpy.random import Generator

from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inline, inner, interleaved


@inner
def accept(rng: Generator, log_ratio: float) -> bool:
    """The Metropolis-Hastings decision. NaN is a rejection."""
    return log_ratio > -rng.standard_exponential()


@inner
def below(rng: Generator, n: int) -> int:
    """A uniform integer in 0..n-1."""
    return int(rng.random() * n)


@inner
def log_gamma(rng: Generator, shape: float) -> float:
    """The log of a Gamma(shape, 1) draw."""
    if shape >= 1.0:
        return math.log(rng.standard_gamma(shape))
    return math.log(rng.standard_gamma(shape + 1.0)) - rng.standard_exponential() / shape


@interleaved
def fill_gamma(rng: Generator, shapes: Array, out: Array, normal: Array, margin: Array) -> None:
    """Gamma draws, by one vectorised try of Marsaglia and Tsang's method. The last two are scratch.

    A shape below 1 is drawn as shape + 1 and then shrunk by an exponential variate. The margin by
    which a try passes is just that, and independent of the draw.
    """
    for i in range(out.size):
        normal[i], margin[i] = rng.standard_normal(), rng.standard_exponential()
    for i in range(out.size):
        d = (shapes[i] + 1.0 if shapes[i] < 1.0 else shapes[i]) - 1.0 / 3.0
        root = 1.0 + normal[i] / math.sqrt(9.0 * d)
        v = root * root * root
        left = margin[i] + 0.5 * normal[i] ** 2.0 + d * (1.0 - v + vector.log(v))
        margin[i] = left if v > 0.0 else -1.0
        out[i] = d * v * vector.exp(-left / shapes[i] if shapes[i] < 1.0 else 0.0)
    for i in range(out.size):
        if margin[i] <= 0.0:
            out[i] = rng.standard_gamma(shapes[i])


@inner
def log_dirichlet(rng: Generator, base: Array, counts: Array, more: Array, out: Array) -> None:
    """Fill `out` with the logs of a Dirichlet(base + counts + more) draw; all are (K,)."""
    top = -math.inf
    for k in range(out.size):
        out[k] = log_gamma(rng, base[k] + (counts[k] + more[k]))
        top = max(top, out[k])
    total = 0.0
    for k in range(out.size):
        if out[k] - top > -40.0:
            total += math.exp(out[k] - top)
    shift = top + math.log(total)
    for k in range(out.size):
        out[k] -= shift


@inner
def categorical(rng: Generator, weights: Array, total: float) -> int:
    """An index drawn in proportion to `weights`, which sum to `total`."""
    left = rng.random() * total
    last = 0
    for k in range(weights.size):
        if weights[k] > 0:
            last = k
            left -= weights[k]
            if left < 0.0:
                break
    return last


@inner
def bactrian(rng: Generator) -> float:
    """A two-humped step of size near 1. Avoiding tiny steps makes a random walk mix faster."""
    z = 2.0 * rng.random() - 1.0
    return z + math.copysign(0.4, z)


@inner
def split(rng: Generator, total: float, a: float, b: float) -> tuple[float, float]:
    """`total` shared by a Beta(a, b) draw, with each part exact even when it is tiny."""
    if a * b > 1.0:
        x, y = rng.standard_gamma(a), rng.standard_gamma(b)
        return total * x / (x + y), total * y / (x + y)
    while True:  # Johnk's method, which seldom needs a second try at such small shapes
        log_x, log_y = -rng.standard_exponential() / a, -rng.standard_exponential() / b
        x, y = math.exp(log_x), math.exp(log_y)
        if x + y < 1e-100:
            x, y = math.exp(min(log_x - log_y, 0.0)), math.exp(min(log_y - log_x, 0.0))
        elif x + y > 1.0:
            continue
        return total * x / (x + y), total * y / (x + y)


@inline
def either_way(rng: Generator, n: int) -> range:
    """0..n-1, forwards or backwards by a coin. A loop of reversible moves is then reversible."""
    first, stop, step = (0, n, 1) if rng.random() < 0.5 else (n - 1, -1, -1)
    return range(first, stop, step)


@inner
def other_than(rng: Generator, weights: Array, j: int, scratch: Array) -> int:
    """An index but j, drawn in proportion to `weights`."""
    total = 0.0
    for k in range(weights.size):
        scratch[k] = weights[k] if k != j else 0.0
        total += scratch[k]
    return categorical(rng, scratch, total)
