"""Each corner's density for every row at the current theta, from the table."""

from typing import NamedTuple

import numpy as np

from rotcop_cli.copulas.table import Table
from rotcop_cli.numerics import Array, single, vector
from rotcop_cli.numerics.jit import inner


class Cache(NamedTuple):
    table: Table
    f: Array  # (K, padded rows)
    spare: Array  # (padded rows,) scratch
    lines: Array  # (3, the widest step) scratch


def make_cache(table: Table) -> Cache:
    rows, widest = table.starts[-1], np.diff(table.starts).max()
    shapes = ((table.components, rows), rows, (3, widest))
    return Cache(table, *(np.zeros(shape, np.float32) for shape in shapes))


@inner
def sum_others(f: Array, lo: int, pi: Array, j: int, k: int, out: Array) -> None:
    """The mixture density without corners j and k. Subtracting them instead would cancel."""
    vector.fill(out, 0.0)
    for other in range(pi.size):
        if other != j and other != k:
            single.add_scaled(pi[other], f[other, lo:], out)


@inner
def cached_log_likelihood(cache: Cache, pi: Array) -> float:
    total, starts = 0.0, cache.table.starts
    for t in range(len(pi)):
        mix = cache.lines[0, : starts[t + 1] - starts[t]]
        sum_others(cache.f, starts[t], pi[t], len(cache.f), len(cache.f), mix)
        total += single.sum_log(mix, 0.0, mix, 0.0, mix)
    return total
