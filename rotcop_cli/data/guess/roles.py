"""What each column of a table is: a time, a key, a measurement, or none of those."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow.compute as pc

from rotcop_cli.data import cells
from rotcop_cli.data.cells import Cells
from rotcop_cli.data.formats.frames import INDEX_TIME
from rotcop_cli.data.table import Table, words
from rotcop_cli.data.times import parts as time_parts
from rotcop_cli.data.times.column import is_time, unit_of
from rotcop_cli.data.values import angles, numbers
from rotcop_cli.errors import InputError
from rotcop_cli.numerics import Array


def _any_of(words: str) -> re.Pattern[str]:
    """A regular expression for the names that hold one of the patterns as a word."""
    return re.compile(rf"(?:^| )(?:{'|'.join(words.split())})(?: |$)")


_TIME = _any_of(
    r"date\w* \w*date datum fecha time\w* utc local t step period wave year.?month ym day week"
)
_TIME_OR_YEAR = re.compile(f"{_TIME.pattern}|year")
_PARTS = {"year": 0, "month": 12, "day": 31, "hour": 24, "minute": 59}  # and their largest values
UNIT = _any_of(
    "stations? stn site country city sensor monitor subject firm ticker symbol location(id)? geo "
    "region county state entity area iso3? estaci.n gauge basin block ^unit$ ^id$"
)
VARIABLE = _any_of(
    "param\\w* variables? indicator series element pollutant airpol species measure\\w* magnitud "
    "datatype item currency indic characteristic\\w* substance"
)
_VALUE = _any_of("value val wert valor valeur measurement result mean concentration obs")
COORDINATE = _any_of("lat(itude)? lon(g|gitude)? lng elev(ation)? altitude easting northing")
_CODE = _any_of(
    "id ids code codes cd no nr num number index row key poc qn qc qa flags? quality status "
    "fips zip count counts obs.percent percent.complete attributes version decimals mult eor "
    "unnamed station stations site usaf wban method datum ^column"
)
_PRICE = _any_of("close price adj nav usd eur rate")
_BELOW_LIMIT = re.compile(r"(?i)b?[dl]l|n\.?d\.?|lo[dq]|bld|non.?detect\w*|below.*")
_CLOCK = r"(?i)^\d\d?:\d\d|^\d{1,4} ?(utc|gmt|z|[ap]m)$"
_HAS_CLOCK = r":|^\d{10}|^(\d+\D\d+\D\d+|\d{8})\D+\d"
_SAMPLE = 50_000


@dataclass
class Column:
    table: Table
    index: int

    @property
    def name(self) -> str:
        return self.table.title(self.index)

    def named(self, pattern: re.Pattern[str]) -> bool:
        return bool(pattern.search(words(self.name)))

    @cached_property
    def cells(self) -> Cells:
        return numbers.blank_missing(self.table.cells(self.index), ())

    @cached_property
    def codes(self) -> Array:
        return cells.encoded(self.cells)[1]

    @cached_property
    def distinct(self) -> int:
        return int(cells.filled(pc.unique(self.cells)).sum())

    @cached_property
    def _numeric(self) -> Array:
        return numbers.looks_numeric(self.cells)

    @cached_property
    def stray_words(self) -> list[str]:
        """The few words in a column of numbers, which must stand for no reading."""
        found = cells.distinct(self.cells.filter(~self._numeric))
        usable = len(found) <= 3 and not any(re.search(r"\d", text) for text in found)
        return [text for text in found if usable and not _BELOW_LIMIT.fullmatch(text)]

    @cached_property
    def is_numeric(self) -> bool:
        texts = cells.filled(self.cells) & ~cells.among(self.cells, self.stray_words)
        return bool(self._numeric.sum() > 0.8 * texts.sum())

    @property
    def coverage(self) -> float:
        return float(self._numeric.mean())

    @property
    def is_price(self) -> bool:
        return self.named(_PRICE)

    def follows(self, other: "Column") -> bool:
        """Whether the other column decides this one."""
        pairs = other.codes.astype(np.int64) * (self.codes.max() + 1) + self.codes
        return len(np.unique(pairs)) == len(np.unique(other.codes))

    def is_measurement(self, unit: "Column | None") -> bool:
        if not self.is_numeric or self.distinct <= 2 or time_parts.roles([self.name]) != [""]:
            return False
        if self.named(COORDINATE) or (self.named(_CODE) and not re.match(r"NO\b", self.name)):
            return False
        if unit and 1 < unit.distinct <= self.table.size / 2 and self.follows(unit):
            return False
        first = [numbers.canonical(text) for text in self.cells[:_SAMPLE].to_pylist()]
        counts = first[0].endswith(".0") and first[:50] == [
            repr(float(first[0]) + i) for i in range(len(first[:50]))
        ]
        return not (counts and self.distinct == self.table.size > 8)

    @cached_property
    def doubt(self) -> int:
        """How poor a variable this measurement would be to model, from 0 for a good one."""
        few = self.distinct <= min(10, self.table.size / 8)
        return 2 * (self.coverage < 0.5) + (few or self.named(angles.NAME))

    @cached_property
    def time_unit(self) -> str | None:
        """How fine its times are, if it is not constant and most of its cells read as times."""
        if self.distinct < 2:
            return None
        sample = self.cells.filter(cells.filled(self.cells))[:2000]
        if unit := unit_of(sample[: max(len(sample) - 2, 2)]):
            return unit
        _, form = cells.encoded(pc.replace_substring_regex(sample, r"\d+", "0"))
        usual = form == np.bincount(form).argmax()
        return (
            unit_of(sample.filter(usual))
            if self.named(_TIME_OR_YEAR) and usual.mean() > 0.5
            else None
        )

    @property
    def numbers_steps(self) -> bool:
        """Whether its whole numbers run as steps do, and not as a rounded measurement does.

        They are evenly spaced; and they come in order, or about equally often.
        """
        digits = pc.replace_substring_regex(self.cells, r"^\D*(\d{1,15}).*|.*", r"0\1")
        values = np.array(digits.filter(cells.filled(self.cells)).cast("int64"))
        distinct, counts = np.unique(values, return_counts=True)
        gaps, turns = np.diff(distinct), np.diff(values)
        even = len(gaps) == 0 or np.mean(gaps == gaps.min()) > 0.8
        in_order = min(np.mean(turns < 0), np.mean(turns > 0)) < 0.1
        return bool(even and (in_order or counts.max() <= 2 * counts.min()))

    def counts_up_to(self, most: int) -> bool:
        """Whether it holds only whole numbers from 0 to `most`."""
        texts = cells.distinct(self.cells) if self.distinct <= most + 1 else ["many"]
        return all(re.fullmatch(r"[0-9]{1,2}(\.0)?", t) and float(t) <= most for t in texts)


def columns(table: Table) -> list[Column]:
    """The table's columns that can be named and read."""
    found = []
    for column in (Column(table, i) for i in range(len(table.names))):
        try:
            found += (
                [column] if table.matches(column.name) == [column.index] and column.distinct else []
            )
        except InputError:  # too large, which is no matter unless it is asked for
            continue
    return found


