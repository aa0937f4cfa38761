import numpy as np
import pytest
from joint import LIMIT, SIZES, STARTS, STEP, flat, replicates, worst_z

from rotcop_cli.models.gaussian.draws import GaussianDraws
from rotcop_cli.models.gaussian.model import GaussianPrior
from rotcop_cli.models.gaussian.sampler import GaussianSampler
from rotcop_cli.models.interface import Observations


def gaussian_replicate(kind, prior, iterations):
    def statistics(state, u):
        level, season, (intercept, slope, precision, scale), _ = state
        logs = GaussianDraws(np.tanh(level)).log_density(u)[STEP, np.arange(len(u))]
        return flat(
            logs.sum(), level, level**2, level[1:] * level[:-1], season, season**2, intercept**2,
            slope**2, slope * level[1] * level[2], intercept * level[3], np.log(precision), scale,
            precision * level[0] ** 2, season[0] * level[0], abs(season).sum() / scale,
        )  # fmt: skip

    def replicate(rng):
        intercept, slope = rng.normal(0, prior.coefficient_precision**-0.5, 2)
        precision = rng.gamma(prior.precision_shape, 1 / prior.precision_rate)
        scale = abs(rng.normal(0, prior.season_scale_sd))
        season = rng.normal(0, scale, prior.period) if prior.period else np.zeros(1)
        x = rng.normal(0, precision**-0.5, len(SIZES))
        for t in range(1, len(x)):
            x[t] += intercept + slope * x[t - 1]
        level = x + np.resize(season, len(x))
        u = GaussianDraws(np.tanh(level)).sample(rng, STEP)
        sampler = kind((prior, Observations(u, STARTS)), rng)
        state = sampler.state
        state.level[:], state.season[:], state.scalars[:] = (
            level,
            season,
            (intercept, slope, precision, scale),
        )
        before = statistics(state, u)
        sampler.advance(iterations)
        return statistics(state, u) - before

    return replicate


@replicates
@pytest.mark.parametrize("period", [0, 1, 2])
def test_gaussian_sampler(period, count):
    prior = GaussianPrior(
        period, coefficient_precision=12.0, precision_shape=4.0, precision_rate=0.5
    )
    assert worst_z(gaussian_replicate(GaussianSampler, prior, 20), count) < LIMIT
