"""Guess how several files belong together: one for each variable, or parts of one table."""

import re
from pathlib import Path
from typing import Any

from rotcop_cli.config.schema import Data
from rotcop_cli.data.formats import files
from rotcop_cli.data.guess import shape
from rotcop_cli.data.guess.roles import UNIT
from rotcop_cli.data.guess.shape import Guess
from rotcop_cli.data.table import words


def stem(path: Path) -> str:
    """A file's name without its suffixes, and without the characters of a pattern."""
    return re.sub(r"[*?\[\]]", "", path.name).lstrip(".").split(".")[0]


def one_for_each_variable(paths: list[Path], spec: Data) -> Guess | None:
    """The settings that join such files, or None if they hold the same variables and stack."""
    open_spec = spec.model_copy(update={"columns": None})
    tables = [files.read_table(path, open_spec) for path in paths]
    guesses = [shape.guess(table, open_spec) for table in tables]
    settings = [_as_one_variable(guess) for guess in guesses]
    held = [{*guess.data.get("columns", ()), *guess.others.get("columns", ())} for guess in guesses]
    one_each = all(len(g.data.get("columns", ())) == 1 or _units_as_columns(g) for g in guesses)
    if not all(settings) or (not one_each and set.intersection(*held)):
        return None

    names = [own.get("value", "") for own in settings]
    if spec.columns and len(spec.columns) == len(paths):
        names = spec.columns
        for name, table, own in zip(names, tables, settings, strict=True):
            own |= {"value": name} if table.matches(name) else {}
    elif len(set(names)) == 1 or "" in names:
        names = [stem(path) for path in paths]
        names = names if len(set(names)) > 1 else [path.as_posix() for path in paths]

    # What all files agree on is said once.
    common = {k: v for k, v in settings[0].items() if all(own.get(k) == v for own in settings)}
    by_name: dict[str, dict[str, Any]] = {}
    for name, path, own in zip(names, paths, settings, strict=True):
        special = {k: v for k, v in own.items() if k not in common and (k, v) != ("value", name)}
        by_name.setdefault(name, {"path": []} | special)["path"].append(str(path))
    sources = {
        name: column
        for name, guess in zip(names, guesses, strict=True)
        for column in list(guess.sources.values())[:1]
    }
    return Guess({"path": by_name} | common, {}, sources)


def _units_as_columns(guess: Guess) -> bool:
    """Whether a file has one measurement at several units, which alone would be its variables."""
    return "unit" not in guess.data and bool(UNIT.search(words(guess.data.get("variable", ""))))


def _as_one_variable(guess: Guess) -> dict[str, Any]:
    """The `time`, `unit` and `value` that read a file's first measurement; empty if none do."""
    data = guess.data
    if _units_as_columns(guess):
        data = data | {"unit": data["variable"]}
    elif "variable" in data or "time" not in data:
        return {}
    else:
        data = data | {"value": data["columns"][0]}
    return {key: data[key] for key in ("time", "unit", "value") if key in data}
