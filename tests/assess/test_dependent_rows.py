import numpy as np
import pytest
from scipy import signal

from rotcop_cli.assess.comparison import paired_difference
from rotcop_cli.assess.dependent_rows import RowOrder, design_effect, error_from_units

STEPS, DAYS = 200, 30


def scores(stations, common, memory):
    rng = np.random.default_rng(0)
    days = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(STEPS * DAYS))
    when = np.arange(STEPS * DAYS).repeat(stations)
    own = rng.standard_normal(len(when))
    return np.sqrt(common) * days[when] + np.sqrt(1 - common) * own, when // DAYS, when


@pytest.mark.parametrize(
    ("stations", "common", "memory"),
    [(1, 0, 0), (10, 0, 0), (10, 0.5, 0), (1, 1, 0.6), (10, 0.6, 0.5)],
)
def test_the_design_effect_is_that_of_a_steps_sum(stations, common, memory):
    lags = abs(np.subtract.outer(range(DAYS), range(DAYS)))
    true = 1 - common + common * stations * np.sum(memory**lags) / DAYS
    assert design_effect(*scores(stations, common, memory)) == pytest.approx(true, rel=0.15)


def test_without_times_of_their_own_rows_count_in_full():
    values, step, _ = scores(10, 0.5, 0.5)
    assert design_effect(values, step, None) == design_effect(values, step, step) == 1


def test_a_models_lead_is_less_sure_on_dependent_rows():
    gaps, step, when = scores(10, 0.5, 0)
    plain, allowed = (
        paired_difference(gaps, 0 * gaps, 0, order)[1] for order in (None, RowOrder(step, when))
    )
    assert allowed / plain == pytest.approx(np.sqrt(5.5), rel=0.08)


def test_units_that_keep_their_places():
    unit, step = np.tile(np.arange(400), 9), np.arange(9).repeat(400)
    same, new = error_from_units(np.random.default_rng(0).standard_normal(400)[unit], step, unit)
    assert (same, same / new) == pytest.approx((1 / 20, 3), rel=0.1)
