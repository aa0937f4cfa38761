"""Return curves: the pairs of values that have one return period, and the likeliest of them."""

import numpy as np

from rotcop_cli.answers.choice import Choice
from rotcop_cli.answers.prediction.horizon import Horizon
from rotcop_cli.answers.prediction.question import Question
from rotcop_cli.answers.prediction.reference import Reference
from rotcop_cli.answers.prediction.simulation import DRAWS
from rotcop_cli.answers.prediction.surface import Surface
from rotcop_cli.answers.rows import Rows
from rotcop_cli.answers.sheet import Marked, Record, Sheet, headings, rounded, short
from rotcop_cli.copulas.corners import pairs
from rotcop_cli.errors import InputError, no_such

MEANINGS = {
    "and": "both are passed",
    "or": "either is passed",
    "kendall": "a pair lies beyond the whole curve",
}


def chosen_pair(horizon: Horizon, choice: Choice) -> tuple[int, int]:
    columns = horizon.panel.columns
    known = {
        f"{columns[a]}:{columns[b]}": (a, b)
        for own in pairs(len(columns))
        for a, b in (own, own[::-1])
    }
    if len(choice.pairs) != 1 and (choice.pairs or len(columns) > 2):
        raise InputError(
            f"A curve is of two variables. Choose them once, as in --pair {next(iter(known))}."
        )
    if (name := [*choice.pairs, next(iter(known))][0]) not in known:
        raise no_such("pair of columns", name, known)
    return known[name]


def surface_of(
    reference: Reference, choice: Choice, pair: tuple[int, int], longest: float
) -> Surface:
    """The surface towards the chosen corner. By default both are high, unless they are minima."""
    lows = [reference.is_low(v) for v in pair]
    for corner in choice.corners[:1]:
        if corner not in ("00", "01", "10", "11"):
            raise no_such("corner", corner, ["00", "01", "10", "11"])
        lows = [digit == "0" for digit in corner]
    return Surface(reference, pair, lows, longest)


def curves(horizon: Horizon, question: Question) -> Sheet:
    panel, kind, periods = horizon.panel, str(question.curve), question.return_periods
    choice, pair = question.choice, chosen_pair(horizon, question.choice)
    reference = Reference(horizon, next(iter(choice.steps), None), DRAWS)
    surface = surface_of(reference, choice, pair, max(periods))
    names = headings([panel.columns[v] for v in pair], ["return_period", "curve", "design", "time"])
    fields = [
        *names,
        *headings([f"{name}_{end}" for end in ("lower", "upper") for name in names], names),
    ]
    records, notes, unit = list[Record](), [], surface.reference.unit
    for period in periods:
        found = surface.curve(kind, period)
        for i, point in enumerate(np.hstack(found[:3])):
            own = {"return_period": period, "curve": kind} | dict(zip(fields, point, strict=True))
            records.append(own | {"design": i == found.design, "time": surface.reference.label})
        x, y = (
            f"{name} {short(value, 4)}"
            for name, value in zip(names, found.values[found.design], strict=True)
        )
        notes.append(f"The most likely pair on the {period:,g}-{unit} curve is {x} with {y}.")
    notes.append(
        "The lower and upper values bound the 95% band. design marks the most likely point."
    )
    ends = [
        f"{name} {'low' if low else 'high'}" for name, low in zip(names, surface.lows, strict=True)
    ]
    title = f"{' and '.join(ends)}: once in the return period, {MEANINGS[kind]}"
    shown = [
        {f"{unit}s": Marked(f"{own['return_period']:,g}")}
        | {x: rounded(own[x], 4) for x in fields}
        | {"design": own["design"] or None}
        for own in records
    ]
    notes += surface.reference.notes(max(periods))
    return Sheet(title, records, notes, shown, Rows(panel, horizon.run.model).warnings())
