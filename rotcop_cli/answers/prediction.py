"""`rotcop predict`: the steps to come, simulated rows, and one column given the others."""

import itertools
from pathlib import Path

import numpy as np
from numpy.random import Generator

from rotcop_cli import limits
from rotcop_cli.answers import tables
from rotcop_cli.answers.analysis import Analysis
from rotcop_cli.answers.choice import Choice
from rotcop_cli.answers.sheet import Record, Sheet
from rotcop_cli.config.schema import Data
from rotcop_cli.data import layout, numbers, prepare
from rotcop_cli.data import steps as time_steps
from rotcop_cli.data.formats import files
from rotcop_cli.data.ranks import Margin
from rotcop_cli.data.table import Table, folded
from rotcop_cli.errors import InputError, listing, no_such
from rotcop_cli.models import predictive
from rotcop_cli.models.draws import Draws
from rotcop_cli.numerics import Array
from rotcop_cli.store.run import StoredRun

PATHS = 4000
TABLES = ("extremes", "weights", "theta", "tau", "rho", "tail")


def _future(run: StoredRun, count: int, rng: Generator) -> list[Draws]:
    limits.require(count, limits.STEPS_AHEAD, "steps ahead", "Ask for fewer.")
    return list(itertools.islice(run.posterior.future(rng, PATHS), count))


def forecast(
    run: StoredRun, ahead: int, table: str | None, choice: Choice, seed: int
) -> list[Sheet]:
    if table not in (None, *TABLES):
        raise no_such("table of forecasts", table, TABLES)
    of = Analysis(run, choice, _future(run, ahead, np.random.default_rng(seed)))
    names = (
        [table] if table else [t for t in TABLES if of.components or t not in ("weights", "theta")]
    )
    sheets = {name: tables.TABLES[name](of) for name in names}
    return [
        Sheet(f"{s.title}, forecast", [{"table": name} | r for r in s.records], s.notes, s.shown)
        for name, s in sheets.items()
    ]


def _copulas(run: StoredRun, wanted: set[int], rng: Generator) -> dict[int, Draws]:
    count = run.timeline.count
    future = _future(run, max(0, max(wanted) - count + 1), rng)
    return {t: run.posterior.step(t) if t < count else future[t - count] for t in wanted}


def _margins(run: StoredRun, t: int) -> list[Margin] | None:
    """In the original units. Only ranked, fitted steps with values of every variable have them."""
    panel = run.panel
    if (
        panel.raw is None
        or t >= run.timeline.count
        or np.isnan(panel.raw[panel.rows(t)]).all(0).any()
    ):
        return None
    return [Margin.of(column, panel.ranges is not None) for column in panel.raw[panel.rows(t)].T]


def _step(run: StoredRun, label: str | None) -> int:
    return run.timeline.count if label is None else run.timeline.index(label, limits.STEPS_AHEAD)


def simulate(run: StoredRun, rows: int, label: str | None, seed: int) -> list[Sheet]:
    """By default, for the first step after the data."""
    limits.require(rows, limits.ROWS, "rows", "Ask for fewer.")
    rng, t = np.random.default_rng(seed), _step(run, label)
    draws, margins = _copulas(run, {t}, rng)[t], _margins(run, t)
    values = draws.sample(rng, rng.integers(len(draws), size=rows))
    if margins is not None:
        values = np.column_stack(list(map(Margin.quantile, margins, values.T)))
    scale, time = "unit" if margins is None else "original", run.timeline.label(t)
    records = [
        {"time": time, "scale": scale} | dict(zip(run.panel.columns, row, strict=True))
        for row in values.tolist()
    ]
    return [Sheet(f"Simulated rows for {time}, on the {scale} scale", records)]


