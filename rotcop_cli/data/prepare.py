"""From a table to a panel: read, join, average and take changes, and say what was done."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rotcop_cli import limits
from rotcop_cli.config.schema import Data
from rotcop_cli.data import cautions, cells, dates, layout, numbers, steps
from rotcop_cli.data.panel import Account, Panel
from rotcop_cli.data.ranking import finish
from rotcop_cli.data.readings import Readings
from rotcop_cli.data.table import Table, folded
from rotcop_cli.data.timeline import Timeline
from rotcop_cli.errors import InputError, listing, no_such
from rotcop_cli.numerics import Array


def _codes(spec: Data, name: str) -> list[str]:
    if isinstance(spec.missing, list):
        return spec.missing
    return [
        code for own, codes in spec.missing.items() if folded(own) == folded(name) for code in codes
    ]


def read_values(table: Table, long: layout.Long, spec: Data) -> tuple[Array, Array]:
    """The `values` and the `side` of `Readings`."""
    codes = [_codes(spec, name) for name in long.names]
    columns = list(map(numbers.blank_missing, long.columns, codes))
    side = np.zeros((len(columns[0]), len(columns)), np.int8)
    for v in range(len(columns) if spec.censored and spec.transform == "rank" else 0):
        columns[v], side[:, v] = numbers.limits(columns[v])
    mark = spec.decimal or numbers.decimal_mark(
        columns, table.source, table.reading.get("separator")
    )
    if mark != ".":
        table.reading["decimal"] = mark
    values = [numbers.parse(c, mark, codes[v], long.place_of(v)) for v, c in enumerate(columns)]
    return np.column_stack(values), side


def readings(table: Table, long: layout.Long, spec: Data) -> tuple[Readings, Timeline]:
    values, side = read_values(table, long, spec)
    times = dates.read(long.time, spec.date_order, long.place_of(None))
    if not spec.period and times.unit == "number" and dates.as_dates(times).unit == "day":
        table.warnings.append(
            f"Times such as {times.example} are taken as plain numbers. If they count days or "
            "seconds, as in a spreadsheet, set data.period to read them as dates."
        )
    (step, timeline, when), unit, units = steps.place(times, spec), np.zeros(len(side), int), []
    if long.unit is not None:
        texts, which = cells.encoded(long.unit)
        names, rank = np.unique(np.array(texts.to_pylist(), str), return_inverse=True)
        unit, units = rank[which], names.tolist()
    return Readings(step, values, side, when, unit, np.arange(len(step)), units), timeline


def from_table(table: Table, spec: Data, seed: int, covariates: Sequence[str] = ()) -> Panel:
    table = replace(table, skipped=dict(table.skipped), warnings=list(table.warnings))
    long = layout.select(table, spec)
    limits.require(len(long.names), limits.VARIABLES, "variables", "Choose some in data.columns.")
    if len(long.names) < 2:
        raise InputError(f"{table.source} has one variable, and dependence needs two or more.")
    known = {folded(name) for name in (*long.names, *covariates)}
    for name in () if isinstance(spec.missing, list) else spec.missing:
        if folded(name) not in known and not (table.matches(name) or long.apart):
            raise no_such("column, for data.missing,", name, long.names)
    rows, timeline = readings(table, long, spec)
    account = Account(table.source, len(rows.step), table.reading, {}, table.skipped)
    account.warnings += [*table.warnings, *cautions.of_settings(spec, table)]
    for name, column, side in zip(long.names, rows.values.T, rows.side.T, strict=True):
        account.censored |= {name: int(np.count_nonzero(side))} if side.any() else {}
        if suspect := numbers.suspected_code(column):
            account.warnings.append(
                f"{name} holds {suspect[0]:g} {suspect[1]:,} times, far from its other values. "
                f"If that means no reading, set data.missing: [{suspect[0]:g}], or for this column "
                f"alone {{{name}: [{suspect[0]:g}]}}."
            )

    rows = _one_each(rows[account.drop("no time", rows.step == steps.NO_TIME)], long, spec, account)
    panel = finish(long.names, timeline, rows, spec, seed, account)
    if covariates:
        names = list(dict.fromkeys([*long.names, *covariates]))
        quiet, more = (
            replace(table, skipped={}, warnings=[]),
            spec.model_copy(update={"columns": names}),
        )
        others, theirs = readings(quiet, layout.select(quiet, more), spec)
        if theirs != timeline:
            raise InputError(
                "model.covariates reach beyond the variables' times. Set data.start and data.end."
            )
        means = {
            n: _step_means(n, others.values[:, names.index(n)], others.step, panel)
            for n in covariates
        }
        panel = replace(panel, covariates=means)
    return panel


def _one_each(rows: Readings, long: layout.Long, spec: Data, account: Account) -> Readings:
    """The rows in range, with one for each observation."""
    if spec.transform == "none":
        inside = rows.step != steps.OUT_OF_RANGE
        rows = rows[~inside | _inside_unit_interval(rows, inside, long, spec, account)]
    if long.apart:
        for v in range(len(long.names) * (not spec.aggregate)):
            _refuse_repeats(rows.repeats(v), long, v)
        if not spec.aggregate and len(rows.step):
            rows = rows.merged(rows.when, "mean")
            account.joined_into = len(rows.step)
    if spec.changes != "none" and not spec.aggregate:  # before the range is cut
        _refuse_repeats(rows.repeats(), long, None)
        rows = _changes(rows, long, spec, account)
    rows = rows[account.drop("outside data.start and data.end", rows.step == steps.OUT_OF_RANGE)]
    if spec.aggregate:
        nameless = np.isin(rows.unit, [i for i, name in enumerate(rows.units) if not name])
        rows = rows[account.drop(f"no {spec.unit}", nameless)]
        if len(rows.step):
            rows = rows.merged(rows.step, spec.aggregate)
            rows, account.averaged_into = replace(rows, when=rows.step), len(rows.step)
            rows = rows if spec.changes == "none" else _changes(rows, long, spec, account)
    elif spec.changes == "none" and spec.transform == "rank":
        account.warnings += cautions.of_levels(rows, long.names)
    return rows


def _refuse_repeats(lines: Array, long: layout.Long, v: int | None) -> None:
    if not len(lines):
        return
    (first, second), table = lines.tolist(), long.apart
    differing = [
        name
        for i, name in enumerate(table.names if table else ())
        if table
        and name[:1] not in "("
        and table.cells(i)[first] != table.cells(i)[second]
        and numbers.numeric_share(table.cells(i)[:1000]) < 1
    ]
    raise InputError(
        f"{long.where(second, v)}: {'this time' if v is None else long.names[v] + ' at this time'} "
        f"was read already, for the same unit, at {long.where(first, v)}. "
        + (f"The two rows differ in {listing(differing, 6)}. " if differing else "")
        + "Tell them apart with data.unit or data.where, or average them with data.aggregate."
    )


def _changes(rows: Readings, long: layout.Long, spec: Data, account: Account) -> Readings:
    unusable = (rows.side != 0) | ((rows.values <= 0) & (spec.changes == "log"))
    for row, v in np.argwhere(unusable)[:1].tolist():
        problem = "is only a limit" if rows.side[row, v] else "has no logarithm"
        raise InputError(
            f"{long.where(rows.line[row], v)}: {rows.values[row, v]:g} {problem}, so data.changes: "
            f"{spec.changes} cannot use it. Add it to data.missing, or choose other changes."
        )
    changed = rows.changes(np.log if spec.changes == "log" else np.asarray)
    first = np.isnan(np.fmax.reduce(changed.values, 1)) & ~np.isnan(rows.values).all(axis=1)
    return changed[account.drop("no earlier reading to change from", first)]


def _step_means(name: str, values: Array, step: Array, panel: Panel) -> Array:
    """Over all of a step's rows that have a value, whether or not they are fitted."""
    known, count = (step >= 0) & ~np.isnan(values), panel.timeline.count
    # Sorted, lest rounding follow the file's order.
    order = np.flatnonzero(known)[np.argsort(values[known])]
    sizes = np.bincount(step[order], minlength=count)
    means = np.bincount(step[order], values[order], count) / np.where(sizes, sizes, np.nan)
    if lacking := [t for t in np.unique(panel.step).tolist() if not sizes[t]]:
        where = listing(map(panel.timeline.label, lacking), 8)
        raise InputError(
            f"model.covariates: {name} has no value in {where}. "
            "Fill those in, or leave them out with data.start and data.end."
        )
    if np.nanmax(means) - np.nanmin(means) <= 1e-9 * np.nanmax(abs(means)):
        raise InputError(f"model.covariates: {name} has the same mean in every step. Remove it.")
    return means


def _inside_unit_interval(
    rows: Readings, keep: Array, long: layout.Long, spec: Data, account: Account
) -> Array:
    values = rows.values
    outside = ((values < 0) | (values > 1)) & keep[:, None]
    edge = ((values == 0) | (values == 1)) & keep[:, None]
    for row, v in np.argwhere(outside)[:1]:
        raise InputError(
            f"{long.where(rows.line[row], v)}: {values[row, v]:g} is not between 0 and 1, as "
            "`transform: none` needs. For raw measurements, set data.transform: rank."
        )
    for row, v in np.argwhere(edge)[: spec.boundary == "error"]:
        raise InputError(
            f"{long.where(rows.line[row], v)}: a copula has no density at {values[row, v]:g}. "
            "Set data.boundary: drop to leave such rows out, or data.transform: rank."
        )
    return account.drop("a value of 0 or 1", edge.any(axis=1))
