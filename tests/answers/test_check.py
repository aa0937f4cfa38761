import numpy as np
import pytest
from scipy import stats
from support import mixture, sample

from rotcop_cli.answers.check import FALSE_ALARM, predictive_check
from rotcop_cli.models.interface import Observations


@pytest.mark.parametrize("ranked", [False, True])
def test_the_predictive_check_flags_wrong_steps_and_keeps_its_false_alarm_rate(ranked):
    model = mixture("clayton", {"00": 1}, 2)
    other = mixture("clayton", {"00": 0.5, "01": 0.5}, 2)
    u = np.array([sample(other if t < 10 else model, 150, seed=t) for t in range(210)])
    if ranked:
        u = stats.rankdata(u, axis=1) / 151
    among = np.full((210 * 150, 2), 150) if ranked else None
    rows = Observations(np.vstack(u), 150 * np.arange(211), ranked_among=among)
    check = predictive_check([model] * 210, rows, np.ones(1))
    missed = check.missed.any(axis=1)
    assert missed[:10].all()
    assert missed[10:].sum() <= stats.binom(200, FALSE_ALARM).ppf(0.999)
