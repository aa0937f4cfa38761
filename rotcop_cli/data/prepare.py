"""From a table to a panel: read, drop and average, and say what was done."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rotcop_cli import limits
from rotcop_cli.config.schema import Data
from rotcop_cli.data import layout, numbers, steps
from rotcop_cli.data.panel import Account, Panel
from rotcop_cli.data.ranking import finish
from rotcop_cli.data.readings import Readings
from rotcop_cli.data.table import Table
from rotcop_cli.errors import InputError, listing
from rotcop_cli.numerics import Array


def read_values(table: Table, long: layout.Long, spec: Data) -> tuple[Array, Array]:
    """The `values` and the `side` of `Readings`."""
    columns = [numbers.blank_missing(cells, spec.missing) for cells in long.columns]
    side = np.zeros((len(columns[0]), len(columns)), np.int8)
    for v in range(len(columns) if spec.censored and spec.transform == "rank" else 0):
        columns[v], side[:, v] = numbers.limits(columns[v])
    mark = spec.decimal or numbers.decimal_mark(
        columns, table.source, table.reading.get("separator")
    )
    if mark != ".":
        table.reading["decimal"] = mark
    values = [numbers.parse(c, mark, spec.missing, long.place_of(v)) for v, c in enumerate(columns)]
    return np.column_stack(values), side


def from_table(table: Table, spec: Data, seed: int, covariates: Sequence[str] = ()) -> Panel:
    long = layout.select(table, spec)
    limits.require(len(long.names), limits.VARIABLES, "variables", "Choose some in data.columns.")
    if len(long.names) < 2:
        raise InputError(f"{table.source} has one variable, and dependence needs two or more.")
    values, side = read_values(table, long, spec)
    step, timeline, when = steps.assign(long.time, spec, long.place_of(None))
    account = Account(table.source, len(step), table.reading, skipped=table.skipped)
    for name, column in zip(long.names, values.T, strict=True):
        if suspect := numbers.suspected_code(column):
            account.warnings.append(
                f"{name} holds {suspect[0]:g} {suspect[1]:,} times, far from its other values. "
                f"If that means no reading, set data.missing: [{suspect[0]:g}]."
            )

    keep = account.drop("no time", step == steps.NO_TIME)
    keep &= account.drop("outside data.start and data.end", step == steps.OUT_OF_RANGE)
    if spec.transform == "none":
        keep &= _inside_unit_interval(values, keep, long, spec, account)
    unit = None if long.unit is None else np.array(long.unit)
    if unit is not None and spec.aggregate:
        keep &= account.drop(f"no {spec.unit}", keep & (unit == ""))
    readings = Readings(step, values, side, when, unit)[keep]
    for name, count in zip(long.names, abs(readings.side).sum(axis=0).tolist(), strict=True):
        account.censored |= {name: count} if count else {}
    if unit is not None and spec.aggregate and keep.any():
        readings = readings.averaged(spec.aggregate)
        account.averaged_into = len(readings.step)
    panel = finish(long.names, timeline, readings, spec, seed, account)
    if covariates:
        others = layout.select(
            table, spec.model_copy(update={"columns": [*long.names, *covariates]})
        )
        found = read_values(table, others, spec)[0].T[len(long.names) :]
        means = [
            _step_means(name, x, step, panel) for name, x in zip(covariates, found, strict=True)
        ]
        panel = replace(panel, covariates=dict(zip(covariates, means, strict=True)))
    return panel


def _step_means(name: str, values: Array, step: Array, panel: Panel) -> Array:
    """Over all of a step's rows that have a value, whether or not they are fitted."""
    known, count = (step >= 0) & ~np.isnan(values), panel.timeline.count
    order = np.flatnonzero(known)[
        np.argsort(values[known])
    ]  # lest rounding follow the file's order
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
    values: Array, keep: Array, long: layout.Long, spec: Data, account: Account
) -> Array:
    outside = ((values < 0) | (values > 1)) & keep[:, None]
    edge = ((values == 0) | (values == 1)) & keep[:, None]
    for row, v in np.argwhere(outside)[:1]:
        raise InputError(
            f"{long.where(row, v)}: {values[row, v]:g} is not between 0 and 1, as "
            "`transform: none` needs. For raw measurements, set data.transform: rank."
        )
    for row, v in np.argwhere(edge)[: spec.boundary == "error"]:
        raise InputError(
            f"{long.where(row, v)}: a copula has no density at {values[row, v]:g}. "
            "Set data.boundary: drop to leave such rows out, or data.transform: rank."
        )
    return account.drop("a value of 0 or 1", edge.any(axis=1))
