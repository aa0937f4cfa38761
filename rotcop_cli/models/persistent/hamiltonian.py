"""Hamiltonian Monte Carlo on latent series, for any likelihood of them.

A leapfrog step preserves volume and is reversible under any force. So the gradient may come from a
cheap surrogate of the likelihood, as long as the true one judges the end point.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from numpy.random import Generator

from rotcop_cli.models.persistent.gradient import Tape, backward, forward
from rotcop_cli.models.persistent.interweave import interweave
from rotcop_cli.models.persistent.latent import Normals, Series, unfold
from rotcop_cli.models.persistent.series import SeriesPrior
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import pasted
from rotcop_cli.numerics.random import accept

CAREFUL = 0.05
ROUNDS = 3  # of interweaving, after each trajectory


class Trajectory(NamedTuple):
    position: Normals
    proposal: Normals
    gradient: Normals
    momentum: Array  # flat, like the next
    spread: Array  # the square root of the inverse mass
    tape: Tape
    scratch: Array  # (T,)
    step: Array  # (1,) like the rest
    length: Array  # in leapfrog steps
    judged: Array  # by the true likelihood: 1, but for the start of the warm-up
    log_likelihood: Array  # at the position; NaN until it is known
    chance: Array  # of accepting the last trajectory, had the surrogate been the truth
    accepted: Array  # in this batch


Given = tuple[Any, SeriesPrior, Series, Trajectory, Array]


def make_iterate(
    slopes: Callable[[Any, Tape, bool], None],
    surrogate: Callable[[Any, Series], float],
    log_likelihood: Callable[[Any, Series], float],
) -> Callable[..., None]:
    """The loop, for a kernel to call. Passing it functions instead would defeat the cache.

    Each is compiled, and takes the likelihood's own terms first. `slopes` fills the tape's `slope`
    with the gradient of the `surrogate` log likelihood, or if asked and able, of the true one.
    """

    @pasted
    def leapfrog(
        rng: Generator, terms: Any, prior: SeriesPrior, series: Series, path: Trajectory
    ) -> float:
        """Fill the proposal and unfold it. Returns the log Hastings ratio but the likelihood."""
        position, proposal, gradient = path.position.flat, path.proposal.flat, path.gradient.flat
        momentum, spread = path.momentum, path.spread
        # A chain would stick where the surrogate is poor, so a few short trajectories avoid it.
        careful = path.judged[0] > 0 and rng.random() < CAREFUL
        count = int(path.length[0]) // (4 if careful else 1) + careful
        step = path.step[0] * (0.6 + 0.6 * rng.random())
        for i in range(position.size):
            proposal[i], momentum[i] = position[i], rng.standard_normal()
        before = vector.dot(position, position) + vector.dot(momentum, momentum)
        for done in range(count + 1):
            forward(prior, path.proposal, path.tape)
            slopes(terms, path.tape, careful)
            backward(prior, path.proposal, path.tape, path.gradient)
            kick = step if 0 < done < count else 0.5 * step
            drift = step if done < count else 0.0
            for i in range(position.size):
                momentum[i] += kick * spread[i] * gradient[i]
                proposal[i] += drift * spread[i] * momentum[i]
        unfold(prior, path.proposal, series)
        after = vector.dot(proposal, proposal) + vector.dot(momentum, momentum)
        return 0.5 * (before - after)

    @pasted
    def iterate(rng: Generator, given: Given, thin: int, trace: Array) -> None:
        """Fill each line of `trace` with the sampler's `memory`, `thin` iterations on."""
        terms, prior, series, path, memory = given
        unfold(prior, path.position, series)
        if math.isnan(path.log_likelihood[0]):
            path.log_likelihood[0] = log_likelihood(terms, series)
        for iteration in range(len(trace) * thin):
            before = surrogate(terms, series)
            rest = leapfrog(rng, terms, prior, series, path)
            error, fit = rest + surrogate(terms, series) - before, log_likelihood(terms, series)
            if accept(rng, rest + fit - path.log_likelihood[0] if path.judged[0] else error):
                vector.copy(path.proposal.flat, path.position.flat)
                path.log_likelihood[0] = fit
                path.accepted[0] += 1
            # The step is tuned on the leapfrog's error alone: no step can mend the surrogate's.
            path.chance[0] = math.exp(min(error, 0.0)) if error > -math.inf else 0.0
            interweave(rng, prior, path.position, series, path.scratch, ROUNDS)
            vector.copy(memory, trace[iteration // thin])

    return iterate
