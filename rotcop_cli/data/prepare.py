"""From a table to a panel: drop, average, rank, and say what was done."""

import numpy as np

from rotcop_cli import limits
from rotcop_cli.config.schema import Data
from rotcop_cli.data import layout, numbers, ranks, steps
from rotcop_cli.data.panel import Account, Panel
from rotcop_cli.data.table import Table
from rotcop_cli.data.timeline import Timeline
from rotcop_cli.errors import InputError, listing
from rotcop_cli.numerics import Array

HEAVY_TIES = 0.05  # the chance that two rows of a step tie
DEEPEST_CORNER = 550.0  # a row's log density can reach its depth, and must stay below 700


def read_values(table: Table, long: layout.Long, spec: Data) -> Array:
    """(rows, variables), with NaN for what is missing."""
    columns = [numbers.blank_missing(cells, spec.missing) for cells in long.columns]
    mark = spec.decimal or numbers.decimal_mark(
        columns, table.source, table.reading.get("separator")
    )
    if mark != ".":
        table.reading["decimal"] = mark
    return np.column_stack(
        [
            numbers.parse(cells, mark, spec.missing, long.place_of(v))
            for v, cells in enumerate(columns)
        ]
    )


def from_table(table: Table, spec: Data, seed: int) -> Panel:
    long = layout.select(table, spec)
    limits.require(len(long.names), limits.VARIABLES, "variables", "Choose some in data.columns.")
    if len(long.names) < 2:
        raise InputError(f"{table.source} has one variable, and dependence needs two or more.")
    values = read_values(table, long, spec)
    step, timeline = steps.assign(long.time, spec, long.place_of(None))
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
    step, values, unit = step[keep], values[keep], None if unit is None else unit[keep]
    if unit is not None and spec.aggregate and len(step):
        step, values, unit = _aggregate(step, values, unit, spec.aggregate)
        account.averaged_into = len(step)
    return finish(long.names, timeline, step, values, unit, spec, seed, account)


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


def _aggregate(step: Array, values: Array, unit: Array, how: str) -> tuple[Array, Array, Array]:
    """Each variable is averaged over the readings that it has."""
    import pandas as pd

    order = np.lexsort(values.T)  # so that rounding does not depend on the file's order
    grouped = pd.DataFrame(values[order]).groupby([step[order], unit[order]]).agg(how)
    step, unit = (grouped.index.get_level_values(level).to_numpy() for level in (0, 1))
    return step, grouped.to_numpy(), unit.astype(str)


def finish(
    names: list[str],
    timeline: Timeline,
    step: Array,
    values: Array,
    unit: Array | None,
    spec: Data,
    seed: int,
    account: Account,
) -> Panel:
    """Keep the complete rows, in an order that does not depend on the file's, and rank them."""
    keep, ranked = np.ones(len(step), bool), spec.transform == "rank"
    for name, column in zip(names, values.T, strict=True):
        keep &= account.drop(f"{name} is missing", keep & np.isnan(column))
    lonely = keep & (np.bincount(step[keep], minlength=timeline.count)[step] == 1)
    if ranked and lonely.any():
        keep &= account.drop("alone in its step", lonely)
        where = listing(map(timeline.label, step[lonely].tolist()), 8)
        account.warnings.append(
            f"Steps of one row are left empty ({where}): "
            "a lone row always ranks 0.5, which would pass for dependence. "
            "data.period makes longer steps."
        )
    if not keep.any():
        reasons = "; ".join(f"{n:,} dropped: {reason}" for reason, n in account.dropped.items())
        raise InputError(
            f"No rows of {account.source} are left ({reasons}). Each step needs several complete "
            "rows: check data.columns, or group dates with data.period."
        )
    kept = np.flatnonzero(keep)
    kept = kept[np.lexsort([*([] if unit is None else [unit[kept]]), *values[kept].T, step[kept]])]
    values = np.ascontiguousarray(values[kept] + 0.0)
    unit = None if unit is None else unit[kept]
    u, raw = (values.copy(), values) if ranked else (values, None)
    panel = Panel(tuple(names), timeline, step[kept].astype(np.int64), u, account, raw, unit, kept)

    _check_columns(panel, values, spec)
    rng = np.random.default_rng([seed, 1]) if spec.ties == "random" else None
    for t in range(timeline.count if ranked else 0):
        for column in u[panel.rows(t)].T:
            column[:] = ranks.to_unit_scale(column, rng)
    _check_rows(panel, spec)
    return panel


def _check_columns(panel: Panel, values: Array, spec: Data) -> None:
    account, sizes = panel.account, np.diff(panel.starts)
    pairs = max(np.sum(sizes * (sizes - 1.0)), 1)
    for name, column in zip(panel.columns, values.T, strict=True):
        order = np.lexsort([column, panel.step])
        new = np.r_[True, (np.diff(column[order]) != 0) | (np.diff(panel.step[order]) != 0)]
        runs = np.diff(np.r_[np.flatnonzero(new), len(column)])
        flat = (np.bincount(panel.step[order][new], minlength=len(sizes)) == 1) & (sizes > 1)
        account.ties[name] = int(runs[runs > 1].sum())
        if flat.any() and flat.sum() == np.sum(sizes > 1):
            raise InputError(
                f"{name} is constant within every step, so it has no order and no dependence. "
                "Remove it from data.columns."
            )
        if flat.any():
            where = listing(map(panel.timeline.label, np.flatnonzero(flat).tolist()), 8)
            account.warnings.append(
                f"{name} is constant in {where}, so those steps say nothing of its dependence."
            )
        if (share := np.sum(runs * (runs - 1.0)) / pairs) > HEAVY_TIES:
            account.warnings.append(
                f"{name} has heavy ties: {share:.0%} of pairs within a step. The model takes "
                "values as continuous, so ties distort theta and the tails."
                + (" Compare with data.ties: random." if spec.ties == "mid" else "")
            )


def _check_rows(panel: Panel, spec: Data) -> None:
    depth = -np.log(np.minimum(panel.u, 1 - panel.u))
    if (depth.sum(axis=1) - depth.max(axis=1)).max() > DEEPEST_CORNER:
        raise InputError(
            "A row lies so near a corner that its density overflows. Set data.transform: rank."
        )
    sizes = np.diff(panel.starts)
    if np.mean(sizes == 0) > 0.5:
        panel.account.warnings.append(
            f"{np.sum(sizes == 0):,} of {len(sizes):,} steps are empty. "
            "Check data.time, or group dates with data.period."
        )
    if panel.unit is not None:
        distinct = len(set(zip(panel.step.tolist(), panel.unit.tolist(), strict=True)))
        if distinct < len(panel.step):
            panel.account.warnings.append(
                f"A {spec.unit} has several rows in a step. The model takes rows as independent, "
                "so intervals may be too narrow; data.aggregate: mean keeps one row for each."
            )
