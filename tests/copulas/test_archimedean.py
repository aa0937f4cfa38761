"""The compiled bivariate copulas against the same formulas in NumPy."""

import numpy as np
import pytest

from rotcop_cli.copulas import archimedean


def frank(u, v, theta, du, dv):
    low, high, whole = np.minimum(u, v), np.maximum(u, v), -np.expm1(-theta)
    apart = np.exp(theta * (low - high))
    below = -np.expm1(-theta * high) - apart * np.expm1(theta * (high - 1))
    if du and dv:
        return theta * whole * apart / (below * below)
    if du or dv:
        given, other = (u, v) if du else (v, u)
        return np.where(given > other, apart, 1) * -np.expm1(-theta * other) / below
    return low - np.log(below / whole) / theta


def clayton(u, v, theta, du, dv):
    x, y = -np.log(u), -np.log(v)
    near, far = np.minimum(x, y), np.maximum(x, y)
    log_cdf = -far - np.log1p(np.exp(theta * (near - far)) * -np.expm1(-theta * near)) / theta
    value = np.exp((1 + (du + dv) * theta) * log_cdf + (1 + theta) * (du * x + dv * y))
    return value * (1 + theta) if du and dv else value


def gumbel(u, v, theta, du, dv):
    x, y = -np.log(u), -np.log(v)
    log_x, log_y = np.log(x), np.log(y)
    log_norm = np.maximum(log_x, log_y) + np.log1p(np.exp(-theta * abs(log_x - log_y))) / theta
    norm, logs = np.exp(log_norm), du * log_x + dv * log_y
    value = np.exp(du * x + dv * y - norm + (theta - 1) * (logs - (du + dv) * log_norm))
    return value * (1 + (theta - 1) / norm) if du and dv else value


@pytest.mark.parametrize("du", [False, True])
@pytest.mark.parametrize("dv", [False, True])
@pytest.mark.parametrize(
    ("twin", "theta"),
    [(frank, [-170, -3, 0.01, 170]), (clayton, [1e-9, 0.4, 132]), (gumbel, [1, 1.2, 34])],
)
def test_each_derivative_matches_its_twin(twin, theta, du, dv):
    places = np.r_[1e-15, 1e-7, np.linspace(0.01, 0.99, 31), 1 - 1e-7, 1 - 1e-15]
    given = places[:, None], places, np.array(theta)[:, None, None], du, dv
    found = getattr(archimedean, twin.__name__)(*given)
    np.testing.assert_allclose(found, twin(*given), rtol=1e-10, atol=1e-13)
