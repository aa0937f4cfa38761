"""Log densities tabulated over theta, so that proposals cost an interpolation, for any family.

Nothing here decides a posterior: every sampler that reads the table ends each iteration with a
Metropolis-Hastings test against the true densities.
"""

import math
from typing import NamedTuple

import numpy as np

from rotcop_cli.copulas.density import Rows, log_densities
from rotcop_cli.numerics import Array, single
from rotcop_cli.numerics.jit import inline, interleaved

LOWEST = -8.5  # the first node, in log excess; below it a copula is as good as independence
_HEADROOM = 60.0  # a row's largest log density is shifted here, to use the range of float32


class Table(NamedTuple):
    """Each step's rows are padded to a width, with rows whose density is 1 in every corner."""

    values: Array  # float32, flat: by step, corner, node and row
    starts: Array  # (T + 1,) of the padded steps
    sizes: Array  # (T,) true rows
    components: int
    nodes: int
    spacing: float


def spacing_for(rows: int) -> float:
    """Of the nodes. Errors add up over rows, so more rows need a finer table."""
    return 0.3 * min(1.0, 7000 / max(rows, 1)) ** (1 / 6)


def nodes_for(excess_max: float, spacing: float) -> int:
    return 4 + math.ceil(max(math.log(excess_max) - LOWEST, 0) / spacing)


def tabulate(rows: Rows, starts: Array, codes: Array, excess_max: float, spacing: float) -> Table:
    sizes = np.diff(starts)
    padded = np.r_[0, np.cumsum(-(-sizes // single.LANES) * single.LANES)]
    nodes = nodes_for(excess_max, spacing)
    excess, lines = np.exp(LOWEST + spacing * np.arange(nodes)), len(codes) * nodes
    values = np.zeros(lines * padded[-1], np.float32)
    for t in np.flatnonzero(sizes):
        block = values[lines * padded[t] : lines * padded[t + 1]].reshape(len(codes), nodes, -1)
        logs = np.empty((len(codes), nodes, sizes[t]), np.float32)
        for k, corner in enumerate(codes):
            logs[k] = log_densities(rows, corner, starts[t], sizes[t], excess)
        block[:, :, : sizes[t]] = logs - logs.max(axis=(0, 1)) + _HEADROOM
    return Table(values, padded, sizes, len(codes), nodes, spacing)


@inline
def _nodes_around(
    table: Table, t: int, k: int, log_excess: float
) -> tuple[Array, Array, Array, Array, float]:
    """Four neighbouring lines, and the place between the middle two, from 0 to 1."""
    place = (log_excess - LOWEST) / table.spacing
    place = min(place, table.nodes - 2.001) if place > 1.0 else 1.0
    node, width = int(place), table.starts[t + 1] - table.starts[t]
    first = (table.starts[t] * table.components + k * width) * table.nodes + (node - 1) * width
    y = table.values[first:]
    return y, y[width:], y[2 * width :], y[3 * width :], place - node


@interleaved
def approximate(table: Table, t: int, k: int, log_excess: float, out: Array) -> None:
    """Corner k's densities in step t, up to a factor for each row, by cubic interpolation."""
    y0, y1, y2, y3, s = _nodes_around(table, t, k, log_excess)
    w0, w1 = np.float32(-s * (s - 1) * (s - 2) / 6), np.float32((s * s - 1) * (s - 2) / 2)
    w2, w3 = np.float32(-s * (s + 1) * (s - 2) / 2), np.float32(s * (s * s - 1) / 6)
    for i in range(out.size):
        out[i] = single.exp(w0 * y0[i] + w1 * y1[i] + w2 * y2[i] + w3 * y3[i])


@interleaved
def growth(table: Table, t: int, k: int, log_excess: float, f: Array, out: Array) -> None:
    """The derivative in `log_excess` of the densities `f` that `approximate` gave."""
    y0, y1, y2, y3, s = _nodes_around(table, t, k, log_excess)
    unit = (log_excess > LOWEST + table.spacing) / table.spacing
    w0 = np.float32(-unit * (3 * s * s - 6 * s + 2) / 6)
    w2 = np.float32(-unit * (3 * s * s - 2 * s - 2) / 2)
    w3 = np.float32(unit * (3 * s * s - 1) / 6)
    for i in range(out.size):
        out[i] = f[i] * (w0 * (y0[i] - y1[i]) + w2 * (y2[i] - y1[i]) + w3 * (y3[i] - y1[i]))
