from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import mixture, panel_from, sample

from rotcop_cli.answers.check import FALSE_ALARM, predictive_check


@pytest.mark.slow
@pytest.mark.parametrize("ranked", [False, True])
def test_the_predictive_check_flags_wrong_steps_and_keeps_its_false_alarm_rate(ranked):
    model = mixture("clayton", {"00": 1}, 2)
    other = mixture("clayton", {"00": 0.5, "01": 0.5}, 2)
    u = np.array([sample(other if t < 10 else model, 150, seed=t) for t in range(210)])
    given = {"time": "t", "columns": ["x", "y"], "transform": "rank" if ranked else "none"}
    frame = pd.DataFrame(np.vstack(u), columns=["x", "y"]).assign(t=np.arange(210).repeat(150))
    posterior = SimpleNamespace(step=lambda t: model, alike=lambda: [np.arange(210)] * 2)
    check = predictive_check(posterior, panel_from(frame, **given), np.ones(1))
    missed = check.missed.any(axis=1)
    assert missed[:10].all()
    assert missed[10:].sum() <= stats.binom(200, FALSE_ALARM).ppf(0.999)
