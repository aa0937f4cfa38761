"""The persistent model's compiled series and force, against their obvious twins."""

import joint
import numba
import numpy as np
import pytest
from support import densities

from rotcop_cli.copulas import table
from rotcop_cli.mcmc.moves import hamiltonian
from rotcop_cli.mcmc.moves.recentre import recentre
from rotcop_cli.mcmc.persistent import PersistentSampler
from rotcop_cli.mcmc.problem import Problem
from rotcop_cli.mcmc.sampler import Sampler
from rotcop_cli.model.spec import Model, PersistentPrior

MODEL = Model(PersistentPrior(3, 6.0), "clayton", ("00", "01", "10", "11"))


@pytest.fixture
def problem():
    u = np.random.default_rng(0).uniform(0.05, 0.95, (len(joint.STEP), 2))
    return Problem(MODEL, u, joint.STARTS)


def test_the_free_moves_change_no_weight_and_no_theta(problem):
    sampler = PersistentSampler(problem, np.random.default_rng(1))
    position = sampler.walker.position
    before = position.copy()
    call = numba.njit(lambda *arguments: recentre(*arguments))
    call(sampler.rng, MODEL.prior, sampler.latent, position, 3)
    assert (position[:, :-1] != before[:, :-1]).all()
    pi, excess = joint.persistent_parameters(MODEL.prior, before)
    np.testing.assert_allclose(sampler.latent.pi, pi, rtol=1e-9)
    np.testing.assert_allclose(sampler.latent.excess, excess, rtol=1e-9)


def test_draws_taken_in_a_block_are_those_taken_one_by_one(problem):
    block, single = (PersistentSampler(problem, np.random.default_rng(1)) for _ in "12")
    np.testing.assert_equal(block.take(4, 2), Sampler.take(single, 4, 2))


def test_the_force_is_the_gradient_of_the_tables_log_posterior(problem):
    nodes = table.nodes(MODEL.prior.excess_max, problem.table.per_octave)
    at_nodes = densities(MODEL.family, MODEL.corners, nodes, problem.u)

    def log_posterior(at):
        pi, excess = (x[joint.STEP] for x in joint.persistent_parameters(MODEL.prior, at))
        mixed = sum(
            pi[i, k] * np.interp(excess[i, k], nodes, at_nodes[k, :, i]) * one
            for k in range(4)
            for i, one in enumerate(np.eye(len(pi)))
        )
        return np.log(mixed).sum() - 0.5 * (at**2).sum()

    sampler, compiled = PersistentSampler(problem, np.random.default_rng(1)), hamiltonian._push
    position, force = sampler.walker.position, sampler.walker.force
    push = numba.njit(lambda cache, prior, latent, at, out: compiled(cache, prior, latent, at, out))
    push(sampler.cache, MODEL.prior, sampler.latent, position, force)
    nudges = 1e-5 * np.eye(position.size).reshape(-1, *position.shape)
    slopes = [(log_posterior(position + h) - log_posterior(position - h)) / 2e-5 for h in nudges]
    np.testing.assert_allclose(force.ravel(), slopes, atol=0.001)
