"""What moves a pair's dependence: a trend, a break, a season, a covariate, or nothing but noise.

This is a regression of each step's sample tau, which no prior has smoothed. Its errors are the
sampling noise of each step, and perhaps a slow wander.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, softmax

from rotcop_cli.answers import breaks, wander
from rotcop_cli.answers.breaks import Break
from rotcop_cli.answers.sample_tau import Estimates, SampleTau
from rotcop_cli.numerics import Array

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
    effects: dict[str, Effect]  # `trend`, `season` if there is one, each covariate, and `break`
    cycle: Array | None  # (period,) the usual tau at each place in the season, or NaN
    # Whether steps differ by more than their noise; None if no steps can be compared.
    varies: bool | None
    abrupt: Break | None = None  # the likeliest break, if there are steps enough to look for one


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
    effects = dict.fromkeys(
        ["trend", *(["season"] if period > 1 else []), *covariates, "break"], Effect()
    )
    if seen.sum() < 2:
        return Drivers(effects, None, None)

    y, noise, _ = _fitted(sample, steady)
    products = wander.whiten(np.column_stack([steady, y]), noise)[0]
    apart = (
        products[-1, -1]
        - products[-1, :-1] @ np.linalg.pinv(products[:-1, :-1]) @ products[:-1, -1]
    )
    varies = bool(chdtrc(seen.sum() - steady.shape[1], apart) < CLEAR / 5)
    if seen.sum() < x.shape[1] + 2:
        return Drivers(effects, None, varies)

    y, noise, slope = _fitted(sample, x)
    abrupt = breaks.find(np.delete(x, steady.shape[1], axis=1), line[0], y, noise)
    if abrupt:
        ends = np.quantile(abrupt.sizes, [CLEAR / 2, 1 - CLEAR / 2])
        effects["break"] = Effect(abrupt.sizes.mean(), ends[0], ends[1], abrupt.clear)
    if abrupt and abrupt.clear:  # it is held still, so that it does not pass for a trend
        steady, x = (np.column_stack([t >= abrupt.step, own]) for own in (steady, x))
        y, noise, slope = _fitted(sample, x)
    logs, means, covariances = [], [], []
    for products, log_weight in wander.each(np.column_stack([x, y]), noise):
        covariance = np.linalg.inv(products[:-1, :-1] + 0.25 * np.eye(x.shape[1]))
        mean = covariance @ products[:-1, -1]
        misfit = products[-1, -1] - mean @ products[:-1, -1]
        logs.append(log_weight - (misfit - np.linalg.slogdet(covariance)[1]) / 2)
        means.append(mean)
        covariances.append(covariance)
    chances, rng = softmax(logs), np.random.default_rng(0)
    counts = np.diff(np.round(_DRAWS * np.r_[0, chances.cumsum()])).astype(int)
    draws = np.vstack(list(map(rng.multivariate_normal, means, covariances, counts)))
    for name, own in zip(names, draws.T[steady.shape[1] :], strict=False):
        lower, upper = np.quantile(own, [CLEAR / 2, 1 - CLEAR / 2])
        effects[name] = Effect(own.mean(), lower, upper, bool(lower > 0 or upper < 0))
    if (
        abrupt and abrupt.clear and effects["trend"].clear
    ):  # a date that is a little off leaves a slope
        effects["trend"] = effects["trend"]._replace(clear=abrupt.with_trend)
    if not seasonal:
        return Drivers(effects, None, varies, abrupt)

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
        effects, np.where(observed, np.average(y, weights=slope**2) + wave, np.nan), varies, abrupt
    )
