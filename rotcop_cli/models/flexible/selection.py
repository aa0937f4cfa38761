"""How much dependence a pair shows within steps, which decides its place in the vine.

A seasonal sign averages to zero, and so does a cross-shaped dependence. So each step is measured on
its own, by the correlations of the first two Legendre polynomials of the two ranks.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from rotcop_cli.numerics import Array

LEVEL = 0.01  # of each of seven tests; a pair that passes none is taken as independent


class Evidence(NamedTuple):
    strength: float  # chi-squared, less what independence would give
    dependent: bool
    error: float  # in tau, of taking the pair as independent
    worth: float  # of one row, in independent rows


def evidence(u: Array, v: Array, step: Array, period: int, worth: float) -> Evidence:
    sizes = np.bincount(step, minlength=1)
    used = np.flatnonzero(sizes > 2)
    if not len(used):
        return Evidence(0.0, False, 0.3, worth)

    def standard(x: Array) -> Array:
        x = x - (np.bincount(step, x) / np.maximum(sizes, 1))[step]
        return x / np.sqrt(np.bincount(step, x * x) / np.maximum(sizes, 1) + 1e-20)[step]

    of_u, of_v = ([standard(x), standard(standard(x) ** 2)] for x in (u, v))
    r = np.array([np.bincount(step, a * b)[used] for a in of_u for b in of_v]) / sizes[used]
    weight = np.maximum(worth * (sizes[used] - 1), 1)
    each_step = (weight * r[[0, 3]] ** 2).sum(axis=1)
    pooled = (r @ weight) ** 2 / weight.sum()
    wave = abs(np.sum(weight * r[0] * np.exp(2j * np.pi * used / period))) ** 2
    seasonal = 2 * wave / weight.sum() if period > 2 else 0.0
    p = [*chdtrc(len(used), each_step), *chdtrc(1, pooled), chdtrc(2, seasonal)]
    unseen = max(each_step[0] - len(used), pooled[0]) + 1
    strength = each_step.sum() - 2 * len(used) + pooled.sum()
    error = 2 / 3 * np.sqrt(unseen / weight.sum())  # near independence, tau is 2/3 of rho
    return Evidence(float(strength), bool(min(p) < LEVEL), min(float(error), 0.3), worth)
