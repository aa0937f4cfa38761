"""Hamiltonian Monte Carlo by itself, on targets whose answers are known."""

import numba
import numpy as np
import pytest
from scipy import linalg

from rotcop_cli.mcmc.hmc import window_adaptation
from rotcop_cli.mcmc.hmc.mass import estimate_mass, mass_from_inverse
from rotcop_cli.mcmc.hmc.transition import FEWEST_STEPS, kick_and_drift, make_state, make_transition
from rotcop_cli.numerics.jit import inner


@inner
def log_prior(seen, x):
    return -0.5 * (x[0] ** 2 + x[1] ** 2 + x[2] ** 2)


@inner
def log_likelihood(seen, x, exact):
    """One observation of x[0] + x[1], with a variance of 1/4. The surrogate has another."""
    return -2 * (x[0] + x[1] - (seen if exact else 0.7 * seen)) ** 2


@inner
def gradient(seen, x, exact, power, out):
    pull = -4 * power * (x[0] + x[1] - (seen if exact else 0.7 * seen))
    out[0], out[1], out[2] = pull - x[0], pull - x[1], -x[2]


transition = make_transition(log_prior, log_likelihood, gradient)


@numba.njit
def chain(rng, seen, state, count):
    out = np.empty((count, 3))
    for i in range(count):
        transition(rng, seen, state)
        out[i] = state.point
    return out


def test_it_samples_the_true_posterior_under_a_wrong_gradient_and_any_mass():
    state = make_state(3, 2, 0.3, 6)
    state = state._replace(
        mass=mass_from_inverse(np.full(3, 2.0), np.array([[1, -0.4], [-0.4, 0.5]]))
    )
    draws = chain(np.random.default_rng(0), 1.5, state, 100_000)
    covariance = np.linalg.inv(np.eye(3) + 4 * np.outer([1, 1, 0], [1, 1, 0]))
    np.testing.assert_allclose(draws.mean(axis=0), covariance @ [6, 6, 0], atol=0.02)
    np.testing.assert_allclose(np.cov(draws.T), covariance, atol=0.025)


def test_the_mass_of_a_normal_posterior_is_its_precision():
    covariance = linalg.block_diag([[0.5, 0.2], [0.2, 0.1]], 0.04)
    points = np.random.default_rng(0).multivariate_normal(np.ones(3), covariance, (4, 500))
    mass = estimate_mass(points, (1 - points) @ np.linalg.inv(covariance), 2, settled=True)
    np.testing.assert_allclose(mass.block, covariance[:2, :2], rtol=0.02)
    np.testing.assert_allclose(mass.root @ mass.block @ mass.root, np.eye(2), atol=1e-10)
    assert mass.diagonal[2] == pytest.approx(0.04)


def test_an_error_that_no_step_size_mends_does_not_shrink_it_for_ever():
    def step_size_after(chance):
        state = make_state(100, 10, 0.15, 16)
        state.scalars["chance"] = chance
        for done in range(1, 201):
            window_adaptation.adapt(state, 0.8, 32, done, 200)
        return state.scalars["step_size"][0]

    assert step_size_after(0.6) > 0.05 > 0.001 > step_size_after(0.0)


def mean_error(steps, turn):
    """In energy, of a standard oscillator that turns by about so many radians a step."""
    errors = []
    for count in range(FEWEST_STEPS, 30):
        x, p = np.eye(2)
        for done in range(count + 1):
            kick, drift = steps(turn, done, count)
            p = p - kick * x
            x = x + drift * p
        errors.append((x @ x + p @ p) / 2 - 1)
    return np.mean(errors)


@pytest.mark.parametrize("turn", [0.5, 0.8, 1.1, 1.4])
def test_shorter_ends_remove_most_of_the_leapfrogs_error(turn):
    def plain(step, done, count):
        return step if 0 < done < count else step / 2, step * (done < count)

    assert mean_error(kick_and_drift.py_func, turn) < mean_error(plain, turn) / 20


@pytest.mark.parametrize("count", range(FEWEST_STEPS, 10))
def test_the_steps_read_the_same_backwards(count):
    *steps, last = np.ravel([kick_and_drift.py_func(0.3, done, count) for done in range(count + 1)])
    assert (steps, last) == (steps[::-1], 0)
