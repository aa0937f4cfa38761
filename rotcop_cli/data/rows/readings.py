"""Rows on their way to a panel: placed in time, and still in their own units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from rotcop_cli.data.values import angles
from rotcop_cli.numerics import Array


def _ranks(column: Array) -> tuple[Array, int]:
    """Codes from 0 that follow the column's order, and a bound on them, without a long sort."""
    if column.dtype.kind == "i" and (span := int(column.max()) - int(column.min())) < 2**31:
        return column - np.int64(column.min()), span + 1
    import pandas as pd

    which, hashed = pd.factorize(column, use_na_sentinel=False)
    distinct, rank = np.unique(hashed, return_inverse=True)
    return rank.take(which), len(distinct)


def keys(*columns: Array) -> Array:
    """A whole number for each row, in the order of the first column, then the next, and so on."""
    key, size = np.zeros(len(columns[0]), np.int64), 1
    for column in columns:
        if len(column) and (column != column[0]).any():
            rank, count = _ranks(column)
            if size * count >= 2**62:
                key, size = _ranks(key)
            key *= count
            key += rank
            size *= count
    return key


def order_of(key: Array) -> Array:
    """A stable `argsort` of `keys`. Sorting numbers that carry their own places is much faster."""
    bits = len(key).bit_length()
    if key.max(initial=0) >= 2 ** (63 - bits):
        return np.argsort(key, kind="stable")
    return np.sort(key << bits | np.arange(len(key))) & (2**bits - 1)


def _averages(values: Array, group: Array, how: str, turn: float = 0) -> Array:
    """The mean, or other summary, of each group with values. Angles with a full `turn` go round."""
    import pandas as pd

    if turn and how in ("mean", "median"):
        parts = (part(2 * np.pi * values / turn) for part in (np.sin, np.cos))
        sines, cosines = (_averages(part, group, "mean") for part in parts)
        return angles.mean(sines, cosines, turn)
    order = order_of(keys(values))  # lest rounding depend on the file's order
    found = np.asarray(pd.Series(values[order]).groupby(group[order]).agg(how))
    return tidied(found, values) if how == "sum" else found


def tidied(results: Array, values: Array) -> Array:
    """Sums or differences of values, without the rounding error that would break their ties."""
    largest = abs(values[np.isfinite(values)]).max(initial=1e-100)
    return np.round(results, 12 - int(np.log10(largest)))


def _sides(values: Array, side: Array, group: Array, how: str) -> Array:
    """For each group: -1 or 1 if its true average may lie below or above that of its limits.

    NaN if it may lie on either side.
    """
    at_limits = _averages(values, group, how)
    below, above = (
        _averages(np.where(side == sign, sign * np.inf, values), group, how) != at_limits
        for sign in (-1, 1)
    )
    return np.where(below & above, np.nan, above * 1.0 - below)


@dataclass(frozen=True)
class Readings:
    step: Array  # (rows,)
    values: Array  # (rows, m), with NaN for what is missing
    side: Array  # (rows, m) -1 or 1 where a value is only known to be below or above; else 0
    when: Array  # (rows,) each row's own time, as an instant
    unit: Array  # (rows,) its place among `units`, or 0
    line: Array  # (rows,) its place in the table
    units: Sequence[str] = ()  # in order

    def __getitem__(self, rows: Array) -> "Readings":
        if rows.dtype == bool:
            return self if rows.all() else self[np.flatnonzero(rows)]
        names = [field.name for field in fields(self) if field.name != "units"]
        return replace(self, **{name: getattr(self, name).take(rows, axis=0) for name in names})

    def repeats(self, variable: int | None = None) -> Array:
        """Find two rows of the same time and unit, which both have the variable if one is given."""
        rows = (
            np.flatnonzero(~np.isnan(self.values[:, variable]))
            if variable is not None
            else np.arange(len(self.step))
        )
        key = keys(self.when[rows], self.unit[rows])
        order = order_of(key)
        later = np.flatnonzero(np.diff(key[order]) == 0)
        first = later[order[later + 1].argmin()] if len(later) else len(key)
        return self.line[rows[order[first : first + 2]]]

    def merged(self, time: Array, how: str | list[str], turns: Sequence[float] = ()) -> "Readings":
        """One row for each time and unit. Each variable is averaged over the readings that it has.

        `how` names the average or other summary: one for all variables, or one for each.

        An average that a limit could move is itself a limit. `turns` has each variable's full
        turn, or 0 where it is no angle.
        """
        key = keys(time, self.unit)
        order = order_of(key)
        starts = np.diff(key[order], prepend=-1) != 0
        group, count = np.empty(len(key), np.int64), int(starts.sum())
        group[order] = np.cumsum(starts) - 1
        values = np.full((count, self.values.shape[1]), np.nan)
        side = np.zeros(values.shape, np.int8)
        for v, column in enumerate(self.values.T):
            rows = np.flatnonzero(~np.isnan(column))
            own, sizes = group[rows], np.bincount(group[rows], minlength=count)
            if sizes.max() <= 1:
                values[own, v], side[own, v] = column[rows], self.side[rows, v]
                continue
            summary = how if isinstance(how, str) else how[v]
            values[sizes > 0, v] = _averages(column[rows], own, summary, turns[v] if turns else 0)
            if self.side[:, v].any():
                sides = _sides(column[rows], self.side[rows, v], own, summary)
                values[np.flatnonzero(sizes)[np.isnan(sides)], v] = np.nan
                side[sizes > 0, v] = np.nan_to_num(sides)
        return replace(self[order[starts]], values=values, side=side)

    def changes(self, transform: Callable[[Array], Array], turns: Sequence[float]) -> "Readings":
        """Each value's difference from its unit's previous one; NaN for the first."""
        order, values = order_of(keys(self.unit, self.when)), np.full(self.values.shape, np.nan)
        for v, column in enumerate(self.values.T):
            rows = order[~np.isnan(column[order])]
            level = transform(column[rows])
            change, half = np.diff(level), turns[v] / 2
            change = (change + half) % turns[v] - half if half else change
            values[rows[1:], v] = np.where(np.diff(self.unit[rows]), np.nan, tidied(change, level))
        return replace(self, values=values)
