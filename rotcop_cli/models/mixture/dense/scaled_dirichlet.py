"""Fit weights as gamma variates over their sum, with shapes alpha + counts and unequal rates."""

import numpy as np
from scipy.special import digamma

from rotcop_cli.numerics import Array

_SCORING_STEPS = 8
_QUANTILES = (np.arange(24) + 0.5) / 24  # of alpha; they stand in for all its draws


def counts_and_rates(alpha: Array, pi: Array) -> tuple[Array, Array]:
    """Fit the counts and the rates, each (T, K), to draws of alpha and pi (draw, T, K).

    This is Fisher scoring. No count is negative, and the log rates are shrunk a little towards 0.
    """
    alpha, pi, penalty = alpha.astype(float), pi.astype(float) + 1e-30, 2 / len(pi)
    mean, mean_log, prior = pi.mean(axis=0), np.log(pi).mean(axis=0), alpha.mean(axis=0)
    typical, prior_totals = np.quantile(alpha, _QUANTILES, axis=0), alpha.sum(axis=2, keepdims=True)
    concentration = (mean * (1 - mean)).sum(axis=1) / (pi.var(axis=0).sum(axis=1) + 1e-6) - 1
    counts, log_rates = np.maximum(concentration[:, None] * mean - prior, 0), np.zeros_like(mean)
    for _ in range(_SCORING_STEPS):
        shapes, totals = prior + counts, prior_totals + counts.sum(axis=1, keepdims=True)
        sums = np.einsum("ltk,tk->lt", pi, np.exp(log_rates))[..., None]
        on_counts = mean_log + log_rates + (digamma(totals) - np.log(sums)).mean(axis=0)
        on_counts -= digamma(typical + counts).mean(axis=0)
        on_rates = shapes - np.exp(log_rates) * (totals / sums * pi).mean(axis=0)
        score = np.hstack([on_counts, on_rates - penalty * log_rates])

        held = (counts == 0) & (on_counts < 0)
        information = _information(typical + counts, held, penalty)
        step = np.linalg.solve(information, score[..., None])[..., 0]
        step /= np.hstack([shapes, np.ones_like(shapes)])  # now in the logs of both
        to_shapes, to_rates = np.hsplit(step / np.maximum(abs(step).max(axis=1), 1)[:, None], 2)
        counts, log_rates = np.maximum(shapes * np.exp(to_shapes) - prior, 0), log_rates + to_rates
    return counts, np.exp(log_rates)


def _information(shapes: Array, held: Array, penalty: float) -> Array:
    """The Fisher information (T, 2 K, 2 K), from the gamma shapes (draw, T, K).

    It is made vast for the counts that are `held` at 0.
    """
    mean, eye = shapes.mean(axis=0), np.eye(shapes.shape[2])
    total = mean.sum(axis=1)[:, None, None]
    mixed = mean[:, None] / total - eye
    own = _trigamma(shapes).mean(axis=0) * np.where(held, 1e9, 1 + 1e-6)
    of_counts = eye * own[:, None] - _trigamma(total)
    of_rates = penalty * eye - total / (total + 1) * mean[..., None] * mixed
    return np.block([[of_counts, mixed], [mixed.transpose(0, 2, 1), of_rates]])


def _trigamma(x: Array) -> Array:
    """An approximate trigamma function, good enough for a proposal and quicker than SciPy's."""
    return 1 / (x + 1.5) + 1 / x**2 + 1 / (x + 1) ** 2
