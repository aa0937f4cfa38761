"""One suite that every registered family passes, in every rotation."""

import numba
import numpy as np
import pytest
import pyvinecopulib as pv
import twins
from scipy import stats
from support import mixture, sample

from rotcop_cli import copulas
from rotcop_cli.copulas import corners, density
from rotcop_cli.copulas.corners import pairs
from rotcop_cli.copulas.mixture import log_likelihood
from rotcop_cli.models import predictive
from rotcop_cli.models.gaussian.draws import GaussianDraws


@pytest.fixture(params=copulas.FAMILIES)
def family(request):
    return request.param


compiled_log_likelihood = numba.njit(lambda *arguments: log_likelihood(*arguments))


def theta_of(family, excess):
    return copulas.family(family).INDEPENDENCE + excess


def log_density(family, corner, theta, u):
    u, excess = np.atleast_2d(u), np.array([theta - theta_of(family, 0)])
    rows = density.prepare(family, u, len(u))
    return density.log_densities(rows, corners.codes([corner])[0], 0, len(u), excess)[0]


@pytest.mark.parametrize("corner", ["00", "01", "10", "11", "010", "1101", "011001"])
@pytest.mark.parametrize("excess", [1e-7, 0.3, 4, 49])
def test_density_against_mpmath(family, corner, excess):
    u = np.random.default_rng(len(corner)).uniform(0.02, 0.98, (37, len(corner)))
    theta, picked = theta_of(family, excess), [0, 36]  # one in the vector loop, one after it
    expected = [twins.log_density(family, corner, theta, u[i]) for i in picked]
    np.testing.assert_allclose(
        log_density(family, corner, theta, u)[picked], expected, atol=1e-10, rtol=0
    )


@pytest.mark.parametrize(
    ("theta", "row"),
    [(2, (1e-20, 0.3)), (30, (1e-12, 2e-12)), (30, (1 - 1e-12, 1e-9)), (900, (0.5, 0.501))],
)
@pytest.mark.parametrize("corner", ["00", "10"])
def test_density_at_extremes(family, corner, theta, row):
    expected = twins.log_density(family, corner, theta, row, digits=1500)
    assert log_density(family, corner, theta, row)[0] == pytest.approx(
        expected, rel=1e-11, abs=1e-10
    )


@pytest.mark.parametrize("corner", corners.all_corners(2))
def test_pair_against_pyvinecopulib(family, corner):
    u, theta = np.random.default_rng(0).uniform(0.01, 0.99, (200, 2)), theta_of(family, 2.5)
    theirs = pv.Bicop(family=getattr(pv.BicopFamily, family), parameters=np.array([[theta]]))
    turned = np.where(corners.digits([corner]) != twins.TEXTBOOK[family][1], 1 - u, u)
    np.testing.assert_allclose(
        log_density(family, corner, theta, u), np.log(theirs.pdf(turned)), atol=1e-9
    )
    tau = mixture(family, {corner: 1}, theta).concordance()["tau"]
    assert tau == pytest.approx(theirs.tau * (1 if corner[0] == corner[1] else -1), abs=2e-4)


@pytest.mark.parametrize(
    ("name", "corner", "theta", "row", "expected"),
    [
        ("clayton", "00", 1e-17, (0.5, 0.5), 0),
        ("clayton", "00", 1e-9, (0.2, 0.7), -3.92066679e-10),
        ("clayton", "00", 1e4, (0.5, 0.5), 8.5172238717),
        ("clayton", "00", 50, (1e-12, 2e-12), -3.7876594599),
        ("clayton", "000000", 50, (*[1e-9] * 5, 0.999), -938.515035382),
        ("clayton", "10", 2, (0.9, 0.1), 1.68086078),
        ("clayton", "01", 2, (0.9, 0.1), 0.76908954),
        ("gumbel", "00", 63.3, (0.002115107, 0.002104631), np.log(7290.76919)),
    ],
)
def test_inputs_that_broke_other_packages(name, corner, theta, row, expected):
    assert log_density(name, corner, theta, row)[0] == pytest.approx(expected, rel=1e-8, abs=1e-17)


def test_a_tiny_theta_is_independence(family):
    u = np.array([0.1, 0.5, 0.9])
    np.testing.assert_allclose(copulas.family(family).conditional_cdf(0.5 + 0 * u, u, 1e-17), u)


@pytest.mark.parametrize("theta", [1.000001, 2, 100])
def test_simulated_margins_are_uniform_and_open(family, theta):
    u = sample(mixture(family, {"010": 1}, theta), 50_000)
    assert u.min() > 1e-9
    assert u.max() < 1 - 1e-9
    assert min(stats.kstest(column, "uniform").pvalue for column in u.T) > 1e-4


