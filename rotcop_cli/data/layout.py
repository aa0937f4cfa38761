"""Pick the time, the unit and the variables out of a long or a wide table."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from rotcop_cli.config.schema import Data
from rotcop_cli.data import numbers, steps
from rotcop_cli.data.formats.binary import INDEX_TIME, MATRIX_TIME
from rotcop_cli.data.table import Table, folded
from rotcop_cli.errors import InputError, listing

_JOINT = "[._ -]+"


@dataclass(frozen=True)
class Long:
    """Text cells, one row per observation."""

    names: list[str]
    columns: list[list[str]]
    time: list[str]
    unit: list[str] | None
    where: Callable[[int, int | None], str]  # of a row's variable, or with None of its time

    def place_of(self, variable: int | None) -> Callable[[int], str]:
        return lambda row: self.where(row, variable)


def select(table: Table, spec: Data) -> Long:
    if spec.layout == "wide" or (spec.layout is None and is_wide(table, spec)):
        return _from_wide(table, spec)
    matrices = MATRIX_TIME in table.names
    time = [MATRIX_TIME] if matrices else spec.time or [INDEX_TIME] * (INDEX_TIME in table.names)
    names = spec.columns or ([n for n in table.names if n != MATRIX_TIME] if matrices else None)
    if not time or not names:
        raise InputError(
            f"Set data.{'columns' if time else 'time'}. The columns of {table.source} are: "
            f"{listing(filter(None, table.names))}."
        )
    parts = [numbers.blank_missing(table.column(name, "data.time"), ()) for name in time]
    return Long(
        names,
        [table.column(name, "data.columns") for name in names],
        steps.join_parts(time, parts),
        table.column(spec.unit, "data.unit") if spec.unit else None,
        lambda row, v: table.where(row, "+".join(time) if v is None else names[v]),
    )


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
    labels, n = (
        list(dict.fromkeys(label for found in positions for label in found)),
        len(table.lines),
    )
    columns = [
        [cell for label in labels for cell in (table.cells(at[label]) if label in at else [""] * n)]
        for at in positions
    ]
    unit = table.column(spec.unit, "data.unit") if spec.unit else list(map(str, range(1, n + 1)))

    def where(row: int, variable: int | None) -> str:
        label = labels[row // n]
        holders = positions if variable is None else [positions[variable]]
        return table.where(
            row % n, next((table.names[at[label]] for at in holders if label in at), label)
        )

    table.reading["layout"] = "wide"
    time = [label for label in labels for _ in range(n)]
    return Long(names, columns, time, unit * len(labels), where)
