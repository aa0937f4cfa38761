"""The panel: rows on the unit scale, grouped by step, with an account of how they came to be."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rotcop_cli.data import ranks
from rotcop_cli.data.times.timeline import Timeline
from rotcop_cli.errors import listing
from rotcop_cli.models.interface import Observations, Shape
from rotcop_cli.numerics import Array


def _count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'s' * (n != 1)}"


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

    def drop(self, reason: str, rows: Array) -> Array:
        """Count the marked rows as dropped, and return the mask of the others."""
        if rows.any():
            self.dropped[reason] = self.dropped.get(reason, 0) + int(rows.sum())
        return ~rows


@dataclass(frozen=True)
class Panel:
    columns: tuple[str, ...]
    timeline: Timeline
    step: Array  # (rows,) ascending
    u: Array  # (rows, m), with NaN for a gap
    account: Account
    raw: Array | None = None  # (rows, m) in the original units, if the data were ranked
    unit: Array | None = None  # (rows,) text
    position: Array | None = None  # (rows,) their order in the file, which a run does not store
    truth: dict[str, Array] = field(default_factory=dict)  # if simulated: pi and theta, 2^m wide
    ranges: Array | None = None  # these three are as in `Observations`
    when: Array | None = None
    ranked_among: Array | None = None  # given only for a subset, whose rows do not show it
    side: Array | None = None  # as in `Readings`, if any value lies beyond a limit
    covariates: dict[str, Array] = field(default_factory=dict)  # each step's mean, or NaN

    @property
    def m(self) -> int:
        return len(self.columns)

    @cached_property
    def starts(self) -> Array:
        return np.searchsorted(self.step, np.arange(self.timeline.count + 1))

    @property
    def shape(self) -> Shape:
        return Shape(self.m, self.timeline.count, self.timeline.season)

    @cached_property
    def observations(self) -> Observations:
        among = self.ranked_among
        if among is None and self.raw is not None:
            counts = [np.bincount(self.step, ~np.isnan(column)) for column in self.u.T]
            among = np.transpose(counts)[self.step]
        covariates = np.transpose(list(self.covariates.values())) if self.covariates else None
        return Observations(self.u, self.starts, self.ranges, among, self.when, covariates)

    @cached_property
    def bounds(self) -> Array:
        return self.observations.bounds

    @cached_property
    def tie_sizes(self) -> list[list[Array]]:
        """Of each column."""
        values = self.u if self.raw is None else self.raw
        return [ranks.tie_sizes(column, self.starts) for column in values.T]

    def rows(self, t: int) -> slice:
        return slice(self.starts[t], self.starts[t + 1])

    @cached_property
    def data_hash(self) -> str:
        """Equal for two fits exactly when their scores can be compared row by row."""
        ranges = b"" if self.ranges is None else self.ranges.tobytes()
        return hashlib.sha256(
            self.step.astype("<i8").tobytes() + self.u.tobytes() + ranges
        ).hexdigest()

    @cached_property
    def in_any_order(self) -> tuple[str, Array]:
        """A hash that ignores the order of the columns, and the order of rows that it takes."""
        bounds = self.bounds[..., np.argsort(self.columns)]
        order = np.lexsort([*bounds[1].T, *bounds[0].T, self.step])
        content = self.step.astype("<i8").tobytes() + bounds[:, order].tobytes()
        return hashlib.sha256(content).hexdigest(), order

    @cached_property
    def full_hash(self) -> str:
        """Also covers the labels and original values that a run stores."""
        units = None if self.unit is None else self.unit.tolist()
        digest = hashlib.sha256(repr((self.data_hash, self.columns, self.timeline, units)).encode())
        digest.update(b"" if self.raw is None else self.raw.tobytes())
        for more in (*self.covariates.values(), *([] if self.side is None else [self.side])):
            digest.update(more.tobytes())
        return digest.hexdigest()

    def subset(self, keep: Array, steps: int) -> "Panel":
        """The marked rows, on the first `steps` steps."""
        timeline = replace(self.timeline, count=steps)
        among = self.observations.ranked_among
        return Panel(
            self.columns,
            timeline,
            self.step[keep],
            self.u[keep],
            self.account,
            ranges=None if self.ranges is None else self.ranges[:, keep],
            when=None if self.when is None else self.when[keep],
            ranked_among=None if among is None else among[keep],
            covariates={name: means[:steps] for name, means in self.covariates.items()},
        )

    def describe(self) -> list[str]:
        """What was read, in a few lines."""
        account, labels, sizes = self.account, self.timeline.labels, np.diff(self.starts)
        lines = [f"{len(self.u):,} rows kept of {account.rows_read:,} in {account.source}"]
        if account.reading:
            lines.append("read with " + ", ".join(f"{k} {v!r}" for k, v in account.reading.items()))
        lines += [f"{_count(n, 'line')} skipped: {reason}" for reason, n in account.skipped.items()]
        lines += account.notes
        if account.joined_into is not None:
            lines.append(f"joined into {account.joined_into:,} rows, one per time and unit")
        if account.averaged_into is not None:
            lines.append(f"averaged into {account.averaged_into:,} rows, one per unit and step")
        lines += [f"{_count(n, 'row')} dropped: {reason}" for reason, n in account.dropped.items()]
        if partial := int(np.isnan(self.u).any(axis=1).sum()):
            lines.append(f"{partial:,} rows lack a value, and count for the pairs that they have")
        lines += [
            f"{n:,} values of {name} lie beyond a limit" for name, n in account.censored.items()
        ]
        empty = [label for label, size in zip(labels, sizes, strict=True) if not size]
        lines.append(
            f"{len(labels):,} steps from {labels[0]} to {labels[-1]}, "
            f"of {sizes[sizes > 0].min():,} to {sizes.max():,} rows; "
            + (f"{len(empty):,} empty: {listing(empty, 8)}" if empty else "none empty")
        )
        ties = ", ".join(f"{n:,} in {name}" for name, n in account.ties.items() if n) or "none"
        ties += "" if self.ranges is None else ", each a range of ranks"
        scale = "taken as they are" if self.raw is None else "ranked within each step"
        return [*lines, f"{', '.join(self.columns)}: {scale}; ties: {ties}"]
