"""Rows' log densities under each of a pair's draws, which is most of the work of scoring a fit.

A draw gives weight to about a ninth of the basis copulas, so a matrix product would be wasteful.
"""

import numpy as np

from rotcop_cli.copulas.ranges import Ranges
from rotcop_cli.models.flexible import basis
from rotcop_cli.models.flexible.prior import PART
from rotcop_cli.numerics import Array, lanes, vector
from rotcop_cli.numerics.jit import kernel
from rotcop_cli.numerics.lanes import WIDTH, load


@kernel
def _add_logs(blocks: Array, lowers: Array, weights: Array, out: Array) -> None:
    """`lowers` (draws, components) holds places in a block; the upper rung follows each."""
    vector.use_widest()
    for block in range(len(blocks)):
        values, line = blocks[block], out[block]
        for draw in range(len(lowers)):
            lower = upper = lanes.full(np.float32(0))
            for c in range(len(PART)):
                lower = lower + weights[0, draw, c] * load(values, lowers[draw, c])
                upper = upper + weights[1, draw, c] * load(values, lowers[draw, c] + WIDTH)
            lanes.add_to(lanes.log(lower + upper), line, draw * WIDTH)


class LogDensities:
    """A sum over pairs, for each draw and row."""

    def __init__(self, draws: int, rows: int) -> None:
        self.rows, self.sums = rows, np.zeros((-(-rows // WIDTH), draws * WIDTH), np.float32)

    def add(self, pi: Array, strength: Array, rows: Array, u: Ranges, v: Ranges) -> None:
        """One pair's, as `basis.rungs` takes its draws, in those rows that have it."""
        rung, up = basis.ladders(strength)
        low, high = (x[basis.PART_OF] for x in (rung.min(axis=0), rung.max(axis=0) + 1))
        used = (low <= basis.RUNG_OF) & (high >= basis.RUNG_OF)
        found = np.ones((used.sum(), WIDTH * len(self.sums)), np.float32)
        found[:, rows if len(rows) < self.rows else slice(self.rows)] = basis.densities(
            u, v, used, np.float32
        )
        blocks = found.reshape(len(found), -1, WIDTH).swapaxes(0, 1).reshape(len(self.sums), -1)
        bottom = (np.cumsum(used) - used - low)[basis.FIRST[:-1]]  # were rung 0 there
        weights = np.empty((2, *pi.shape), np.float32)
        weights[1] = pi * up.take(PART, axis=1)
        weights[0] = pi * (1 - up).take(PART, axis=1)
        _add_logs(blocks, WIDTH * (bottom + rung.take(PART, axis=1)), weights, self.sums)

    def total(self) -> Array:
        """(draws, rows)."""
        by_row = self.sums.reshape(len(self.sums), -1, WIDTH).swapaxes(1, 2).astype(float, "C")
        return by_row.reshape(-1, by_row.shape[2])[: self.rows].T
