"""`rotcop init`: guess a config for a data file, and prove that it reads."""

import json
import os
import re
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from rotcop_cli import models
from rotcop_cli.config.load import Source
from rotcop_cli.config.schema import Data
from rotcop_cli.data import layout, numbers, prepare, steps
from rotcop_cli.data.formats import files
from rotcop_cli.data.formats.binary import MATRIX_TIME
from rotcop_cli.data.panel import Panel
from rotcop_cli.data.table import Table, folded
from rotcop_cli.errors import InputError, listing

ENOUGH_ROWS = 30  # in a step
_TIME_WORDS = re.compile(r"date.*|.*[_ ]date|time(stamp)?|t|step|period|wave|year.?month|ym|datum")
_UNIT_WORDS = re.compile(
    r"(station|site|country|city|unit|sensor|monitor|subject|firm|ticker).*|id"
)
_NOT_VARIABLES = re.compile(r"|no|index|row|unnamed.*|lat(itude)?|lon(gitude)?|.*[_ ](id|code)")


def example() -> str:
    return resources.files("rotcop_cli.config").joinpath("simulation.yaml").read_text("utf-8")


def starter(path: Path, folder: Path, given: Source) -> tuple[str, Panel]:
    """The text of a config that will lie in `folder`; `given` holds the user's own settings."""
    spec = given.validate().data
    table, others = files.read_table(path, spec), list[str]()
    data: dict[str, Any] = spec.model_dump(exclude_unset=True, exclude_none=True)
    unit = spec.unit or next((n for n in table.names if _UNIT_WORDS.fullmatch(folded(n))), None)
    if layout.is_wide(table, spec) and not (spec.time or _time_columns(table, by_name=True)):
        data = {"layout": "wide", "columns": layout.wide_variables(table)[:3]} | data
    elif MATRIX_TIME not in table.names:
        time = spec.time or _time_columns(table, by_name=False)
        candidates = _variables(table, [*time, unit])
        count = len(candidates) if len(candidates) <= 3 else 2
        data = {"time": time, "columns": candidates[:count]} | data
        others = [name for name in candidates if name not in data["columns"]]
        if not time or len(data["columns"]) < 2:
            raise InputError(
                f"{path} needs a time column and two numeric ones. It has: {listing(table.names)}. "
                "Name them with --set data.time=NAME --set 'data.columns=[A, B]'."
            )

    long = layout.select(table, Data(**data))
    values, _ = prepare.read_values(table, long, _spec(data))
    if np.all(np.isnan(values) | ((values >= 0) & (values <= 1))) and _looks_uniform(values):
        data = {"transform": "none", "boundary": "drop"} | data
    if "period" not in data and (period := _period(long, Data(**data))):
        data["period"] = period
    if unit and len(set(table.column(unit, "data.unit"))) > 1:
        data["unit"] = unit
    panel = prepare.from_table(table, _spec(data), 1)
    if panel.unit is not None and "aggregate" not in data:
        repeats = len(set(zip(panel.step, panel.unit, strict=True))) < len(panel.step)
        if repeats and len(set(panel.unit)) >= ENOUGH_ROWS:
            data["aggregate"] = "mean"
        panel = prepare.from_table(table, _spec(data), 1)
    location = path if path.is_absolute() else os.path.relpath(path.resolve(), folder.resolve())
    return _text({"path": Path(location).as_posix()} | data, others, unit, panel), panel


def _spec(data: dict[str, Any]) -> Data:
    """As the kind that is chosen will read it."""
    defaults = models.KINDS[models.RECOMMENDED].defaults.items()
    return Data(**{key[5:]: value for key, value in defaults if key.startswith("data.")} | data)


def _time_columns(table: Table, by_name: bool) -> list[str]:
    roles = {steps.role(name): name for name in table.names}
    if "year" in roles:
        finer = (
            ("month", "day")
            if "month" in roles
            else ("quarter",)
            if "quarter" in roles
            else ("week",)
        )
        return [roles[role] for role in ("year", *finer) if role in roles]
    named = [n for n in table.names if _TIME_WORDS.fullmatch(folded(n))]
    named += [n for n in table.names if steps.role(n) in ("month", "quarter", "week", "day")]
    for name in named if by_name else [*named, *filter(None, table.names)]:
        cells = table.column(name, "data.time")
        try:
            steps.assign(numbers.blank_missing(cells, ()), Data(period=None), str)
        except InputError:
            if name not in named:
                continue
        if name in named or len(set(cells)) < len(cells):
            return [name]
    return []


