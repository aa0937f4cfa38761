import numpy as np
import pytest

from rotcop_cli.answers.drivers import drivers
from rotcop_cli.answers.sample_tau import SampleTau

T = np.arange(48)
INDEX = np.random.default_rng(1).standard_normal(48)
SHAPES = {"trend": T / 47, "season": np.cos(np.pi * T / 6) / 2, "index": INDEX / INDEX.std()}


def found(effect, count):
    """Under independence, the sample tau of 100 rows has a standard deviation of 0.068."""
    rng = np.random.default_rng(0)
    taus = 0.15 * SHAPES.get(effect, 0 * T) + 0.068 * rng.standard_normal((count, 48))
    return [drivers(SampleTau(tau, np.full(48, 100)), 12, {"index": INDEX}) for tau in taus]


@pytest.mark.parametrize("effect", SHAPES)
def test_each_effect_is_found_at_its_size_and_alone(effect):
    results = [own.effects for own in found(effect, 30)]
    assert np.mean([r[effect].mean for r in results]) == pytest.approx(0.15, abs=0.02)
    assert np.mean([r[effect].clear for r in results]) >= 0.9
    assert np.mean([r[other].clear for r in results for other in SHAPES if other != effect]) < 0.12
    assert np.mean([r["break"].clear for r in results]) <= 1 / 15


@pytest.mark.slow
def test_noise_is_seldom_called_clear():
    results = found("nothing", 1000)
    for name in (*SHAPES, "break"):
        assert np.mean([own.effects[name].clear for own in results]) < 1 / 15


@pytest.mark.parametrize("tau", [[np.nan], [0.2, np.nan, 0.3], [1.0] * 30])
def test_too_little_to_go_on_is_never_clear(tau):
    effects = drivers(SampleTau(np.array(tau), np.full(len(tau), 50)), 12, {}).effects
    assert {name: effect.clear for name, effect in effects.items()} == {
        "trend": False,
        "season": False,
        "break": False,
    }


@pytest.mark.parametrize("step", [10, 24, 38])
def test_a_break_is_dated_and_is_no_trend(step):
    taus = 0.2 * (step <= T) + 0.06 * np.random.default_rng(0).standard_normal((20, 48))
    results = [drivers(SampleTau(tau, np.full(48, 120)), 12, {}) for tau in taus]
    assert np.mean([r.abrupt.clear and abs(r.abrupt.step - step) <= 2 for r in results]) >= 0.9
    assert np.mean([r.effects["break"].mean for r in results]) == pytest.approx(0.2, abs=0.03)
    assert np.mean([r.effects["trend"].clear for r in results]) <= 0.1
