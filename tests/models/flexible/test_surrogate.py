"""The surrogate table: how near it stays to the rows' own, and the kernels that read it."""

import joint
import numpy as np
import pytest
import pyvinecopulib as pv
import whitened

from rotcop_cli.copulas.ranges import Ranges
from rotcop_cli.copulas.standard_basis import STANDARD
from rotcop_cli.kernels import basis_table as table
from rotcop_cli.kernels import basis_weights
from rotcop_cli.latent.series import split
from rotcop_cli.models.flexible import surrogate
from rotcop_cli.models.flexible.posterior import PairPosterior
from rotcop_cli.models.flexible.prior import FlexiblePrior, weights_and_strengths
from rotcop_cli.models.flexible.sampler import PairSampler, Problem


def gumbel_rows(count):
    u = pv.Bicop(pv.families.gumbel, 0, np.array([[1.9]])).sample(count, seeds=[1])
    return Ranges(u[:, 0], u[:, 0]), Ranges(u[:, 1], u[:, 1])


def posterior_like(count):
    rng = np.random.default_rng(0)
    pi = [300.0 if form.name == "11 gumbel" else 1.0 for form in STANDARD.forms]
    return STANDARD.weights(rng.dirichlet(pi, count), rng.normal(0.6, 0.05, (count, 5)))


def counts(of, t):
    return of.counts[of.starts[t] :][: of.sizes[t]]


def of_step(of, t, weights):
    """Its log likelihood. Below the floor, a log is its tangent there."""
    density, floor = weights @ of.read(t), float(of.floors[t]) or 1e-30
    gap = (density - floor) / floor
    logs = np.where(gap < 0, np.log(floor) + gap, np.log(abs(density)))
    return logs @ counts(of, t)


@pytest.mark.parametrize("tolerance", [surrogate.TOLERANCE, 0.05])
def test_merged_rows_keep_the_log_likelihood_within_the_tolerance(tolerance, monkeypatch):
    monkeypatch.setattr(surrogate, "TOLERANCE", tolerance)
    full, draws = table.tabulate([gumbel_rows(4000)], np.arange(0, 4001, 1000)), posterior_like(196)
    small = surrogate.merge_rows(full, lambda t: draws[:96], 1.0, 4)
    true, rough = (sum(of_step(x, t, draws[96:]) for t in range(4)) for x in (full, small))
    assert small.counts.sum() == 4000
    assert small.starts[-1] < 4000 / 8
    assert np.std(rough - true) < tolerance < np.std(true) / 4


def test_merged_rows_keep_the_sum_of_the_ratios_and_more_of_their_squares_than_means_do():
    full, draws = table.tabulate([gumbel_rows(500)], np.array([0, 500])), posterior_like(196)
    small = surrogate.merge_rows(full, lambda t: draws[:96], 0.0, 1)
    ratios = draws @ full.read(0) / (draws[:96].mean(axis=0) @ full.read(0))
    merged = draws @ small.read(0)
    assert small.sizes[0] == table.BLOCK
    np.testing.assert_allclose(merged @ counts(small, 0), ratios.sum(axis=1), rtol=1e-5)

    group = surrogate.clusters(np.log(ratios[:96], dtype=np.float32), table.BLOCK)
    means = np.array([ratios[:, group == k].mean(axis=1) for k in range(table.BLOCK)]).T
    whole = np.sum((ratios[96:] - 1) ** 2)
    lost = whole - np.sum((merged[96:] - 1) ** 2 * counts(small, 0))
    assert 0 < lost < (whole - np.sum((means[96:] - 1) ** 2 * np.bincount(group))) / 5


def test_steps_without_draws_stay_whole():
    full, draws = table.tabulate([gumbel_rows(200)], np.array([0, 100, 200])), posterior_like(96)
    small = surrogate.merge_rows(full, lambda t: draws, 1.0, 1)
    assert small.sizes[0] < 100
    np.testing.assert_array_equal(small.read(1), full.read(1))
    assert small.floors[1] == 0


def test_the_kernels_match_their_twins_where_densities_fall_below_the_floor(monkeypatch):
    monkeypatch.setattr(basis_weights, "ROUNDED", 1e-5)
    rng, prior, sizes = np.random.default_rng(0), FlexiblePrior(3), np.array([40, 0, 16, 5])
    small, series = table.empty(sizes), prior.series(len(sizes))
    small.counts[:] *= rng.integers(1, 4, small.counts.size)
    small.floors[:] = 0.3, 0, 0.5, 0.4
    for t, size in enumerate(sizes):
        small.write(t, rng.normal(np.linspace(-0.3, 1.5, size), 0.1, (STANDARD.size, size)))
    problem = Problem(
        PairPosterior(prior, series, [gumbel_rows(61)], np.r_[0, sizes.cumsum()], 0.7)
    )
    problem.table = small
    sampler = PairSampler(problem, rng)
    whitened.start_at(sampler, sampler.position, 0.0)

    def twin(position):
        pi, strength = weights_and_strengths(STANDARD, joint.latent_series(series, position))
        share = prior.shares(STANDARD, split(series, position).constants)
        weights = STANDARD.weights(pi[:, STANDARD.part] * share, strength)
        return 0.7 * sum(of_step(small, t, own) for t, own in enumerate(weights))

    found = whitened.gradient_and_twin(sampler, lambda x: twin(x) - x @ x / 2)
    np.testing.assert_allclose(*found, atol=1e-3)
    sampler.advance(1)
    assert sampler.scalars["log_likelihood"] == pytest.approx(twin(sampler.position), 1e-5)
