"""The raw panel: rows in their own units, grouped by step, and an account of how they were read."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from rotcop_cli.data.times.timeline import Timeline
from rotcop_cli.errors import InputError
from rotcop_cli.numerics import Array


@dataclass
class Account:
    source: str
    rows_read: int
    reading: dict[str, str] = field(default_factory=dict)  # guesses, by config key
    dropped: dict[str, int] = field(default_factory=dict)  # rows, by reason
    skipped: dict[str, int] = field(default_factory=dict)  # lines that were not data, by reason
    averaged_into: int | None = None
    ties: dict[str, int] = field(default_factory=dict)  # values that share a rank, by column
    warnings: list[str] = field(default_factory=list)
    censored: dict[str, int] = field(default_factory=dict)  # values beyond a limit, by column
    joined_into: int | None = None
    notes: list[str] = field(default_factory=list)  # on how times and marked values were read
    why_margins: str = ""  # what `transform: auto` picked, and why

    def drop(self, reason: str, rows: Array) -> Array:
        """Count the marked rows as dropped, and return the mask of the others."""
        if rows.any():
            self.dropped[reason] = self.dropped.get(reason, 0) + int(rows.sum())
        return ~rows

    def nothing_left(self, fix: str) -> InputError:
        reasons = "; ".join(f"{n:,} dropped: {reason}" for reason, n in self.dropped.items())
        return InputError(f"No rows of {self.source} are left ({reasons}). {fix}")


@dataclass(frozen=True, kw_only=True)
class RawPanel:
    columns: tuple[str, ...]
    timeline: Timeline
    account: Account
    step: Array  # (rows,) ascending
    values: Array  # (rows, m) with NaN for a gap
    side: Array | None = None  # (rows, m) as in `Readings`, if any value lies beyond a limit
    when: Array | None = None  # (rows,) their own times, if those differ within steps
    unit: Array | None = None  # (rows,) text
    position: Array | None = None  # (rows,) their order in the file, which a run does not store
    covariates: dict[str, Array] = field(default_factory=dict)  # each step's mean, or NaN
    truth: dict[str, Array] = field(default_factory=dict)  # if simulated: pi and theta, 2^m wide

    @property
    def m(self) -> int:
        return len(self.columns)

    @cached_property
    def starts(self) -> Array:
        """(steps + 1,) step t holds the rows from starts[t] up to starts[t + 1]."""
        return np.searchsorted(self.step, np.arange(self.timeline.count + 1))

    @cached_property
    def sides(self) -> Array:
        """`side`, or zeros if no value lies beyond a limit."""
        return np.zeros(self.values.shape, np.int8) if self.side is None else self.side

    @cached_property
    def times(self) -> Array:
        """(rows,) each row's own time, or else that of its step."""
        return self.timeline.middles(self.step) if self.when is None else self.when

    @cached_property
    def unit_numbers(self) -> Array:
        """(rows,) each row's place among the sorted units, or 0 if there are none."""
        return 0 * self.step if self.unit is None else np.unique(self.unit, return_inverse=True)[1]

    def rows(self, t: int) -> slice:
        return slice(self.starts[t], self.starts[t + 1])

    def counts(self) -> Array:
        """(steps, m) how many values each variable has in each step."""
        steps, missing = self.timeline.count, np.isnan(self.values.T)
        gaps = np.transpose([np.bincount(self.step[x], minlength=steps) for x in missing])
        return np.diff(self.starts)[:, None] - gaps

    def subset(self, rows: Array) -> Self:
        """The panel of the marked rows alone, with the same steps."""
        by_row = {name: getattr(self, name) for name in ("side", "when", "unit", "position")}
        kept = {name: x[rows] for name, x in by_row.items() if x is not None}
        return replace(self, step=self.step[rows], values=self.values[rows], **kept)  # type: ignore[arg-type]

    def between(self, first: int, last: int) -> Self:
        """The panel without its empty steps before `first` and after `last`."""
        return replace(
            self,
            timeline=self.timeline.between(first, last),
            step=self.step - first,
            covariates={name: x[first : last + 1] for name, x in self.covariates.items()},
        )

    def trimmed(self) -> Self:
        """The panel without empty steps at either end. A simulation keeps all its steps."""
        return self if self.truth else self.between(int(self.step[0]), int(self.step[-1]))
