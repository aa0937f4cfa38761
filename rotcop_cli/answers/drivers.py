"""What moves a pair's dependence: a trend, a season, a covariate, or nothing but noise.

This is a regression of each step's sample tau, which no prior has smoothed. Its errors are the
sampling noise of each step, and perhaps a slow wander that could pass for a trend. The wander is an
autoregression, whose size and persistence are summed out over a grid.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.special import chdtrc, softmax

from rotcop_cli.answers.sample_tau import Estimates, SampleTau
from rotcop_cli.numerics import Array

STEADY = 0.8  # the prior probability that nothing wanders
_SIZES = (0.01, 0.02, 0.035, 0.06, 0.1, 0.16, 0.25, 0.4)  # of the wander, in tau
_PERSISTENCES = (0.0, 0.3, 0.6, 0.8, 0.93)
_HARMONICS = 3
_DRAWS = 20_000
_SCORING_ROUNDS = 8
CLEAR = 0.05  # the chance that an absent effect is called clear


class Effect(NamedTuple):
    mean: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    clear: bool = False


class Drivers(NamedTuple):
    effects: dict[str, Effect]  # `trend`, `season` if there is one, and each covariate
    cycle: Array | None  # (period,) the usual tau at each place in the season, or NaN
    # Whether steps differ by more than their noise; None if no steps can be compared.
    varies: bool | None


def _whiten(z: Array, noise: Array, size: float, phi: float) -> tuple[Array, float]:
    """z' C^-1 z and log |C|, for C = the wander's covariance + diag(1 / noise). 0 marks a gap."""
    weighted = z * noise[:, None]
    if not size:
        return z.T @ weighted, 0.0
    steps, variance = len(z), size * size * (1 - phi * phi)
    diagonal = np.r_[1, np.full(steps - 2, 1 + phi * phi), 1] / variance + noise
    factor = cholesky_banded(np.array([np.full(steps, -phi / variance), diagonal]))
    log_size = 2 * np.log(factor[1]).sum() + steps * np.log(variance) - np.log(1 - phi * phi)
    return z.T @ weighted - weighted.T @ cho_solve_banded((factor, False), weighted), log_size


def _waves(period: int, t: Array) -> Array:
    """(steps, waves) the season's cosines and sines, harmonic by harmonic."""
    angles = [2 * np.pi * h * t / period for h in range(1, min(period // 2, _HARMONICS) + 1)]
    return np.column_stack([f(angle) for angle in angles for f in (np.cos, np.sin)])[
        :, : period - 1
    ]


def _fitted(sample: SampleTau, x: Array) -> Estimates:
    """Each step's estimate of tau, linearised about a regression on x (steps, terms)."""
    fitted = np.zeros(len(x))
    for _ in range(_SCORING_ROUNDS):
        tau, _, slope = sample.near(fitted)
        fitted = np.clip(x @ np.linalg.lstsq(x * slope[:, None], tau * slope)[0], -0.95, 0.95)
    return sample.near(fitted)


def drivers(sample: SampleTau, period: int, covariates: Mapping[str, Array]) -> Drivers:
    t, seen = np.arange(len(sample.values)), sample.seen
    seasonal = period > 1 and seen.sum() >= 1.5 * period + 2
    standard = ((x - np.nanmean(x)) / (np.nanstd(x) or 1) for x in covariates.values())
    line = [t / max(len(t) - 1, 1), *map(np.nan_to_num, standard)]
    steady = np.column_stack([np.ones(len(t)), sample.confounders])
    x = np.column_stack([steady, *line, *([_waves(period, t)] if seasonal else [])])
    names = ["trend", *covariates]
    effects = dict.fromkeys(["trend", *(["season"] if period > 1 else []), *covariates], Effect())
    if seen.sum() < 2:
        return Drivers(effects, None, None)

    y, noise, _ = _fitted(sample, steady)
    products = _whiten(np.column_stack([steady, y]), noise, 0.0, 0.0)[0]
    apart = (
        products[-1, -1]
        - products[-1, :-1] @ np.linalg.pinv(products[:-1, :-1]) @ products[:-1, -1]
    )
    varies = bool(chdtrc(seen.sum() - steady.shape[1], apart) < CLEAR / 5)
    if seen.sum() < x.shape[1] + 2:
        return Drivers(effects, None, varies)

    y, noise, slope = _fitted(sample, x)
    grid = [(0.0, 0.0), *((size, phi) for size in _SIZES for phi in _PERSISTENCES)]
    logs, means, covariances = [], [], []
    for size, phi in grid:
        products, log_size = _whiten(np.column_stack([x, y]), noise, size, phi)
        covariance = np.linalg.inv(products[:-1, :-1] + 0.25 * np.eye(x.shape[1]))
        mean = covariance @ products[:-1, -1]
        misfit = products[-1, -1] - mean @ products[:-1, -1]
        prior = (1 - STEADY) / (len(grid) - 1) if size else STEADY
        logs.append(np.log(prior) - (misfit + log_size - np.linalg.slogdet(covariance)[1]) / 2)
        means.append(mean)
        covariances.append(covariance)
    chances, rng = softmax(logs), np.random.default_rng(0)
    counts = np.diff(np.round(_DRAWS * np.r_[0, chances.cumsum()])).astype(int)
    draws = np.vstack(list(map(rng.multivariate_normal, means, covariances, counts)))
    for name, own in zip(names, draws.T[steady.shape[1] :], strict=False):
        lower, upper = np.quantile(own, [CLEAR / 2, 1 - CLEAR / 2])
        effects[name] = Effect(own.mean(), lower, upper, bool(lower > 0 or upper < 0))
    if not seasonal:
        return Drivers(effects, None, varies)

    first = steady.shape[1] + len(names)

    def p_value(own: slice) -> float:
        wald = [
            m[own] @ np.linalg.solve(c[own, own], m[own])
            for m, c in zip(means, covariances, strict=True)
        ]
        return float(chances @ chdtrc(len(means[0][own]), wald))

    clear = (
        p_value(slice(first, first + 2)) < 0.8 * CLEAR or p_value(slice(first, None)) < 0.2 * CLEAR
    )
    # Noise alone has a highest and a lowest, so each harmonic loses the power that noise gives it.
    waves, harmonic = draws[:, first:], np.arange(x.shape[1] - first) // 2
    power, idle = (np.bincount(harmonic, v) for v in (waves.mean(0) ** 2, waves.var(0)))
    kept = np.sqrt(np.maximum(1 - idle / power, 0))[harmonic] * waves.mean(axis=0)
    basis = _waves(period, np.arange(period))
    rough = basis @ (kept if kept.any() else waves.mean(axis=0))
    observed = np.bincount(t % period, seen) > 0  # `data.months` may leave out the rest
    high, low = (f(np.where(observed, rough, np.nan)) for f in (np.nanargmax, np.nanargmin))
    contrast = (waves - waves.mean(axis=0) + kept) @ (basis[high] - basis[low])
    lower, upper = np.quantile(contrast, [CLEAR / 2, 1 - CLEAR / 2])
    effects["season"] = Effect(
        np.ptp((basis @ kept)[observed]), max(lower, 0.0) * clear, upper, clear
    )
    wave = (
        basis @ kept - np.average((basis @ kept)[t % period], weights=slope**2) * (~observed).any()
    )
    return Drivers(
        effects, np.where(observed, np.average(y, weights=slope**2) + wave, np.nan), varies
    )
