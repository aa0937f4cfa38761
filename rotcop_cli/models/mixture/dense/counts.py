"""How many of a step's rows each corner holds, given pi and theta."""

import numpy as np
from numpy.random import Generator

from rotcop_cli.copulas.table import blend, blocks, plus, sum_others, width
from rotcop_cli.models.mixture.state import State
from rotcop_cli.models.rotations.cache import Cache
from rotcop_cli.numerics import lanes
from rotcop_cli.numerics.jit import inner


@inner
def draw_counts(rng: Generator, cache: Cache, state: State) -> None:
    """Allocate a step's rows all at once, corner by corner, keeping only the counts."""
    table, components = cache.table, cache.table.components
    for t in range(table.sizes.size):
        unplaced, pi, excess = table.sizes[t], state.pi[t], state.excess[t]
        left = cache.line[: width(table, t)]
        sum_others(table, t, pi, excess, components, components, left)
        for i in range(unplaced):
            left[i] *= np.float32(-rng.random())
        for i in range(unplaced, left.size):
            left[i] = 1.0
        heaviest = 0
        for k in range(components):
            heaviest = k if pi[k] > pi[heaviest] else heaviest
        for k in range(components):
            if k != heaviest:  # it comes last, and so takes any row that rounding leaves over
                part, remaining = blend(table, t, k, pi[k], excess[k]), np.int32(0)
                for i in blocks(table, t):
                    lanes.store(plus(lanes.load(left, i), table, part, i), left, i)
                for i in range(left.size):
                    remaining = np.int32(remaining + (left[i] <= 0))
                state.counts[t, k], unplaced = unplaced - remaining, remaining
        state.counts[t, heaviest] = unplaced
