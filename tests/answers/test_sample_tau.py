"""Findings on change, where steps are few or ties are heavy."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from scipy.stats import kendalltau
from support import CASES, mixture, sample

import rotcop_cli
from rotcop_cli.answers.drivers import drivers
from rotcop_cli.answers.sample_tau import TiedSampleTau
from rotcop_cli.answers.scored_tau import ScoredTau
from rotcop_cli.assess import empirical

TIES = {
    "zeros": lambda u, t: np.maximum(u, 0.7),
    "binary": lambda u, t: 1.0 * (u > 0.5),
    "zeros in one": lambda u, t: np.maximum(u, [0.7, 0]),
    "a dry season": lambda u, t: np.maximum(u, 0.55 + 0.35 * np.cos(np.pi * t / 6)),
}


def gaussian(rng, tau, n):
    rho = np.sin(np.pi / 2 * tau)
    return ndtr(rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], n))


def tied(steps):
    values = np.array([empirical.taus(own[None]).item() for own in steps])
    return TiedSampleTau.of(values, np.array([len(own) for own in steps], float), steps)


@pytest.mark.parametrize("ties", ["zeros", "binary", "zeros in one"])
@pytest.mark.parametrize("tau", [0, 0.48, -0.36])
def test_the_moments_are_those_of_a_simulation_with_the_same_ties(ties, tau):
    rng = np.random.default_rng(0)
    like = np.sort(TIES[ties](gaussian(rng, 0, 150), 0), axis=0)
    sets = (gaussian(rng, tau, 150).argsort(axis=0).argsort(axis=0) for _ in range(600))
    found = [kendalltau(*np.take_along_axis(like, ranks, 0).T).statistic for ranks in sets]
    moments, place = tied([like]), round(8 + tau / 0.12)
    assert moments.mean[0, place] == pytest.approx(np.mean(found), abs=0.02)
    assert np.sqrt(moments.variance[0, place]) == pytest.approx(np.std(found), rel=0.2)


def false_alarms(draw, ties, count):
    rng = np.random.default_rng(0)
    results = [
        drivers(tied([TIES[ties](draw(rng), t) for t in range(24)]), 12, {}) for _ in range(count)
    ]
    clear = [[own.effects[name].clear for name in ("trend", "season")] for own in results]
    return np.mean([own.varies for own in results]), np.mean(clear, axis=0).max()


@pytest.mark.slow
@pytest.mark.parametrize("ties", TIES)
def test_ties_are_not_taken_for_change(ties):
    """The tests' levels are 1% and 5%. The last copula is not Gaussian."""
    upper_tail = mixture("clayton", {"11": 1}, 1.3)
    for draw, most in [
        (lambda rng: gaussian(rng, 0, 100), (0.03, 0.08)),
        (lambda rng: gaussian(rng, 0.5, 100), (0.03, 0.08)),
        (lambda rng: sample(upper_tail, 100, rng), (0.1, 0.12)),
    ]:
        assert np.less_equal(false_alarms(draw, ties, 200), most).all()


@pytest.mark.parametrize("ties", TIES)
def test_a_trend_beneath_ties_is_found_at_its_size(ties):
    rng = np.random.default_rng(0)
    steps = [TIES[ties](gaussian(rng, 0.1 + 0.4 * t / 35, 400), t) for t in range(36)]
    found = drivers(tied(steps), 12, {})
    assert (found.varies, found.effects["trend"].clear) == (True, True)
    assert found.effects["trend"].mean == pytest.approx(0.4, abs=0.07)


def findings(data, tmp_path, **spec):
    config = {"data": {"time": "t", "columns": ["x", "y"]} | spec, "sampler": {"draws": 20}}
    return " ".join(rotcop_cli.fit(config, data, out=tmp_path, force=True).summary().split())


def test_mostly_zeros_do_not_seem_to_vary(tmp_path):
    assert "Its changes are no more than noise" in findings(CASES / "mostly-zeros.csv", tmp_path)


def test_nothing_is_said_of_change_where_no_steps_can_be_compared(tmp_path):
    frame = pd.DataFrame(gaussian(np.random.default_rng(0), 0.5, 60), columns=["x", "y"])
    said = findings(frame.assign(t=1), tmp_path)
    assert "Kendall's tau averages" in said
    assert not any(word in said for word in ("noise", "trend", "varies"))


@pytest.mark.slow
@pytest.mark.parametrize("dry", [0, 0.6])
def test_steps_of_one_row_show_a_trend_and_invent_none(dry):
    def trend(taus, seed):
        z, rho = np.random.default_rng(seed).standard_normal((2, 600)), np.sin(np.pi / 2 * taus)
        u = ndtr(np.column_stack([z[0], rho * z[0] + np.sqrt(1 - rho**2) * z[1]]))
        spans = np.array([u, u])
        spans[:, u[:, 0] < dry, 0] = [[0], [dry]]
        return drivers(ScoredTau.of(spans, np.arange(600), np.ones(600)), 1, {}).effects["trend"]

    assert sum(trend(np.full(600, 0.4), seed).clear for seed in range(30)) <= 4
    rising = [trend(np.linspace(0.1, 0.6, 600), seed) for seed in range(10)]
    assert all(effect.clear for effect in rising)
    assert np.mean([effect.mean for effect in rising]) == pytest.approx(0.5, abs=0.06)