MIXTURES = [
    ({"00": 0.5, "10": 0.3, "11": 0.2}, {"00": 10, "10": 1.5, "11": 3}),
    ({"000": 0.5, "001": 0.25, "101": 0.25}, {"000": 2, "001": 4, "101": 30}),
]


@pytest.mark.parametrize(("weights", "theta"), MIXTURES)
def test_measures_against_a_large_simulation(family, weights, theta):
    draws = mixture(family, weights, theta)
    u, found = sample(draws, 300_000), draws.concordance()
    for p, (a, b) in enumerate(pairs(draws.m)):
        x, y = u[:, [a, b]].T
        assert found["tau"][0, p] == pytest.approx(stats.kendalltau(x, y).statistic, abs=0.006)
        assert found["rho"][0, p] == pytest.approx(np.corrcoef(x, y)[0, 1], abs=0.007)


# No opposite corners: Gumbel's share in its far corner vanishes too slowly for any simulation.
@pytest.mark.parametrize(
    ("weights", "theta"), [({"00": 0.7, "10": 0.3}, {"00": 10, "10": 1.5}), MIXTURES[1]]
)
def test_tails_against_a_large_simulation(family, weights, theta):
    draws = mixture(family, weights, theta)
    u, level = sample(draws, 1_500_000), 0.004
    for k, high in enumerate(corners.digits(draws.corners)):
        inside = np.where(high, 1 - u, u) <= level
        assert draws.tail()[0, k] == pytest.approx(inside.all(axis=1).mean() / level, abs=0.03)
        if draws.m == 3:
            chance = inside[inside[:, :2].all(axis=1), 2].mean()
            assert draws.conditional_tail()[0, k, 2] == pytest.approx(chance, abs=0.04)


def test_the_corrections_to_the_paper():
    found = mixture("clayton", {"00": 0.5, "10": 0.5}, {"00": 10, "10": 0.5}).concordance()
    assert found["tau"] == pytest.approx(0.2663, abs=1e-4)
    assert found["tau_linear"] == pytest.approx(0.3167, abs=1e-4)
    signs = mixture("clayton", {"001": 1}, 2).concordance()["tau"][0]
    np.testing.assert_allclose(signs, [0.5, -0.5, -0.5], atol=1e-4)
    three = mixture(
        "clayton", {"000": 0.5, "001": 0.25, "111": 0.25}, {"000": 2, "001": 4, "111": 1}
    )
    assert three.conditional_tail()[0, 0, 2] == pytest.approx(0.512, abs=1e-3)


def test_gaussian_against_scipy_and_simulation():
    draws = GaussianDraws(np.array([-0.6]))
    u = sample(draws, 200_000)
    z = stats.norm.ppf(u[:50])
    expected = stats.multivariate_normal(cov=[[1, -0.6], [-0.6, 1]]).logpdf(z) - stats.norm.logpdf(
        z
    ).sum(1)
    np.testing.assert_allclose(draws.log_density(u[:50])[0], expected, atol=1e-10)
    assert draws.concordance()["tau"] == pytest.approx(stats.kendalltau(*u.T).statistic, abs=0.005)
    assert draws.concordance()["rho"] == pytest.approx(np.corrcoef(u.T)[0, 1], abs=0.005)


@pytest.mark.parametrize(("weights", "theta"), MIXTURES)
def test_mixture_kernels_sum_their_components(family, weights, theta):
    draws = mixture(family, weights, theta)
    u = sample(draws, 70)
    expected = np.log(
        sum(w * np.exp(log_density(family, c, theta[c], u)) for c, w in weights.items())
    )
    np.testing.assert_allclose(draws.log_density(u)[0], expected, atol=1e-11)
    rows, codes = density.prepare(family, u, 70), corners.codes(draws.corners)
    total = compiled_log_likelihood(
        rows, np.array([0, 70]), codes, draws.pi, draws.excess, np.zeros_like(rows.work[:2])
    )
    assert total == pytest.approx(expected.sum(), abs=1e-9)


@pytest.mark.parametrize(("weights", "theta"), MIXTURES)
def test_conditional_distribution_is_calibrated(family, weights, theta):
    draws = mixture(family, weights, theta)
    u = sample(draws, 8000)
    answer = predictive.conditional(draws, u, np.array([u, u]), 1)
    covered = np.mean(u[:, [1]] < answer.quantiles([0.1, 0.5, 0.9]), axis=0)
    np.testing.assert_allclose(covered, [0.1, 0.5, 0.9], atol=0.02)
    assert np.polyfit(answer.mean(), u[:, 1], 1)[0] == pytest.approx(1, abs=0.06)
