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


def log_densities(basis: Basis, weight: Array, strength: Array, u: Ranges, v: Ranges) -> Array:
    """(draws, rows) the log mean densities, where the draws are as for `Basis.weights`."""
    (point, up), rows = basis.neighbours(strength), len(u.lower)
    low, high = (x[basis.part[basis.form_of]] for x in (point.min(0), point.max(0) + 1))
    used, count = (low <= basis.point_of) & (high >= basis.point_of), max(-(-rows // WIDTH), 1)
    found = np.ones((used.sum(), WIDTH * count), np.float32)
    found[:, :rows] = densities(basis, u, v, used, np.float32)
    blocks = found.reshape(len(found), count, WIDTH).swapaxes(0, 1).reshape(count, -1)
    origin = (np.cumsum(used) - used - low)[basis.first_copula[:-1]]  # of each form's grid
    weights = np.empty((2, *weight.shape), np.float32)
    weights[1] = weight * up.take(basis.part, axis=1)
    weights[0] = weight * (1 - up).take(basis.part, axis=1)
    logs = np.zeros((count, len(weight) * WIDTH), np.float32)
    _add_logs(blocks, WIDTH * (origin + point.take(basis.part, axis=1)), weights, logs)
    by_row = logs.reshape(count, -1, WIDTH).swapaxes(1, 2).astype(float, "C")
    return by_row.reshape(count * WIDTH, -1)[:rows].T
