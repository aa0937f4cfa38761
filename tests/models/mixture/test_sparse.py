"""The sparse sampler's kernels, against plain sums and exact posteriors.

The joint-distribution test has too few rows and corners to make long lists.
"""

import itertools

import numba
import numpy as np
import pytest
from scipy import stats
from support import densities, mixture, sample

from rotcop_cli.copulas import corners, density
from rotcop_cli.models.mixture.moves.allocated import group_rows
from rotcop_cli.models.mixture.prior import MixturePrior
from rotcop_cli.models.mixture.sparse import shortlist, theta
from rotcop_cli.models.mixture.sparse.sampler import SparseSampler
from rotcop_cli.models.rotations.problem import Problem


def sampler_of(family, u, starts, base):
    names = tuple(corners.all_corners(u.shape[1]))
    ones = np.ones(len(names))
    no_trials = np.zeros(len(starts) - 1, int), np.zeros(1, int)
    problem = Problem(
        MixturePrior(base * ones, *no_trials, *[ones] * 3, 500.0), family, names, u, starts
    )
    return SparseSampler(problem, np.random.default_rng(0)), names


@numba.njit
def fits_of(data, z, t, codes, excess, grouped, fits):
    group_rows(data, z, t, grouped)
    theta.propose(data, z, t, codes, excess, grouped, fits)
    return fits.proposed


@pytest.mark.parametrize("family", ["clayton", "gumbel"])
def test_each_corner_is_fitted_to_its_own_rows(family):
    rng, starts = np.random.default_rng(1), np.array([0, 37, 37, 190, 191])
    u = rng.random((starts[-1], 4)) ** rng.choice([1, 9], (starts[-1], 1))
    sampler, names = sampler_of(family, u, starts, 1.0)
    z, _, grouped, _, fits = sampler.allocations
    excess = rng.permutation([1e-300, 1e-9, *np.geomspace(1e-3, 400, 14)])
    for t, (lo, hi) in enumerate(itertools.pairwise(starts)):
        other = rng.permutation(len(names))
        found = fits_of(sampler.data, z, t, sampler.data.corners[other], excess, grouped, fits)
        for k, own in enumerate(found):
            rows = density.prepare(family, u[lo:hi][z[lo:hi] == k], hi - lo)
            count, code = np.sum(z[lo:hi] == k), sampler.data.corners[other[k]]
            expected = density.log_densities(rows, code, 0, count, excess[[k]]).sum()
            assert own == pytest.approx(expected, rel=1e-11, abs=1e-10)


@numba.njit
def visited(rng, data, base, state, z, grouped, short, sweeps):
    out = np.empty((sweeps, z.size), np.int8)
    for i in range(sweeps):
        shortlist.reallocate(rng, data, base, state, z, grouped, short)
        out[i] = z
    return out


def reallocated(sampler, sweeps, chance):
    z, _, grouped, short, _ = sampler.allocations
    given = sampler.rng, sampler.data, sampler.prior.base, sampler.state, z, grouped
    found = visited(*given, short._replace(chance=chance), sweeps)
    for t, counts in enumerate(sampler.state.counts):
        own = z[slice(*sampler.data.starts[t : t + 2])]
        np.testing.assert_equal(counts, np.bincount(own, minlength=counts.size))
    return found


@pytest.mark.slow
def test_long_lists_give_each_pair_of_rows_its_posterior():
    """Five steps of two rows, among 128 corners."""
    rng, base = np.random.default_rng(2), 0.02
    u = rng.uniform(0.3, 0.7, (10, 7))
    sampler, names = sampler_of("clayton", u, 2 * np.arange(6), base)
    sampler.state.excess[:] = excess = np.geomspace(0.005, 2, len(names))
    z = reallocated(sampler, 100_000, 0.7)[::25].reshape(-1, 5, 2)
    f = np.vstack([densities("clayton", (k,), excess[[i]], u)[0] for i, k in enumerate(names)])
    for t in range(5):
        joint = np.outer(f[:, 2 * t], f[:, 2 * t + 1]) * (base + np.eye(len(names)))
        joint /= joint.sum()
        expected = len(z) * joint.sum(axis=1).reshape(16, -1).sum(axis=1)
        assert stats.chisquare(np.bincount(z[:, t, 0] // 8, minlength=16), expected).pvalue > 1e-4
        together = stats.binomtest(np.sum(z[:, t, 0] == z[:, t, 1]), len(z), joint.trace())
        assert together.pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("family", ["clayton", "joe"])
def test_rows_of_long_steps_follow_their_own_densities(family):
    """Under so heavy a prior the weights are equal, and the rows independent."""
    starts = np.cumsum([0, 643, 0, 1, 384, 40])
    u = sample(mixture(family, {"000": 0.8, "011": 0.2}, 2), starts[-1])
    sampler, names = sampler_of(family, u, starts, 1e6)
    sampler.state.excess[:] = 1.5
    z = reallocated(sampler, 4000, 1.0)
    f = densities(family, names, np.array([1.5]), u)[:, 0].T
    seen = np.mean(z[..., None] == np.arange(len(names)), axis=0)
    np.testing.assert_allclose(seen, f / f.sum(axis=1, keepdims=True), atol=0.1)
