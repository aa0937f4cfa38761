"""Simulated rows, and one column given the others."""

import numpy as np

from rotcop_cli import limits
from rotcop_cli.answers.prediction.given import Given
from rotcop_cli.answers.prediction.horizon import Horizon
from rotcop_cli.answers.prediction.question import Question
from rotcop_cli.answers.sheet import Record, Sheet, headings
from rotcop_cli.data.table import folded
from rotcop_cli.errors import InputError, listing
from rotcop_cli.margins.margin import Margin
from rotcop_cli.models import conditioning, predictive
from rotcop_cli.numerics import Array

QUANTILES = (0.025, 0.5, 0.975)


def _scale(margins: list[Margin] | None) -> str:
    return "unit" if margins is None else "original"


def _in_units(u: Array, margins: list[Margin] | None) -> Array:
    if margins is None:
        return u
    return np.stack([margin.ppf(u[..., v]) for v, margin in enumerate(margins)], axis=-1)


def simulate(horizon: Horizon, question: Question, count: int) -> Sheet:
    """Simulate rows of the chosen steps, or by default of the first step after the data."""
    limits.require(count, limits.ROWS, "rows", "Ask for fewer.")
    steps = map(horizon.index, question.choice.steps) if question.choice.steps else [horizon.count]
    ((t, draws),) = horizon.copulas(steps)
    margins, notes = horizon.margins(t, question.scale)
    mean, rng = draws.mean(), horizon.rng_for_rows(t)
    values = _in_units(mean.sample(rng, rng.integers(len(mean), size=count)), margins)
    own = {"time": horizon.run.timeline.label(t), "scale": _scale(margins)}
    names = headings(horizon.panel.columns, list(own))
    records = [own | dict(zip(names, row, strict=True)) for row in values.tolist()]
    return Sheet(f"Simulated rows for {own['time']}, on the {own['scale']} scale", records, notes)


def simulate_given(horizon: Horizon, question: Question, count: int) -> Sheet:
    given = Given(horizon, question)
    limits.require(count * len(given.step), limits.ROWS, "rows", "Ask for fewer.")
    names, notes = headings(given.names, ["time", "row", "scale"]), list[str]()
    by_row: dict[int, list[Record]] = {}
    for t, draws in horizon.copulas(given.step.tolist()):
        rows, (margins, borrowed) = (
            np.flatnonzero(given.step == t),
            horizon.margins(t, question.scale),
        )
        bounds = given.on_unit_scale(rows, margins)[1]
        u = conditioning.simulate(draws, horizon.rng_for_rows(t), bounds, count)
        known, notes = given.values[rows, None], notes + borrowed
        values = np.where(np.isnan(known), _in_units(u, margins), known)
        for row, made in zip(rows.tolist(), values.tolist(), strict=True):
            own = {"time": horizon.run.timeline.label(t), "row": row + 1, "scale": _scale(margins)}
            by_row[row] = [own | dict(zip(names, line, strict=True)) for line in made]
    records = [record for row in sorted(by_row) for record in by_row[row]]
    return Sheet("Simulated rows, with the given values kept", records, notes + given.notes())


def conditional(horizon: Horizon, question: Question) -> Sheet:
    given, levels = Given(horizon, question), list(question.quantiles or QUANTILES)
    names, blank = given.names, np.flatnonzero(np.isnan(given.values).all(axis=0)).tolist()
    if question.column is not None:
        blank = [list(map(folded, names)).index(folded(question.column))]
    if len(blank) != 1:
        raise InputError(
            f"{given.table.source} should fill all of {listing(names)} but one. Leave that one out "
            "or empty, or name it with --column. To simulate several, add --rows N."
        )
    (open_one,), fields = blank, ["scale", "mean", *(f"q{level:g}" for level in levels)]
    others, known = [n for n in names if n != names[open_one]], np.delete(given.values, open_one, 1)
    shown, complete = headings(others, ["time", "column", *fields]), ~np.isnan(known).any(axis=1)
    records: list[Record] = [
        {"time": horizon.run.timeline.label(t)}
        | dict(zip(shown, row, strict=True))
        | {"column": names[open_one]}
        for t, row in zip(given.step.tolist(), known.tolist(), strict=True)
    ]
    notes = [] if complete.all() else ["Rows that lack a given value get no prediction."]
    for t, draws in horizon.copulas(given.step.tolist()):
        rows = np.flatnonzero((given.step == t) & complete)
        margins, borrowed = horizon.margins(t, question.scale)
        answer = predictive.conditional(draws, *given.on_unit_scale(rows, margins), open_one)
        back = np.asarray if margins is None else margins[open_one].ppf
        means, quantiles = answer.mean(back(predictive.CENTRES)), back(answer.quantiles(levels))
        for row, mean, own in zip(rows, means, quantiles, strict=True):
            records[row] |= dict(zip(fields, [_scale(margins), mean, *own], strict=True))
        notes += borrowed
    return Sheet(f"{names[open_one]} given {', '.join(others)}", records, notes + given.notes())
