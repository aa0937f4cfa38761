"""`rotcop init`: guess a config for a data file, and prove that it reads."""

import os
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from rotcop_cli.config.load import Source
from rotcop_cli.config.schema import Data
from rotcop_cli.data.guess import files, shape, text
from rotcop_cli.data.layout import columns as layout
from rotcop_cli.data.layout import sources
from rotcop_cli.data.raw import RawPanel
from rotcop_cli.data.rows import parsing, prepare, repeats
from rotcop_cli.data.rows.readings import Readings, keys
from rotcop_cli.data.rows.wandering import WANDERING, wandering
from rotcop_cli.data.table import Table
from rotcop_cli.data.times import steps
from rotcop_cli.data.values import codes
from rotcop_cli.errors import InputError, listing
from rotcop_cli.numerics import Array

MANY_UNITS = 30  # enough to fill a step with one row each
_MOST_CODES = 5  # for missing, in one column
_PERIODS = (None, "month", "quarter", "year", "week", "day")  # the likeliest wanted first


def example() -> str:
    return resources.files("rotcop_cli.config").joinpath("simulation.yaml").read_text("utf-8")


def starter(paths: list[Path], folder: Path, given: Source) -> tuple[str, RawPanel, Data]:
    """The text of a config that will lie in `folder`, and the panel and settings that it gives.

    `given` holds the user's own settings.
    """
    config, own = given.validate(), given.given_tree.get("data", {})
    own = {key: value for key, value in config.data.model_dump().items() if key in own}
    own.pop("path", None)
    by_variable = files.one_for_each_variable(paths, config.data) if len(paths) > 1 else None
    settings: dict[str, Any] = config.data.model_dump(exclude_unset=True)
    settings["path"] = list(map(str, paths))
    settings |= by_variable.data | own if by_variable else {}
    table, spec = sources.read(Path(), Data(**settings))
    # Files that are joined have become one table, whose columns the config does not name.
    joined = spec.model_dump(include=sources.JOINED) if by_variable else {}

    def spec_of(data: dict[str, Any]) -> Data:
        return Data(**settings | data).model_copy(update=joined)

    guess = by_variable or shape.guess(table, spec)
    _require_two_measurements(guess, table)
    data = guess.data | own | ({"where": guess.data["where"]} if "where" in guess.data else {})
    if "missing" not in own and (missing := _missing(table, guess, spec_of(data))):
        data["missing"] = missing
    long = layout.select(table.copy(), spec_of(data))
    values, _ = parsing.values_of(table.copy(), long, spec_of(data))
    if np.all(np.isnan(values) | ((values >= 0) & (values <= 1))) and _looks_uniform(values):
        data = {"transform": "none", "boundary": "drop"} | data
    if "period" not in data and (period := _period(long, values, spec_of(data))):
        data["period"] = period
    rows, _ = parsing.readings(table.copy(), long, spec_of(data))
    rows = rows[(rows.step >= 0) & ~repeats.copies(rows, bool(long.apart))]
    data = _treatment(rows, long, guess) | data

    panel = prepare.from_table(table, spec := spec_of(data))
    data["path"] = _seen_from(folder, settings["path"])
    return text.config(data, guess.others, panel, config.model.kind, given.given_tree), panel, spec


def _seen_from(folder: Path, path: Any) -> Any:
    """The shortest value of `data.path` that names the same files from a config in `folder`."""
    if isinstance(path, list):
        found = [
            name
            if Path(name).is_absolute()
            else os.path.relpath(Path(name).resolve(), folder.resolve())
            for name in path
        ]
        names = [Path(name).as_posix() for name in found]
        return names if len(names) > 1 else names[0]
    blocks = {name: own | {"path": _seen_from(folder, own["path"])} for name, own in path.items()}
    return {name: own if len(own) > 1 else own["path"] for name, own in blocks.items()}


def _require_two_measurements(guess: shape.Guess, table: Table) -> None:
    if len(columns := guess.data.get("columns", ())) == 1:
        raise InputError(
            f"{table.source} has one measurement, {columns[0]}, and dependence needs two or more. "
            "Give a file for each variable: rotcop init FILE FILE. Or choose with --columns A,B "
            f"from: {listing(filter(None, table.names))}."
        )


