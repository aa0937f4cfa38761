"""What each column of a table is: a time, a key, a measurement, or none of those."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow.compute as pc

from rotcop_cli.data import cells, dates, numbers, time_parts
from rotcop_cli.data.cells import Cells
from rotcop_cli.data.formats.frames import INDEX_TIME
from rotcop_cli.data.table import Table
from rotcop_cli.errors import InputError
from rotcop_cli.numerics import Array


def _any_of(words: str) -> re.Pattern[str]:
    """Matches names that hold one of the patterns as a word."""
    return re.compile(rf"(?:^| )(?:{'|'.join(words.split())})(?: |$)")


_TIME = _any_of(
    r"date\w* \w*date datum fecha time\w* utc local t step period wave year.?month ym day week"
)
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
_DIRECTION = _any_of("wdir wd dir direction mwd")
_PRICE = _any_of("close price adj nav usd eur rate")
_BELOW_LIMIT = re.compile(r"(?i)t|tr|trace|b?[dl]l|n\.?d\.?|lo[dq]|bld|non.?detect\w*|below.*")
_SAMPLE = 50_000


def words(name: str) -> str:
    """In lower case, between single spaces: `SiteID` and `site_id` both give `site id`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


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
        """In a column of numbers: the few texts that are none, and so mean no reading."""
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
        """Of a measurement: 0 if it is a good one to model, and more if others should go first."""
        few = self.distinct <= min(10, self.table.size / 8)
        return 2 * (self.coverage < 0.5) + (few or self.named(_DIRECTION))

    @cached_property
    def time_unit(self) -> str | None:
        """How it reads as times, if it does and is not constant."""
        sample = self.cells.filter(cells.filled(self.cells))[:2000]
        if self.distinct < 2:
            return None
        for order in ("ymd", "dmy", "mdy"):
            try:
                return dates.read(sample[: max(len(sample) - 2, 2)], order, str).unit
            except InputError:
                continue
        return None


def columns(table: Table) -> list[Column]:
    """Those that can be named and read."""
    found = []
    for column in (Column(table, i) for i in range(len(table.names))):
        try:
            found += (
                [column] if table.matches(column.name) == [column.index] and column.distinct else []
            )
        except InputError:  # too large, which is no matter unless it is asked for
            continue
    return found


def time_columns(found: list[Column], by_name: bool) -> list[Column]:
    """A column of dates, with any of clock times; else the parts of a date; else numbered steps."""
    named = [c for c in found if c.named(_TIME) or c.name == INDEX_TIME]
    unnamed = (
        []
        if by_name
        else [c for c in found if (c not in named and not c.named(_CODE)) or c.index == 0]
    )
    parts: dict[str, Column] = {}
    for role, column in zip(time_parts.roles([c.name for c in found]), found, strict=True):
        parts.setdefault(role, column)
    dated = [c for c in (*named, *unnamed) if c.time_unit not in (None, "number")]
    if dated and not ("year" in parts and "day" in parts):
        best = max(dated, key=lambda c: (c.named(_TIME), "local" in words(c.name), c.distinct > 2))
        clocks = [c for c in found if cells.matching(c.cells[:1], r"^\d\d?:\d\d").all()]
        clocks += [parts["hour"]] if "hour" in parts and parts["hour"].is_numeric else []
        return [best, *clocks[: not cells.matching(best.cells[:1], r":|^\d{10}").any()]]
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
    years = [
        c for c in repeating if c.time_unit and all(map(dates.is_time, cells.distinct(c.cells)))
    ]
    return [
        c
        for c in (*named, *years, *repeating[:1])
        if c.time_unit and (c in named + years or c.index == 0)
    ][:1]


def value_column(measurements: list[Column]) -> Column | None:
    """The one that holds the numbers of every variable, if the table looks like that."""
    named = [column for column in measurements if column.named(_VALUE)]
    return next(iter(named or measurements), None) if named or len(measurements) == 1 else None
