"""The persistent model's sampler is exact, and its compiled parts match their obvious twins."""

import joint
import numpy as np
import pytest
import whitened
from joint import LIMIT, Model, replicates, worst_z
from scipy.special import expit, softmax
from support import densities

from rotcop_cli.copulas.corners import all_corners
from rotcop_cli.kernels import theta_table as table
from rotcop_cli.mcmc.sampler import Sampler
from rotcop_cli.models.persistent.prior import PersistentPrior
from rotcop_cli.models.persistent.sampler import PersistentSampler
from rotcop_cli.models.rotations.problem import Problem

MODEL = Model(PersistentPrior(3, 6.0), "clayton", ("00", "01", "10", "11"))


@pytest.fixture
def problem():
    u = np.random.default_rng(0).uniform(0.05, 0.95, (len(joint.STEP), 2))
    return Problem(*MODEL, u, joint.STARTS)


def parameters(model, position):
    prior = model.prior
    value = joint.latent_series(prior.series(len(model.corners), len(joint.SIZES)), position)
    weights, thetas = np.hsplit(value, 2)
    return softmax(weights, axis=1), prior.excess_max * expit(thetas - np.log(prior.excess_max))


@pytest.mark.slow
@replicates
@pytest.mark.parametrize(("m", "family", "per_octave"), [(2, "clayton", 6), (3, "gumbel", 1)])
def test_the_joint_distribution_is_kept(m, family, per_octave, count):
    model = Model(PersistentPrior(3, 6.0), family, tuple(all_corners(m)))
    series = model.prior.series(2**m, len(joint.SIZES))

    def statistics(position, u):
        fit = joint.fit_statistics(model, *parameters(model, position), u)
        return joint.flat(*fit, joint.latent_statistics(series, position))

    def replicate(rng):
        position = joint.latent_position(rng, series)
        _, u = joint.draw_rows(rng, model, *parameters(model, position))
        sampler = PersistentSampler(Problem(*model, u, joint.STARTS, per_octave), rng)
        whitened.start_at(sampler, position, 0.25)
        sampler.advance(3)
        return statistics(sampler.position, u) - statistics(position, u)

    assert worst_z(replicate, count) < LIMIT


def test_draws_taken_in_a_block_are_those_taken_one_by_one(problem):
    block, single = (PersistentSampler(problem, np.random.default_rng(1)) for _ in "12")
    ours, theirs = block.take(4, 2), Sampler.take(single, 4, 2)
    np.testing.assert_equal(block.position, single.position)
    for name in ours.keys() | theirs.keys():
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-12)


def test_the_gradient_is_that_of_the_tables_log_posterior(problem):
    nodes = table.nodes(MODEL.prior.excess_max, problem.table.per_octave)
    at_nodes = densities(MODEL.family, MODEL.corners, nodes, problem.u)

    def log_density(at):
        pi, excess = (x[joint.STEP] for x in parameters(MODEL, at))
        mixed = sum(
            pi[i, k] * np.interp(excess[i, k], nodes, at_nodes[k, :, i]) * one
            for k in range(4)
            for i, one in enumerate(np.eye(len(pi)))
        )
        return np.log(mixed).sum() - at @ at / 2

    sampler = PersistentSampler(problem, np.random.default_rng(1))
    whitened.start_at(sampler, sampler.position, 0.0)
    np.testing.assert_allclose(*whitened.gradient_and_twin(sampler, log_density), atol=1e-3)
