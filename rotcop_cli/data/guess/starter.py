"""`rotcop init`: guess a config for a data file, and prove that it reads."""

import os
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from rotcop_cli.config.load import Source
from rotcop_cli.config.schema import Data
from rotcop_cli.data import cautions, dates, layout, numbers, prepare, sources, steps
from rotcop_cli.data.guess import shape, text
from rotcop_cli.data.panel import Panel
from rotcop_cli.data.readings import Readings, keys
from rotcop_cli.data.table import Table
from rotcop_cli.errors import InputError
from rotcop_cli.numerics import Array

MANY_UNITS = 30  # enough to fill a step with one row each
_PERIODS = (None, "month", "quarter", "year", "week", "day")  # the likeliest wanted first


def example() -> str:
    return resources.files("rotcop_cli.config").joinpath("simulation.yaml").read_text("utf-8")


def starter(path: Path, folder: Path, given: Source) -> tuple[str, Panel]:
    """The text of a config that will lie in `folder`; `given` holds the user's own settings."""
    own = given.given_tree.get("data", {})
    config = given.validate()
    spec = config.data.model_copy(update={"path": str(path)})
    table, _ = sources.read(Path(), spec)

    def spec_of(data: dict[str, Any]) -> Data:
        return Data(**config.data.model_dump(exclude_unset=True) | data)

    own = {key: value for key, value in spec.model_dump().items() if key in own and key != "path"}
    guess = shape.guess(table, spec)
    data = guess.data | own | ({"where": guess.data["where"]} if "where" in guess.data else {})
    if "missing" not in own and (missing := _missing(table, guess, spec_of(data))):
        data["missing"] = missing
    long = layout.select(replace(table, skipped={}), spec_of(data))
    values, _ = prepare.read_values(table, long, spec_of(data))
    if np.all(np.isnan(values) | ((values >= 0) & (values <= 1))) and _looks_uniform(values):
        data = {"transform": "none", "boundary": "drop"} | data
    if "period" not in data and (period := _period(long, values, spec_of(data))):
        data["period"] = period
    rows, _ = prepare.readings(replace(table, warnings=[]), long, spec_of(data))
    data = _treatment(rows[rows.step >= 0], long, guess) | data

    panel = prepare.from_table(table, spec_of(data), 1)
    location = path if path.is_absolute() else os.path.relpath(path.resolve(), folder.resolve())
    data = {"path": Path(location).as_posix()} | data
    return text.config(data, guess.others, panel, config.model.kind, given.given_tree), panel


def _missing(table: Table, guess: shape.Guess, spec: Data) -> Any:
    """Words and codes: as one list where that can drop no true value, or else by column."""
    words = list(dict.fromkeys(w for column in guess.sources.values() for w in column.stray_words))
    spec = spec.model_copy(update={"missing": words})
    long = layout.select(replace(table, skipped={}), spec)
    values, codes = prepare.read_values(table, long, spec)[0], dict[str, list[float]]()
    for name, column in zip(long.names, values.T, strict=True):
        while len(codes.get(name, ())) < 3 and (
            found := numbers.suspected_code(column, surely=True)
        ):
            column[column == found[0]] = np.nan
            codes.setdefault(name, []).append(int(found[0]) if found[0] % 1 == 0 else found[0])
    every = list(dict.fromkeys(code for own in codes.values() for code in own))
    if all(code < 0 for code in every) and not np.isin(values, every).any():
        return [*words, *every]
    return {name: own for name in long.names if (own := [*words, *codes.get(name, ())])}


def _looks_uniform(values: Array) -> bool:
    """Proportions lie in (0, 1) too, but need ranking."""
    if np.isnan(values).all(axis=0).any():
        return False
    quartiles = np.nanquantile(values, [0.25, 0.5, 0.75], axis=0).T
    return bool(np.all(abs(quartiles - [0.25, 0.5, 0.75]) < 0.02 + 1.5 / np.sqrt(len(values))))


def _period(long: layout.Long, values: Array, spec: Data) -> str | None:
    """The likeliest that gives a few steps of enough rows; or else the one with most rows."""
    times, scores = dates.read(long.time, spec.date_order, long.place_of(None)), {}
    worth = np.mean(~np.isnan(values), axis=1)  # a reading is only a part of a row
    for period in _PERIODS:
        try:
            step, timeline, _ = steps.place(times, spec.model_copy(update={"period": period}))
        except InputError:
            continue
        sizes = np.bincount(step[step >= 0], worth[step >= 0])
        usual, count = np.median(sizes[sizes > 0]) if sizes.any() else 0, np.count_nonzero(sizes)
        counted = period is None and times.unit == "number" and dates.as_dates(times).unit == "day"
        enough = usual >= (cautions.ENOUGH_ROWS if period else MANY_UNITS)
        several = min(int(count), 3) if usual >= 2 else 0
        scores[period] = (
            not counted,
            several,
            count > timeline.count / 2,
            enough or -1 / (usual + 1),
        )
    return max(scores, key=scores.__getitem__, default=None)


def _treatment(rows: Readings, long: layout.Long, guess: shape.Guess) -> dict[str, Any]:
    """Averaging, where there are many units or repeated readings; and changes, for prices."""
    if not len(rows.step):
        return {}
    if rows.units:
        repeated = long.apart and any(len(rows.repeats(v)) for v in range(len(long.names)))
        several = len(np.unique(keys(rows.step, rows.unit))) < len(
            np.unique(keys(rows.when, rows.unit))
        )
        several |= not long.apart and len(rows.repeats()) > 0
        if repeated or (several and len(rows.units) >= MANY_UNITS):
            return {"aggregate": "mean"}
    rows = rows.merged(rows.when, "mean") if long.apart else rows
    named = all(column.is_price for column in guess.sources.values()) and guess.sources
    wandering = cautions.wandering(rows, cautions.WANDERING / (5 if named else 1))
    prices = 2 * len(wandering) >= len(long.names) and np.nanmin(rows.values) > 0
    return {"changes": "log"} if prices and not rows.side.any() else {}
