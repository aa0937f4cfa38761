"""The persistent model: weights and theta follow a level, a season and their own recent past.

Each corner has two latent series, its log weight and the log-odds of its theta. Each is

    level + season_scale * season[t] + recent_scale * recent[t]

where `season` is a Fourier series and `recent` an autoregression, both of variance 1.
"""

import numpy as np

from rotcop_cli.numerics import Array

MOST_HARMONICS = 12
SERIES = ("weight", "theta")


def season_basis(period: int, steps: Array) -> Array:
    """(steps, waves). Harmonic h has an amplitude in proportion to 1/h, so seasons are smooth."""
    harmonics = np.arange(1, min(period // 2, MOST_HARMONICS) + 1)
    angles = 2 * np.pi * np.outer(steps, harmonics) / period
    amplitudes = 1 / harmonics / np.sqrt(np.sum(1 / harmonics**2))
    return np.hstack([np.cos(angles) * amplitudes, np.sin(angles) * amplitudes])


def weights_and_excess(latent: Array, excess_max: float) -> tuple[Array, Array]:
    """From latent series (..., 2, K): pi by softmax, and theta's excess, capped smoothly."""
    log_weights = latent[..., 0, :]
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    excess = 1 / (np.exp(-latent[..., 1, :]) + 1 / excess_max)
    return weights / weights.sum(axis=-1, keepdims=True), excess
