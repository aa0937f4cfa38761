"""The sampler of the dynamic Gaussian copula.

The correlation is tanh(level[t]), where level[t] = season[t mod P] + x[t],
x[t] = intercept + slope x[t-1] + noise, and x[0] is noise alone.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from rotcop_cli.mcmc.sampler import Sampler
from rotcop_cli.models.gaussian.prior import GaussianPrior
from rotcop_cli.models.interface import Observations
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.jit import inner, kernel
from rotcop_cli.numerics.random import accept, bactrian

INTERCEPT, SLOPE, PRECISION, SEASON_SCALE = range(4)


class State(NamedTuple):
    level: Array  # (T,)
    season: Array  # (P,), or a single 0 where there is no seasonal mean
    scalars: Array  # (4,) by the indices above
    tally: Array  # (2,) level proposals tried and accepted in this batch


@inner
def _log_likelihood(sums: Array, t: int, level: float) -> float:
    """`sums` (T, 3) holds each step's row count, sum of a^2 + b^2 and sum of a b."""
    sinh, cosh = math.sinh(level), math.cosh(level)
    return sums[t, 0] * math.log(cosh) - 0.5 * sinh**2.0 * sums[t, 1] + sinh * cosh * sums[t, 2]


@inner
def _x(state: State, t: int) -> float:
    return state.level[t] - state.season[t % state.season.size]


@inner
def _squared_noise(state: State, first: int, stop: int) -> float:
    total = 0.0
    for t in range(first, min(stop, state.level.size)):
        mean = state.scalars[INTERCEPT] + state.scalars[SLOPE] * _x(state, t - 1) if t else 0.0
        total += (_x(state, t) - mean) ** 2.0
    return total


@inner
def move_levels(rng: Generator, sums: Array, state: State) -> None:
    precision = state.scalars[PRECISION]
    for t in range(state.level.size):
        old = state.level[t]
        log_ratio = 0.5 * precision * _squared_noise(state, t, t + 2)
        information = sums[t, 0] + precision * (1.0 + state.scalars[SLOPE] ** 2.0)
        state.level[t] += 2.0 * bactrian(rng) / math.sqrt(information)
        log_ratio -= 0.5 * precision * _squared_noise(state, t, t + 2)
        log_ratio += _log_likelihood(sums, t, state.level[t]) - _log_likelihood(sums, t, old)
        state.tally[0] += 1
        if accept(rng, log_ratio):
            state.tally[1] += 1
        else:
            state.level[t] = old


@inner
def draw_autoregression(rng: Generator, prior: GaussianPrior, state: State) -> None:
    """Intercept and slope together, then the precision, from their conjugate conditionals."""
    steps, precision = state.level.size, state.scalars[PRECISION]
    q11 = q22 = prior.coefficient_precision
    q12 = b1 = b2 = 0.0
    for t in range(1, steps):
        before, now = _x(state, t - 1), _x(state, t)
        q11, q12, q22 = q11 + precision, q12 + precision * before, q22 + precision * before**2.0
        b1, b2 = b1 + precision * now, b2 + precision * before * now
    marginal = max(q22 - q12**2.0 / q11, prior.coefficient_precision)
    slope = (b2 - q12 * b1 / q11) / marginal + rng.standard_normal() / math.sqrt(marginal)
    state.scalars[SLOPE] = slope
    state.scalars[INTERCEPT] = (b1 - q12 * slope) / q11 + rng.standard_normal() / math.sqrt(q11)
    rate = prior.precision_rate + 0.5 * _squared_noise(state, 0, steps)
    state.scalars[PRECISION] = rng.standard_gamma(prior.precision_shape + 0.5 * steps) / rate


