"""Tilt a copula's cell masses by a smooth function, and make its margins uniform again.

The function is a weighted sum of features, each the product of a curve in the first variable and
one in the second. It is added to the log of each cell's mass. Iterative proportional fitting then
scales the rows and the columns, which leaves every odds ratio as the tilt made it.
"""

import numpy as np

from rotcop_cli.copulas.ranges import Ranges
from rotcop_cli.models.flexible.checkerboard import nodes
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import kernel

_MOST_SWEEPS = 2000
_STEEPEST = 30.0  # the most that a tilt adds to a log mass, or takes from it


@kernel
def _balance(masses: Array, widths: Array, tolerance: float, scales: Array) -> None:
    vector.use_widest()
    of_rows, of_columns, sums = scales[0], scales[1], scales[2]
    for mass in masses:
        vector.fill(of_columns, 1.0)
        for _ in range(_MOST_SWEEPS):
            vector.fill(sums, 0.0)
            for i in range(widths.size):
                of_rows[i] = widths[i] / vector.dot(mass[i], of_columns)
                vector.add_scaled(of_rows[i], mass[i], sums)
            error = 0.0
            for j in range(widths.size):
                error = max(error, abs(sums[j] * of_columns[j] / widths[j] - 1.0))
                of_columns[j] = widths[j] / sums[j]
            if error < tolerance:
                break
        for i in range(widths.size):
            for j in range(widths.size):
                mass[i, j] *= of_rows[i] * of_columns[j]


def balanced(masses: Array, tolerance: float = 1e-6) -> Array:
    """Positive masses (draws, cells, cells), with rows and columns scaled to uniform margins."""
    masses, cells = np.array(masses, float, order="C"), masses.shape[-1]
    _balance(masses, np.diff(nodes(cells)), tolerance, np.zeros((3, cells)))
    return masses


def tilted(base: Array, curves: Array, coefficients: Array) -> Array:
    """(draws, cells, cells) the masses `base`, under each draw of coefficients (draws, features).

    `curves` (2, cells, features) holds each feature's two curves.
    """
    logs = (curves[0] * coefficients[:, None]) @ curves[1].T
    return balanced(base * np.exp(logs.clip(-_STEEPEST, _STEEPEST)))


def overlaps(x: Ranges, cells: int) -> Array:
    """(rows, cells) the share of each range that lies in each cell. A point lies in just one."""
    below = (nodes(cells)[1:-1] - x.lower[:, None]) / np.maximum(x.width, 1e-300)[:, None]
    return np.diff(below.clip(0, 1), prepend=0, append=1)


def density_weights(u: Ranges, v: Ranges, cells: int) -> Array:
    """(rows, cells * cells) times flattened masses, this gives each row's mean density."""
    of_u, of_v = (overlaps(x, cells) / np.diff(nodes(cells)) for x in (u, v))
    return (of_u[:, :, None] * of_v[:, None, :]).reshape(-1, cells * cells)
