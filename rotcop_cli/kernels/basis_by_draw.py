"""Rows' log densities under each of a pair's draws, which is most of the work of scoring a fit.

A draw gives weight to about a ninth of the basis copulas, so a matrix product would be wasteful.
"""

import numpy as np

from rotcop_cli.copulas.basis import Basis
from rotcop_cli.copulas.basis_densities import densities
from rotcop_cli.copulas.ranges import Ranges
from rotcop_cli.kernels import simd
from rotcop_cli.kernels.simd import WIDTH, load
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import kernel


@kernel
def _add_logs(blocks: Array, lowers: Array, weights: Array, out: Array) -> None:
    """`lowers` (draws, forms) holds the lower grid points' places in a block. The upper follow."""
    vector.use_widest()
    for block in range(len(blocks)):
        values, line = blocks[block], out[block]
        for draw in range(len(lowers)):
            lower = upper = simd.full(np.float32(0))
            for c in range(lowers.shape[1]):
                lower = lower + weights[0, draw, c] * load(values, lowers[draw, c])
                upper = upper + weights[1, draw, c] * load(values, lowers[draw, c] + WIDTH)
            simd.add_to(simd.log(lower + upper), line, draw * WIDTH)


class LogDensities:
    """A sum of log densities over a vine's pairs, for each draw and row."""

    def __init__(self, basis: Basis, draws: int, rows: int) -> None:
        self.basis, self.rows = basis, rows
        self.sums = np.zeros((-(-rows // WIDTH), draws * WIDTH), np.float32)

    def add(self, weight: Array, strength: Array, rows: Array, u: Ranges, v: Ranges) -> None:
        """Add one pair, in the `rows` that have it. The draws are as for `Basis.weights`."""
        basis, (point, up) = self.basis, self.basis.neighbours(strength)
        low, high = (x[basis.part[basis.form_of]] for x in (point.min(0), point.max(0) + 1))
        used = (low <= basis.point_of) & (high >= basis.point_of)
        found = np.ones((used.sum(), WIDTH * len(self.sums)), np.float32)
        places = rows if len(rows) < self.rows else slice(self.rows)
        found[:, places] = densities(basis, u, v, used, np.float32)
        blocks = found.reshape(len(found), -1, WIDTH).swapaxes(0, 1).reshape(len(self.sums), -1)
        origin = (np.cumsum(used) - used - low)[basis.first_copula[:-1]]  # of each form's grid
        weights = np.empty((2, *weight.shape), np.float32)
        weights[1] = weight * up.take(basis.part, axis=1)
        weights[0] = weight * (1 - up).take(basis.part, axis=1)
        _add_logs(blocks, WIDTH * (origin + point.take(basis.part, axis=1)), weights, self.sums)

    def total(self) -> Array:
        """The sums, as (draws, rows)."""
        by_row = self.sums.reshape(len(self.sums), -1, WIDTH).swapaxes(1, 2).astype(float, "C")
        return by_row.reshape(-1, by_row.shape[2])[: self.rows].T