def conditional(
    run: StoredRun,
    path: Path,
    column: str | None,
    label: str | None,
    levels: list[float],
    seed: int,
) -> list[Sheet]:
    if not all(0 < level < 1 for level in levels):
        raise InputError("--quantile takes a number between 0 and 1, such as 0.9.")
    names, fitted = list(run.panel.columns), run.config.data
    spec = Data(columns=names, missing=fitted.missing, date_order=fitted.date_order)
    table = files.read_table(path, spec)
    open_one = _open_column(table, names, column)
    given = [name for name in names if name != names[open_one]]
    cells = [table.column(name, "--given") for name in given]
    long = layout.Long(given, cells, [], None, lambda row, v: table.where(row, given[v or 0]))
    known, _ = prepare.read_values(table, long, spec)
    step = _steps_of_rows(run, table, spec, label)

    records: list[Record] = [
        {"time": run.timeline.label(int(t))}
        | dict(zip(given, row, strict=True))
        | {"column": names[open_one]}
        for t, row in zip(step, known.tolist(), strict=True)
    ]
    for t, draws in _copulas(run, set(step.tolist()), np.random.default_rng(seed)).items():
        rows, margins = np.flatnonzero((step == t) & ~np.isnan(known).any(axis=1)), _margins(run, t)
        u, grid = np.insert(known[rows], open_one, 0.5, axis=1), predictive.CENTRES
        bounds = np.array([u, u])
        if margins is not None:
            u, bounds = (
                np.stack(x, -1) for x in zip(*map(Margin.ranks, margins, u.T), strict=True)
            )
            grid = margins[open_one].quantile(grid)
        for row, v in np.argwhere((u <= 0) | (u >= 1))[:1]:
            raise InputError(
                f"{table.where(rows[row], names[v])}: step {run.timeline.label(t)} has no original "
                f"units to refer to, so give values strictly between 0 and 1, not {u[row, v]:g}."
            )
        answer = predictive.conditional(draws, u, bounds, open_one)
        quantiles = answer.quantiles(levels)
        if margins is not None:
            quantiles = margins[open_one].quantile(quantiles)
        for row, mean, own in zip(rows, answer.mean(grid), quantiles, strict=True):
            records[row] |= {"scale": "unit" if margins is None else "original", "mean": mean}
            records[row] |= {f"q{level:g}": value for level, value in zip(levels, own, strict=True)}
    notes = [] if np.isfinite(known).all() else ["Rows that lack a given value get no prediction."]
    return [Sheet(f"{names[open_one]} given {', '.join(given)}", records, notes)]


def _open_column(table: Table, names: list[str], column: str | None) -> int:
    if column is not None:
        if folded(column) not in map(folded, names):
            raise no_such("column", column, names)
        return [*map(folded, names)].index(folded(column))
    blank = [
        v
        for v, name in enumerate(names)
        if not table.matches(name)
        or not any(numbers.blank_missing(table.column(name, "--given"), ()))
    ]
    if len(blank) != 1:
        raise InputError(
            f"{table.source} should fill all of {listing(names)} but one. "
            "Leave that one out or empty, or name it with --column."
        )
    return blank[0]


def _steps_of_rows(run: StoredRun, table: Table, spec: Data, label: str | None) -> Array:
    if label is not None:
        return np.full(len(table.lines), _step(run, label))
    timeline, own = run.timeline, run.config.data.time or ["time"]
    names = next((n for n in (own, ["time"]) if all(map(table.matches, n))), None)
    if names is None:
        raise InputError(f"Say which step the rows are of: give --step, or the column {own[0]}.")
    cells = time_steps.join_parts(names, [table.column(name, "--given") for name in names])
    if timeline.unit not in ("number", "second"):
        spec = spec.model_copy(update={"period": timeline.unit})
    step, seen, _ = time_steps.assign(cells, spec, lambda row: table.where(row, names[0]))
    for row in np.flatnonzero(step < 0)[:1]:
        raise InputError(f"{table.where(row, names[0])}: this row has no time. Give it one.")
    place = {s: _step(run, str(seen.label(s))) for s in set(step.tolist())}
    return np.array([place[s] for s in step.tolist()])
