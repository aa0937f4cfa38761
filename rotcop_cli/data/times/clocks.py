"""Read times of day, with the offsets from UTC that they state."""

import re
from typing import NamedTuple

import numpy as np

from rotcop_cli.data.times.days import UNREADABLE, Fault
from rotcop_cli.data.times.timeline import DAY, HOUR
from rotcop_cli.numerics import Array

_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?::?(?P<second>\d\d)(?:[.,]\d+)?)?)?"
    r"\s*(?:h|hrs?|uhr)?\s*(?P<half>[ap]m)?\s*\(?(?P<zone>z|utc|mes?z|[a-z]{2,3}t)?\)?\s*"
    r"(?:(?P<sign>[-+])(?P<offset>\d\d?(?::?\d\d){0,2}))?(?:\s*[(\[][^)\]]*[)\]])?",
    re.ASCII,
)
# Hours ahead of UTC. Names that stand for several zones, such as CST and IST, are left out.
_ZONES = dict.fromkeys(["z", "utc", "gmt", "wet"], 0) | {"west": 1, "bst": 1}
_ZONES |= {"cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3, "jst": 9}
_ZONES |= {"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONES |= {"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
_NORTH_AMERICAN = {"cst": -6, "cdt": -5}  # for a column that has CDT, which no other zone uses


class Clocks(NamedTuple):
    since_midnight: Array  # in seconds, up to a whole day for 24:00
    offset: Array  # in seconds ahead of UTC, or NaN where none is stated


def read(texts: list[str], fault: Fault) -> Clocks:
    """Read distinct texts such as `14:30+02:00`, `1430 UTC` or `2 pm`. An empty one is midnight."""
    matches = [_CLOCK.fullmatch(text.casefold().strip() or "0") for text in texts]
    named = {match["zone"] for match in matches if match}
    zones = _ZONES | (_NORTH_AMERICAN if "cdt" in named else {})
    since, offset = np.zeros(len(texts), np.int64), np.full(len(texts), np.nan)
    for i, match in enumerate(matches):
        if not match:
            raise fault(i, UNREADABLE)
        hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
        if hour > 24 or minute > 59 or second > 60:
            raise fault(i, UNREADABLE)
        hour = hour % 12 + 12 * (match["half"] == "pm") if match["half"] else hour
        since[i] = min(HOUR * hour + 60 * minute + second, DAY)
        if match["sign"]:
            offset[i] = _seconds(match["offset"]) * (-1 if match["sign"] == "-" else 1)
        elif match["zone"] in zones:
            offset[i] = HOUR * zones[match["zone"]]
    # In `13:00-14:00`, what looks like an offset is the interval's end, and moves with its start.
    if (offset <= 0).all() and len(np.unique(offset)) > 2 and not np.ptp((since + offset) % DAY):
        offset[:] = np.nan
    return Clocks(since, offset)


def _seconds(offset: str) -> int:
    """The size of an offset such as `2`, `0530` or `05:30`."""
    digits = offset.replace(":", "")
    digits = (digits.zfill(len(digits) + len(digits) % 2)).ljust(6, "0")
    return HOUR * int(digits[:2]) + 60 * int(digits[2:4]) + int(digits[4:])
