"""Marks on values: `<0.5` is beyond a limit, `23.9*` is flagged, and `T` is a trace."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rotcop_cli.data import cells
from rotcop_cli.data.cells import Cells
from rotcop_cli.numerics import Array

SIDES = {"<": -1, "\u2264": -1, ">": 1, "\u2265": 1}
TRACE = r"(?i:t|tr\.?|trace|ip|0[.,]?0* ?t)"

_SYMBOLS = "[*#^!?~\u2020\u2021\u00a7\u2248]+"
# A flag says how a value was got, and leaves its size alone. So it is none of the letters that
# multiply, as in 1.2k or 3M, and not the U with which laboratories mean "less than".
_FLAG = (
    rf"\s*(?:{_SYMBOLS}|\([A-Za-z*]{{1,3}}\)|\[[A-Za-z*]{{1,3}}\]|[AC-FHIJLN-SV-Zac-fhijln-su-z])"
    r"|\s+(?:[BGb]|[cdefprsuz]{2,3}|b[cdefprsuz]{1,2}|(?i:provisional|preliminary|estimated))"
)
# The groups are a limit's sign, a flag before the number, the number, and a flag after it.
VALUE = (
    rf"(?:([{''.join(SIDES)}])[= ]*|({_SYMBOLS})\s*)?"
    "([-+\u2212]?[.,]?\\d(?:[\\d.,' \xa0\u202f\u2009\u2019]*[\\d.,])?(?:[eE][-+]?\\d+)?)"
    rf"({_FLAG})?"
)


class Unmarked(NamedTuple):
    numbers: Cells  # a cell that is not understood stays as it was
    side: Array  # -1 or 1 where a value is only known to lie below or above its number; else 0
    trace: Array  # true where more than nothing fell, but too little to measure
    flags: Counter[str]  # how many values carry each


def split(column: Cells, missing: Sequence[str], limits: bool) -> Unmarked:
    """Part each number from its marks. Those in `missing` blank it; `limits` allows `<` and `>`."""
    side, trace = np.zeros(len(column), np.int8), np.zeros(len(column), bool)
    first, last = cells.end_bytes(column)
    if np.isin(first, list(b"+-.,0123456789")).all() and np.isin(last, list(b"0123456789")).all():
        return Unmarked(column, side, trace, Counter())

    distinct, which = cells.encoded(column)
    texts, counts, flags = distinct.to_pylist(), np.bincount(which), Counter[str]()
    found = [re.fullmatch(VALUE, text) for text in texts]
    carried = [{flag.strip() for flag in m.group(2, 4) if flag} if m else set() for m in found]
    # Where every value has one of several letters, they are units or points of the compass.
    letters = [{f for f in own if f.isalpha()} for own, m in zip(carried, found, strict=True) if m]
    if all(letters) and len(set().union(*letters)) > 1:
        return Unmarked(column, side, trace, flags)
    for i, (match, own) in enumerate(zip(found, carried, strict=True)):
        if re.fullmatch(TRACE, texts[i]):
            texts[i], trace[i] = "0", True
        elif own & set(missing):
            texts[i] = ""
        elif match and (limits or not match[1]):
            texts[i], side[i] = match[3], SIDES.get(match[1], 0)
            flags.update(dict.fromkeys(own, int(counts[i])))
    return Unmarked(cells.of(texts).take(which), side[which], trace[which], flags)


def trace_amount(values: Array) -> float:
    """The number that stands for a trace: above 0, and below every amount that was measured."""
    return float(min(0.001, values[values > 0].min(initial=1) / 2))
