"""From a table's text cells to readings: numbers, placed in time."""

import calendar

import numpy as np

from rotcop_cli.config.schema import Data
from rotcop_cli.data import cells
from rotcop_cli.data.layout import columns as layout
from rotcop_cli.data.rows.readings import Readings
from rotcop_cli.data.table import Table
from rotcop_cli.data.times import column, steps
from rotcop_cli.data.times.timeline import Timeline
from rotcop_cli.data.values import codes, marks, numbers
from rotcop_cli.errors import InputError, listing
from rotcop_cli.numerics import Array


def values_of(table: Table, long: layout.Long, spec: Data) -> tuple[Array, Array]:
    """The `values` and the `side` of `Readings`. The table's notes say what marks were found."""
    missing = [codes.declared(spec.missing, name) for name in long.names]
    columns = [
        marks.split(
            numbers.blank_missing(own, words), words, spec.censored and spec.transform != "none"
        )
        for own, words in zip(long.columns, missing, strict=True)
    ]
    decimal = spec.decimal or numbers.decimal_mark(
        [own.numbers for own in columns], table.source, table.reading.get("separator")
    )
    if decimal != ".":
        table.reading["decimal"] = decimal
    values = []
    for v, (name, own) in enumerate(zip(long.names, columns, strict=True)):
        values.append(numbers.parse(own.numbers, decimal, missing[v], long.place_of(v)))
        if own.trace.any():
            if (values[v] < 0).any():
                raise InputError(
                    f"{long.where(int(own.trace.argmax()), v)}: this reads as a trace, but {name} "
                    "has negative values, so it is no amount. Add that text to data.missing."
                )
            values[v][own.trace] = amount = marks.trace_amount(values[v])
            table.notes.append(f"{own.trace.sum():,} traces of {name} count as {amount:g}")
        if own.flags:
            flags = listing(sorted(own.flags), 8)
            table.notes.append(
                f"{own.flags.total():,} values of {name} are flagged ({flags}) and count as they "
                "stand; a flag in data.missing drops its values"
            )
    return np.column_stack(values), np.column_stack([own.side for own in columns])


def times_of(long: layout.Long, values: Array, spec: Data) -> column.Times:
    """Read each row's time. A row with too few values to be used may have an unreadable one."""
    if long.time is None:
        return column.Times("none", np.zeros(1, int), np.zeros(1, int), np.zeros(len(values), int))
    try:
        return column.read(long.time, spec, long.place_of(None))
    except InputError:
        needed = 1 if long.apart or spec.aggregate or spec.changes != "none" else 2
        idle = np.sum(~np.isnan(values), axis=1) < needed
        if idle.all() or not idle.any():
            raise
        return column.read(cells.blanked(long.time, idle), spec, long.place_of(None))


def readings(table: Table, long: layout.Long, spec: Data) -> tuple[Readings, Timeline]:
    values, side = values_of(table, long, spec)
    step, timeline, when, times = steps.place(times_of(long, values, spec), spec)
    table.notes += [times.note] if times.note else []
    if timeline.unit == "year" and timeline.early:
        first = calendar.month_name[13 - timeline.early]
        table.notes.append(f"each year begins in the {first} before, to keep data.months together")
    if times.counts_days_or_seconds:
        table.warnings.append(
            f"Times such as {times.example} are taken as plain numbers. If they count days or "
            "seconds, as in a spreadsheet, set data.period to read them as dates."
        )
    if spec.timezone and not times.zoned:
        table.warnings.append(
            "data.timezone has no effect here: it acts only on times that state an offset from "
            "UTC. Remove it."
        )
    unit, units = np.zeros(len(side), int), []
    if long.unit is not None:
        texts, which = cells.encoded(long.unit)
        names, rank = np.unique(np.array(texts.to_pylist(), str), return_inverse=True)
        unit, units = rank[which], names.tolist()
    return Readings(step, values, side, when, unit, np.arange(len(step)), units), timeline
