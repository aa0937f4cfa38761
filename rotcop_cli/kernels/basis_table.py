"""Every row's density under every copula of the standard basis, laid out for the kernels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rotcop_cli.copulas.basis_densities import ROWS_AT_ONCE, densities
from rotcop_cli.copulas.ranges import Ranges
from rotcop_cli.copulas.standard_basis import STANDARD
from rotcop_cli.kernels import simd
from rotcop_cli.numerics import Array

BLOCK = 16  # rows

# For each basis copula: its part's first form and count of forms, and where its grid point begins.
_FIRST_FORM = STANDARD.first_form[STANDARD.part[STANDARD.form_of]]
_FORMS = np.diff(STANDARD.first_form)[STANDARD.part[STANDARD.form_of]]
_POINT_BEGINS = STANDARD.first_copula[_FIRST_FORM] + STANDARD.point_of * _FORMS


class BasisTable(NamedTuple):
    """Each step's rows are padded to whole blocks, with rows that count for nothing."""

    values: Array  # float32, flat: by step, part, grid point, block, form and row
    counts: Array  # float32, by padded row: how many times its log density counts
    floors: Array  # float32 (T,) below this density, the log goes on along its tangent
    starts: Array  # (T + 1,) of the padded steps
    sizes: Array  # (T,) before padding

    def _blocks(self, t: int) -> Array:
        """(basis copulas, blocks) the numbers of step t's blocks in `values`."""
        first, last = self.starts[t : t + 2] // BLOCK
        own = STANDARD.size * first + (last - first) * _POINT_BEGINS
        own += STANDARD.form_of - _FIRST_FORM
        return own[:, None] + _FORMS[:, None] * np.arange(last - first)

    def read(self, t: int, wanted: Array | slice = slice(None)) -> Array:
        """Step t's densities, (basis copulas, rows)."""
        found = self.values.reshape(-1, BLOCK).take(self._blocks(t)[wanted], axis=0)
        return found.reshape(len(found), -1)[:, : self.sizes[t]]

    def write(self, t: int, found: Array, first: int = 0) -> None:
        """Store some of step t's densities, from a `first` row that begins a block."""
        whole = np.ones((STANDARD.size, -(-found.shape[1] // BLOCK) * BLOCK), np.float32)
        whole[:, : found.shape[1]] = found
        blocks = self._blocks(t)[:, first // BLOCK :][:, : whole.shape[1] // BLOCK]
        self.values.reshape(-1, BLOCK)[blocks] = whole.reshape(*blocks.shape, BLOCK)


def empty(sizes: Array) -> BasisTable:
    """A table for steps of these sizes, in which each row counts once."""
    starts = np.r_[0, np.cumsum(-(-sizes // BLOCK) * BLOCK)]
    values, counts = (simd.aligned(n * starts[-1]) for n in (STANDARD.size, 1))
    counts[np.arange(sizes.sum()) + np.repeat(starts[:-1] - sizes.cumsum() + sizes, sizes)] = 1
    return BasisTable(values, counts, np.zeros(len(sizes), np.float32), starts, sizes)


def tabulate(nodes: Sequence[tuple[Ranges, Ranges]], starts: Array) -> BasisTable:
    """Each row's density is its mean over the `nodes`, which differ only where it has no tie."""
    table = empty(np.diff(starts))
    padded = np.flatnonzero(table.counts)
    for first in range(0, table.starts[-1], ROWS_AT_ONCE):
        rows = slice(*np.searchsorted(padded, [first, first + ROWS_AT_ONCE]))
        (u, v), *others = ((u[rows], v[rows]) for u, v in nodes)
        found = densities(STANDARD, u, v, dtype=np.float32)
        untied = (u.lower == u.upper) & (v.lower == v.upper)
        if others and untied.any():
            more = (densities(STANDARD, u[untied], v[untied], None, np.float32) for u, v in others)
            found[:, untied] = sum(more, found[:, untied]) / len(nodes)
        edges = np.clip(starts - rows.start, 0, found.shape[1])
        for t in np.flatnonzero(np.diff(edges)).tolist():
            table.write(t, found[:, edges[t] : edges[t + 1]], max(first - table.starts[t], 0))
    return table
