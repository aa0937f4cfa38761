"""With no rows, the sampler must give the prior of the paper's Proposition 1."""

import itertools

import numpy as np
import pytest
from scipy import stats

from rotcop_cli.models.fit import Fit
from rotcop_cli.models.interface import Observations, Shape
from rotcop_cli.models.mixture import lags
from rotcop_cli.models.mixture.model import Mixture
from rotcop_cli.models.posterior import Posterior

A0, P, A, LAGS = 2.0, np.array([0.1, 0.2, 0.3, 0.4]), np.array([3, 1, 0, 4, 2, 2]), (0, 1, 4)


def correlation(t, r, a):
    own, other = ({s - lag for lag in LAGS if lag <= s} for s in (t, r))
    mass_t, mass_r, common = (sum(a[s] for s in steps) for steps in (own, other, own & other))
    return (A0 * common + mass_t * mass_r) / ((A0 + mass_t) * (A0 + mass_r))


@pytest.fixture(scope="module")
def prior():
    settings = {key: setting.default for key, setting in Mixture.settings.items()}
    settings |= {"prior.a0": A0, "prior.p": list(P), "prior.a": list(A), "prior.e": 3}
    model = Mixture(settings | {"model.lags.offsets": LAGS, "prior.theta_max": 1e4}, Shape(2, 6))
    ((stage,),) = model.stages(Observations(np.empty((0, 2)), np.zeros(7, int)), Fit(6))
    sampler = stage.sampler(stage.problem(), np.random.default_rng(1))
    draws = []
    for _ in range(8000):
        sampler.advance(3)
        draws.append({name: value.copy() for name, value in sampler.draw().items()})
    variables = {name: np.array([[d[name] for d in draws]]) for name in draws[0]}
    return Posterior(model, Fit(6, {"": variables}))


def test_margins(prior):
    for t, k in itertools.product(range(6), range(4)):
        weight = stats.beta(A0 * P[k], A0 * (1 - P[k]))
        assert stats.kstest(prior.fit.pooled("pi")[:, t, k], weight.cdf).statistic < 0.025
        assert (
            stats.kstest(prior.fit.pooled("theta")[:, t, k], stats.lomax(3).cdf).statistic < 0.025
        )


def test_correlations(prior):
    found = np.corrcoef(prior.fit.pooled("pi")[:, :, 3].T)
    for t, r in itertools.combinations(range(6), 2):
        assert found[t, r] == pytest.approx(correlation(t, r, A), abs=0.03)


def test_forecasts_continue_the_prior(prior):
    ahead = list(itertools.islice(prior.future(np.random.default_rng(2), 8000), 2))
    pi = np.hstack([prior.fit.pooled("pi")[:, :, 3], *(draws.pi[:, 3:] for draws in ahead)])
    for t, r in itertools.product(range(6), (6, 7)):
        assert np.corrcoef(pi.T)[t, r] == pytest.approx(correlation(t, r, [*A, 2, 2]), abs=0.03)
    assert stats.kstest(ahead[1].theta[:, 0], stats.lomax(3).cdf).statistic < 0.025


def test_a_combined_lag_set_is_a_union():
    assert lags.offsets(ma=3, seasonal=2, period=2) == (0, 1, 2, 3, 4)
