"""The rows that a user gives, with some of their columns left open."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rotcop_cli.answers.prediction import scenarios
from rotcop_cli.answers.prediction.horizon import Horizon
from rotcop_cli.answers.prediction.question import Question
from rotcop_cli.answers.prediction.scenarios import OfRanks, Scenarios
from rotcop_cli.config.schema import Data
from rotcop_cli.data import cells
from rotcop_cli.data.formats import files
from rotcop_cli.data.layout import columns as layout
from rotcop_cli.data.rows import parsing
from rotcop_cli.data.table import Table, folded
from rotcop_cli.data.times import column, parts
from rotcop_cli.data.times.column import Times
from rotcop_cli.errors import InputError, listing, no_such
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
        name = self.question.column
        if name is not None and folded(name) not in map(folded, self.names):
            raise no_such("column", name, self.names)
        wanted = [
            v for v, own in enumerate(self.names) if name is None or folded(own) != folded(name)
        ]
        values = np.full((self.table.size, len(self.names)), np.nan)
        for v in wanted if name is not None else ():
            self.table.column(self.names[v], "--given")
        values[:, wanted] = self._read([self.names[v] for v in wanted])
        if np.isnan(values).all():
            raise InputError(f"{self.table.source} gives no value of {listing(self.names)}.")
        return values

    @cached_property
    def _times(self) -> Times | None:
        """The rows' own times, unless --step overrules them or they have none."""
        table, timeline = self.table, self.horizon.run.timeline
        own = self.horizon.run.config.data.time or ["time"]
        names = next((n for n in (own, ["time"]) if all(map(table.matches, n))), None)
        if self.question.choice.steps or timeline.timeless or (timeline.whole and names != own):
            return None
        if names is None:
            raise InputError(
                f"Say which step the rows are of: give --step, or the column {own[0]}."
            )
        texts = parts.join(names, [table.column(n, "--given") for n in names], self.spec.first_year)
        times = column.read(texts, self.spec, lambda row: table.where(row, names[0]))
        for row in np.flatnonzero(times.which == len(times.local))[:1]:
            raise InputError(f"{table.where(row, names[0])}: this row has no time. Give it one.")
        return column.as_dates(times, self.spec.timezone) if timeline.dated else times

    @cached_property
    def step(self) -> Array:
        horizon, timeline, times = self.horizon, self.horizon.run.timeline, self._times
        if times is None or timeline.whole:
            return np.full(self.table.size, horizon.index([*self.question.choice.steps, "all"][0]))
        if timeline.dated == (times.unit == "number") or _is_coarser(times.unit, timeline.unit):
            raise no_such("step", times.example, timeline.labels)
        numbers = times.ordinals(timeline.unit, timeline.early)
        if timeline.grouped:
            numbers = numbers - (numbers - timeline.start) % timeline.stride
        numbers, which = np.unique(numbers, return_inverse=True)
        labels = (replace(timeline, start=int(number)).label(0) for number in numbers)
        return np.array(list(map(horizon.index, labels)))[which][times.which]

    def scenarios(self, t: int, rows: Array) -> Scenarios:
        """The scenarios of these rows of step t, at their own times and units if they have any."""
        panel, times, own = self.horizon.panel, self._times, {}
        if times and panel.when is not None and times.unit in ("day", "number"):
            own["time"] = times.instants[times.which[rows]]
        if (unit := self.horizon.run.config.data.unit) and self.table.matches(unit):
            own["unit"] = np.array(self.table.column(unit, "--given").to_pylist(), str)[rows]
        return scenarios.for_given(self.horizon, t, self.question.scale, self.values[rows], own)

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

    def on_unit_scale(self, rows: Array, under: Scenarios) -> tuple[Array, Array]:
        """The given values' places (rows, scenarios, m), and bounds that are (0, 1) where open."""
        values = self.values[rows]
        known = ~np.isnan(values)
        each = [under.places(np.nan_to_num(x, nan=0.5), v) for v, x in enumerate(values.T)]
        u, bounds = (np.stack(part, axis=-1) for part in zip(*each, strict=True))
        for x, margin in zip(
            values.T, under.margins if isinstance(under, OfRanks) else (), strict=False
        ):
            self.outside += np.sum((x < margin.values[0]) | (x > margin.values[-1]))
        for row, _, v in np.argwhere((u <= 0) | (u >= 1))[:1]:
            label = self.horizon.run.timeline.label(int(self.step[rows[row]]))
            borrow = ", or add --scale original" * (self.horizon.panel.raw is not None)
            raise InputError(
                f"{self.table.where(rows[row], self.names[v])}: step {label} is on the unit scale, "
                f"so give values strictly between 0 and 1, not {values[row, v]:g}{borrow}."
            )
        return u, np.where(known[:, None], bounds, np.arange(2.0)[:, None, None, None])

    def notes(self) -> list[str]:
        note = (
            f"{self.outside:,} given values lie outside their step's range, and count as its ends."
        )
        return [note] if self.outside else []


def _is_coarser(unit: str, than: str) -> bool:
    lengths = {"week": 1, "month": 2, "quarter": 3, "season": 3, "year": 4}
    return lengths.get(unit, 0) > lengths.get(than, 0)
