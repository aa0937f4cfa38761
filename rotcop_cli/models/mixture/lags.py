"""Lag sets: the steps whose latent trials enter a step's weights."""

from collections.abc import Sequence

import numpy as np

from rotcop_cli.numerics import Array


def offsets(ma: int, seasonal: int, period: int) -> tuple[int, ...]:
    """The union of the moving-average and the seasonal offsets; 0 counts once."""
    return tuple(sorted({*range(ma + 1), *range(0, seasonal * period + 1, period)}))


def lagged_sum(eta: Array, lags: Sequence[int]) -> Array:
    """For each step t, the sum of eta[..., t - lag, :] over the lags that exist."""
    steps = eta.shape[-2]
    total = np.zeros(eta.shape, dtype=np.int64)
    for lag in lags:
        if lag < steps:
            total[..., lag:, :] += eta[..., : steps - lag, :]
    return total