@inner
def move_season(rng: Generator, sums: Array, state: State, s: int, carry: bool) -> None:
    """Shift one seasonal mean, with the levels of its steps carried along or held still."""
    steps, period, precision = state.level.size, state.season.size, state.scalars[PRECISION]
    information = prior_precision = state.scalars[SEASON_SCALE] ** -2.0
    for t in range(s, steps, period):
        information += sums[t, 0] if carry else precision
    old, shift = state.season[s], 2.0 * bactrian(rng) / math.sqrt(information)
    log_ratio = -0.5 * prior_precision * ((old + shift) ** 2.0 - old**2.0)
    for sign in (1.0, -1.0):
        for t in range(s, steps, period):
            if carry:
                level = state.level[t] + (shift if sign < 0 else 0.0)
                log_ratio -= sign * _log_likelihood(sums, t, level)
            else:
                log_ratio += sign * 0.5 * precision * _squared_noise(state, t, t + min(2, period))
        state.season[s] = old + shift
    if not accept(rng, log_ratio):
        state.season[s] = old
    elif carry:
        for t in range(s, steps, period):
            state.level[t] += shift


@inner
def move_season_scale(rng: Generator, prior: GaussianPrior, state: State, carry: bool) -> None:
    """Scale the season's spread, with the seasonal means carried along or held still."""
    steps, period, old = state.level.size, state.season.size, state.scalars[SEASON_SCALE]
    step = bactrian(rng) * (0.5 if carry else 1.5 / math.sqrt(period))
    factor = math.exp(step)
    log_ratio = step - 0.5 * (old / prior.season_scale_sd) ** 2.0 * (factor**2.0 - 1.0)
    log_ratio += 0.5 * state.scalars[PRECISION] * _squared_noise(state, 0, steps)
    for s in range(period):
        if carry:
            state.season[s] *= factor
        else:
            log_ratio -= step + 0.5 * (state.season[s] / old) ** 2.0 * (factor**-2.0 - 1.0)
    log_ratio -= 0.5 * state.scalars[PRECISION] * _squared_noise(state, 0, steps)
    if accept(rng, log_ratio):
        state.scalars[SEASON_SCALE] = old * factor
    elif carry:
        for s in range(period):
            state.season[s] /= factor


@kernel
def sweep(rng: Generator, sums: Array, prior: GaussianPrior, state: State, iterations: int) -> None:
    for _ in range(iterations):
        move_levels(rng, sums, state)
        draw_autoregression(rng, prior, state)
        for turn in range(2 if prior.period else 0):
            for s in range(prior.period):
                move_season(rng, sums, state, s, turn == 0)
            move_season_scale(rng, prior, state, turn == 0)


class GaussianSampler(Sampler):
    warmup, thin = 1000, 10

    def __init__(self, problem: tuple[GaussianPrior, Observations], rng: Generator) -> None:
        self.rng, (self.prior, rows) = rng, problem
        u, starts, steps = rows.u, rows.starts, rows.steps
        a, b = ndtri(u).T
        step = np.repeat(np.arange(steps), np.diff(starts))
        terms = (np.ones(len(u)), a * a + b * b, a * b)
        self.sums = np.column_stack([np.bincount(step, term, steps) for term in terms])
        scalars = np.array([0.0, 0.0, 4.0, rng.uniform(0.1, 1.0)])
        season = np.zeros(max(self.prior.period, 1))
        self.state = State(rng.uniform(-1, 1, steps), season, scalars, np.zeros(2))
        self.monitored = tuple(self.draw())

    def advance(self, iterations: int) -> None:
        sweep(self.rng, self.sums, self.prior, self.state, iterations)

    def draw(self) -> dict[str, Array]:
        level, season, scalars, _ = self.state
        variables = {
            "correlation": np.tanh(level),
            "intercept": scalars[INTERCEPT],
            "slope": scalars[SLOPE],
            "precision": scalars[PRECISION],
        }
        if self.prior.period:
            variables |= {"seasonal_mean": season, "seasonal_sd": scalars[SEASON_SCALE]}
        return variables

    def end_batch(self, done: int, warmup: int) -> tuple[float, float]:
        tried, accepted = self.state.tally
        self.state.tally[:] = 0
        return accepted / max(tried, 1), 1.0

    def arrays(self) -> dict[str, Array]:
        return self.state._asdict()
