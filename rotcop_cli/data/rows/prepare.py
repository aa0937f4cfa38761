"""From a table to a raw panel: read, join, average and take changes, and say what was done."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rotcop_cli import limits
from rotcop_cli.config.schema import Data
from rotcop_cli.data.layout import columns as layout
from rotcop_cli.data.raw import Account, RawPanel
from rotcop_cli.data.rows import assemble, parsing, repeats, study
from rotcop_cli.data.rows.readings import Readings
from rotcop_cli.data.table import Table, folded
from rotcop_cli.data.times import steps
from rotcop_cli.data.times.timeline import DAY, Timeline, on_weekdays_only, ordinals
from rotcop_cli.data.values import angles, codes, numbers
from rotcop_cli.errors import InputError, listing, no_such
from rotcop_cli.numerics import Array


def from_table(table: Table, spec: Data, covariates: Sequence[str] = ()) -> RawPanel:
    own = table.copy()
    long = layout.select(own, spec)
    limits.require(len(long.names), limits.VARIABLES, "variables", "Choose some in data.columns.")
    if len(long.names) < 2:
        raise InputError(f"{table.source} has one variable, and dependence needs two or more.")
    _require_columns(table, long, spec, covariates)
    rows, timeline = parsing.readings(own, long, spec)
    account = Account(own.source, len(rows.step), own.reading, {}, own.skipped, notes=own.notes)
    account.warnings += [*own.warnings, *assemble.idle_settings(spec, own)]
    rows = _checked(rows, long, spec, account)
    for name, side in zip(long.names, rows.side.T, strict=True):
        account.censored |= {name: int(np.count_nonzero(side))} if side.any() else {}
    rows = _one_each(rows, timeline, long, spec, account)
    panel = assemble.raw_panel(long.names, timeline, rows, spec, account).trimmed()
    return _on_trading_days(replace(panel, covariates=_covariates(table, spec, covariates, panel)))


def _on_trading_days(panel: RawPanel) -> RawPanel:
    """A series of one row a day that skips the weekends gets no steps for them."""
    old = panel.timeline
    if (old.unit, old.stride) != ("day", 1) or old.whole or np.diff(panel.starts).max() > 1:
        return panel
    if not on_weekdays_only(old.beginnings(panel.step)):
        return panel
    days = old.beginnings(np.arange(old.count))
    kept, numbers = days // DAY % 7 < 5, ordinals(days, "weekday")
    return replace(
        panel,
        timeline=Timeline("weekday", int(numbers[0]), 1, int(kept.sum())),
        step=numbers[panel.step] - numbers[0],
        covariates={name: means[kept] for name, means in panel.covariates.items()},
    )


def _require_columns(
    table: Table, long: layout.Long, spec: Data, covariates: Sequence[str]
) -> None:
    """Refuse a setting for a column that is not there."""
    known = {folded(name) for name in (*long.names, *covariates)}
    by_column = {
        k: v for k in ("missing", "not_missing") if isinstance(v := getattr(spec, k), dict)
    }
    for key, names in {**by_column, "angles": spec.angles or []}.items():
        for name in names:
            if folded(name) not in known and not (table.matches(name) or long.apart):
                raise no_such(f"column, for data.{key},", name, long.names)


def _checked(rows: Readings, long: layout.Long, spec: Data, account: Account) -> Readings:
    """The rows that have a time, without copies. An undeclared code for missing stops the work."""
    rows = rows[account.drop("no time", rows.step == steps.NO_TIME)]
    rows = rows[account.drop("a copy of another", repeats.copies(rows, bool(long.apart)))]
    used = rows[rows.step >= 0]
    for v, name in enumerate(long.names):
        if suspect := codes.undeclared(used.values[:, v], name, spec):
            if suspect.evidence is not codes.Evidence.SLIGHT:
                first = used.line[np.argmax(used.values[:, v] == suspect.value)]
                raise InputError(f"{long.where(first, v)}: {suspect.words(name)}")
            account.warnings.append(suspect.words(name))
    return rows


def _one_each(
    rows: Readings, timeline: Timeline, long: layout.Long, spec: Data, account: Account
) -> Readings:
    """Keep the rows in the range of time, merged so that each observation has one."""
    if spec.transform == "none":
        inside = rows.step >= 0
        rows = rows[~inside | _inside_unit_interval(rows, inside, long, spec, account)]
    in_order = bool(spec.lag or spec.window) or (spec.changes != "none" and not spec.aggregate)
    if (in_order or not spec.aggregate) and len(rows.step):
        rows = _joined(rows, long, account) if long.apart else rows
        rows = _once_each(rows, timeline, long, spec, account)
    if in_order and len(rows.step):  # before the range is cut, since these look back
        _refuse_repeats(rows.repeats(), long, None)
        if spec.changes != "none" and not spec.aggregate:
            rows = _changes(rows, long, spec, account)
        rows = study.windowed_and_lagged(rows, long, spec, timeline.dated, account)
    rows = rows[account.drop("outside data.start and data.end", rows.step == steps.OUT_OF_RANGE)]
    rows = rows[account.drop("not in data.months", rows.step == steps.OTHER_MONTH)]
    if spec.aggregate:
        rows = rows[account.drop(f"no {spec.unit}", _is_nameless(rows))]
        if len(rows.step):
            rows = study.aggregated(rows, long, spec, _turns(rows, long, spec, account), account)
            rows = rows if spec.changes == "none" else _changes(rows, long, spec, account)
    return rows


def _is_nameless(rows: Readings) -> Array:
    return np.isin(rows.unit, [i for i, name in enumerate(rows.units) if not name])


def _joined(rows: Readings, long: layout.Long, account: Account) -> Readings:
    """Join rows of one variable each by instant and unit, in their first variable's calendar."""
    for v in range(len(long.names)):
        _refuse_repeats(rows.repeats(v), long, v)
    lacking = np.isnan(rows.values)
    rows = rows[
        np.argsort(lacking.argmin(axis=1) + lacking.all(axis=1) * len(long.names), stable=True)
    ]
    rows = rows.merged(rows.when, "mean")
    account.joined_into = len(rows.step)
    return rows


