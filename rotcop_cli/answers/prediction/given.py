"""The rows that a user gives, with some of their columns left open."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rotcop_cli.answers.prediction.horizon import Horizon
from rotcop_cli.answers.prediction.question import Question
from rotcop_cli.config.schema import Data
from rotcop_cli.data import cells
from rotcop_cli.data.formats import files
from rotcop_cli.data.layout import columns as layout
from rotcop_cli.data.rows import parsing
from rotcop_cli.data.table import Table, folded
from rotcop_cli.data.times import parts, steps
from rotcop_cli.errors import InputError, listing, no_such
from rotcop_cli.margins.margin import Margin
from rotcop_cli.numerics import Array


@dataclass
class Given:
    horizon: Horizon
    question: Question
    outside: int = 0  # values beyond their step's range, counted by `on_unit_scale`

    def __post_init__(self) -> None:
        fitted, self.names = self.horizon.run.config.data, list(self.horizon.panel.columns)
        inherited = fitted.model_dump(include={"missing", "date_order", "timezone", "first_year"})
        self.spec = Data(columns=self.names, **inherited)
        self.table: Table = files.open_table(self.question.given, self.spec)
        self._lend_covariates()

    def _read(self, names: list[str]) -> Array:
        """The named columns of the given rows, (rows, names), with NaN for one that is absent."""
        table, blank = self.table, cells.repeated("", self.table.size)
        found = [table.column(name, "--given") if table.matches(name) else blank for name in names]
        long = layout.Long(
            names, found, blank, None, lambda row, v: table.where(row, names[v or 0])
        )
        return parsing.values_of(table, long, self.spec)[0]

    @cached_property
    def values(self) -> Array:
        """The given rows (rows, m), with NaN where a value is to be predicted."""
        column = self.question.column
        if column is not None and folded(column) not in map(folded, self.names):
            raise no_such("column", column, self.names)
        wanted = [
            v
            for v, name in enumerate(self.names)
            if column is None or folded(name) != folded(column)
        ]
        values = np.full((self.table.size, len(self.names)), np.nan)
        for v in wanted if column is not None else ():
            self.table.column(self.names[v], "--given")
        values[:, wanted] = self._read([self.names[v] for v in wanted])
        if np.isnan(values).all():
            raise InputError(f"{self.table.source} gives no value of {listing(self.names)}.")
        return values

    @cached_property
    def step(self) -> Array:
        table, horizon = self.table, self.horizon
        if self.question.choice.steps:
            return np.full(table.size, horizon.index(self.question.choice.steps[0]))
        unit, own = horizon.run.timeline.unit, horizon.run.config.data.time or ["time"]
        names = next((n for n in (own, ["time"]) if all(map(table.matches, n))), None)
        if names is None:
            raise InputError(
                f"Say which step the rows are of: give --step, or the column {own[0]}."
            )
        times = parts.join(names, [table.column(n, "--given") for n in names], self.spec.first_year)
        spec = self.spec.model_copy(update={} if unit in ("number", "second") else {"period": unit})
        step, seen, *_ = steps.assign(times, spec, lambda row: table.where(row, names[0]))
        for row in np.flatnonzero(step < 0)[:1]:
            raise InputError(f"{table.where(row, names[0])}: this row has no time. Give it one.")
        place = {s: horizon.index(seen.label(s)) for s in set(step.tolist())}
        return np.array([place[s] for s in step.tolist()])

    def _lend_covariates(self) -> None:
        """Give a forecast the step means of the file's covariates, if it has them all."""
        horizon = self.horizon
        for name in set(horizon.panel.covariates) - set(horizon.covariates):
            x, ahead = self._read([name])[:, 0], self.step - horizon.count
            known = (ahead >= 0) & ~np.isnan(x)
            if known.any() and set(ahead[ahead >= 0]) == set(ahead[known]):
                # A step's covariate moves that step alone, so those in between need none.
                counts = np.maximum(np.bincount(ahead[known]), 1)
                horizon.covariates[name] = np.bincount(ahead[known], x[known]) / counts

    def on_unit_scale(self, rows: Array, margins: list[Margin] | None) -> tuple[Array, Array]:
        """The given values as ranks, with bounds that are (0, 1) where a value is open."""
        values = self.values[rows]
        known = ~np.isnan(values)
        u = np.where(known, values, 0.5)
        bounds = np.array([u, u])
        for v, margin in enumerate(margins or ()):
            u[:, v], bounds[:, :, v] = margin.cdf(u[:, v])
            self.outside += np.sum(
                (values[:, v] < margin.values[0]) | (values[:, v] > margin.values[-1])
            )
        for row, v in np.argwhere((u <= 0) | (u >= 1))[:1]:
            label = self.horizon.run.timeline.label(int(self.step[rows[row]]))
            borrow = ", or add --scale original" * (self.horizon.panel.raw is not None)
            raise InputError(
                f"{self.table.where(rows[row], self.names[v])}: step {label} is on the unit scale, "
                f"so give values strictly between 0 and 1, not {u[row, v]:g}{borrow}."
            )
        return u, np.where(known, bounds, np.array([0.0, 1.0])[:, None, None])

    def notes(self) -> list[str]:
        note = (
            f"{self.outside:,} given values lie outside their step's range, and count as its ends."
        )
        return [note] if self.outside else []
