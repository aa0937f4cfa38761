"""The last stage of reading: keep the rows that can be used, and put them in a fixed order."""

import numpy as np

from rotcop_cli.config.schema import Data
from rotcop_cli.data.raw import Account, RawPanel
from rotcop_cli.data.rows.readings import Readings, keys, order_of
from rotcop_cli.data.table import Table
from rotcop_cli.data.times.timeline import Timeline


def raw_panel(
    names: list[str], timeline: Timeline, rows: Readings, spec: Data, account: Account
) -> RawPanel:
    """Make the raw panel.

    Its rows are sorted by step and value, so that no result depends on the file's order.
    """
    keep, lacking = np.ones(len(rows.step), bool), np.isnan(rows.values)
    has_a_pair = (sum(~column for column in lacking.T) >= 2) & (spec.gaps == "keep")
    for name, column in zip(names, lacking.T, strict=True):
        keep &= account.drop(f"{name} is missing", keep & column & ~has_a_pair)
    if not keep.any():
        raise account.nothing_left("Check data.columns and data.missing.")
    rows = rows[keep]
    key = keys(rows.step, *rows.values.T[::-1], rows.unit)
    order = order_of(key)
    position, equal = np.flatnonzero(keep)[order], np.flatnonzero(np.diff(key[order]) == 0)
    alike = order[places := np.union1d(equal, equal + 1)]
    order[places] = alike[order_of(keys(key[alike], *rows.side[alike].T, rows.when[alike]))]
    rows = rows[order]
    values = np.add(rows.values, 0.0, order="C")  # one spelling of zero, and below of NaN
    values[np.isnan(values)] = np.nan
    timed = (np.diff(rows.when)[np.diff(rows.step) == 0] != 0).any()
    return RawPanel(
        columns=tuple(names),
        timeline=timeline,
        account=account,
        step=rows.step.astype(np.int64),
        values=values,
        side=rows.side if rows.side.any() else None,
        when=rows.when.astype(np.int64) if timed else None,
        unit=np.array(rows.units)[rows.unit] if rows.units else None,
        position=position,
    )


def idle_settings(spec: Data, table: Table | None) -> list[str]:
    """Warnings of keys that do nothing here. They are no errors, as stored configs hold some."""
    idle = {"boundary": "only with transform: none"} if spec.transform != "none" else {}
    if table is None:
        reading = ["unit", "aggregate", "missing", "layout", "format", "encoding", "separator"]
        reading += ["decimal", "header", "sheet", "member", "timezone", "date_order"]
        reading += ["first_year", "angles"]
        idle |= dict.fromkeys(reading, "only with a data file")
    else:
        of_text = [
            key
            for key in ("encoding", "separator", "header", "sheet", "member")
            if key not in table.reading
        ]
        idle |= dict.fromkeys(of_text, "only with another format of file")
    return [
        f"data.{key} has no effect here: it acts {when}. Remove it."
        for key, when in idle.items()
        if getattr(spec, key) != Data.model_fields[key].default
    ]
