"""The warm-up: when the mass is estimated, and how the step size and the duration are set."""

import math
from collections.abc import Sequence

import numpy as np

from rotcop_cli.mcmc.hmc.transition import State
from rotcop_cli.numerics import Array

WINDOWS = (0.07, 0.15, 0.35, 0.55, 0.85)  # the shares of the warm-up after which the mass is set
SETTLED, EXACT = WINDOWS[
    2:4
]  # from these on, the chains share a region; the true likelihood judges
EARLY_STEPS, MOST_STEPS = 16, 500  # in a trajectory, before the chains have settled and after
# Of a trajectory, once the mass has made the spread about 1 in every direction.
FIRST_DURATION, LONGEST_DURATION = 3.2, 7.0
# From a distant start, a chain would crawl down the steep likelihood of many rows. So that is first
# tempered to the worth of a few rows, and grows to the whole over a share of the warm-up.
FIRST_ROWS, TEMPERED_SHARE = 50, 0.25
_SHORT_STEP, _SMALL_ERROR = 0.3, 0.4  # a step size in one dimension; a chance of acceptance
_USUAL_TIME = 1.8  # the longest autocorrelation time that a good duration leaves


def window_ends(warmup: int) -> list[int]:
    return sorted({int(share * warmup) for share in WINDOWS} | {warmup})


def set_step_size(state: State, step_size: float, most_steps: int = MOST_STEPS) -> None:
    """Set it, and the number of steps that then make up a trajectory's duration."""
    own = state.scalars[0]
    own["step_size"] = min(max(step_size, 1e-5), 1.0)
    own["steps"] = int(min((own["duration"] or FIRST_DURATION) / own["step_size"], most_steps))


def adapt(state: State, acceptance: float, rows: float, done: int, warmup: int) -> None:
    """After an iteration, move the step size towards a rate of `acceptance`, and cool a little."""
    own, gain = state.scalars[0], 0.6 * min(1.0, 0.1 + 2 * (1 - done / warmup))
    # Some error remains at any step size. So once steps are short, only a large one shortens them.
    short = own["step_size"] < _SHORT_STEP * state.point.size**-0.25
    chance = 1.0 if short and own["chance"] > _SMALL_ERROR else own["chance"]
    step_size = own["step_size"] * math.exp(gain * (chance - acceptance))
    first_power = min(FIRST_ROWS / (rows + 1), 1.0)
    if done == 1:
        step_size /= math.sqrt(first_power)
    set_step_size(state, step_size, EARLY_STEPS if done < SETTLED * warmup else MOST_STEPS)
    own["temperature"] = first_power ** max(1 - done / (TEMPERED_SHARE * warmup), 0)
    own["exact"], own["adapting"] = done >= EXACT * warmup, done < warmup


def finish(states: Sequence[State], draws: Array, apart: int) -> None:
    """Give all chains one step size and one duration.

    `draws` (chains, draws, quantities) lie so many iterations `apart`. The slowest quantities move
    as a random walk does, whose autocorrelation time falls with the square of the duration.
    """
    duration = states[0].scalars["duration"][0] or FIRST_DURATION
    if draws.shape[1] >= 10 and not states[0].scalars["duration"][0]:
        jumps = np.mean(np.diff(draws, axis=1) ** 2, axis=(0, 1))
        slowest = max(np.quantile(4 * draws.var(axis=(0, 1)) / (jumps + 1e-12) - 1, 0.98), 1)
        slowest += (apart - 1) * (slowest - 1)
        duration = min(duration * math.sqrt(max(slowest / _USUAL_TIME, 1)), LONGEST_DURATION)
    sizes = np.array([state.scalars["step_size"][0] for state in states])
    common = sizes[0] * math.exp(np.log(sizes / sizes[0]).mean())  # exact if all are equal
    for state in states:
        state.scalars["duration"] = duration
        set_step_size(state, common)
