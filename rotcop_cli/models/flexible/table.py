"""Every row's density under every basis copula."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rotcop_cli.copulas.ranges import Ranges
from rotcop_cli.models.flexible import basis
from rotcop_cli.models.flexible.prior import MEMBERS
from rotcop_cli.numerics import Array, lanes

BLOCK = 16  # rows
Nodes = Sequence[tuple[Ranges, Ranges]]

_FORMS = np.diff(MEMBERS)[basis.PART_OF]  # of each basis copula's part
_RUNG_BEGINS = basis.FIRST[MEMBERS[basis.PART_OF]] + basis.RUNG_OF * _FORMS


class Table(NamedTuple):
    """Each step's rows are padded to whole blocks, with rows that count for nothing."""

    values: Array  # float32, flat: by step, part, rung, block, form and row
    counts: Array  # float32, by padded row: the multiple of its log density
    floors: Array  # float32 (T,) below this density, the log goes on along its tangent
    starts: Array  # (T + 1,) of the padded steps
    sizes: Array  # (T,) before padding

    def _lines(self, t: int) -> Array:
        """Which blocks of `values` step t has, (basis copulas, blocks)."""
        first, last = self.starts[t : t + 2] // BLOCK
        own = basis.SIZE * first + (last - first) * _RUNG_BEGINS + basis.FORM_OF
        return own[:, None] + _FORMS[:, None] * np.arange(last - first)

    def read(self, t: int, wanted: Array | slice = slice(None)) -> Array:
        """Step t's densities, (basis copulas, rows)."""
        found = self.values.reshape(-1, BLOCK).take(self._lines(t)[wanted], axis=0)
        return found.reshape(len(found), -1)[:, : self.sizes[t]]

    def write(self, t: int, densities: Array, first: int = 0) -> None:
        """The same, from a row on that begins a block. The padding gets densities of 1."""
        whole = np.ones((basis.SIZE, -(-densities.shape[1] // BLOCK) * BLOCK), np.float32)
        whole[:, : densities.shape[1]] = densities
        lines = self._lines(t)[:, first // BLOCK :][:, : whole.shape[1] // BLOCK]
        self.values.reshape(-1, BLOCK)[lines] = whole.reshape(*lines.shape, BLOCK)


def empty(sizes: Array) -> Table:
    starts = np.r_[0, np.cumsum(-(-sizes // BLOCK) * BLOCK)]
    values, counts = (lanes.aligned(n * starts[-1]) for n in (basis.SIZE, 1))
    counts[np.arange(sizes.sum()) + np.repeat(starts[:-1] - sizes.cumsum() + sizes, sizes)] = 1
    return Table(values, counts, np.zeros(len(sizes), np.float32), starts, sizes)


def tabulate(nodes: Nodes, starts: Array, earlier: Table | None = None) -> Table:
    """Each row's density is its mean over the `nodes`, which differ only where it has no tie.

    An `earlier` table of the first steps spares most of their work. Its last batch of rows is done
    again, as the rounding of a density may depend on the others in its batch.
    """
    table, done = empty(np.diff(starts)), 0
    if earlier:
        table.values[: earlier.values.size] = earlier.values
        done = earlier.starts[-1] // basis.ROWS_AT_ONCE * basis.ROWS_AT_ONCE
    padded = np.flatnonzero(table.counts)
    for first in range(done, table.starts[-1], basis.ROWS_AT_ONCE):
        rows = slice(*np.searchsorted(padded, [first, first + basis.ROWS_AT_ONCE]))
        (u, v), *others = ((u[rows], v[rows]) for u, v in nodes)
        found = basis.densities(u, v, dtype=np.float32)
        untied = (u.lower == u.upper) & (v.lower == v.upper)
        if others and untied.any():
            more = sum(basis.densities(u[untied], v[untied], None, np.float32) for u, v in others)
            found[:, untied] = (found[:, untied] + more) / len(nodes)
        edges = np.clip(starts - rows.start, 0, found.shape[1])
        for t in np.flatnonzero(np.diff(edges)).tolist():
            table.write(t, found[:, edges[t] : edges[t + 1]], max(first - table.starts[t], 0))
    return table


class Growing:
    """One pair's table, for fits of ever more steps. It is held while it fits in `room` bytes."""

    def __init__(self, room: float) -> None:
        self.room, self.held = room, empty(np.zeros(0, int))
        self.ends = np.zeros(0)  # of the held rows' ranges

    def tabulate(self, nodes: Nodes, starts: Array) -> Table:
        sizes = self.held.sizes
        ends = np.array([(u.lower, u.upper, v.lower, v.upper) for u, v in nodes])
        same = np.array_equal(np.diff(starts)[: len(sizes)], sizes)
        same &= np.array_equal(ends[..., : sizes.sum()], self.ends)
        table = tabulate(nodes, starts, self.held if same else None)
        if table.values.nbytes <= self.room:
            self.held, self.ends = table, ends
        return table
