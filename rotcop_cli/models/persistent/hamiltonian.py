"""Hamiltonian Monte Carlo on latent series, for any likelihood of them.

A leapfrog step preserves volume and is reversible under any force. So the gradient may come from a
cheap surrogate of the likelihood, as long as the true one judges the end point.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from rotcop_cli.models.persistent.gradient import (
    KNEE,
    Tape,
    backward,
    forward,
    log_stretch,
    softplus,
)
from rotcop_cli.models.persistent.interweave import interweave
from rotcop_cli.models.persistent.latent import PERSISTENCE, Normals, Series, unfold
from rotcop_cli.models.persistent.mass import Mass, draw, kinetic_energy, move, prepare
from rotcop_cli.models.persistent.series import SeriesPrior
from rotcop_cli.models.persistent.whitening import log_jacobian
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner
from rotcop_cli.numerics.pointers import Pointer, pointer
from rotcop_cli.numerics.random import accept

# Most of a leapfrog's error in energy arises where it starts and stops, as its orbits differ a
# little in shape from the true ones. Shorter steps there ease it on and off them. These kicks and
# drifts, counted from either end, minimise that error for oscillators of 0 to 1.4 radians a step.
KICKS, DRIFTS = (0.238, 0.838, 0.987, 1.0), (0.619, 0.944, 1.0)
FEWEST_STEPS = 4
# In a funnel's neck the usual steps diverge, and a chain would stick. Some trajectories take less.
WARY_SHARE, WARY_STEP = 0.1, 0.4


class Trajectory(NamedTuple):
    position: Normals
    proposal: Normals
    mass: Mass
    tape: Tape
    scratch: Array  # (T,)
    step: Array  # (1,) like the rest
    length: Array  # in leapfrog steps, on average
    judged: Array  # by the true likelihood: 1, but for the start of the warm-up
    heat: Array  # the surrogate's power while nothing is `judged`
    tuning: Array  # 1 while `chance` is wanted
    careful: Array  # the share of trajectories that follow the true gradient
    log_likelihood: Array  # at the position; NaN until it is known
    chance: Array  # of accepting the last trajectory, had the surrogate been the truth
    accepted: Array  # in this batch


Given = tuple[Any, SeriesPrior, Series, Trajectory, Array]


@inner
def _scale(x: Array, factor: float) -> None:
    for i in range(x.size):
        x[i] *= factor


@inner
def plan(rng: Generator, path: Trajectory) -> tuple[bool, int, float]:
    """Whether the next trajectory follows the true gradient, how many steps it has, and how long.

    A chain would stick where the surrogate is poor, so a few short trajectories do without it.
    Lengths vary widely: half a period would turn a value round, and leave its size alone.
    """
    careful = path.judged[0] > 0 and rng.random() < path.careful[0]
    length = path.length[0] * (0.3 + 1.4 * rng.random()) * (0.25 if careful else 1.0)
    step = path.step[0] * (0.6 + 0.6 * rng.random())
    if careful or rng.random() < WARY_SHARE:
        step *= WARY_STEP
    return careful, max(int(length) + 1, FEWEST_STEPS), step


@inner
def eased(step: float, done: int, count: int) -> tuple[np.float32, np.float32]:
    """The next kick and drift. They read the same backwards, so the trajectory is reversible."""
    kick = KICKS[min(done, count - done, len(KICKS) - 1)]
    drift = DRIFTS[min(done, count - done - 1, len(DRIFTS) - 1)] if done < count else 0.0
    return np.float32(step * kick), np.float32(step * drift)


@inner
def _energy(mass: Mass, at: Normals) -> float:
    """All but the likelihood's, with the scales' coordinates free."""
    energy = 0.5 * vector.dot(at.flat, at.flat) + kinetic_energy(mass)
    for group in range(len(at.shared)):
        for i in range(PERSISTENCE):
            energy -= log_stretch(at.shared[group, i])
    return energy


@inner
def _depart(at: Normals, place: Array, point: Array) -> None:
    """Put the position on the tape."""
    vector.fill(point, 0.0)  # a divergence may have spoilt the padding
    for i in range(place.size):
        point[place[i]] = at.flat[i]
    for group in range(len(at.shared)):
        for i in range(PERSISTENCE):
            scale = at.shared[group, i]
            point[place[at.own.size + 3 * group + i]] = scale + KNEE * log_stretch(scale)


@inner
def _arrive(path: Trajectory) -> None:
    """Take the proposal off the tape."""
    at, normal = path.proposal, path.tape.whitening.normal
    for i, place in enumerate(path.tape.place):
        at.flat[i] = normal[place] if place < normal.size else path.tape.point[place]
    for group in range(len(at.shared)):
        for i in range(PERSISTENCE):
            at.shared[group, i] = softplus(at.shared[group, i])


def make_iterate(
    slopes: Callable[[Pointer[Any], Pointer[Tape], bool], None],
    log_likelihood: Callable[[Any, Series, bool], float],
) -> Callable[..., None]:
    """The loop, for a kernel to call. Passing it functions instead would defeat the cache.

    Both are compiled, and take the likelihood's own terms first. `slopes` fills the tape's `slope`.
    Their last argument asks for the true likelihood; otherwise they give the surrogate.
    """

    @inner
    def find_force(pointers: tuple[Any, Any, Any], heat: float, first: bool, careful: bool) -> None:
        terms, prior, tape = pointers
        forward(prior, tape, first)
        slopes(terms, tape, careful)
        if heat < 1:
            _scale(tape[0].slope, heat)
            _scale(tape[0].on_constant, heat)
        backward(prior, tape)

    @inner
    def iterate(rng: Generator, given: Given, thin: int, trace: Array) -> None:
        """Fill each line of `trace` with the sampler's `memory`, `thin` iterations on.

        With a `thin` of 0, only put the position and its gradient on the tape.
        """
        vector.use_widest()
        terms, prior, series, path, memory = given
        mass, tape, true, tuning = path.mass, path.tape, path.judged[0] > 0, path.tuning[0] > 0
        pointers, heat = (pointer(terms), pointer(prior), pointer(tape)), path.heat[0]
        unfold(prior, path.position, series)
        if thin == 0:
            _depart(path.position, tape.place, tape.point)
            find_force(pointers, heat, thin == 0, thin > 0)  # literals would each compile it again
            return
        prepare(mass, tape.place)
        if true and math.isnan(path.log_likelihood[0]):
            path.log_likelihood[0] = log_likelihood(terms, series, true)
        for iteration in range(len(trace) * thin):
            careful, count, step = plan(rng, path)
            before = log_likelihood(terms, series, not tuning) if tuning else 0.0
            _depart(path.position, tape.place, tape.point)
            draw(rng, mass, tape.place)
            gain, rounding = _energy(mass, path.position), 0.0
            for done in range(count + 1):
                find_force(pointers, heat, done == 0, careful)
                if done in (0, count):
                    gain += log_jacobian(tape.whitening) * (1 if done else -1)
                    rounding += tape.rounding[0] * (1 if done else -1)
                kick, drift = eased(step, done, count)
                move(mass, tape.point, tape.force, kick, drift)
            _arrive(path)
            gain -= _energy(mass, path.proposal)
            unfold(prior, path.proposal, series)
            after = log_likelihood(terms, series, not tuning) if tuning else 0.0
            error = gain + heat * (after - before + rounding)
            fit = log_likelihood(terms, series, true) if true else math.nan
            if accept(rng, gain + fit - path.log_likelihood[0] if true else error):
                vector.copy(path.proposal.flat, path.position.flat)
                path.log_likelihood[0] = fit
                path.accepted[0] += 1
            # The step is tuned on the leapfrog's error alone: no step can mend the others.
            path.chance[0] = math.exp(min(error, 0.0)) if error > -math.inf else 0.0
            interweave(rng, prior, path.position, series, path.scratch)
            vector.copy(memory, trace[iteration // thin])

    return iterate
