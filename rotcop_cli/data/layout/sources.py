"""All the files that `data.path` names, as one table."""

import glob
import os
from dataclasses import replace
from pathlib import Path

from rotcop_cli import limits
from rotcop_cli.config.schema import Data, VariableFiles
from rotcop_cli.data import cells
from rotcop_cli.data.formats import files
from rotcop_cli.data.formats.frames import FEWER
from rotcop_cli.data.layout import columns as layout
from rotcop_cli.data.table import Table, stack
from rotcop_cli.data.values import numbers
from rotcop_cli.errors import InputError, listing

FILE = "file"  # the column that holds each stacked file's name
VARIABLE, VALUE, TIME, UNIT = "(variable)", "(value)", "(time)", "(unit)"
JOINED = {"time", "variable", "value", "where", "unit", "columns"}  # the settings that `read` sets


def paths(folder: Path, patterns: str | list[str]) -> list[Path]:
    """The files that a name or a pattern stands for. A name that exists is never a pattern."""
    found: list[Path] = []
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        if os.path.lexists(folder / pattern) or not glob.has_magic(pattern):
            found.append(folder / pattern)
            continue
        matches = sorted(glob.glob(pattern, root_dir=folder, recursive=True))  # noqa: PTH207
        if not matches:
            raise InputError(
                f"No file matches {folder / pattern}. data.path is relative to the config file."
            )
        found += [folder / match for match in matches]
    return list(dict.fromkeys(found))


def _stacked(folder: Path, patterns: str | list[str], spec: Data, wanted: list[str]) -> Table:
    found, tables = paths(folder, patterns), list[Table]()
    for path in found:
        table = files.read_table(path, spec, wanted)
        if len(found) > 1 and not table.matches(FILE):
            table = table.having(FILE, cells.repeated(path.name, table.size))
        tables.append(table)
        limits.require(sum(own.size for own in tables), limits.ROWS, "rows in these files", FEWER)
    for name in wanted:  # a file may lack a variable, but not what places its rows
        if name not in (spec.columns or ()) and any(table.matches(name) for table in tables):
            for table in tables:
                table.position(name, "data")
    return stack(tables, f"{len(found)} files")


def read(folder: Path, spec: Data) -> tuple[Table, Data]:
    """Read all files as one table, and give the settings that suit it.

    If each variable has its own file, a new column names the variables.
    """
    if not isinstance(spec.path, dict):
        return _stacked(folder, spec.path or [], spec, files.wanted_names(spec)), spec
    tables = [_of_variable(folder, name, own, spec) for name, own in spec.path.items()]
    with_units = [bool(table.matches(UNIT)) for table in tables]
    if any(with_units) and not all(with_units):
        raise InputError("data.path: only some variables have a `unit`. Give one to each, or none.")
    changes = {"time": [TIME], "variable": VARIABLE, "value": VALUE, "where": {}}
    changes |= {"unit": UNIT} if all(with_units) else {}
    changes |= {"columns": spec.columns or list(spec.path)}
    table = replace(stack(tables, listing(t.source for t in tables)), blocks="")
    return table, spec.model_copy(update=changes)


def _of_variable(
    folder: Path, name: str, own: str | list[str] | VariableFiles, spec: Data
) -> Table:
    """One variable's files, with further columns that have the same names for every variable."""
    own = own if isinstance(own, VariableFiles) else VariableFiles(path=own)
    spec = spec.model_copy(update=own.model_dump(exclude_none=True))
    keys = [*(spec.time or ()), *filter(None, [spec.unit]), *spec.where]
    table = _stacked(folder, own.path, spec, [*keys, spec.value or name])
    time, value, table = layout.in_one_column(table, spec, _value_column(table, name, spec, keys))
    if spec.unit:
        table = table.having(UNIT, table.column(spec.unit, "data.unit"))
    table = table.having(VARIABLE, cells.repeated(name, table.size))
    return table.having(VALUE, value).having(TIME, time)


def _value_column(table: Table, name: str, spec: Data, keys: list[str]) -> str | None:
    """The column that holds a file's values, or None if its headings are times."""
    if spec.value or table.matches(name):
        return spec.value or name
    if layout.time_headings(table):
        return None
    taken = {i for key in keys for i in table.matches(key)}
    others = [i for i in range(len(table.names)) if i not in taken]
    numeric = [table.title(i) for i in others if numbers.numeric_share(table.cells(i)) > 0.8]
    if len(numeric) != 1:
        raise InputError(
            f"Which column of {table.source} holds {name}? Set data.value, or name the variable as "
            f"its column is named. The columns are: {listing(filter(None, table.names))}."
        )
    return numeric[0]
