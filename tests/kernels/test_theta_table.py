"""The table of densities and its single-precision sums, against obvious twins."""

import numba
import numpy as np
import pytest
from scipy import stats
from support import densities, mixture, sample

from rotcop_cli import copulas
from rotcop_cli.copulas import corners, density
from rotcop_cli.kernels import theta_table as table

NAMES = tuple(corners.all_corners(3))


@numba.njit
def from_table(tabled, t, pi, excess):
    line = np.zeros(tabled.starts[t + 1] - tabled.starts[t], np.float32)
    return table.step_log_likelihood(tabled, t, pi, excess, line)


def tabulate(family, names, u, starts, per_octave):
    rows = density.prepare(family, u, len(u))
    return table.tabulate(rows, np.array(starts), corners.codes(names), 50.0, per_octave)


@pytest.mark.parametrize("components", [1, 2, 3, 5, 8])
@pytest.mark.parametrize("n", [1, 33, 5000])
def test_the_sums_match_plain_interpolation(components, n):
    """Each row has a factor of its own, so only differences between points mean anything."""
    rng, names = np.random.default_rng(n), NAMES[:components]
    u = rng.uniform(0.2, 0.8, (7 + n, 3))
    tabled, nodes = tabulate("clayton", names, u, [0, 7, 7, 7 + n], 3), table.nodes(50.0, 3)
    exact = densities("clayton", names, nodes, u[7:])
    if components == 1 and n < 5000:
        exact[:] = stats.gmean(exact, axis=2, keepdims=True)

    def slow(pi, excess):
        shares = [[np.interp(x, nodes, one) for one in np.eye(len(nodes))] for x in excess]
        return np.log(np.einsum("k,kj,kji->i", pi, shares, exact)).sum()

    points = [
        (rng.dirichlet(np.full(components, 0.3)), rng.exponential(2, components)) for _ in "abc"
    ]
    points.append((np.eye(components)[0], np.r_[0.0, np.full(components - 1, 50.0)]))
    errors = [from_table(tabled, 2, *point) - slow(*point) for point in points]
    assert np.ptp(errors) < 2e-5 * np.sqrt(n) + 1e-6 * n
    assert from_table(tabled, 1, *points[0]) == 0


@pytest.mark.parametrize("value", [1e-20, 1.41, 0.71, 1e30])
def test_a_long_step_neither_overflows_nor_underflows(value):
    n = 32 * 5000
    flat = table.ThetaTable(
        np.full(2 * n, value, np.float32), np.array([0, n]), np.array([n]), 1, 2, 1
    )
    total = from_table(flat, 0, np.ones(1), np.zeros(1))
    assert total == pytest.approx(n * np.log(value), rel=1e-6)


@pytest.mark.parametrize("excess_max", [1e-3, 0.25, 1.75, 50, 1e4])
def test_the_nodes_span_the_prior(excess_max):
    nodes = table.nodes(excess_max, 5)
    assert nodes[0] == 0
    assert nodes[-2] <= excess_max * (1 + 1e-9) < nodes[-1]


@pytest.mark.parametrize("family", copulas.FAMILIES)
def test_the_default_table_is_close_near_the_truth(family):
    names, pi = ("00", "01", "10", "11"), np.array([0.5, 0.3, 0.15, 0.05])
    drawn = mixture(family, dict(zip(names, pi, strict=True)), 2.5)
    u = sample(drawn, 200)
    tabled = tabulate(family, names, u, [0, 200], table.per_octave_for(200, 4))
    errors = []
    for excess in drawn.excess * np.exp(np.random.default_rng(0).normal(0, 0.2, (20, 4))):
        own = np.einsum("k,kki->i", pi, densities(family, names, excess, u))
        errors.append(from_table(tabled, 0, pi, excess) - np.log(own).sum())
    assert np.std(errors) < 0.05


def test_a_lone_corner_is_close_despite_an_outlier():
    u = np.vstack([sample(mixture("clayton", {"000": 1}, 25), 199), [0.01, 0.9, 0.95]])
    tabled = tabulate("clayton", ("000",), u, [0, 200], table.per_octave_for(200, 1))
    excess = np.linspace(5, 45, 400)
    exact = np.log(densities("clayton", ("000",), excess, u)[0]).sum(axis=1)
    excess, exact = (x[exact > exact.max() - 4] for x in (excess, exact))
    errors = [from_table(tabled, 0, np.ones(1), x) for x in excess[:, None]] - exact
    assert np.std(errors) < 0.05
