"""Numbers such as -999 that stand for no reading, where the config has not said what they are."""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from rotcop_cli.config.schema import Data
from rotcop_cli.data.table import folded
from rotcop_cli.data.values import numbers
from rotcop_cli.numerics import Array

_NINES = [float("9" * whole + "." + "9" * part) for whole in range(3, 10) for part in range(4)]
_DISTINCTIVE = [*_NINES, *(-code for code in _NINES), -99.9, -99.99, -888, -8888, -777, -7777]
_USUAL = {*_DISTINCTIVE, -9, -9.9, -9.99, -99, -200, -32768, -32767, 32767}
_ALSO_VALUES = {99, 99.9, 99.99}
_HUGE = 1e20  # the fill values of models and GIS programs are at least this


class Evidence(Enum):
    CLEAR = "a code, unless the user knows better"
    UNCLEAR = "it could be either, and it matters which"
    SLIGHT = "a value or two, at the end of a long tail"


class Suspect(NamedTuple):
    value: float
    times: int
    evidence: Evidence

    def words(self, name: str) -> str:
        code, times = f"{self.value:.15g}", "once" if self.times == 1 else f"{self.times:,} times"
        return (
            f"{name} holds {code} {times}, which looks like a code for no reading. If it is one, "
            f"set data.missing: [{code}], or for this column alone {{{name}: [{code}]}}. If it is "
            f"a true value, set data.not_missing: [{code}]."
        )


def declared(setting: list[str] | dict[str, list[str]], name: str) -> list[str]:
    """What `data.missing` or `data.not_missing` lists for a column."""
    if isinstance(setting, list):
        return setting
    return [code for own, codes in setting.items() if folded(own) == folded(name) for code in codes]


def undeclared(values: Array, name: str, spec: Data) -> Suspect | None:
    """The likeliest code in a column, among the values that the config does not vouch for."""
    true = numbers.of_words(declared(spec.not_missing, name), spec.decimal or ".")
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    unvouched = ~np.isin(distinct, true)
    distinct, counts = distinct[unvouched], counts[unvouched]
    if len(distinct) < 3:
        return None
    found = [_at_start(distinct, counts), _at_start(distinct[::-1], counts[::-1])]
    suspects = [*filter(None, found), *_piled_up(distinct, counts)]
    return min(suspects, key=lambda own: list(Evidence).index(own.evidence), default=None)


def _at_start(distinct: Array, counts: Array) -> Suspect | None:
    """The first of some sorted values, if it stands so far apart that it may be a code."""
    value, count, gap = float(distinct[0]), int(counts[0]), abs(distinct[1] - distinct[0])
    rest = distinct[1:-1] if _is_usual(distinct[-1]) and len(distinct) > 3 else distinct[1:]
    if gap <= 5 * np.median(abs(np.diff(rest))):
        return None
    far, repeated, only_negative = gap > np.ptp(rest) / 2, count > 2, value < 0 <= rest.min()
    if _is_usual(value):
        clear = far or repeated or only_negative
        return Suspect(value, count, Evidence.CLEAR if clear else Evidence.SLIGHT)
    if (far and value in _ALSO_VALUES) or (repeated and only_negative and value % 1 == 0):
        return Suspect(value, count, Evidence.CLEAR)
    if repeated and gap > np.ptp(rest) and len(rest) >= 10:
        return Suspect(value, count, Evidence.UNCLEAR)
    return None


def _is_usual(value: float) -> bool:
    return value in _USUAL or abs(value) >= _HUGE


def _piled_up(distinct: Array, counts: Array) -> Sequence[Suspect]:
    """Find codes among the true values, by their being far commoner than those nearby."""
    found = []
    for i in np.flatnonzero(np.isin(distinct, _DISTINCTIVE)):
        nearby = np.r_[counts[max(i - 10, 0) : i], counts[i + 1 : i + 11]]
        if counts[i] >= 10 * nearby.max():
            found.append(Suspect(float(distinct[i]), int(counts[i]), Evidence.UNCLEAR))
    return found
