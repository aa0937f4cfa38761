"""Guess a table's layout: its time, its unit and its variables."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rotcop_cli.config.schema import Data
from rotcop_cli.data import cells
from rotcop_cli.data.formats.r import MATRIX_TIME
from rotcop_cli.data.guess import roles
from rotcop_cli.data.guess.roles import COORDINATE, UNIT, VARIABLE, Column
from rotcop_cli.data.layout import columns as layout
from rotcop_cli.data.rows.readings import keys
from rotcop_cli.data.table import Table, folded, words
from rotcop_cli.errors import InputError, listing

_TOTALS = ("total", "all", "t", "_t", "tot", "_z")


@dataclass
class Guess:
    """A guess at a table's layout.

    `data` holds the settings, and `others` the runners-up for some of them.
    """

    data: dict[str, Any]
    others: dict[str, list[str]] = field(default_factory=dict)
    sources: dict[str, Column] = field(default_factory=dict)  # where each variable's numbers lie


def _few(names: list[str]) -> list[str]:
    return names if len(names) <= 3 else names[:2]


def guess(table: Table, spec: Data) -> Guess:
    """Guess the settings that read a table, given those that the user has set in `spec`."""
    if MATRIX_TIME in table.names:
        return Guess({})
    layout.refuse_hours(table, spec.columns or [])
    found = roles.columns(table)

    def given(name: str, key: str) -> Column:
        return Column(table, table.position(name, f"data.{key}"))

    time = [given(name, "time") for name in spec.time or ()] or roles.time_columns(
        found, by_name=True
    )
    headings = {} if spec.value or (time and spec.time) else layout.time_headings(table)
    if not (time or headings or spec.variable) and layout.is_wide(table, spec):
        stems = layout.wide_variables(table)
        data: dict[str, Any] = {"layout": "wide", "columns": stems[:3]}
        if named := [column.name for column in found if column.named(UNIT)]:
            data["unit"] = named[0]
        return Guess(data, {"columns": stems[3:]})
    time = [] if headings else time or roles.time_columns(found, by_name=False)

    rest = [c for c in found if c.index not in {*headings, *(own.index for own in time)}]
    units = sorted(
        (c for c in rest if c.named(UNIT) and c.distinct > 1 and _repeats(c, headings)),
        key=_as_unit,
    )
    unit = given(spec.unit, "unit") if spec.unit else next(iter(units), None)
    layout.refuse_blocks(table, spec)
    measured = [] if headings else [c for c in rest if c not in units and c.is_measurement(unit)]
    result = Guess(
        {"time": [c.name for c in time]} if time else {}, {"unit": [c.name for c in units[1:]]}
    )
    value = given(spec.value, "value") if spec.value else roles.value_column(measured)
    labels = [
        c
        for c in rest
        if c not in measured
        and c.distinct > 1
        and c.name not in spec.where
        and c.time_unit in (None, "number")
    ]
    as_columns = spec.columns and all(map(table.matches, spec.columns)) and not spec.variable
    variable = None
    if (headings or (value and time)) and not as_columns:
        variable = (
            given(spec.variable, "variable")
            if spec.variable
            else _variable(labels, time, unit, spec, len(measured) > 1)
        )
    if variable:
        _by_variable(result, variable, None if variable == unit else unit, time, labels, spec)
        result.data |= {"value": value.name} if value else {}
        result.sources = dict.fromkeys(result.data["columns"], value) if value else {}
        return result
    if headings:
        raise _cannot_tell("which column names the variables", "--set data.variable=NAME", table)
    _by_column(result, measured, spec, table)
    unit = (unit or _unnamed_unit(labels, time)) if time else None
    result.data |= {"unit": unit.name} if unit else {}
    return result


def _cannot_tell(what: str, fix: str, table: Table) -> InputError:
    return InputError(
        f"Cannot tell {what} in {table.source}. Say so with {fix}. "
        f"Its columns are: {listing(filter(None, table.names))}."
    )


def _repeats(column: Column, headings: dict[int, str]) -> bool:
    return bool(headings) or column.distinct < column.table.size


def _as_unit(column: Column) -> tuple[bool, int, bool]:
    """Rank a column as the unit of observation, with the finest first.

    In the files of Eurostat and OpenAQ, a column named `unit` is that of measurement.
    """
    return (
        folded(column.name) == "unit" or column.named(COORDINATE),
        -column.distinct,
        column.is_numeric,
    )


def _unnamed_unit(labels: list[Column], time: list[Column]) -> Column | None:
    """A column that tells the rows of each time apart."""
    times = keys(*(column.codes for column in time))
    if len(np.unique(times)) == len(times):
        return None
    fitting = (c for c in labels if c.distinct <= len(times) / 2 and not c.is_numeric)
    return next((c for c in fitting if len(np.unique(keys(times, c.codes))) == len(times)), None)


def _variable(
    labels: list[Column], time: list[Column], unit: Column | None, spec: Data, sure: bool
) -> Column | None:
    """The column that names the variables. With `sure`, its name or its entries must say so."""
    if spec.columns:
        wanted = set(map(folded, spec.columns))
        return next(
            (c for c in labels if wanted <= set(map(folded, cells.distinct(c.cells)))), None
        )
    named = [c for c in labels if c.named(VARIABLE) and c != unit]
    if named or sure:  # the shortest words, since they are to be typed and printed
        return min(
            named,
            key=lambda c: (c.is_numeric, np.mean(list(map(len, cells.distinct(c.cells))))),
            default=None,
        )

    def adds_rows(column: Column, *known: Column | None) -> bool:
        """Whether a column tells apart rows of the same time, which a flag on readings does not."""
        others = [own.codes for own in (*time, *known) if own]
        count = len(np.unique(keys(*others))) if time else 0
        return len(np.unique(keys(*others, column.codes))) > 1.2 * count

    others = [
        c
        for c in labels
        if not (unit and c.follows(unit)) and not c.is_numeric and c.distinct <= c.table.size / 2
    ]
    others = [c for c in others if adds_rows(c, unit)]
    others += [c for c in (unit, *labels) if c and (c == unit or c.index == 0) and adds_rows(c)]
    return next(iter(others), None)


def _by_variable(
    result: Guess,
    variable: Column,
    unit: Column | None,
    time: list[Column],
    labels: list[Column],
    spec: Data,
) -> None:
    """Guess the settings of a long table.

    Further keys, such as a sector, are fixed at their total or their commonest entry.
    """
    entries, which = cells.encoded(variable.cells)
    # Spellings of one name count together, under the commonest.
    spellings = sorted(range(len(entries)), key=np.bincount(which).__getitem__)
    commonest = {folded(entries[i].as_py()): i for i in spellings}
    which = np.array([commonest[folded(entry)] for entry in entries.to_pylist()])[which]
    numbers = (
        [Column(variable.table, i) for i in layout.time_headings(variable.table)]
        if not time
        else []
    )
    filled = sum((cells.filled(column.cells) for column in numbers), np.full(len(which), 1e-3))
    counts = np.bincount(which, filled, len(entries)) * cells.filled(entries)
    # The well filled go first, in the file's order.
    order = np.argsort(-np.round(5 * counts / counts.max()), kind="stable")
    names = [entries[int(i)].as_py() for i in order if counts[i]]
    chosen = spec.columns or _few(names)
    result.data |= {"variable": variable.name, "columns": chosen}
    result.others["columns"] = [name for name in names if name not in chosen]

    rows = np.isin(which, [commonest.get(folded(name), -1) for name in chosen])
    for name, values in spec.where.items():
        rows &= cells.among(variable.table.column(name, "data.where"), values)
    known, where = [variable, *time, *filter(None, [unit])], {}

    def distinct(*more: Column) -> int:
        return len(np.unique(keys(*(column.codes[rows] for column in (*known, *more)))))

    for column in labels:
        if (
            rows.any()
            and column not in known
            and distinct() < min(distinct(column), rows.sum()) / 1.2
        ):
            if unit is None:
                unit, known = column, [*known, column]
                continue
            own = column.cells.filter(rows)
            entry = max(
                cells.distinct(own),
                key=lambda e: (folded(e) in _TOTALS, cells.among(own, [e]).sum()),
            )
            where[column.name], rows = entry, rows & cells.among(column.cells, [entry])
            result.others[f"where.{column.name}"] = [e for e in cells.distinct(own) if e != entry]
    result.data |= ({"unit": unit.name} if unit else {}) | (
        {"where": where | spec.where} if where else {}
    )


def _by_column(result: Guess, measured: list[Column], spec: Data, table: Table) -> None:
    good = [column for column in measured if column.doubt == 0]
    good = (
        good
        if len(good) >= 2
        else sorted((c for c in measured if c.doubt < 2), key=lambda c: c.doubt)[:2]
    )
    # Of several prices, as a header of two levels gives them.
    for start in ("adj close ", "close "):
        if len(closing := [c for c in good if words(c.name).startswith(start)]) >= 2:
            good = closing
    if not spec.columns and not good:
        raise _cannot_tell("which two columns are measurements", "--columns A,B", table)
    chosen = spec.columns or _few([column.name for column in good])
    result.data["columns"] = chosen
    result.others["columns"] = [column.name for column in measured if column.name not in chosen]
    result.sources = {n: Column(table, table.matches(n)[0]) for n in chosen if table.matches(n)}
