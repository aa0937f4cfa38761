"""The posterior of latent series under any likelihood, as a target of Hamiltonian Monte Carlo."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from rotcop_cli.latent import whitening
from rotcop_cli.latent.interweave import interweave
from rotcop_cli.latent.series import Normals, split
from rotcop_cli.latent.whitening import Coordinates, backward, forward
from rotcop_cli.mcmc.hmc.transition import State, make_transition
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import FALSE, TRUE, pasted


class Target(NamedTuple):
    """What one chain samples. Between iterations, `coordinates` holds the chain's position."""

    likelihood: Any  # the model's own named tuple
    coordinates: Coordinates
    normals: Normals  # views of that position
    scratch: Array  # with room for a number a step, or for the constants


def make_target(likelihood: Any, coordinates: Coordinates) -> Target:
    prior = coordinates.prior
    scratch = np.zeros(max(len(prior.regressors), prior.constants))
    return Target(likelihood, coordinates, split(prior, coordinates.position), scratch)


class Compiled(NamedTuple):
    """Two helpers, each for a model's own kernel to call."""

    iterate: Callable[[Generator, Target, State, int, Array], None]
    survey: Callable[[Target, float, Array, Array], tuple[float, float]]


def compile_target(
    log_likelihood: Callable[[Any, Array, Array, bool], float],
    slopes: Callable[[Any, Array, Array, bool, Array, Array], float],
) -> Compiled:
    """Join the latent series to a model's likelihood, which is given as two compiled functions.

    Both take the likelihood's data, the series' values (T, S) and the constants, and then whether
    the true likelihood is wanted rather than its surrogate. `slopes` fills two more arrays, with
    the gradients in the values and in the constants. If it smooths the likelihood to do so, it
    returns by how much that raises its log.
    """

    @pasted
    def log_prior(target: Target, point: Array) -> float:
        forward(target.coordinates, point, FALSE)
        return whitening.log_prior(target.coordinates)

    @pasted
    def log_likelihood_at(target: Target, point: Array, exact: bool) -> float:
        likelihood, coordinates, normals, scratch = target
        forward(coordinates, point, FALSE)
        values, constants = coordinates.tape.values, normals.constants
        total = log_likelihood(likelihood, values, constants, exact)
        if not exact:
            total += slopes(likelihood, values, constants, exact, coordinates.tape.slopes, scratch)
        return total

    @pasted
    def gradient(target: Target, point: Array, exact: bool, power: float, out: Array) -> None:
        likelihood, coordinates, normals, _ = target
        forward(coordinates, point, FALSE)
        tape, on_constants = coordinates.tape, out[normals.shared.size :]
        slopes(likelihood, tape.values, normals.constants, exact, tape.slopes, on_constants)
        backward(coordinates, point, power, out)

    transition = make_transition(log_prior, log_likelihood_at, gradient)

    @pasted
    def iterate(rng: Generator, target: Target, state: State, thin: int, trace: Array) -> None:
        """Fill each line of `trace` with the position, `thin` iterations after the last."""
        _, coordinates, normals, scratch = target
        for iteration in range(len(trace) * thin):
            forward(coordinates, state.point, TRUE)
            transition(rng, target, state)
            forward(coordinates, state.point, FALSE)
            interweave(rng, coordinates.prior, normals, scratch)
            vector.copy(coordinates.position, trace[iteration // thin])

    @pasted
    def survey(target: Target, power: float, point: Array, out: Array) -> tuple[float, float]:
        """Fill the position's `point`, and `out` with the surrogate posterior's gradient there.

        It returns the log prior of that point, and its true log likelihood.
        """
        forward(target.coordinates, point, TRUE)
        gradient(target, point, FALSE, power, out)
        return whitening.log_prior(target.coordinates), log_likelihood_at(target, point, TRUE)

    return Compiled(iterate, survey)
