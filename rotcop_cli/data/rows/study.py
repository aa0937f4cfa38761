"""The settings that turn readings into a study's variables: windows, lags and aggregates."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rotcop_cli.config.schema import Data
from rotcop_cli.data.layout.columns import Long
from rotcop_cli.data.raw import Account
from rotcop_cli.data.rows.readings import Readings, keys, order_of, tidied
from rotcop_cli.data.table import folded
from rotcop_cli.data.times import spacing
from rotcop_cli.errors import InputError, listing, no_such
from rotcop_cli.numerics import Array

# The share of its usual readings that a step needs. With fewer, these summaries fall short.
_NEEDED = {"max": 0.8, "min": 0.8, "sum": 0.9}


def by_variable(setting: Mapping[str, Any], names: Sequence[str], key: str) -> dict[int, Any]:
    """A setting that is given by column, under each column's position."""
    known = {folded(name): v for v, name in enumerate(names)}
    for name in setting:
        if folded(name) not in known:
            raise no_such(f"variable, for data.{key},", name, names)
    return {known[folded(name)]: value for name, value in setting.items()}


def summaries(spec: Data, names: Sequence[str]) -> list[str]:
    """What `data.aggregate` takes of each variable; an empty text if it is not set."""
    if not isinstance(spec.aggregate, dict):
        return [spec.aggregate or ""] * len(names)
    given = by_variable(spec.aggregate, names, "aggregate")
    if lacking := [name for v, name in enumerate(names) if v not in given]:
        raise InputError(f"data.aggregate: say what to take of {listing(lacking)} too.")
    return [given[v] for v in range(len(names))]


def windowed_and_lagged(
    rows: Readings, long: Long, spec: Data, dated: bool, account: Account
) -> Readings:
    """Apply `data.window` and then `data.lag`, to rows that have one time and unit each."""
    number = spacing.reading_numbers(rows.when, dated)
    values, side = rows.values.copy(), rows.side.copy()
    for v, window in by_variable(spec.window, long.names, "window").items():
        ((how, length),) = window.items()
        for row in np.flatnonzero(side[:, v])[:1].tolist():
            raise InputError(
                f"{long.where(rows.line[row], v)}: {values[row, v]:g} is only a limit, so "
                "data.window cannot use it. Remove the window, or list it in data.missing."
            )
        values[:, v] = _over_window(values[:, v], number, rows.unit, how, length)
        account.notes.append(f"{long.names[v]} is the {how} of its last {length} readings")
    for v, lag in by_variable(spec.lag, long.names, "lag").items():
        source = spacing.positions(number, rows.unit, lag)
        values[:, v] = np.where(source >= 0, values[source, v], np.nan)
        side[:, v] = np.where(source >= 0, side[source, v], 0)
        apart = f"{abs(lag)} reading{'s' * (abs(lag) != 1)} {'earlier' if lag >= 0 else 'later'}"
        account.notes.append(f"{long.names[v]} is that of {apart}")
    return replace(rows, values=values, side=side)


def _over_window(column: Array, number: Array, unit: Array, how: str, length: int) -> Array:
    """Each value's summary with those before it. It is NaN unless all of them are there."""
    import pandas as pd

    order, found = order_of(keys(unit, number)), np.empty(len(column))
    found[order] = pd.Series(column[order]).rolling(length).agg(how)
    first = spacing.positions(number, unit, length - 1)
    place = np.argsort(order)
    whole = (first >= 0) & (place - place[first] == length - 1)
    return np.where(whole, tidied(found, 100 * column), np.nan)


def aggregated(
    rows: Readings, long: Long, spec: Data, turns: Sequence[float], account: Account
) -> Readings:
    """One row for each step and unit, whose time is its step."""
    hows, group = summaries(spec, long.names), keys(rows.step, rows.unit)
    values, side = rows.values.copy(), rows.side.copy()
    for v, how in enumerate(hows):
        _refuse_to_add_limits(rows, group, long, v, how)
        if how in _NEEDED and (short := _in_short_steps(rows, group, v, _NEEDED[how])).any():
            values[short, v], side[short, v] = np.nan, 0
            account.notes.append(
                f"{long.names[v]} has no {how} in {len(np.unique(group[short])):,} of its steps, "
                f"which hold under {_NEEDED[how]:.0%} of the usual readings"
            )
    merged = replace(rows, values=values, side=side).merged(rows.step, hows, turns)
    account.averaged_into = len(merged.step)
    return replace(merged, when=merged.step)


def _in_short_steps(rows: Readings, group: Array, v: int, share: float) -> Array:
    """Mark the readings of steps that lack too many. Events at irregular times lack none."""
    known = ~np.isnan(rows.values[:, v])
    if not known.any() or len(rows.repeats(v)):
        return np.zeros(len(known), bool)
    apart = np.diff(np.unique(spacing.reading_numbers(rows.when, dated=False)))
    which = np.unique(group, return_inverse=True)[1]
    counts = np.bincount(which, known)
    regular = np.mean(apart == 1) > 0.7 if len(apart) else False
    return known & regular & (counts < int(share * np.median(counts[counts > 0])))[which]


def _refuse_to_add_limits(rows: Readings, group: Array, long: Long, v: int, how: str) -> None:
    """Refuse a mean or a sum of limits and true values, whose range has no place among ranks."""
    side = rows.side[:, v]
    if how not in ("mean", "sum") or not side.any():
        return
    exact = group[(side == 0) & ~np.isnan(rows.values[:, v])]
    for row in np.flatnonzero((side != 0) & np.isin(group, exact))[:1].tolist():
        raise InputError(
            f"{long.where(rows.line[row], v)}: {rows.values[row, v]:g} is only a limit, so the "
            f"{how} of its unit and step is unknown. Set data.aggregate: median, which allows "
            "for limits, or remove data.aggregate."
        )
