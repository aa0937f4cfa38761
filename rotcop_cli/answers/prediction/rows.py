"""Simulated rows, and one column given the others."""

import numpy as np

from rotcop_cli import limits
from rotcop_cli.answers.prediction import scenarios
from rotcop_cli.answers.prediction.given import Given
from rotcop_cli.answers.prediction.horizon import Horizon
from rotcop_cli.answers.prediction.question import Question
from rotcop_cli.answers.prediction.scenarios import Scenarios
from rotcop_cli.answers.sheet import Record, Sheet, headings
from rotcop_cli.data.table import folded
from rotcop_cli.errors import InputError, listing
from rotcop_cli.models import conditioning, predictive
from rotcop_cli.models.predictive import Conditional
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.ranks import weighted_quantiles

QUANTILES = (0.025, 0.5, 0.975)


def _in_units(u: Array, under: Scenarios) -> Array:
    """Rows in their own units, from places (rows, scenarios, any number, m)."""
    return np.stack([under.values(u[..., v], v) for v in range(u.shape[-1])], axis=-1)


def simulate(horizon: Horizon, question: Question, count: int) -> Sheet:
    """Simulate rows of the chosen steps, or by default of the first step after the data."""
    limits.require(count, limits.ROWS, "rows", "Ask for fewer.")
    ((t, draws),) = horizon.copulas([*map(horizon.index, question.choice.steps)] or [horizon.next])
    mean, rng = draws.mean(), horizon.rng_for_rows(t)
    u = mean.sample(rng, rng.integers(len(mean), size=count))
    under = scenarios.at_random(horizon, t, question.scale, count, rng)
    values, notes = _in_units(u[:, None, None], under)[:, 0, 0], under.notes
    own = {"time": horizon.run.timeline.label(t), "scale": under.scale}
    names = headings(horizon.panel.columns, list(own))
    records = [own | dict(zip(names, row, strict=True)) for row in values.tolist()]
    step = f" for {own['time']}" * (not horizon.run.timeline.whole)
    return Sheet(f"Simulated rows{step}, on the {own['scale']} scale", records, cautions=notes)


def simulate_given(horizon: Horizon, question: Question, count: int) -> Sheet:
    given = Given(horizon, question)
    limits.require(count * len(given.step), limits.ROWS, "rows", "Ask for fewer.")
    names, notes = headings(given.names, ["time", "row", "scale"]), list[str]()
    by_row: dict[int, list[Record]] = {}
    for t, draws in horizon.copulas(given.step.tolist()):
        rows, rng = np.flatnonzero(given.step == t), horizon.rng_for_rows(t)
        under = given.scenarios(t, rows)
        bounds, each = given.on_unit_scale(rows, under)[1], -(-count // under.count)
        u = conditioning.simulate(draws, rng, bounds.reshape(2, -1, draws.m), each)
        found = _in_units(u.reshape(len(rows), under.count, each, -1), under)
        found = found.reshape(len(rows), -1, draws.m)
        found = found[:, rng.permutation(found.shape[1])[:count]] if under.count > 1 else found
        known, notes = given.values[rows, None], notes + under.notes
        values = np.where(np.isnan(known), found, known)
        for row, made in zip(rows.tolist(), values.tolist(), strict=True):
            own = {"time": horizon.run.timeline.label(t), "row": row + 1, "scale": under.scale}
            by_row[row] = [own | dict(zip(names, line, strict=True)) for line in made]
    records = [record for row in sorted(by_row) for record in by_row[row]]
    return Sheet(
        "Simulated rows, with the given values kept", records, cautions=notes + given.notes()
    )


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
        if not len(rows):
            continue
        under = given.scenarios(t, rows)
        u, bounds = given.on_unit_scale(rows, under)
        edges = predictive.FAR_EDGES if horizon.panel.margins else predictive.EDGES
        flat = u.reshape(-1, draws.m), bounds.reshape(2, -1, draws.m)
        answer = predictive.conditional(draws, *flat, open_one, edges)
        summaries = _summaries(answer, under, open_one, levels)
        for row, own in zip(rows, summaries, strict=True):
            records[row] |= dict(zip(fields, [under.scale, *own], strict=True))
        notes += under.notes
    return Sheet(
        f"{names[open_one]} given {', '.join(others)}", records, cautions=notes + given.notes()
    )


def _summaries(answer: Conditional, under: Scenarios, v: int, levels: list[float]) -> Array:
    """(rows, 1 + levels) the mean and the quantiles of variable v, over each row's scenarios."""
    shape = -1, under.count, answer.mass.shape[1]
    mass = answer.mass.reshape(shape) / under.count
    values = under.values(np.broadcast_to(answer.centres, mass.shape), v)
    if under.count == 1:
        quantiles = under.values(answer.quantiles(levels)[:, None], v)[:, 0]
    else:
        flat = (x.reshape(len(x), -1) for x in (values, mass))
        quantiles = np.array([weighted_quantiles(x, w, levels) for x, w in zip(*flat, strict=True)])
    return np.column_stack([np.sum(mass * values, axis=(1, 2)), quantiles])
