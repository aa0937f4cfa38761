"""The leapfrog's kicks and drifts, against their twins in plain matrices."""

import numba
import numpy as np
import pytest

from rotcop_cli.models.persistent import mass, tuning
from rotcop_cli.models.persistent.gradient import make_tape
from rotcop_cli.models.persistent.hamiltonian import FEWEST_STEPS, eased
from rotcop_cli.models.persistent.prior import PersistentPrior


@numba.njit
def moved(rng, own, place, point, forces):
    mass.prepare(own, place)
    mass.draw(rng, own, place)
    before = mass.kinetic_energy(own)
    for i in range(len(forces)):
        mass.move(own, point, forces[i], np.float32(0.3), np.float32(0.2))
    return before, mass.kinetic_energy(own)


def test_moves_and_kinetic_energy_are_those_of_a_whole_mass_matrix():
    rng, prior = np.random.default_rng(0), PersistentPrior(4, 6.0).series(3, 5)
    tape, tied = make_tape(prior), tuning.tied_coordinates(prior)[:-1]
    own, root = mass.make_mass(tape, tied), np.eye(len(tape.place))
    noise = rng.normal(0, 0.1, (len(tied), len(tied)))
    root[np.ix_(tied, tied)] += noise + noise.T
    own.mixing.reshape(own.mixed.size, -1)[: len(tied), : len(tied)] = root[np.ix_(tied, tied)]
    own.spread[:] = rng.uniform(0.5, 1.5, len(root))
    forces = np.zeros((3, tape.point.size), np.float32)
    forces[:, tape.place] = rng.normal(size=(3, len(root)))

    found = moved(np.random.default_rng(1), own, tape.place, tape.point, forces)
    drawn = np.random.default_rng(1).standard_normal(len(root))
    momenta = drawn + 0.3 * np.cumsum(own.spread * forces[:, tape.place], axis=0) @ root
    expected = 0.2 * own.spread * (root @ momenta.sum(axis=0))
    np.testing.assert_allclose(tape.point[tape.place], expected, atol=1e-5)
    assert found == pytest.approx((drawn @ drawn / 2, momenta[-1] @ momenta[-1] / 2), rel=1e-5)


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
def test_eased_ends_remove_most_of_the_leapfrogs_error(turn):
    def plain(step, done, count):
        return step if 0 < done < count else step / 2, step * (done < count)

    assert mean_error(eased.py_func, turn) < mean_error(plain, turn) / 20


@pytest.mark.parametrize("count", range(FEWEST_STEPS, 10))
def test_eased_steps_read_the_same_backwards(count):
    *steps, last = np.ravel([eased.py_func(0.3, done, count) for done in range(count + 1)])
    assert (steps, last) == (steps[::-1], 0)
