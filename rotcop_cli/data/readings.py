"""Rows on their way to a panel: placed in time, and still in their own units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from rotcop_cli.numerics import Array


def keys(*columns: Array) -> Array:
    """A whole number for each row, in the order of the first column, then the next, and so on."""
    key, size = np.zeros(len(columns[0]), np.int64), 1
    for column in columns:
        if len(column) and (column != column[0]).any():
            if size * len(column) >= 2**62:
                key, size = np.unique(key, return_inverse=True)[1], len(key)
            distinct, rank = np.unique(column, return_inverse=True)
            key, size = key * len(distinct) + rank, size * len(distinct)
    return key


@dataclass(frozen=True)
class Readings:
    step: Array  # (rows,)
    values: Array  # (rows, m), with NaN for what is missing
    side: Array  # (rows, m) -1 or 1 where a value is only known to be below or above; else 0
    when: Array  # (rows,) each row's own time
    unit: Array  # (rows,) its place among `units`, or 0
    line: Array  # (rows,) its place in the table
    units: Sequence[str] = ()  # in order

    def __getitem__(self, rows: Array) -> "Readings":
        names = [field.name for field in fields(self) if field.name != "units"]
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def repeats(self, variable: int | None = None) -> Array:
        """Two rows with the same time and unit, and if given a value of that variable; or none."""
        rows = (
            np.flatnonzero(~np.isnan(self.values[:, variable]))
            if variable is not None
            else np.arange(len(self.step))
        )
        key = keys(self.when[rows], self.unit[rows])
        order = np.argsort(key, kind="stable")
        later = np.flatnonzero(np.diff(key[order]) == 0)
        first = later[order[later + 1].argmin()] if len(later) else len(key)
        return self.line[rows[order[first : first + 2]]]

    def merged(self, time: Array, how: str) -> "Readings":
        """One row for each time and unit. Each variable is averaged over the readings that it has.

        A limit counts as a reading, and the average is beyond a limit only if all readings are.
        """
        import pandas as pd

        order = np.argsort(keys(*self.values.T[::-1]))  # lest rounding depend on the file's order
        own, group = self[order], keys(time, self.unit)[order]
        values = pd.DataFrame(own.values).groupby(group).agg(how).to_numpy()
        sides = pd.DataFrame(np.where(np.isnan(own.values), np.nan, own.side)).groupby(group)
        first = self[np.unique(keys(time, self.unit), return_index=True)[1]]
        side = np.trunc(sides.mean().fillna(0).to_numpy()).astype(np.int8)
        return replace(first, values=values, side=side)

    def changes(self, transform: Callable[[Array], Array]) -> "Readings":
        """Each value's difference from its unit's previous one; NaN for the first."""
        order, values = np.argsort(keys(self.unit, self.when)), np.full(self.values.shape, np.nan)
        for v, column in enumerate(self.values.T):
            rows = order[~np.isnan(column[order])]
            # Rounding must not break the tie of two equal changes.
            level = transform(column[rows])
            exact = np.round(np.diff(level), 12 - int(np.log10(abs(level).max(initial=1e-100))))
            values[rows[1:], v] = np.where(np.diff(self.unit[rows]) == 0, exact, np.nan)
        return replace(self, values=values)
