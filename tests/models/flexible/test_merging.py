"""The merged table: how near it stays to the rows' own, and the kernels that read it."""

import joint
import numpy as np
import pytest
import pyvinecopulib as pv
import tape

from rotcop_cli.copulas.ranges import Ranges
from rotcop_cli.models.flexible import basis, merging, rungs, table
from rotcop_cli.models.flexible.prior import COMPONENTS, PART, FlexiblePrior
from rotcop_cli.models.flexible.sampler import PairSampler, Problem


def gumbel_rows(count):
    u = pv.Bicop(pv.families.gumbel, 0, np.array([[1.9]])).sample(count, seeds=[1])
    return Ranges(u[:, 0], u[:, 0]), Ranges(u[:, 1], u[:, 1])


def posterior_like(count):
    rng = np.random.default_rng(0)
    pi = np.where(np.arange(len(PART)) == COMPONENTS.index("11 gumbel"), 300.0, 1.0)
    return basis.weights(rng.dirichlet(pi, count), rng.normal(0.6, 0.05, (count, 5)))


def counts(of, t):
    return of.counts[of.starts[t] :][: of.sizes[t]]


def of_step(of, t, weights):
    """Its log likelihood. Below the floor, a log is its tangent there."""
    density, floor = weights @ of.read(t), float(of.floors[t]) or 1e-30
    gap = (density - floor) / floor
    logs = np.where(gap < 0, np.log(floor) + gap, np.log(abs(density)))
    return logs @ counts(of, t)


@pytest.mark.parametrize("tolerance", [merging.TOLERANCE, 0.05])
def test_merged_rows_keep_the_log_likelihood_within_the_tolerance(tolerance, monkeypatch):
    monkeypatch.setattr(merging, "TOLERANCE", tolerance)
    full, draws = table.tabulate([gumbel_rows(4000)], np.arange(0, 4001, 1000)), posterior_like(196)
    small = merging.merged(full, lambda t: draws[:96], 1.0, 4)
    true, rough = (sum(of_step(x, t, draws[96:]) for t in range(4)) for x in (full, small))
    assert small.counts.sum() == 4000
    assert small.starts[-1] < 4000 / 8
    assert np.std(rough - true) < tolerance < np.std(true) / 4


def test_merged_rows_keep_the_sum_of_the_ratios_and_more_of_their_squares_than_means_do():
    full, draws = table.tabulate([gumbel_rows(500)], np.array([0, 500])), posterior_like(196)
    small = merging.merged(full, lambda t: draws[:96], 0.0, 1)
    ratios = draws @ full.read(0) / (draws[:96].mean(axis=0) @ full.read(0))
    merged = draws @ small.read(0)
    assert small.sizes[0] == table.BLOCK
    np.testing.assert_allclose(merged @ counts(small, 0), ratios.sum(axis=1), rtol=1e-5)

    group = merging.members(np.log(ratios[:96], dtype=np.float32), table.BLOCK)
    means = np.array([ratios[:, group == k].mean(axis=1) for k in range(table.BLOCK)]).T
    whole = np.sum((ratios[96:] - 1) ** 2)
    lost = whole - np.sum((merged[96:] - 1) ** 2 * counts(small, 0))
    assert 0 < lost < (whole - np.sum((means[96:] - 1) ** 2 * np.bincount(group))) / 5


def test_steps_without_draws_stay_whole():
    full, draws = table.tabulate([gumbel_rows(200)], np.array([0, 100, 200])), posterior_like(96)
    small = merging.merged(full, lambda t: draws, 1.0, 1)
    assert small.sizes[0] < 100
    np.testing.assert_array_equal(small.read(1), full.read(1))
    assert small.floors[1] == 0


def test_the_kernels_match_their_twins_where_densities_fall_below_the_floor(monkeypatch):
    monkeypatch.setattr(rungs, "ROUNDED", 1e-5)
    rng, prior, sizes = np.random.default_rng(0), FlexiblePrior(3), np.array([40, 0, 16, 5])
    small, series = table.empty(sizes), prior.series(len(sizes))
    small.counts[:] *= rng.integers(1, 4, small.counts.size)
    small.floors[:] = 0.3, 0, 0.5, 0.4
    for t, size in enumerate(sizes):
        small.write(t, rng.normal(np.linspace(-0.3, 1.5, size), 0.1, (basis.SIZE, size)))
    sampler = PairSampler(Problem(prior, series, small, power=0.7), rng)
    tape.start_at(sampler, sampler.path.position.flat, 0.0)

    def twin(position):
        pi, strength = prior.parts(joint.latent_series(series, position[: -len(PART)]).T)
        weights = basis.weights(pi[:, PART] * prior.shares(position[-len(PART) :]), strength)
        return 0.7 * sum(of_step(small, t, own) for t, own in enumerate(weights))

    np.testing.assert_allclose(*tape.force_and_twin(sampler, twin), atol=1e-3)
    sampler.advance(1)
    assert sampler.path.log_likelihood[0] == pytest.approx(twin(sampler.path.position.flat), 1e-5)
