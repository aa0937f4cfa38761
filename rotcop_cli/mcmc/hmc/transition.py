"""One transition of Hamiltonian Monte Carlo: draw a momentum, integrate, and accept or reject.

A leapfrog step preserves volume and is reversible under any force. So the gradient may come from a
cheap surrogate of the likelihood, as long as the true one judges the proposal.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from rotcop_cli.mcmc.hmc.mass import Mass, draw_momentum, find_velocity, unit_mass
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import FALSE, inner, pasted
from rotcop_cli.numerics.random import accept

# Most of a leapfrog's error in energy arises where it starts and stops, and shorter steps there
# remove much of it. These are the sizes of the kicks and drifts, counted from either end. They
# minimise the error for oscillators that turn by 0 to 1.4 radians a step.
KICKS, DRIFTS = (0.238, 0.838, 0.987, 1.0), (0.619, 0.944, 1.0)
FEWEST_STEPS = 4
# In a funnel's neck the usual steps diverge, so a share of the trajectories take shorter ones.
SHORT_STEP_SHARE, SHORT_STEP = 0.1, 0.4

# The numbers that a chain keeps beside its position and its mass.
SCALARS = np.dtype(
    [
        ("step_size", float),
        ("steps", float),  # the mean number in a trajectory
        ("duration", float),  # the mean step size times steps; 0 until the warm-up has set it
        ("exact_share", float),  # the share of trajectories that follow the true gradient
        ("exact", bool),  # whether the true likelihood judges; false early in the warm-up
        ("temperature", float),  # the surrogate likelihood's power while `exact` is false
        ("adapting", bool),  # whether `chance` is wanted
        ("chance", float),  # of accepting the last proposal, had the surrogate been the truth
        ("log_likelihood", float),  # the true one at the position; NaN until it is known
        ("accepted", float),  # proposals, since this was last reset
    ],
    align=True,
)


class State(NamedTuple):
    """One chain's. All after `point` is scratch, and like it is (coordinates,)."""

    scalars: Array  # (1,) of `SCALARS`
    mass: Mass
    point: Array
    proposal: Array
    momentum: Array
    velocity: Array
    force: Array


def make_state(coordinates: int, dense: int, step_size: float, steps: int) -> State:
    """With a unit mass, of which the first `dense` coordinates may later be correlated."""
    scalars = np.array([(step_size, steps, 0, 0, True, 1, False, 0, math.nan, 0)], SCALARS)
    return State(scalars, unit_mass(coordinates, dense), *np.zeros((5, coordinates)))


@inner
def kick_and_drift(step_size: float, done: int, steps: int) -> tuple[float, float]:
    """The next two sizes. Their sequence reads the same backwards, so trajectories reverse."""
    kick = KICKS[min(done, steps - done, len(KICKS) - 1)]
    drift = DRIFTS[min(done, steps - done - 1, len(DRIFTS) - 1)] if done < steps else 0.0
    return step_size * kick, step_size * drift


@inner
def _plan_trajectory(rng: Generator, own: Any) -> tuple[bool, int, float]:
    """Whether the next trajectory follows the true gradient, its steps, and their size.

    A chain would stick where the surrogate is poor, so a few short trajectories do without it.
    Lengths vary widely, since half a period would change a value's sign but not its size.
    """
    exact_gradient = own.exact and rng.random() < own.exact_share
    steps = own.steps * (0.3 + 1.4 * rng.random()) * (0.25 if exact_gradient else 1.0)
    step_size = own.step_size * (0.6 + 0.6 * rng.random())
    if exact_gradient or rng.random() < SHORT_STEP_SHARE:
        step_size *= SHORT_STEP
    return exact_gradient, max(int(steps) + 1, FEWEST_STEPS), step_size


def make_transition(
    log_prior: Callable[[Any, Array], float],
    log_likelihood: Callable[[Any, Array, bool], float],
    gradient: Callable[[Any, Array, bool, float, Array], None],
) -> Callable[[Generator, Any, State], None]:
    """The compiled transition for one target. Passing it functions would defeat numba's cache.

    The three functions are compiled, and take the target's own data and then a point. The boolean
    asks for the true likelihood rather than the surrogate. `gradient` raises the likelihood to a
    power, and fills its last argument with the gradient of the log posterior.
    """

    @pasted
    def transition(rng: Generator, target: Any, state: State) -> None:
        vector.use_widest()
        scalars, mass, point, proposal, momentum, velocity, force = state
        own = scalars[0]
        exact = own.exact
        if exact and math.isnan(own.log_likelihood):
            own.log_likelihood = log_likelihood(target, point, exact)
        exact_gradient, steps, step_size = _plan_trajectory(rng, own)
        gain = draw_momentum(rng, mass, momentum, velocity) - log_prior(target, point)

        vector.copy(point, proposal)
        for done in range(steps + 1):
            kick, drift = kick_and_drift(step_size, done, steps)
            gradient(target, proposal, exact_gradient, own.temperature, force)
            vector.add_scaled(kick, force, momentum)
            find_velocity(mass, momentum, velocity)
            vector.add_scaled(drift, velocity, proposal)
        gain += log_prior(target, proposal) - 0.5 * vector.dot(momentum, velocity)

        # The step size adapts to the integrator's error alone. No step can mend the surrogate's.
        surrogate_gain = gain
        if own.adapting:
            surrogate_gain += own.temperature * log_likelihood(target, proposal, FALSE)
            surrogate_gain -= own.temperature * log_likelihood(target, point, FALSE)
            own.chance = math.exp(min(surrogate_gain, 0.0)) if surrogate_gain > -math.inf else 0.0
        proposed = log_likelihood(target, proposal, exact) if exact else math.nan
        if accept(rng, gain + proposed - own.log_likelihood if exact else surrogate_gain):
            vector.copy(proposal, point)
            own.log_likelihood = proposed
            own.accepted += 1

    return transition
