"""The dense sampler's warm-up: the fitted proposal, and the schedule that follows from it."""

import numpy as np
import pytest
from support import mixture, sample

from rotcop_cli.mcmc.chain import Chain
from rotcop_cli.models.mixture.dense import proposal
from rotcop_cli.models.mixture.dense.history import Window
from rotcop_cli.models.mixture.dense.sampler import DenseSampler
from rotcop_cli.models.mixture.dense.scaled_dirichlet import counts_and_rates
from rotcop_cli.models.mixture.prior import MixturePrior
from rotcop_cli.models.rotations.problem import Problem


@pytest.mark.parametrize("d", [0.3, 1.0, 6.0])
def test_the_fit_recovers_a_proposal_from_its_own_draws(d):
    rng, counts = np.random.default_rng(0), np.array([[6.0, 0, 2.0], [0, 0, 0]])
    rates = np.array([[0.8, 1.25, 1], [1 / 3, 3, 1]])
    alpha = 0.5 + rng.multinomial(3, [1 / 3] * 3, (2, 4000, 2))
    pi = rng.standard_gamma(alpha + counts) / rates
    pi /= pi.sum(axis=-1, keepdims=True)
    centre, spread = -np.sqrt(pi), 1 - 0.7 * np.sqrt(pi)
    excess = np.exp(centre + spread * np.log(rng.standard_gamma(d, pi.shape)))
    ones, fitted = np.ones((2, 4000, 1, 3)), proposal.initial_proposal(np.array([9, 9]), 3)

    proposal.fit_proposal(fitted, np.full(3, d), Window(alpha, pi, excess, ones, ones))
    np.testing.assert_allclose(fitted.counts, counts, atol=0.3)
    np.testing.assert_allclose(fitted.rates, rates, rtol=0.1)
    _, found, _ = proposal.locate.py_func(fitted.curves, 0, 0, 0.64)
    assert found == pytest.approx(proposal._WIDER * (1 - 0.7 * 0.8), rel=0.1)
    found, its_spread, _ = proposal.locate.py_func(fitted.curves, 1, 0, 0.36)
    mean_log_g = np.log(rng.standard_gamma(d, 100_000)).mean()
    assert found + its_spread * mean_log_g == pytest.approx(
        -0.6 + (1 - 0.7 * 0.6) * mean_log_g, abs=0.15
    )
    assert proposal.locate.py_func(fitted.curves, 0, 0, 0.0) == (0, 1, 1)


def test_the_power_is_how_far_theta_follows_beta():
    """Rows that add 3 to theta's rate leave beta, which is 2, a share of 2 / 5."""
    rng, shape = np.random.default_rng(0), (2, 4000, 1, 2)
    pi, excess = rng.dirichlet([1, 1], shape[:3]), rng.standard_exponential(shape) / 5
    fitted, twos = proposal.initial_proposal(np.array([9]), 2), np.full(shape, 2.0)
    proposal.fit_proposal(fitted, np.ones(2), Window(twos / 2, pi, excess, twos, twos))
    assert proposal.locate.py_func(fitted.curves, 0, 0, 0.5)[2] == pytest.approx(0.4, rel=0.1)


@pytest.mark.parametrize("components", [1, 2, 32])
@pytest.mark.parametrize("alpha", [1e-18, 1e-4, 1.0, 1e6])
def test_any_draws_give_usable_counts_and_rates(alpha, components):
    """The steps are stuck inside, stuck at a vertex, and then ever more spread out."""
    rng, ones = np.random.default_rng(0), np.ones(components)
    stuck = [np.tile(x, (25, 1)) for x in (ones / components, np.eye(components)[0])]
    pi = np.stack(stuck + [rng.dirichlet(c * ones, 25) for c in (1e5, 1, 1e-3)], axis=1)
    counts, rates = counts_and_rates(np.full(pi.shape, alpha), pi)
    assert ((counts >= 0) & (counts < 1e12)).all()
    assert ((rates > 1e-4) & (rates < 1e4)).all()


def warmed_up(a0=1.0, d=1.0, warmup=100):
    u = sample(mixture("clayton", {"00": 0.6, "01": 0.4}, 2), 400)
    ones = np.ones(4)
    prior = MixturePrior(
        a0 * ones / 4, np.array([0, 1, 1, 1, 1]), np.arange(2), d * ones, ones, ones, 50.0
    )
    problem = Problem(
        prior, "clayton", ("00", "01", "10", "11"), u, np.array([0, 0, 100, 200, 300, 400])
    )
    chains = [Chain(DenseSampler(problem, np.random.default_rng(i)), warmup, 1) for i in range(4)]
    samplers = [chain.sampler for chain in chains]
    for window_end in DenseSampler.adaptation_windows(warmup):
        for chain in chains:
            chain.run(window_end)
        DenseSampler.adapt_jointly(samplers, window_end, warmup)
    return samplers


def test_the_proposal_is_worth_following():
    samplers = warmed_up()
    tried, accepted = np.sum([sampler.points.tally for sampler in samplers], axis=0)
    assert (accepted / tried > 0.25).all()
    assert (samplers[-1].schedule.independence > 0.4).all()


def test_all_chains_share_what_was_learned_and_adapting_again_changes_nothing():
    samplers = warmed_up()
    learned = [np.copy(array) for array in samplers[0].proposal + samplers[0].schedule]
    DenseSampler.adapt_jointly(samplers, 100, 100)
    for sampler in samplers:
        np.testing.assert_equal(list(sampler.proposal + sampler.schedule), learned)


@pytest.mark.parametrize("settings", [{"a0": 1e-4}, {"d": 1e-3}, {"warmup": 0}, {"warmup": 8}])
def test_extreme_settings_leave_a_sampler_that_moves(settings):
    drawn = warmed_up(**settings)[0].take(50, 1)
    assert all(np.isfinite(values).all() for values in drawn.values())
    np.testing.assert_allclose(drawn["pi"].sum(axis=-1), 1)
    assert len(np.unique(drawn["beta"][:, 0])) > 25
