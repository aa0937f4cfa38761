"""Findings on the values themselves, and the words that say what `extreme` is measured against."""

import re

from rotcop_cli.answers import levels
from rotcop_cli.answers.analysis import Analysis
from rotcop_cli.data.table import words
from rotcop_cli.data.times.timeline import YEAR
from rotcop_cli.margins.garch import Garch
from rotcop_cli.margins.seasonal import Seasonal

_UNITS = "station|site|country|city|county|region|state|sensor|monitor|gauge|basin|firm|subject"


def units(of: Analysis) -> str:
    """What the units are, in the plural."""
    if of.panel.unit is None:
        return "rows"
    found = re.search(rf"\b({_UNITS})s?\b", words(of.run.config.data.unit or ""))
    return re.sub("y$", "ie", found[1]) + "s" if found else "units"


def among(of: Analysis, v: int) -> str:
    """Words to follow `the top tenth`, with a space before them; or none for a plain sample."""
    panel, unit = of.panel, of.run.timeline.unit
    scaling = panel.margins[v].scaling if panel.margins else None
    if isinstance(scaling, Garch):
        return " for its volatility at the time"
    if isinstance(scaling, Seasonal):
        time = "the time of year" if YEAR in scaling.cycles else "its time"
        return f" for {'its place and ' * bool(len(scaling.units))}{time}"
    if panel.across_steps or panel.timeline.whole or not (panel.ranked or panel.unit is not None):
        return ""
    if panel.when is None:
        return f" of the {units(of)}" + " in a step" * (panel.unit is None)
    named = unit not in ("number", "second") and not panel.timeline.grouped
    return f" within the {unit if named else 'step'}"


def sentences(of: Analysis, strongest: list[int]) -> list[str]:
    return [*(line for p in strongest for line in _of_units(of, p)), *_of_trends(of)]


def _of_units(of: Analysis, p: int) -> list[str]:
    if of.panel.unit is None or not (split := levels.between_units(of.panel, of.pairs[p])):
        return []
    first, second = (of.panel.columns[v] for v in of.pairs[p])
    scaling = of.panel.margins[of.pairs[p][0]].scaling if of.panel.margins else None
    if isinstance(scaling, Seasonal | Garch):
        return [
            f"That leaves out how the {units(of)} differ: between their averages of {first} and "
            f"{second}, tau is {split.between:+z.2f}."
        ]
    return [
        f"The same {units(of)} recur, and {split.share:.0%} of the dependence of {first} and "
        f"{second} lies between them: tau is {split.between:+z.2f} between their averages, and "
        f"{split.within:+z.2f} between departures from those."
    ]


def _of_trends(of: Analysis) -> list[str]:
    found = []
    for v, name in enumerate(of.panel.columns if of.panel.margins else ()):
        if (trend := levels.trend(of.panel, v)) and trend.clear:
            change, places = trend.last - trend.first, _places(trend.upper - trend.lower)
            least, most = sorted([abs(trend.lower), abs(trend.upper)])
            found.append(
                f"The level of {name} itself {'rises' if change > 0 else 'falls'}: over the record "
                f"its mean goes from {trend.first:,.{places}f} to {trend.last:,.{places}f}, by "
                f"{abs(change):,.{places}f} ({least:,.{places}f} to {most:,.{places}f})."
            )
    note = "Such trends are no part of the dependence, but they do move the chance of an event."
    return [*found, note] if found else []


def _places(width: float) -> int:
    """The decimal places that show one or two digits of an interval's width."""
    return max(0, -int(f"{width / 3:e}".partition("e")[2]))
