"""A slow wander in the steps' tau, which could pass for a trend or a break.

It is an autoregression, whose size and persistence are summed out over a grid.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from rotcop_cli.numerics import Array

STEADY = 0.8  # the prior probability that nothing wanders
_SIZES = (0.01, 0.02, 0.035, 0.06, 0.1, 0.16, 0.25, 0.4)  # of the wander, in tau
_PERSISTENCES = (0.0, 0.3, 0.6, 0.8, 0.93)


def whiten(z: Array, noise: Array, size: float = 0, phi: float = 0) -> tuple[Array, float]:
    """z' C^-1 z and log |C|, for C = the wander's covariance + diag(1 / noise). 0 marks a gap."""
    weighted = z * noise[:, None]
    if not size:
        return z.T @ weighted, 0.0
    steps, variance = len(z), size * size * (1 - phi * phi)
    diagonal = np.r_[1, np.full(steps - 2, 1 + phi * phi), 1] / variance + noise
    factor = cholesky_banded(np.array([np.full(steps, -phi / variance), diagonal]))
    log_size = 2 * np.log(factor[1]).sum() + steps * np.log(variance) - np.log(1 - phi * phi)
    return z.T @ weighted - weighted.T @ cho_solve_banded((factor, False), weighted), log_size


def each(z: Array, noise: Array) -> Iterator[tuple[Array, float]]:
    """For each wander: z' C^-1 z, and the log of its prior probability over the root of |C|."""
    grid = [(size, phi) for size in _SIZES for phi in _PERSISTENCES]
    for size, phi in [(0.0, 0.0), *grid]:
        products, log_size = whiten(z, noise, size, phi)
        yield products, np.log((1 - STEADY) / len(grid) if size else STEADY) - log_size / 2
