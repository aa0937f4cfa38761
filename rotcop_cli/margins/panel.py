"""The panel that a model is fitted to: a raw panel, with its rows on the unit scale."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rotcop_cli.data.raw import RawPanel
from rotcop_cli.errors import listing
from rotcop_cli.margins.margin import Margin
from rotcop_cli.models.interface import Observations, Shape
from rotcop_cli.numerics import Array


def _count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'s' * (n != 1)}"


@dataclass(frozen=True, kw_only=True)
class Panel(RawPanel):
    u: Array  # (rows, m) with NaN for a gap
    ranges: Array | None = None  # (2, rows, m) around u, if some values stand for ranges of ranks
    ranked: bool = False  # if not, the values were on the unit scale already

    @property
    def raw(self) -> Array | None:
        """The values in their original units, if they have any."""
        return self.values if self.ranked else None

    def margin(self, steps: Sequence[int], v: int) -> Margin:
        """Variable v's distribution, in these steps together."""
        rows = np.concatenate([np.arange(*self.starts[t : t + 2]) for t in steps])
        side = None if self.side is None else self.side[rows, v]
        return Margin(self.values[rows, v], side, self.ranges is not None)

    @property
    def shape(self) -> Shape:
        return Shape(self.m, self.timeline.count, self.timeline.season)

    @cached_property
    def observations(self) -> Observations:
        among = self.counts()[self.step] if self.ranked else None
        covariates = np.transpose(list(self.covariates.values())) if self.covariates else None
        return Observations(self.u, self.starts, self.ranges, among, self.when, covariates)

    @cached_property
    def bounds(self) -> Array:
        return self.observations.bounds

    @cached_property
    def tie_sizes(self) -> list[list[Array]]:
        """For each column and step, how many rows hold each distinct value."""
        return [
            [np.unique(own[~np.isnan(own)], return_counts=True)[1] for own in steps]
            for steps in (np.split(column, self.starts[1:-1]) for column in self.values.T)
        ]

    @cached_property
    def tied_shares(self) -> list[float]:
        """For each column, the chance that two rows of a step tie."""
        pairs = [sum(own.sum() * (own.sum() - 1.0) for own in x) for x in self.tie_sizes]
        tied = [sum(own @ (own - 1.0) for own in x) for x in self.tie_sizes]
        return [float(a / max(b, 1)) for a, b in zip(tied, pairs, strict=True)]

    @cached_property
    def data_hash(self) -> str:
        """A hash that two fits share exactly when their scores can be compared row by row."""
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
        """A hash that also covers the labels and original values that a run stores."""
        units = None if self.unit is None else self.unit.tolist()
        digest = hashlib.sha256(repr((self.data_hash, self.columns, self.timeline, units)).encode())
        digest.update(b"" if self.raw is None else self.raw.tobytes())
        for more in (*self.covariates.values(), *([] if self.side is None else [self.side])):
            digest.update(more.tobytes())
        return digest.hexdigest()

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