def _once_each(
    rows: Readings, timeline: Timeline, long: layout.Long, spec: Data, account: Account
) -> Readings:
    """Merge the rows of a date, where a unit has one row for most dates: they are revisions.

    Times of day are left alone, since clocks show one hour twice each autumn.
    """
    if not rows.units or _is_nameless(rows).any() or not (count := repeats.revised(rows)):
        return rows
    if timeline.timeless:
        return rows
    if timeline.dated and np.diff(np.unique(rows.when)).min(initial=DAY) < DAY / 2:
        return rows
    account.warnings.append(
        f"{count:,} times of a unit have several rows that differ, as at "
        f"{long.where(rows.repeats()[1], None)}. Each counts once, with its median. If they are "
        "separate observations, remove data.unit."
    )
    return rows.merged(rows.when, "median", _turns(rows, long, spec, account))


def _turns(rows: Readings, long: layout.Long, spec: Data, account: Account) -> list[float]:
    """Each variable's full turn if it is a direction, and else 0."""
    turns = [angles.full_turn(rows.values[:, v], n, spec) for v, n in enumerate(long.names)]
    for name in itertools.compress(long.names, turns):
        note = f"{name} is a direction, so its averages and changes go round; see data.angles"
        account.notes += [] if note in account.notes else [note]
    return turns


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
    if spec.changes == "log":
        changed = rows.changes(np.log, [0] * len(long.names))
    else:
        changed = rows.changes(np.asarray, _turns(rows, long, spec, account))
    first = np.isnan(np.fmax.reduce(changed.values, 1)) & ~np.isnan(rows.values).all(axis=1)
    return changed[account.drop("no earlier reading to change from", first)]


def _covariates(
    table: Table, spec: Data, names: Sequence[str], panel: RawPanel
) -> dict[str, Array]:
    """Each covariate's mean in every step of the panel, over all rows that have a value."""
    if not names:
        return {}
    if panel.timeline.whole:
        raise InputError(
            "model.covariates act from step to step, and these rows are one. Set data.time and "
            "data.period, or list the covariates in data.columns."
        )
    table = table.copy()
    spec = spec.model_copy(update={"columns": list(dict.fromkeys([*panel.columns, *names]))})
    long = layout.select(table, spec)
    rows, timeline = parsing.readings(table, long, spec)
    rows = _checked(rows, long, spec, Account(table.source, len(rows.step)))
    if timeline.unit != panel.timeline.unit:
        raise InputError(
            "model.covariates have finer times than the variables. Set data.period for both."
        )
    place = timeline.start + rows.step * timeline.stride - panel.timeline.start
    step, between = np.divmod(place, panel.timeline.stride)
    step[(rows.step < 0) | (between != 0) | (step >= panel.timeline.count)] = -1
    values = dict(zip(long.names, rows.values.T, strict=True))
    return {name: _step_means(name, values[name], step, panel, spec) for name in names}


def _step_means(name: str, values: Array, step: Array, panel: RawPanel, spec: Data) -> Array:
    known, count = (step >= 0) & ~np.isnan(values), panel.timeline.count
    # Sorted, lest rounding follow the file's order.
    order = np.flatnonzero(known)[np.argsort(values[known])]
    sizes = np.bincount(step[order], minlength=count)
    means = np.bincount(step[order], values[order], count) / np.where(sizes, sizes, np.nan)
    if angles.full_turn(values[known], name, spec):
        raise InputError(
            f"model.covariates: {name} is a direction, which cannot move anything along a straight "
            "line. Use its sine and cosine; or, if it is no direction, set data.angles."
        )
    if sizes.any() and np.nanmax(means) - np.nanmin(means) <= 1e-9 * np.nanmax(abs(means)):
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
            "`transform: none` needs. For raw measurements, remove it, or set data.transform: rank."
        )
    for row, v in np.argwhere(edge)[: spec.boundary == "error"]:
        raise InputError(
            f"{long.where(rows.line[row], v)}: a copula has no density at {values[row, v]:g}. "
            "Set data.boundary: drop to leave such rows out, or remove data.transform."
        )
    return account.drop("a value of 0 or 1", edge.any(axis=1))
