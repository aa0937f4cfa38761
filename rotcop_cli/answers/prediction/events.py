"""Read an event such as `pm25 > 35, o3 > 90%`. The text is matched, and never evaluated."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from rotcop_cli.data.table import folded
from rotcop_cli.errors import InputError, listing, suggestion

_SIGNS = {"\u2265": ">=", "\u2264": "<=", "=>": ">=", "=<": "<=", "==": "="}
_COMPARISON = re.compile(
    r"\s*(>=|<=|=>|=<|==|[<>=\u2264\u2265])\s*([-+\u2212]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
    r"\s*(%?)\s*(?:$|(?:[,;]|&&?|and\s)\s*(?:and\s)?)",
    re.ASCII | re.IGNORECASE,
)
_FORM = "Write comparisons between commas, such as: {0} > 35, {1} <= 90%"


class Clause(NamedTuple):
    variable: int
    sign: str  # <, <=, > or >=
    threshold: float  # in the variable's units; or as a share, if `percent`
    percent: bool

    @property
    def above(self) -> bool:
        return self.sign[0] == ">"

    def words(self, columns: Sequence[str]) -> str:
        number = f"{100 * self.threshold:g}%" if self.percent else f"{self.threshold:g}"
        return f"{columns[self.variable]} {self.sign} {number}"


def parse(text: str, columns: Sequence[str], flag: str) -> list[Clause]:
    """Split an event into its clauses.

    A name may hold any character, so a clause ends at the first comparison that follows a column's
    name.
    """
    clauses, rest, form = list[Clause](), text.strip(), _FORM.format(*columns)
    known = {folded(name): v for v, name in enumerate(columns)}
    known |= {name: v for v, name in enumerate(columns)}
    while rest or not clauses:
        found = list(_COMPARISON.finditer(rest))
        names = [rest[: match.start()].strip() for match in found]
        for match, name in zip(found, names, strict=True):
            spellings = (name, folded(name), folded(name.strip("'\"`")))
            if (variable := next((known[s] for s in spellings if s in known), None)) is not None:
                clauses += _clauses(variable, *match.groups(), flag)
                rest = rest[match.end() :]
                break
        else:
            if found and not re.search(r"[<>=]", names[0]):
                raise InputError(
                    f"{flag}: there is no column {names[0]!r}{suggestion(names[0], columns)}. "
                    f"Choose from: {listing(columns)}."
                )
            either = " An event is one box, so there is no `or`." * (" or " in rest.lower())
            raise InputError(f"{flag}: cannot read {rest[:60]!r}. {form}.{either}")
    return clauses


def _clauses(variable: int, *parts: str) -> list[Clause]:
    sign, number, percent, flag = parts
    sign, value = _SIGNS.get(sign, sign), float(number.replace("\u2212", "-"))
    if not math.isfinite(value) or (percent and (sign == "=" or not 0 < value < 100)):
        raise InputError(
            f"{flag}: cannot use {sign} {number}{percent}. Give a finite number, or < or > with a "
            "percentage between 0 and 100."
        )
    signs = (">=", "<=") if sign == "=" else (sign,)
    return [Clause(variable, s, value / 100 if percent else value, bool(percent)) for s in signs]
