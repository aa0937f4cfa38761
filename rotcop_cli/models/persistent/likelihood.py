"""The persistent model's likelihood of its series: K log weights, then K for the thetas.

The table of densities is the surrogate. It is cheap, and gives a gradient for any family.
"""

from typing import NamedTuple

import numpy as np

from rotcop_cli.copulas import mixture
from rotcop_cli.copulas.table import Blend, Table, blend, blocks, node_gap, sum_others, width
from rotcop_cli.models.persistent.gradient import Tape
from rotcop_cli.models.persistent.latent import Series
from rotcop_cli.models.rotations.cache import Cache, refresh
from rotcop_cli.models.rotations.problem import Data
from rotcop_cli.numerics import Array, across, lanes, vector
from rotcop_cli.numerics.jit import inline, inner, interleaved
from rotcop_cli.numerics.pointers import Pointer


class Terms(NamedTuple):
    data: Data
    cache: Cache
    excess_max: float
    pi: Array  # (T, K) scratch, like the next
    excess: Array
    scratch: Array  # (2, rows in a step)


@interleaved
def _normalise(terms: Terms) -> None:
    """`pi` and `excess` come holding their series' values."""
    pi, excess = terms.pi, terms.excess
    for i in range(pi.size):
        pi.flat[i], power = vector.exp(pi.flat[i]), vector.exp(excess.flat[i])
        excess.flat[i] = power / (1.0 + power / terms.excess_max)
    for t in range(len(pi)):
        inverse = 1.0 / vector.total(pi[t])
        for k in range(pi.shape[1]):
            pi[t, k] *= inverse


@inner
def log_likelihood(terms: Terms, series: Series, true: bool) -> float:
    steps, components = terms.pi.shape
    for t in range(steps):
        for k in range(components):
            terms.pi[t, k], terms.excess[t, k] = series.value[k, t], series.value[components + k, t]
    _normalise(terms)
    if not true:
        return refresh(terms.cache, terms.pi, terms.excess)
    rows, starts, codes = terms.data
    return mixture.log_likelihood(rows, starts, codes, terms.pi, terms.excess, terms.scratch)


@inline
def _sums(table: Table, t: int, part: Blend, inverse: Array) -> tuple[np.float32, np.float32]:
    """Of the blend's two lines, each times `inverse`."""
    left = right = lanes.full(np.float32(0))
    for i in blocks(table, t):
        left = left + lanes.load(inverse, i) * lanes.load(table.values, part.left + i)
        right = right + lanes.load(inverse, i) * lanes.load(table.values, part.right + i)
    return across.total(left), across.total(right)


@inner
def slopes(to_terms: Pointer[Terms], to_tape: Pointer[Tape], careful: bool) -> None:
    """Always of the table, which is close everywhere."""
    terms, tape = to_terms[0], to_tape[0]
    table, components = terms.cache.table, terms.cache.table.components
    apart = tape.width
    for t in range(table.sizes.size):
        value = tape.value[tape.start + t :]
        for k in range(components):
            terms.pi[t, k], terms.excess[t, k] = value[k * apart], value[(components + k) * apart]
    _normalise(terms)
    for t in range(table.sizes.size):
        pi, excess, inverse = terms.pi[t], terms.excess[t], terms.cache.line[: width(table, t)]
        slope = tape.slope[tape.start + t :]
        sum_others(table, t, pi, excess, components, components, inverse)
        for i in blocks(table, t):
            lanes.store(np.float32(1) / lanes.load(inverse, i), inverse, i)
        for k in range(components):
            part = blend(table, t, k, pi[k], excess[k])
            left, right = _sums(table, t, part, inverse)
            stretch = excess[k] * (1.0 - excess[k] / terms.excess_max) / node_gap(table, excess[k])
            held = part.left_share * left + part.right_share * right
            slope[k * apart] = held - pi[k] * inverse.size
            slope[(components + k) * apart] = pi[k] * (right - left) * stretch
