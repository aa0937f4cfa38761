"""The chance of a box over many occasions, against taking each occasion by itself."""

import numpy as np
import pytest
from support import mixture

from rotcop_cli.answers.prediction import boxes
from rotcop_cli.answers.prediction.events import Clause, Sum

ANGLE = 2 * np.pi * np.arange(365) / 365


@pytest.mark.parametrize("theta", [0.01, 0.3, 3])
@pytest.mark.parametrize(("size", "apart"), [(0.1, 0), (1, 0), (1, 2), (4, 0), (4, 1), (3, 2)])
def test_groups_of_occasions_give_the_mean_of_all(theta, size, apart):
    copula = mixture("clayton", {"11": 1}, theta)
    shares = 0.002 * np.exp(size * (np.cos([ANGLE, ANGLE - apart]).T - 0.5))
    each = copula.probability(np.zeros(365, int), 1 - shares, np.ones((365, 2)))
    by_clause = {Clause(Sum((v,)), ">", 0): shares[None, :, v] for v in (0, 1)}
    found = boxes.chance(copula, by_clause, by_clause)
    assert found.fitted[0] == pytest.approx(each.mean(), rel=0.04)
    assert found.independent[0] == pytest.approx(shares.prod(axis=1).mean())
