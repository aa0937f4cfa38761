"""The predictive distribution: a copula averaged over its draws."""

from dataclasses import dataclass

import numpy as np

from rotcop_cli.models.draws import Draws, log_mean
from rotcop_cli.numerics import Array

CELLS = 128  # of the grid on the open variable, narrower towards its ends
_VALUES_AT_ONCE = 2**20

EDGES = (1 - np.cos(np.linspace(0, np.pi, CELLS + 1))) / 2
FAR_EDGES = np.r_[0, 1 / (1 + np.exp(-0.7 * np.sinh(np.linspace(-3.9, 3.9, 2 * CELLS - 1)))), 1]
_FAR = 1e-3  # nearer to an end than this, a given value needs the true density, and not a quick one


def log_density(draws: Draws, u: Array, bounds: Array | None = None) -> Array:
    """(rows,) the log of each row's mean density. `bounds` are those of `Observations`."""
    draws, bounds = draws.mean(), np.stack([u, u]) if bounds is None else bounds
    width, parts = max(64, _VALUES_AT_ONCE // len(draws)), [np.zeros(0)]
    for lo in range(0, len(u), width):
        logs = draws.log_likelihood(u[lo : lo + width], bounds[:, lo : lo + width])
        parts.append(log_mean(logs))
    return np.concatenate(parts)


@dataclass(frozen=True)
class Conditional:
    """For each row, the distribution of one variable given the others."""

    mass: Array  # (rows, cells)
    edges: Array  # of its cells

    @property
    def centres(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def mean(self) -> Array:
        """(rows,) the mean of the variable, on the unit scale."""
        return self.mass @ self.centres

    def quantiles(self, levels: list[float]) -> Array:
        """(rows, levels) the quantiles of the variable, on the unit scale."""
        cdf = np.pad(np.cumsum(self.mass, axis=1), ((0, 0), (1, 0)))
        return np.array([np.interp(levels, x, self.edges) for x in cdf]).reshape(-1, len(levels))


def conditional(
    draws: Draws, u: Array, bounds: Array, variable: int, edges: Array = EDGES
) -> Conditional:
    """The distribution of `variable` given the other values in u (rows, m) and their bounds."""
    cells = len(edges) - 1
    far = (abs(np.delete(u, variable, axis=1) - 0.5) > 0.5 - _FAR).any(axis=1)
    grid, ends = np.repeat(u, cells, axis=0), np.repeat(bounds, cells, axis=1)
    grid[:, variable] = ends[:, :, variable] = np.tile((edges[1:] + edges[:-1]) / 2, len(u))
    exact = (ends[0] < ends[1]).any(axis=1) | far.repeat(cells)
    logs: Array = np.empty(len(grid))
    logs[~exact] = draws.quick_log_density(grid[~exact]) if not exact.all() else 0
    logs[exact] = log_density(draws, grid[exact], ends[:, exact])
    logs = logs.reshape(len(u), cells)
    mass = np.exp(logs - logs.max(axis=1, keepdims=True)) * np.diff(edges)
    return Conditional(mass / mass.sum(axis=1, keepdims=True), edges)
