"""Stata's files."""

import io
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from rotcop_cli import limits
from rotcop_cli.config.schema import Data
from rotcop_cli.data.formats.frames import from_frame
from rotcop_cli.data.table import Table

_EPOCH = np.datetime64("1960-01-01", "ms")
# The months that began just after a leap second, as the IERS announced them.
_AFTER_LEAP_SECONDS = np.array(
    [f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)]
    + [
        f"{year}-01"
        for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)
    ],
    "datetime64[ms]",
)


def read(raw: bytes, source: str, spec: Data, wanted: Sequence[str]) -> Table:
    """Read a Stata file. Labelled values stay numbers, since only those have an order."""
    import pandas as pd

    reader = pd.read_stata(io.BytesIO(raw), convert_categoricals=False, iterator=True)
    with warnings.catch_warnings(action="ignore"), reader:
        frame = reader.read(limits.ROWS + 1)
        # pandas has no public way to a column's display format, which says what its times count.
        for name, display in zip(frame.columns, reader._fmtlist, strict=True):
            if re.match("%-?tC", display):
                frame[name] = _without_leap_seconds(frame[name].astype(float).to_numpy())
            elif display.startswith("%tw"):
                frame[name] = frame[name].map(_week, na_action="ignore")
    return from_frame(frame, source)


def _without_leap_seconds(milliseconds: Any) -> Any:
    """The times of a `%tC` column, which counts leap seconds too."""
    counted = _EPOCH + milliseconds.astype("timedelta64[ms]")
    second = np.timedelta64(1, "s")
    ends = np.sort(_AFTER_LEAP_SECONDS) + second * np.arange(len(_AFTER_LEAP_SECONDS))
    return counted - second * np.searchsorted(ends, counted, "right")


def _week(first_day: Any) -> str:
    """The label of one of Stata's weeks, of which it counts 52 from each 1 January."""
    return f"{first_day.year}-W{first_day.timetuple().tm_yday // 7 + 1:02}"
