"""Vines of Gaussian pairs, which are Gaussian copulas with known measures."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rotcop_cli
from rotcop_cli.copulas.corners import pairs
from rotcop_cli.copulas.ranges import Ranges
from rotcop_cli.copulas.standard_basis import STANDARD
from rotcop_cli.models import conditioning
from rotcop_cli.models.flexible import selection, structure
from rotcop_cli.models.flexible.draws import VineDraws
from rotcop_cli.models.flexible.pair import Pair
from rotcop_cli.models.flexible.structure import Edge
from rotcop_cli.store.run import StoredRun

# Fisher's z of each partial correlation, on grid points; None is independence.
PARTIALS = {
    Edge(0, 2): 1.0, Edge(1, 2): -0.6, Edge(1, 3): 0.8,
    Edge(0, 1, (2,)): 0.4, Edge(2, 3, (1,)): None,
    Edge(0, 3, (1, 2)): -0.4,
}  # fmt: skip


def correlations():
    r = np.eye(4)
    for (a, b, given), z in PARTIALS.items():
        g = list(given)
        solved = np.linalg.inv(r[np.ix_(g, g)])
        aa, ab, bb = (r[x, g] @ solved @ r[y, g] for x, y in ((a, a), (a, b), (b, b)))
        r[a, b] = r[b, a] = ab + np.tanh(z or 0) * np.sqrt((1 - aa) * (1 - bb))
    return r


R = correlations()


@pytest.fixture(scope="module")
def vine():
    def gaussian(z):
        return Pair(STANDARD, np.eye(5)[[0, 0]], np.full((2, 5), z), np.eye(19)[[0, 0]])

    return VineDraws(
        STANDARD, {e: 0.0 if z is None else gaussian(z) for e, z in PARTIALS.items()}, np.arange(2)
    )


def test_the_density(vine):
    z = np.random.default_rng(0).multivariate_normal(np.zeros(4), R, 200)
    true = stats.multivariate_normal(cov=R).logpdf(z) - stats.norm.logpdf(z).sum(axis=1)
    for draws in (vine, vine.mean()):
        np.testing.assert_allclose(draws.log_density(stats.norm.cdf(z))[0], true, atol=1e-4)
    assert np.median(abs(vine.quick_log_density(stats.norm.cdf(z)) - true)) < 0.05


@pytest.mark.parametrize("level", [0.01, 1e-3, 1e-4])
def test_a_far_corner_of_three_variables_keeps_its_tail(level):
    """Two Clayton pairs that share y. Given y, the chance of the corner is a product."""
    forms = np.eye(19)[[3]]
    strength = np.full((1, 5), np.log(np.expm1(4 * STANDARD.corner_spacing)))
    pair, theta = Pair(STANDARD, np.eye(5)[[1]], strength, forms), np.exp(strength[0, 0])
    draws = VineDraws(STANDARD, {Edge(0, 1): pair, Edge(1, 2): pair, Edge(0, 2, (1,)): 0.0}, None)
    y = (np.arange(10_000) + 0.5) / 10_000 * level
    true = level * np.mean((1 + y**theta * (level**-theta - 1)) ** (-2 - 2 / theta))
    found = draws.probability(np.zeros(1, int), np.zeros((1, 3)), np.full((1, 3), level))
    assert found[0] == pytest.approx(true, rel=0.05)


def test_a_pair_recalls_its_conditional_ranks_only_for_the_same_rows(vine):
    pair, (x, y, z) = vine.edges[Edge(0, 2)], np.random.default_rng(0).random((3, 9))
    for other, of_first in [(y, True), (y, False), (z, True), (y, True)]:
        ranks = Ranges(x, x), Ranges(other, other)
        own, given = stats.norm.ppf([x, other] if of_first else [other, x])
        found = pair.conditional(*ranks, of_first)
        true = stats.norm.cdf((own - np.tanh(1) * given) * np.cosh(1))
        np.testing.assert_allclose(found.middle, true, atol=1e-6)
        assert pair.conditional(*ranks, of_first) is found


def test_the_measures_of_every_pair(vine):
    rho, found = np.array([R[pair] for pair in pairs(4)]), vine.concordance()
    np.testing.assert_allclose(found["tau"][0], 2 / np.pi * np.arcsin(rho), atol=0.004)
    np.testing.assert_allclose(found["rho"][0], 6 / np.pi * np.arcsin(rho / 2), atol=0.004)
    corner = [stats.norm.ppf(0.05)] * 2
    true = [
        [stats.multivariate_normal.cdf(corner, cov=[[1, s], [s, 1]]) for s in (r, -r, -r, r)]
        for r in rho
    ]
    np.testing.assert_allclose(
        vine.extremes(np.array([0.05]))[0, 0], np.array(true) / 0.05, atol=0.015
    )


@pytest.mark.parametrize("bounded", [(0, 3), (0, 1), (0, 1, 3), (0, 1, 2, 3)])
@pytest.mark.parametrize("level", [0.3, 0.02])
def test_boxes_keep_their_relative_accuracy(vine, bounded, level):
    signs = np.sign(R[0, list(bounded)])
    lower, upper = np.zeros((1, 4)), np.ones((1, 4))
    lower[0, bounded], upper[0, bounded] = np.where(signs > 0, [[1 - level], [1]], [[0], [level]])
    turned = R[np.ix_(bounded, bounded)] * np.outer(signs, signs)
    true = stats.multivariate_normal.cdf(
        [stats.norm.ppf(level)] * len(bounded), cov=turned, abseps=1e-8
    )
    assert vine.probability(np.zeros(1, int), lower, upper)[0] == pytest.approx(true, rel=0.03)


@pytest.mark.parametrize("given", [[0], [0, 3], [2, 3], [0, 1, 3]])
def test_conditional_simulation_in_any_order(vine, given):
    bounds, z = (
        np.array([np.zeros((1, 4)), np.ones((1, 4))]),
        np.array([1.8, -0.5, 0.7])[: len(given)],
    )
    bounds[:, 0, given] = stats.norm.cdf(z)
    (made,) = stats.norm.ppf(conditioning.simulate(vine, np.random.default_rng(0), bounds, 3000))
    slopes = R[:, given] @ np.linalg.inv(R[np.ix_(given, given)])
    np.testing.assert_allclose(made.mean(axis=0), slopes @ z, atol=0.06)
    np.testing.assert_allclose(np.cov(made.T), R - slopes @ R[given], atol=0.07)


@pytest.mark.parametrize("m", [2, 5, 12])
def test_any_strengths_give_a_regular_vine(m):
    rng, nodes, edges = np.random.default_rng(m), [(v, ()) for v in range(m)], []
    for depth in range(m - 1):
        tree = structure.spanning_tree(
            sorted(structure.candidates(nodes), key=lambda _: rng.random())
        )
        assert len(tree) == m - 1 - depth
        nodes, edges = [node for edge in tree for node in edge.outputs], edges + tree
    assert sorted(edge[:2] for edge in edges) == list(itertools.combinations(range(m), 2))
    order = structure.sampling_order(edges, {m - 1})
    assert order[0][0] == m - 1
    assert [len(chain) for _, chain in order] == list(range(m))


def test_selection_sees_dependence_that_averages_to_zero():
    rng, step = np.random.default_rng(0), np.repeat(np.arange(24), 50)

    def dependent(sign):
        x, noise = rng.standard_normal((2, len(step)))
        return selection.evidence(*stats.norm.cdf([x, sign * x + noise]), step, 12, 1.0).dependent

    assert dependent(0.3 * np.cos(np.pi * step / 6))
    assert dependent(rng.choice([-1, 1], len(step)))
    assert np.mean([dependent(0) for _ in range(300)]) < 0.12


def test_a_fit_states_its_structure_skips_idle_pairs_and_uses_rows_with_gaps(tmp_path):
    rng, t = np.random.default_rng(1), np.repeat(np.arange(8), 80)
    a, b, c, d = rng.standard_normal((4, len(t)))
    frame = pd.DataFrame({"t": t, "a": a, "b": b + (-1) ** t * a, "c": c, "d": d + a})
    frame.loc[t % 4 > 0, "c"] = np.nan
    config = {"data": {"time": "t", "columns": list("abcd")}, "model": {"kind": "flexible"}}
    results = rotcop_cli.fit(config | {"sampler": {"chains": 2, "draws": 60}}, frame, out=tmp_path)
    run, said = StoredRun(tmp_path), " ".join(results.summary().split())
    assert set(run.file.variables) == {"1_2", "1_4"}
    assert all(part in said for part in ("a:b", "were not fitted", "480 rows lack a value"))
    tau = results.table("tau").set_index(["pair", "time"])
    for pair, truth in {
        "a:b": 0.5 * (-1) ** np.arange(8),
        "a:d": 0.5,
        "b:d": (-1) ** np.arange(8) / 3,
    }.items():
        error = tau.loc[pair, "mean"] - truth
        assert np.sqrt(np.mean(error**2)) < 0.09  # the tau of 80 rows has a sd of 0.06 to 0.07
    assert (tau.loc["a:c", "upper"] > 0.05).all()  # independence is a guess, not a certainty