def _variables(table: Table, taken: list[str | None]) -> list[str]:
    found = []
    for i, name in enumerate(table.names):
        if name in taken or steps.role(name) or _NOT_VARIABLES.fullmatch(folded(name)):
            continue
        cells = [cell for cell in numbers.blank_missing(table.cells(i), ()) if cell]
        numeric = sum(
            bool(re.fullmatch(r"[<>]?[-+\u2212]?[\d.,\s']+([eE].\d*)?", c)) for c in cells[:2000]
        )
        if numeric > 0.8 * min(len(cells), 2000) and len(set(cells)) > 2:
            found.append(name)
    return found


def _looks_uniform(values: Any) -> bool:
    """Proportions lie in (0, 1) too, but need ranking."""
    quartiles = np.nanquantile(values, [0.25, 0.5, 0.75], axis=0).T
    return bool(np.all(abs(quartiles - [0.25, 0.5, 0.75]) < 0.02 + 1.5 / np.sqrt(len(values))))


def _period(long: layout.Long, spec: Data) -> str | None:
    """None if the times can stand as they are; else the first period that gives enough rows."""
    fallback = None
    for period in (None, "month", "quarter", "year"):
        try:
            step, timeline, _ = steps.assign(
                long.time, spec.model_copy(update={"period": period}), str
            )
        except InputError:
            continue
        sizes = np.bincount(step[step >= 0])
        if timeline.count < 3 and period:
            return fallback or ("day" if timeline.count == 1 else "week")
        if np.median(sizes) >= (20 if period else ENOUGH_ROWS):
            return period
        fallback = period if np.median(sizes) >= 5 and not fallback else fallback
    return fallback


def _yaml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, bool):
        return json.dumps(value)
    bare = re.fullmatch(r"[A-Za-z_][\w./-]*", str(value)) and str(value).lower() not in (
        "null",
        "no",
        "yes",
        "on",
        "off",
        "true",
        "false",
    )
    return str(value) if bare else json.dumps(value, ensure_ascii=False)


def _text(data: dict[str, Any], others: list[str], unit: str | None, panel: Panel) -> str:
    notes = {key: field.description for key, field in Data.model_fields.items()}
    if others:
        notes["columns"] = f"The variables. Also numeric: {_yaml(others)}"
    optional = {"transform": "rank", "missing": [-999], "start": panel.timeline.label(0)}
    optional |= {"unit": unit, "aggregate": "mean"} if unit else {}
    lines = [
        f"  {'' if key in data else '# '}{key}: {_yaml((optional | data)[key])}".ljust(34)
        + f"  # {notes[key]}"
        for key in Data.model_fields
        if key in optional | data
    ]
    period = panel.timeline.season or "auto"
    other_kinds = [name for name in models.KINDS if name != models.RECOMMENDED]
    fallback = {"model.kind": models.DEFAULT} | models.KINDS[models.DEFAULT].starter(panel.shape)
    return "\n".join(
        [
            "# Try `rotcop check` on this file, then `rotcop fit`.",
            "data:",
            *lines,
            "model:",
            f"  kind: {models.RECOMMENDED}".ljust(36) + f"# or {', '.join(other_kinds)}",
            f"  lags: {{period: {period}}}".ljust(36) + "# the steps in a season",
            "prior: {}",
            "fallback:".ljust(36) + "# takes over if you set a key of the paper's model",
            *(f"  {key}: {_yaml(value)}" for key, value in fallback.items()),
            "# evaluate:",
            "#   forecast: {last: 3}             # score forecasts of the last steps",
            "# grid:                             # for `rotcop grid`",
            f"#   model.kind: {_yaml(list(models.KINDS))}",
            "",
        ]
    )
