"""The table of densities, with what one chain keeps beside it."""

from typing import NamedTuple

import numpy as np

from rotcop_cli.copulas.table import Table, step_log_likelihood
from rotcop_cli.numerics import Array, lanes
from rotcop_cli.numerics.jit import inner, pasted


class Cache(NamedTuple):
    table: Table
    fit: Array  # (T,) each step's log likelihood by the table; a move that changes it updates it
    line: Array  # (the widest step,) scratch
    rests: Array  # (padded rows,) scratch


def make_cache(table: Table) -> Cache:
    line, rests = lanes.aligned(np.diff(table.starts).max()), lanes.aligned(table.starts[-1])
    return Cache(table, np.zeros(len(table.sizes)), line, rests)


@pasted
def rest_of(cache: Cache, t: int) -> Array:
    """Room for step t's `sum_others`, where a move needs that of all steps at once."""
    return cache.rests[np.uint64(cache.table.starts[t]) :]


@inner
def refresh(cache: Cache, pi: Array, excess: Array) -> float:
    """Recompute `cache.fit`, and sum it."""
    total = 0.0
    for t in range(cache.fit.size):
        cache.fit[t] = step_log_likelihood(cache.table, t, pi[t], excess[t], cache.line)
        total += cache.fit[t]
    return total
