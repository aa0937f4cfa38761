"""The panel that a model is fitted to: a raw panel, with its rows on the unit scale."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rotcop_cli.assess.dependent_rows import RowOrder
from rotcop_cli.data.raw import RawPanel
from rotcop_cli.data.times.steps import ENOUGH_ROWS
from rotcop_cli.data.times.timeline import DAY, month_of
from rotcop_cli.errors import listing
from rotcop_cli.margins.ranks import EmpiricalMargin
from rotcop_cli.margins.scaling import Occasions
from rotcop_cli.models.interface import Observations, Shape
from rotcop_cli.numerics import Array

if TYPE_CHECKING:
    from rotcop_cli.margins.margin import Margin

BLOCKS, TIMELESS_BLOCKS = 32, 200
STRETCH = 120  # times, and days, within which rows are taken to depend on each other


def _count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'s' * (n != 1)}"


def occasions_of(raw: RawPanel) -> Occasions:
    by_step = np.transpose(list(raw.covariates.values())).reshape(raw.timeline.count, -1)
    unit = np.full(len(raw.step), "") if raw.unit is None else raw.unit
    return Occasions(raw.times, unit, by_step[raw.step])


def blocks_of(raw: RawPanel) -> Array:
    """(rows,) long runs of times, which count as independent; without times, random groups."""
    times, place = np.unique(raw.times, return_inverse=True)
    if len(times) < BLOCKS // 4:
        return np.random.default_rng(0).permutation(len(place)) % TIMELESS_BLOCKS
    return np.asarray(place * min(BLOCKS, len(times)) // len(times))


@dataclass(frozen=True, kw_only=True)
class Panel(RawPanel):
    """Its values are `ranked` within steps, or have fitted `margins`, or were on the unit scale."""

    u: Array  # (rows, m) with NaN for a gap
    ranges: Array | None = None  # (2, rows, m) around u, if some values stand for ranges of ranks
    ranked: bool = False
    margins: tuple["Margin", ...] = ()
    cycle: int = 0  # the numbered steps in a season that those margins follow
    recipe: str = ""  # the settings that they depend on, beside their kinds

    @property
    def raw(self) -> Array | None:
        """The values in their original units, if they have any."""
        return self.values if self.ranked or self.margins else None

    @cached_property
    def occasions(self) -> Occasions:
        return occasions_of(self)

    @property
    def blocks(self) -> Array:
        return blocks_of(self)

    def margin(self, steps: Sequence[int], v: int) -> EmpiricalMargin:
        """Variable v's empirical distribution, in these steps together."""
        rows = np.concatenate([np.arange(*self.starts[t : t + 2]) for t in steps])
        side = None if self.side is None else self.side[rows, v]
        return EmpiricalMargin(self.values[rows, v], side, self.ranges is not None)

    @cached_property
    def spans(self) -> Array:
        """(2, rows, m) the range of places that each value spans, however the fit treats ties."""
        if self.ranges is not None or (self.across_steps and not self.margins):
            return self.bounds
        spans = np.full((2, *self.u.shape), np.nan)
        for v, margin in enumerate(self.margins):
            own = ~np.isnan(self.u[:, v])
            bounds = margin.on(self.occasions[own]).bounds(self.values[own, v], self.sides[own, v])
            spans[:, own, v] = margin.places(bounds[:, 0]).bounds
        for t, v in () if self.margins else np.argwhere(self.counts()).tolist():
            known = self.starts[t] + np.flatnonzero(~np.isnan(self.u[self.rows(t), v]))
            spans[:, known, v] = EmpiricalMargin(self.values[known, v]).spans()
        return spans

    @cached_property
    def comparable(self) -> Array:
        """u, but with the rows at a floor or a ceiling tied again, for measures of the sample."""
        if not self.margins:
            return self.u
        return np.where(self.spans[0] == 0, 0, np.where(self.spans[1] == 1, 1, self.u))

    @property
    def shape(self) -> Shape:
        return Shape(self.m, self.timeline.count, self.timeline.season)

    @cached_property
    def across_steps(self) -> bool:
        """Whether the rows are uniform only over many steps, and are to be judged together."""
        sizes = np.diff(self.starts)
        return bool(self.margins) or (not self.ranked and np.median(sizes[sizes > 0]) < 2)

    @cached_property
    def observations(self) -> Observations:
        among = self.counts()[self.step] if self.ranked else None
        covariates = np.transpose(list(self.covariates.values())) if self.covariates else None
        order, fitted = self._order(), bool(self.margins)
        return Observations(self.u, self.starts, self.ranges, among, order, covariates, fitted)

    def _order(self) -> RowOrder | None:
        """For the copula. Its dependence may move from step to step, which is not noise.

        So no stretch reaches over two steps, unless those are too short to show any memory.
        """
        if not self.across_steps or not (spells := self.spells):
            return None if self.when is None else RowOrder(self.step, self.when)
        if len(np.unique(self.times)) < ENOUGH_ROWS * len(np.unique(self.step)):
            return spells
        if self.timeline.dated and np.ptp(self.times) > 2 * STRETCH * DAY * self.timeline.count:
            return replace(spells, stretch=np.unique(self.step + spells.stretch, False, True)[1])
        return replace(spells, stretch=self.step)

    @cached_property
    def spells(self) -> RowOrder | None:
        """The rows' order in long stretches, for how values above a threshold come in runs."""
        times, place = np.unique(self.times, return_inverse=True)
        if len(times) < BLOCKS // 4:
            return None
        length, phase = STRETCH, self.step % (self.cycle or 1)
        if self.timeline.dated:
            length = max(length, int(STRETCH * DAY / np.median(np.diff(times))))
            phase = month_of(self.times)
        stretches = max(len(times) // length, 1)
        return RowOrder(place * stretches // len(times), self.times, phase)

    @cached_property
    def bounds(self) -> Array:
        return self.observations.bounds

    @cached_property
    def tie_sizes(self) -> list[list[Array]]:
        """For each column and step, how many rows hold each value. Fitted margins pool steps."""
        cuts = self.starts[:0] if self.margins else self.starts[1:-1]
        return [
            [np.unique(own[~np.isnan(own)], return_counts=True)[1] for own in steps]
            for steps in (np.split(column, cuts) for column in self.values.T)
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
        if self.margins:
            return self._hash_of_inputs(np.arange(self.m), np.arange(len(self.u)))
        ranges = b"" if self.ranges is None else self.ranges.tobytes()
        return hashlib.sha256(
            self.step.astype("<i8").tobytes() + self.u.tobytes() + ranges
        ).hexdigest()

    def _hash_of_inputs(self, columns: Array, rows: Array) -> str:
        """Processors round a fitted margin differently, so this covers what it is fitted from."""
        kinds = [self.margins[v].scaling.name for v in columns]
        digest = hashlib.sha256(repr((self.recipe, self.cycle, kinds)).encode())
        for x in (self.values[:, columns], self.sides[:, columns], self.step, self.times):
            digest.update(x[rows].astype("<f8").tobytes())
        digest.update(self.unit_numbers[rows].astype("<i8").tobytes())
        digest.update(self.occasions.covariates[rows].tobytes() * ("seasonal" in kinds))
        return digest.hexdigest()

    @cached_property
    def in_any_order(self) -> tuple[str, Array]:
        """A hash that ignores the order of the columns, and the order of rows that it takes."""
        columns = np.argsort(self.columns)
        if self.margins:
            values = self.values[:, columns].T
            order = np.lexsort([*values, self.unit_numbers, self.times, self.step])
            return self._hash_of_inputs(columns, order), order
        bounds = self.bounds[..., columns]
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
            each = "step" if self.unit is None else "unit" + " and step" * (not self.timeline.whole)
            lines.append(f"summarised in {account.averaged_into:,} rows, one per {each}")
        lines += [f"{_count(n, 'row')} dropped: {reason}" for reason, n in account.dropped.items()]
        if partial := int(np.isnan(self.u).any(axis=1).sum()):
            lines.append(f"{partial:,} rows lack a value, and count for the pairs that they have")
        lines += [
            f"{n:,} values of {name} lie beyond a limit" for name, n in account.censored.items()
        ]
        if not self.timeline.whole:
            empty = [label for label, size in zip(labels, sizes, strict=True) if not size]
            least, most = sizes[sizes > 0].min(), sizes.max()
            lines.append(
                f"{len(labels):,} steps from {labels[0]} to {labels[-1]}, "
                + ("of one row; " if most == 1 else f"of {least:,} to {most:,} rows; ")
                + (f"{len(empty):,} empty: {listing(empty, 8)}" if empty else "none empty")
            )
        lines += [f"margins: {account.why_margins}"] * bool(account.why_margins)
        ties = ", ".join(f"{n:,} in {name}" for name, n in account.ties.items() if n) or "none"
        ties += "" if self.ranges is None else ", each a range of ranks"
        if self.margins:
            named = zip(self.columns, self.margins, strict=True)
            return [*lines, *(f"{name}: {own.describe()}" for name, own in named), f"ties: {ties}"]
        ranked = "ranked" + " within each step" * (not self.timeline.whole)
        scale = ranked if self.ranked else "taken as they are"
        return [*lines, f"{', '.join(self.columns)}: {scale}; ties: {ties}"]
