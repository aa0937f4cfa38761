"""A step's rows, grouped by their allocations: each corner sees only its own."""

from typing import NamedTuple

import numpy as np

from rotcop_cli.copulas.density import Rows, log_density, padded, prepare
from rotcop_cli.models.rotations.problem import Data
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner


class Grouped(NamedTuple):
    """One step's rows, sorted into groups."""

    rows: Rows
    each: Array  # (K,) 0..K-1: the grouping in which every corner is alone
    first: Array  # (groups + 1,) where each group's rows begin
    row: Array  # (rows in a step,) where each came from
    line: Array  # (rows in a step,) scratch


def make_grouped(family: str, u: Array, data: Data) -> Grouped:
    most = int(np.diff(data.starts).max())
    rows = prepare(family, u[:most], most)
    each, first = np.arange(len(data.corners)), np.zeros(max(len(data.corners), 4) + 1, np.int64)
    return Grouped(rows, each, first, np.zeros(most, np.int64), np.zeros_like(rows.work[0]))


@inner
def order_rows(data: Data, z: Array, t: int, group_of: Array, grouped: Grouped) -> None:
    """Sort the rows by their corner's group in `group_of` (K,), keeping their order within one."""
    lo, hi, first = data.starts[t], data.starts[t + 1], grouped.first
    for group in range(first.size):
        first[group] = 0
    for row in range(lo, hi):
        first[group_of[z[row]]] += 1
    for group in range(1, first.size):
        first[group] += first[group - 1]
    for row in range(hi - 1, lo - 1, -1):
        first[group_of[z[row]]] -= 1
        grouped.row[first[group_of[z[row]]]] = row


@inner
def lay_out(data: Data, rows: Array, grouped: Grouped) -> None:
    """Copy the coordinates of these rows, in this order."""
    for line in range(len(data.rows.x)):
        source, target = data.rows.x[line], grouped.rows.x[line]
        for place in range(rows.size):
            target[place] = source[np.uint64(rows[place])]


@inner
def group_rows(data: Data, z: Array, t: int, grouped: Grouped) -> None:
    """Sort a step's rows by corner, and copy their coordinates in that order."""
    order_rows(data, z, t, grouped.each, grouped)
    lay_out(data, grouped.row[: data.starts[t + 1] - data.starts[t]], grouped)


@inner
def log_likelihood(grouped: Grouped, k: int, count: int, corner: int, excess: float) -> float:
    """The log likelihood of the rows in group k, as if they came from `corner`."""
    log_density(grouped.rows, corner, grouped.first[k], excess, grouped.line[: padded(count)])
    return vector.total(grouped.line[:count])
