"""Tilt a copula's cell masses by a smooth function, and make its margins uniform again.

The function is a weighted sum of features, each the product of a curve in the first variable and
one in the second. It is added to the log of each cell's mass. Iterative proportional fitting then
scales the rows and the columns, which leaves every odds ratio as the tilt made it.

Masses are in single precision. Their first axis is the draws', but in memory the draws lie
innermost, so that all of them are fitted at once.
"""

import numpy as np
from scipy import sparse

from rotcop_cli.copulas.ranges import Ranges
from rotcop_cli.models.flexible.checkerboard import nodes
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import kernel

_MOST_SWEEPS = 2000
_STEEPEST = 30.0  # the most that a tilt adds to a log mass, or takes from it


@kernel
def _balance(masses: Array, widths: Array, tolerance: float, work: Array) -> None:
    """Scale masses (cells, cells, draws) in place. `work` is (3, cells, draws), filled with 1."""
    vector.use_widest()
    of_rows, of_columns, sums = work[0], work[1], work[2]
    cells, draws = of_rows.shape
    for _ in range(_MOST_SWEEPS):
        for i in range(cells):
            vector.fill(sums[i], 0.0)
        for i in range(cells):
            vector.fill(of_rows[i], 0.0)
            for j in range(cells):
                vector.add_products(masses[i, j], of_columns[j], of_rows[i])
            for d in range(draws):
                of_rows[i, d] = widths[i] / of_rows[i, d]
            for j in range(cells):
                vector.add_products(masses[i, j], of_rows[i], sums[j])
        balanced = True
        for j in range(cells):
            for d in range(draws):
                balanced &= abs(sums[j, d] * of_columns[j, d] - widths[j]) < tolerance * widths[j]
                of_columns[j, d] = widths[j] / sums[j, d]
        if balanced:
            break
    for i in range(cells):
        for j in range(cells):
            for d in range(draws):
                masses[i, j, d] *= of_rows[i, d] * of_columns[j, d]


def balanced(masses: Array, tolerance: float) -> Array:
    """Positive masses (draws, cells, cells), with rows and columns scaled to uniform margins.

    The argument may be overwritten. No margin is left with a relative error above `tolerance`.
    """
    masses = np.ascontiguousarray(masses.transpose(1, 2, 0), np.float32)
    widths = np.diff(nodes(len(masses))).astype(np.float32)
    _balance(masses, widths, tolerance, np.ones((3, *masses.shape[1:]), np.float32))
    return masses.transpose(2, 0, 1)


def tilted(base: Array, curves: Array, coefficients: Array, tolerance: float = 1e-5) -> Array:
    """(draws, cells, cells) the masses `base`, under each draw of coefficients (draws, features).

    `curves` (2, cells, features) holds each feature's two curves. Each draw may have its own base.
    """
    first, second = curves.astype(np.float32)
    features = (first[:, None] * second).reshape(-1, first.shape[1])
    logs = features @ coefficients.T.astype(np.float32)
    factors = np.exp(logs.clip(-_STEEPEST, _STEEPEST, out=logs), out=logs)
    masses = factors.T.reshape(-1, len(first), len(second))
    masses *= base.astype(np.float32)
    return balanced(masses, tolerance)


def overlaps(x: Ranges, cells: int) -> Array:
    """(rows, cells) the share of each range that lies in each cell. A point lies in just one."""
    below = (nodes(cells)[1:-1] - x.lower[:, None]) / np.maximum(x.width, 1e-300)[:, None]
    return np.diff(below.clip(0, 1), prepend=0, append=1)


def density_weights(u: Ranges, v: Ranges, cells: int) -> sparse.csr_array:
    """(rows, cells * cells) times flattened masses, this gives each row's mean density."""
    of_u, of_v = (overlaps(x, cells) / np.diff(nodes(cells)) for x in (u, v))
    (top, height), (left, width) = (((x > 0).argmax(1), (x > 0).sum(1)) for x in (of_u, of_v))
    starts, row = np.r_[0, np.cumsum(height * width)], np.arange(len(top)).repeat(height * width)
    down, across = np.divmod(np.arange(len(row)) - starts[row], width[row])
    i, j = top[row] + down, left[row] + across
    weights = (of_u[row, i] * of_v[row, j]).astype(np.float32)
    return sparse.csr_array((weights, i * cells + j, starts), (len(top), cells * cells))