def _parts(found: list[Column]) -> dict[str, Column]:
    """The columns that hold parts of a time, by their roles.

    A name that is not known may still abbreviate a part, as `Mnth` or `D` does. It counts if the
    column follows the part before, and its values fit.
    """
    parts: dict[str, Column] = {}
    for role, column in zip(time_parts.roles([c.name for c in found]), found, strict=True):
        parts.setdefault(role, column)
    before = None
    for role, most in _PARTS.items():
        abbreviation = re.compile(rf"^{role[0]}{'?'.join(role[1:])}?$|(^| ){role}s?( |$)")
        for column in (c for c in found if role not in parts and c.named(abbreviation)):
            if before is None and column.distinct < 500 and role == "year":
                years = cells.distinct(column.cells)
                parts |= {role: column} if all(len(t) == 4 and is_time(t) for t in years) else {}
            elif before and column.index == before.index + 1 and column.counts_up_to(most):
                parts[role] = column
        if not (before := parts.get(role)):
            break
    return parts


def time_columns(found: list[Column], by_name: bool) -> list[Column]:
    """Guess the time: dates with any clock times, or a date's parts, or step numbers."""
    named = [c for c in found if c.named(_TIME) or c.name == INDEX_TIME]
    unnamed = (
        []
        if by_name
        else [c for c in found if (c not in named and not c.named(_CODE)) or c.index == 0]
    )
    parts = _parts(found)
    dated = [c for c in (*named, *unnamed) if c.time_unit not in (None, "number")]
    if dated and not ("year" in parts and "day" in parts):
        best = max(dated, key=lambda c: (c.named(_TIME), "local" in words(c.name), c.distinct > 2))
        clocks = [c for c in found if cells.matching(c.cells[:1], _CLOCK).all()]
        clocks += [parts["hour"]] if "hour" in parts and parts["hour"].is_numeric else []
        return [best, *clocks[: not cells.matching(best.cells[:1], _HAS_CLOCK).any()]]
    if ("year" in parts and parts["year"].time_unit) or ("year" in parts and len(parts) > 2):
        finer = next((r for r in ("month", "day of year", "quarter", "week") if r in parts), None)
        order = ["year", finer, *(["day"] if finer == "month" else [])]
        order += ["hour", "minute"][
            : 2 * ("hour" in parts and order[-1] in ("day", "day of year") and order[-1] in parts)
        ]
        return [parts[role] for role in order if role and role in parts]
    named += [parts[role] for role in ("month", "quarter", "week", "day") if role in parts]
    repeating = [
        c
        for c in unnamed
        if c.distinct <= c.table.size / 2 and not c.named(UNIT) and not c.named(_CODE)
    ]
    years = [c for c in repeating if c.time_unit and all(map(is_time, cells.distinct(c.cells)))]
    first = [c for c in repeating[:1] if c.index == 0 and c.time_unit and c.numbers_steps]
    return [c for c in (*named, *years, *first) if c.time_unit][:1]


def value_column(measurements: list[Column]) -> Column | None:
    """The column that holds the numbers of every variable, if the table is in that long layout."""
    named = [column for column in measurements if column.named(_VALUE)]
    return next(iter(named or measurements), None) if named or len(measurements) == 1 else None
