"""The margins' doubt, against the true spread of their estimates."""

import numpy as np
import pandas as pd
import pytest
from support import panel_from

from rotcop_cli.answers.levels import trend


@pytest.mark.slow
def test_a_short_records_trend_is_as_uncertain_as_it_says():
    """Two years of days have few blocks for so many seasonal terms."""
    days, rng, found = pd.date_range("2001-01-01", "2002-12-31"), np.random.default_rng(0), []
    for x, y in rng.normal(size=(25, 2, len(days))):
        panel = panel_from(pd.DataFrame({"t": days, "x": x, "y": y}), time="t", period="month")
        found += [trend(panel, 0), trend(panel, 1)]
    table = pd.DataFrame(found)
    claimed = np.mean(table.upper - table.lower) / 3.92
    assert claimed == pytest.approx(np.std(table["last"] - table["first"]), rel=0.2)
