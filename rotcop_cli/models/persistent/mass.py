"""The momentum on the tape, and how it moves the point: the leapfrog's kicks and drifts."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rotcop_cli.models.persistent.gradient import Tape
from rotcop_cli.numerics import Array, across, lanes, vector
from rotcop_cli.numerics.jit import inline, inner
from rotcop_cli.numerics.lanes import NARROW, WIDTH, store
from rotcop_cli.numerics.lanes import load_narrow as load


class Mass(NamedTuple):
    """A unit of momentum moves the point by `spread` times `mixing` times itself.

    Where it is tied, the momentum is `drawn` plus `mixing` times the `impulse`. Kept in that form,
    it costs one product with a matrix a step, not two. All from `square` on is scratch.
    """

    spread: Array  # by flat coordinate
    tied: Array  # the places on the tape that `mixing` covers; it is the identity elsewhere
    mixing: Array  # float32, flat and symmetric: tied by tied, each padded to `WIDTH`
    square: Array  # of that
    laid_out: Array  # `spread` on the tape, but 0 where it is tied; like the next
    momentum: Array
    of_tied: Array  # `spread` there; this and the rest are padded like `mixing`
    drawn: Array
    impulse: Array
    launched: Array  # `mixing` times `drawn`
    mixed: Array


def make_mass(tape: Tape, tied: Array) -> Mass:
    """The identity. `tied` holds flat coordinates."""
    width = -(-len(tied) // WIDTH) * WIDTH
    lines = map(lanes.aligned, [width * width] * 2 + [tape.point.size] * 2 + [width] * 5)
    mass = Mass(np.ones(len(tape.place)), tape.place[tied], *lines)
    mass.mixing[:: width + 1] = 1
    return mass


@inner
def _add_product(count: int, matrix: Array, x: Array, start: Array, out: Array) -> None:
    """Of the first `count` of x, in two sums, which do not wait for each other."""
    vector.use_widest()
    for i in range(0, start.size, WIDTH):
        even, odd = lanes.load(start, i), lanes.full(np.float32(0))
        for j in range(0, count, 2):
            even = even + x[np.uint64(j)] * lanes.load(matrix, j * start.size + i)
            odd = odd + x[np.uint64(j + 1)] * lanes.load(matrix, (j + 1) * start.size + i)
        store(even + odd, out, i)


@inner
def prepare(mass: Mass, place: Array) -> None:
    """Fill all that follows from `spread` and `mixing`."""
    for i in range(place.size):
        mass.laid_out[place[i]] = mass.spread[i]
    vector.fill(mass.mixed, 0.0)
    for j in range(mass.tied.size):
        mass.of_tied[j], mass.laid_out[mass.tied[j]] = mass.laid_out[mass.tied[j]], 0
        line = j * mass.mixed.size
        _add_product(
            mass.tied.size, mass.mixing, mass.mixing[line:], mass.mixed, mass.square[line:]
        )


@inner
def draw(rng: Generator, mass: Mass, place: Array) -> None:
    for array in (mass.momentum, mass.impulse):  # a divergence may have spoilt the padding
        vector.fill(array, 0.0)
    for i in range(place.size):
        mass.momentum[place[i]] = rng.standard_normal()
    for j in range(mass.tied.size):
        mass.drawn[j], mass.momentum[mass.tied[j]] = mass.momentum[mass.tied[j]], 0
    _add_product(mass.tied.size, mass.mixing, mass.drawn, mass.impulse, mass.launched)


@inline
def move(mass: Mass, point: Array, force: Array, kick: np.float32, drift: np.float32) -> None:
    for j in range(mass.tied.size):
        mass.impulse[j] += kick * mass.of_tied[j] * force[mass.tied[j]]
    for i in range(0, point.size, NARROW):
        spread = load(mass.laid_out, i)
        momentum = load(mass.momentum, i) + kick * spread * load(force, i)
        store(momentum, mass.momentum, i)
        store(load(point, i) + drift * spread * momentum, point, i)
    _add_product(mass.tied.size, mass.square, mass.impulse, mass.launched, mass.mixed)
    for j in range(mass.tied.size):
        point[mass.tied[j]] += drift * mass.of_tied[j] * mass.mixed[j]


@inner
def kinetic_energy(mass: Mass) -> float:
    _add_product(mass.tied.size, mass.mixing, mass.impulse, mass.drawn, mass.mixed)
    energy = 0.0
    for momentum in (mass.momentum, mass.mixed):
        for i in range(0, momentum.size, NARROW):
            energy += 0.5 * across.total(load(momentum, i) * load(momentum, i))
    return energy
