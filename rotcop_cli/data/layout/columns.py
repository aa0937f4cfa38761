"""Pick the time, the unit and the variables out of a table, however it is laid out."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rotcop_cli import limits
from rotcop_cli.config.schema import Data
from rotcop_cli.data import cells
from rotcop_cli.data.cells import Cells
from rotcop_cli.data.formats.body import BLOCK
from rotcop_cli.data.formats.frames import FEWER
from rotcop_cli.data.formats.r import MATRIX_TIME
from rotcop_cli.data.table import Table, folded, normalised
from rotcop_cli.data.times import parts
from rotcop_cli.data.times.column import is_time, unit_of
from rotcop_cli.data.values import numbers
from rotcop_cli.errors import InputError, listing, suggestion
from rotcop_cli.numerics import Array

_JOINT = "[._ -]+"
_SUMMARY = r"(?i)^(grand )?(totals?|sum|summe|gesamt|insgesamt|mean|average|annual|all|max|min)"
_SUMMARY += r"(imum)?\b"


@dataclass(frozen=True)
class Long:
    """The chosen text cells, with a row for each observation, or for each reading if `apart`."""

    names: list[str]
    columns: list[Cells]
    time: Cells | None  # None for one sample
    unit: Cells | None
    where: Callable[[int, int | None], str]  # of a row's variable, or with None of its time
    apart: Table | None = None  # the rows, if each holds one variable and they must be joined

    def place_of(self, variable: int | None) -> Callable[[int], str]:
        return lambda row: self.where(row, variable)


def select(table: Table, spec: Data) -> Long:
    if spec.variable:
        return _by_variable(table, spec)
    if spec.layout == "wide" or (spec.layout is None and is_wide(table, spec)):
        return _from_wide(_kept(table, spec), spec)
    names = spec.columns
    if not names and MATRIX_TIME in table.names:
        names = [name for name in table.names if name != MATRIX_TIME]
    if not names:
        raise _unset("columns", table)
    refuse_hours(table, names)
    if spec.time or MATRIX_TIME in table.names or _dated_index(table):
        time, title, table = _timed(table, spec)
    else:
        time, title, table = None, "", _as_one_sample(table, spec)
    # Under a header of two levels, `value` is the upper one.
    positions = [table.position(f"{spec.value or ''} {n}".strip(), "data.columns") for n in names]
    return Long(
        names,
        [table.cells(i) for i in positions],
        time,
        table.column(spec.unit, "data.unit") if spec.unit else None,
        lambda row, v: table.where(row, title if v is None else names[v]),
    )


def _unset(key: str, table: Table) -> InputError:
    return InputError(
        f"Set data.{key}. The columns of {table.source} are: {listing(filter(None, table.names))}."
    )


def refuse_hours(table: Table, names: list[str]) -> None:
    hours = [
        n for n in table.names if re.fullmatch(r"(?i)(h|hr|hour|hora)[ _]?\d\d?|\d\d:00(:00)?", n)
    ]
    if len(hours) >= 23 and not (names and all(map(table.matches, names))):
        raise InputError(
            f"{table.source} has a column for each hour ({hours[0]} to {hours[-1]}), a layout that "
            "rotcop does not read. Reshape it to one row for each hour, without invalid readings."
        )


def _holding(table: Table, name: str, values: list[str], key: str) -> list[Array]:
    """For each of the values, the rows in which a column holds it. 8 also matches 08 and 8.0."""
    texts, which = cells.encoded(table.column(name, key))
    entries, found = texts.to_pylist(), []
    for value in values:
        for form in (normalised, folded, numbers.canonical):
            if own := [i for i, entry in enumerate(entries) if form(entry) == form(value)]:
                break
        else:
            raise InputError(
                f"{key}: the column {name} of {table.source} never holds {value!r}"
                f"{suggestion(value, entries)}. It holds: {listing(filter(None, entries), 20)}."
            )
        found.append(np.isin(which, own))
        # Letter case can matter, as between CO and Co, so such entries are not merged unasked.
        asked = [*map(normalised, values), *(normalised(entries[i]) for i in own)]
        alike = [e for e in entries if folded(e) == folded(value) and normalised(e) not in asked]
        warning = (
            f"{key}: rows in which {name} is {listing(alike)} are left out, since that differs "
            f"from {value} in letter case. If they mean the same, spell them alike."
        )
        table.warnings += [warning] if alike and warning not in table.warnings else []
    return found


def _dropping(table: Table, rows: Array, reason: str) -> Table:
    if not rows.any():
        return table
    table.skipped[reason] = table.skipped.get(reason, 0) + int(rows.sum())
    return table.rows(np.flatnonzero(~rows))


def refuse_blocks(table: Table, spec: Data) -> None:
    named = [folded(name) for name in (spec.unit, spec.variable, *spec.where) if name]
    if table.blocks and BLOCK not in named:
        titles = cells.distinct(table.column(BLOCK, "data"))
        raise InputError(
            f"{table.blocks}: another block of rows begins here, under a title of its own. If each "
            f"is a station or other unit, set data.unit: {BLOCK}. To read one alone, set "
            f"data.where.{BLOCK} to its title: {listing(titles, 6)}."
        )


def _kept(table: Table, spec: Data) -> Table:
    """The rows that `where` asks for."""
    refuse_blocks(table, spec)
    wanted = np.ones(table.size, bool)
    for name, values in spec.where.items():
        wanted &= np.any(_holding(table, name, values, "data.where"), axis=0)
    if not wanted.any():
        raise InputError(f"No row of {table.source} meets all of data.where. Loosen it.")
    return _dropping(table, ~wanted, "not in data.where")


def _timed(table: Table, spec: Data) -> tuple[Cells, str, Table]:
    """Each row's time, its column's name, and the rows that are data."""
    names = [MATRIX_TIME] if MATRIX_TIME in table.names else spec.time or _dated_index(table)
    if not names:
        raise _unset("time", table)
    table = _kept(table, spec)
    texts, which = cells.encoded(table.column(names[0], "data.time"))
    if not (summary := cells.matching(texts, _SUMMARY)[which]).all():
        table = _dropping(table, summary, "a total or other summary")
    columns = [numbers.blank_missing(table.column(name, "data.time"), ()) for name in names]
    return parts.join(names, columns, spec.first_year), "+".join(names), table


def _as_one_sample(table: Table, spec: Data) -> Table:
    """The rows of a table that is given no time."""
    for key in ("period", "months", "start", "end", "lag", "window", "changes"):
        if getattr(spec, key) not in (None, {}, "none", "all"):
            raise _unset(f"time, which data.{key} needs", table)
    for i, name in enumerate(table.names):
        if name and name not in (spec.columns or ()) and _holds_dates(table, i):
            table.warnings.append(
                f"The rows are taken as one sample of independent rows, although {name} holds "
                f"dates. To allow for seasons, trends and runs of like days, set data.time: {name}."
            )
            break
    return _kept(table, spec)


def _holds_dates(table: Table, column: int) -> bool:
    try:
        return unit_of(table.cells(column)[:100]) not in (None, "number")
    except InputError:  # too large to read, which is no matter unless it is asked for
        return False


def _dated_index(table: Table) -> list[str]:
    """The name of a frame's index or of R's row names, if they hold dates."""
    units = {name: unit_of(table.column(name, "data.time")[:1000]) for name in table.index}
    return [name for name, unit in units.items() if unit not in (None, "number")][:1]


def time_headings(table: Table) -> dict[int, str]:
    """The columns whose headings are times, such as 2018, X2018, `2018 [YR2018]` or 2018M01."""
    found = {}
    for i, name in enumerate(table.names):
        text = re.sub(r"^(X|Y|YR|F)(?=\d{4})| \[.*\]$", "", name).strip()
        if is_time(text):
            found[i] = text
    return found if len(found) > 1 else {}


def in_one_column(table: Table, spec: Data, value: str | None) -> tuple[Cells, Cells, Table]:
    """Gather the times, the values and their rows.

    Without `value`, the headings are times, and a row is repeated for each.
    """
    if value:
        time, _, table = _timed(table, spec)
        return time, table.column(value, "data.value"), table
    refuse_hours(table, [])
    if not (headings := time_headings(table)):
        raise _unset("value to the column that holds the numbers", table)
    table = _kept(table, spec)
    limits.require(len(headings) * table.size, 4 * limits.ROWS, f"values in {table.source}", FEWER)
    time = cells.stacked(cells.repeated(label, table.size) for label in headings.values())
    return (
        time,
        cells.stacked(map(table.cells, headings)),
        table.rows(np.tile(range(table.size), len(headings))),
    )


def _by_variable(table: Table, spec: Data) -> Long:
    variable = str(spec.variable)
    if not (names := spec.columns):
        refuse_hours(table, [])
        entries = cells.distinct(table.column(variable, "data.variable"))
        raise InputError(
            f"Set data.columns, from the entries of {variable}: {listing(entries, 20)}."
        )
    table = _kept(table, spec)
    asked = np.any(_holding(table, variable, names, "data.columns"), axis=0)
    table = replace(_dropping(table, ~asked, "of another variable"), blocks="")
    time, value, table = in_one_column(table, spec.model_copy(update={"where": {}}), spec.value)

    def where(row: int, v: int | None) -> str:
        own = (
            ["+".join(spec.time or ()), spec.value][v is not None]
            if spec.value
            else time[int(row)].as_py()
        )
        return table.place(row) if own.startswith("(") else table.where(row, own)

    columns = [
        cells.blanked(value, ~own) for own in _holding(table, variable, names, "data.columns")
    ]
    unit = table.column(spec.unit, "data.unit") if spec.unit else None
    return Long(names, columns, time, unit, where, apart=table)


def wide_variables(table: Table) -> list[str]:
    """The stems of headings such as PM25.1, PM25.2 or o3_2017-01, o3_2017-02."""
    pattern = re.compile(rf"(.+?){_JOINT}(\d{{4}}[-_./]\w+([-_./]\d+)?|\d+)")
    stems = [match[1] for name in table.names if (match := pattern.fullmatch(name))]
    return [stem for stem in dict.fromkeys(stems) if stems.count(stem) > 1]


def _by_step(table: Table, variable: str) -> dict[str, int]:
    pattern, found = re.compile(re.escape(folded(variable)) + _JOINT + "(.+)"), {}
    for i, name in enumerate(table.names):
        if match := pattern.fullmatch(folded(name)):
            if match[1] in found:
                raise InputError(f"{table.source} has two columns named {name}. Rename one.")
            found[match[1]] = i
    return found


def is_wide(table: Table, spec: Data) -> bool:
    if MATRIX_TIME in table.names or any(map(table.matches, spec.time or ())):
        return False
    names = spec.columns or wide_variables(table)
    return len(names) > 1 and all(len(_by_step(table, name)) > 1 for name in names)


def _from_wide(table: Table, spec: Data) -> Long:
    names = spec.columns or wide_variables(table)
    positions = [_by_step(table, name) for name in names]
    if len(names) < 2 or not all(positions):
        raise InputError(
            f"{table.source}: a wide table needs a column for each variable and step, named like "
            f"PM25.1. Set data.columns from its variables: {listing(wide_variables(table))}."
        )
    labels = list(dict.fromkeys(label for found in positions for label in found))
    n = table.size
    columns = [
        cells.stacked(table.cells(at[x]) if x in at else cells.repeated("", n) for x in labels)
        for at in positions
    ]
    unit = (
        table.column(spec.unit, "data.unit") if spec.unit else cells.of(map(str, range(1, n + 1)))
    )

    def where(row: int, variable: int | None) -> str:
        label = labels[row // n]
        holders = positions if variable is None else [positions[variable]]
        return table.where(
            row % n, next((table.names[at[label]] for at in holders if label in at), label)
        )

    table.reading["layout"] = "wide"
    time = cells.stacked(cells.repeated(label, n) for label in labels)
    return Long(names, columns, time, cells.stacked([unit] * len(labels)), where)
