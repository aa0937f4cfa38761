"""Frank's, Clayton's and Gumbel's copulas of two variables, unrotated, each a `ranges.PairCopula`.

Their loops run over the last axes of `out`, which comes holding theta.
"""

from functools import partial

import numpy as np

from rotcop_cli.copulas.ranges import PairCopula
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.jit import interleaved, kernel
from rotcop_cli.numerics.vector import exp, expm1, log, log1p, use_widest

_FRANK, _CLAYTON, _GUMBEL = range(3)


@interleaved
def _frank(u: Array, v: Array, du: float, dv: float, out: Array) -> None:
    """Frank's copula, in terms that share their sign, so that nothing cancels unless theta is 0."""
    use_widest()
    for i in range(out.size):
        theta, a, b = out[i], u[i], v[i]  # a load within a branch would keep the loop scalar
        low, high = min(a, b), max(a, b)
        whole, apart = -expm1(-theta), exp(theta * (low - high))
        below = -expm1(-theta * high) - apart * expm1(theta * (high - 1))
        if du and dv:
            out[i] = theta * whole * apart / (below * below)
        elif du or dv:
            given, other = (a, b) if du else (b, a)
            out[i] = (apart if given > other else 1.0) * -expm1(-theta * other) / below
        else:
            out[i] = low - log(below / whole) / theta


@interleaved
def _clayton(x: Array, y: Array, du: float, dv: float, out: Array) -> None:
    """Clayton's copula, from -log u and -log v. Its tail is in the low corner."""
    use_widest()
    for i in range(out.size):
        theta, near, far = out[i], min(x[i], y[i]), max(x[i], y[i])
        log_cdf = -far - log1p(exp(theta * (near - far)) * -expm1(-theta * near)) / theta
        value = exp((1 + (du + dv) * theta) * log_cdf + (1 + theta) * (du * x[i] + dv * y[i]))
        out[i] = value * (1 + du * dv * theta)


@interleaved
def _gumbel(x: Array, y: Array, logs: Array, du: float, dv: float, out: Array) -> None:
    """Gumbel's copula, from -log u, -log v and the logs of those.

    Its tail is in the high corner.
    """
    use_widest()
    for i in range(out.size):
        theta, a, b = out[i], logs[0, i], logs[1, i]
        log_norm = max(a, b) + log1p(exp(-theta * abs(a - b))) / theta
        norm, rest = exp(log_norm), du * a + dv * b - (du + dv) * log_norm
        value = exp(du * x[i] + dv * y[i] - norm + (theta - 1) * rest)
        out[i] = value * (1 + du * dv * (theta - 1) / norm)


@kernel
def _evaluate(family: int, at: Array, logs: Array, du: float, dv: float, out: Array) -> None:
    for line in range(len(out)):
        if family == _FRANK:
            _frank(at[0], at[1], du, dv, out[line])
        elif family == _CLAYTON:
            _clayton(at[0], at[1], du, dv, out[line])
        else:
            _gumbel(at[0], at[1], logs, du, dv, out[line])


def _shape(family: int, u: Array, v: Array, theta: Array, du: bool, dv: bool) -> Array:
    out = np.empty(np.broadcast(u, v, theta).shape)
    at = np.empty((2, *out.shape[-max(u.ndim, v.ndim) :]))
    out[:], at[0], at[1] = theta, u, v
    at = (at if family == _FRANK else -np.log(at)).reshape(2, -1)
    logs = np.log(at) if family == _GUMBEL else at
    _evaluate(family, at, logs, float(du), float(dv), out.reshape(-1, max(at.shape[1], 1)))
    return out


frank, clayton, gumbel = (partial(_shape, family) for family in (_FRANK, _CLAYTON, _GUMBEL))


def lopsided(shape: PairCopula, in_v: bool) -> PairCopula:
    """Khoudraji's device in one variable: sqrt(u) C(sqrt(u), v), or the same in v."""

    def skewed(u: Array, v: Array, parameter: Array, du: bool, dv: bool) -> Array:
        u, v, du, dv = (v, u, dv, du) if in_v else (u, v, du, dv)
        root = np.sqrt(u)
        plain = shape(root, v, parameter, False, dv)
        return (plain / root + shape(root, v, parameter, True, dv)) / 2 if du else root * plain

    return skewed
