"""With no rows, the sampler must give the prior of the paper's Proposition 1."""

import itertools

import numpy as np
import pytest
from scipy import stats

from rotcop_cli.mcmc.dense import DenseSampler
from rotcop_cli.mcmc.problem import Problem
from rotcop_cli.model import lags
from rotcop_cli.model.posterior import Posterior
from rotcop_cli.model.spec import MixturePrior, Model

A0, P, A, LAGS = 2.0, np.array([0.1, 0.2, 0.3, 0.4]), np.array([3, 1, 0, 4, 2, 2]), (0, 1, 4)


def correlation(t, r, a):
    own, other = ({s - lag for lag in LAGS if lag <= s} for s in (t, r))
    mass_t, mass_r, common = (sum(a[s] for s in steps) for steps in (own, other, own & other))
    return (A0 * common + mass_t * mass_r) / ((A0 + mass_t) * (A0 + mass_r))


@pytest.fixture(scope="module")
def prior():
    ones = np.ones(4)
    model = Model(
        MixturePrior(A0 * P, A, np.array(LAGS), ones, 3 * ones, ones, 1e4),
        "clayton",
        ("00", "01", "10", "11"),
    )
    sampler = DenseSampler(
        Problem(model, np.empty((0, 2)), np.zeros(7, int)), np.random.default_rng(1)
    )
    draws = []
    for _ in range(8000):
        sampler.advance(3)
        draws.append({name: value.copy() for name, value in sampler.draw().items()})
    return Posterior(model, {name: np.array([[d[name] for d in draws]]) for name in draws[0]})


def test_margins(prior):
    for t, k in itertools.product(range(6), range(4)):
        weight = stats.beta(A0 * P[k], A0 * (1 - P[k]))
        assert stats.kstest(prior.pooled("pi")[:, t, k], weight.cdf).statistic < 0.025
        assert stats.kstest(prior.pooled("theta")[:, t, k], stats.lomax(3).cdf).statistic < 0.025


def test_correlations(prior):
    found = np.corrcoef(prior.pooled("pi")[:, :, 3].T)
    for t, r in itertools.combinations(range(6), 2):
        assert found[t, r] == pytest.approx(correlation(t, r, A), abs=0.03)


def test_forecasts_continue_the_prior(prior):
    ahead = list(itertools.islice(prior.future(np.random.default_rng(2), 8000), 2))
    pi = np.hstack([prior.pooled("pi")[:, :, 3], *(draws.pi[:, 3:] for draws in ahead)])
    for t, r in itertools.product(range(6), (6, 7)):
        assert np.corrcoef(pi.T)[t, r] == pytest.approx(correlation(t, r, [*A, 2, 2]), abs=0.03)
    assert stats.kstest(ahead[1].theta[:, 0], stats.lomax(3).cdf).statistic < 0.025


def test_a_combined_lag_set_is_a_union():
    assert lags.offsets(ma=3, seasonal=2, period=2) == (0, 1, 2, 3, 4)
