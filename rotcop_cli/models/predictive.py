"""The predictive distribution: a copula averaged over its draws."""

from dataclasses import dataclass

import numpy as np

from rotcop_cli.models.draws import Draws, log_mean
from rotcop_cli.numerics import Array

CELLS = 128  # of the grid on the open variable, narrower towards its ends
_VALUES_AT_ONCE = 2**20

EDGES = (1 - np.cos(np.linspace(0, np.pi, CELLS + 1))) / 2
CENTRES = (EDGES[1:] + EDGES[:-1]) / 2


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

    mass: Array  # (rows, CELLS)

    def mean(self, values: Array = CENTRES) -> Array:
        """The mean of a function of the variable, which is given by its `values` at `CENTRES`."""
        return self.mass @ values

    def quantiles(self, levels: list[float]) -> Array:
        """(rows, levels) the quantiles of the variable, on the unit scale."""
        cdf = np.pad(np.cumsum(self.mass, axis=1), ((0, 0), (1, 0)))
        return np.array([np.interp(levels, line, EDGES) for line in cdf]).reshape(-1, len(levels))


def conditional(draws: Draws, u: Array, bounds: Array, variable: int) -> Conditional:
    """The distribution of `variable` given the other values in u (rows, m) and their bounds."""
    grid, ends = np.repeat(u, CELLS, axis=0), np.repeat(bounds, CELLS, axis=1)
    grid[:, variable] = ends[:, :, variable] = np.tile(CENTRES, len(u))
    tied = (ends[0] < ends[1]).any(axis=1)
    logs: Array = np.empty(len(grid))
    logs[~tied] = draws.quick_log_density(grid[~tied]) if not tied.all() else 0
    logs[tied] = log_density(draws, grid[tied], ends[:, tied])
    logs = logs.reshape(len(u), CELLS)
    mass = np.exp(logs - logs.max(axis=1, keepdims=True)) * np.diff(EDGES)
    return Conditional(mass / mass.sum(axis=1, keepdims=True))