def _missing(table: Table, guess: shape.Guess, spec: Data) -> Any:
    """The value of `data.missing`: one list if that drops no true value, or one by column."""
    words = list(dict.fromkeys(w for column in guess.sources.values() for w in column.stray_words))
    spec = spec.model_copy(update={"missing": words})
    long = layout.select(table.copy(), spec)
    values, found = parsing.values_of(table.copy(), long, spec)[0], dict[str, list[float]]()
    for name, column in zip(long.names, values.T, strict=True):
        for _ in range(_MOST_CODES):
            suspect = codes.undeclared(column, name, spec)
            if suspect and suspect.evidence is codes.Evidence.CLEAR:
                code = suspect.value
                column[column == code] = np.nan
                found.setdefault(name, []).append(
                    int(code) if f"{code:.15g}".lstrip("-").isdigit() else code
                )
    every = list(dict.fromkeys(code for own in found.values() for code in own))
    if all(code < 0 for code in every) and not np.isin(values, every).any():
        return [*words, *every]
    return {name: own for name in long.names if (own := [*words, *found.get(name, ())])}


def _looks_uniform(values: Array) -> bool:
    """Whether the values are ranks already. Proportions lie in (0, 1) too, but need ranking."""
    if np.isnan(values).all(axis=0).any():
        return False
    quartiles = np.nanquantile(values, [0.25, 0.5, 0.75], axis=0).T
    return bool(np.all(abs(quartiles - [0.25, 0.5, 0.75]) < 0.02 + 1.5 / np.sqrt(len(values))))


def _period(long: layout.Long, values: Array, spec: Data) -> str | None:
    """The likeliest period that gives a few steps of enough rows, or else that with most rows."""
    read, scores = parsing.times_of(long, values, spec), {}
    if read.unit == "none":
        return None
    worth = np.mean(~np.isnan(values), axis=1)  # a reading is only a part of a row
    for period in _PERIODS:
        try:
            step, timeline, *_ = steps.place(read, spec.model_copy(update={"period": period}))
        except InputError:
            continue
        sizes = np.bincount(step[step >= 0], worth[step >= 0])
        usual, count = np.median(sizes[sizes > 0]) if sizes.any() else 0, np.count_nonzero(sizes)
        counted = period is None and read.counts_days_or_seconds
        enough = usual >= (steps.ENOUGH_ROWS if period else MANY_UNITS)
        several = min(int(count), 3) if usual >= 2 else 0
        scores[period] = (
            not counted,
            several,
            count > timeline.count / 2,
            enough or -1 / (usual + 1),
        )
    return max(scores, key=scores.__getitem__, default=None)


def _treatment(rows: Readings, long: layout.Long, guess: shape.Guess) -> dict[str, Any]:
    """Propose averages where units are many or readings repeat, and changes for what wanders."""
    if not len(rows.step) or long.time is None:
        return {}
    if rows.units:
        repeated = long.apart and any(len(rows.repeats(v)) for v in range(len(long.names)))
        several = len(np.unique(keys(rows.step, rows.unit))) < len(
            np.unique(keys(rows.when, rows.unit))
        )
        several |= not long.apart and len(rows.repeats()) > 0
        if repeated or (several and len(rows.units) >= MANY_UNITS):
            return {"aggregate": "median" if rows.side.any() else "mean"}
    rows = rows.merged(rows.when, "mean") if long.apart else rows
    named = all(column.is_price for column in guess.sources.values()) and guess.sources
    least = WANDERING / (5 if named else 1)
    cross_section = np.median(np.unique(rows.when, return_counts=True)[1]) >= steps.FEWEST_RANKED
    found = wandering(rows.values, rows.step * cross_section, rows.when, rows.unit, least)
    if 2 * len(found) < len(long.names) or rows.side.any():
        return {}
    return {"changes": "log" if np.nanmin(rows.values) > 0 else "difference"}
