"""The value that a variable or a sum passes once in so many years."""

from collections.abc import Sequence

import numpy as np
from scipy.special import pdtrc

from rotcop_cli.answers.prediction import events, pieces, quantiles
from rotcop_cli.answers.prediction.chances import INTERVAL
from rotcop_cli.answers.prediction.events import Event, Sum
from rotcop_cli.answers.prediction.horizon import Horizon
from rotcop_cli.answers.prediction.question import Question
from rotcop_cli.answers.prediction.reference import Reference
from rotcop_cli.answers.prediction.simulation import DRAWS, Simulation
from rotcop_cli.answers.rows import Rows
from rotcop_cli.answers.sheet import Marked, Record, Sheet, rounded, short
from rotcop_cli.numerics import Array

_VALUES = ("mean", "lower", "upper")
_FIELDS = (
    "mean is the posterior's median, since a heavy tail can leave a level no mean; lower and upper "
    "bound the 95% interval."
)


def level_draws(reference: Reference, total: Sum, periods: Sequence[float], low: bool) -> Array:
    """(periods, draws) the return levels of a sum, at its `low` end or its high one."""
    panel, (v, *others), (weight, *_) = reference.panel, total.variables, total.weights
    spells = reference.episodes(
        np.nan_to_num(total.of(panel.values) * (1 if low else -1), nan=np.inf)
    )
    chances = np.array([reference.chances(period, spells) for period in periods])
    if not others:
        found = reference.levels(v, chances, low == (weight > 0))
        return weight * panel.margins[v].rounding.recorded(found)

    levels, values, weights = chances if low else 1 - chances, [], []
    for i, copula in pieces.with_copulas(reference.horizon, reference.pieces):
        simulation = Simulation(reference.horizon, reference.pieces[i], copula)
        own = quantiles.simulated(simulation, total, Event(), levels.mean(axis=1))
        values.append(own[0])
        weights.append(own[1] * len(reference.pieces[i].at))
    both = list(zip(np.hstack(values), np.hstack(weights), strict=True))
    return np.array(
        [
            [quantiles.tail(*own, x)[0] for own, x in zip(both, line, strict=False)]
            for line in levels
        ]
    )


def return_levels(horizon: Horizon, question: Question) -> Sheet:
    panel, periods = horizon.panel, list(question.return_periods)
    total = events.parse_sum(str(question.of), panel.columns, "--of")
    step, single = next(iter(question.choice.steps), None), len(total.variables) == 1
    reference = Reference(horizon, step) if single else Reference(horizon, step, DRAWS)
    low = total.weights == (1,) and reference.is_low(total.variables[0])
    draws = level_draws(reference, total, periods, low)
    records: list[Record] = [
        {"return_period": period} | dict(zip(_VALUES, own, strict=True)) | {"time": reference.label}
        for period, own in zip(periods, np.quantile(draws, [0.5, *INTERVAL], axis=1).T, strict=True)
    ]
    seen = (np.nanmin if low else np.nanmax)(total.of(panel.values))
    name = total.words(panel.columns)
    notes = [_FIELDS, *reference.notes(max(periods))]
    notes[-1] += f" The {'lowest' if low else 'highest'} value seen is {short(seen, 4)}."
    cautions = [
        *_passed_too_often(reference, total, low, records),
        *Rows(panel, horizon.run.model).warnings(),
    ]
    shown = [
        {f"{reference.unit}s": Marked(f"{own['return_period']:,g}")}
        | {x: rounded(own[x], 4) for x in _VALUES}
        for own in records
    ]
    passes = "falls below" if low else "passes"
    title = f"The level that {name} {passes} once in so many {reference.unit}s"
    return Sheet(title, records, notes, shown, cautions)


def _passed_too_often(
    reference: Reference, total: Sum, low: bool, records: list[Record]
) -> list[str]:
    """A sentence for each level that the record itself has passed improbably often."""
    signed = np.nan_to_num(total.of(reference.panel.values) * (-1 if low else 1), nan=-np.inf)
    spells, found = reference.episodes(-signed), []
    for record in records:
        count = int(
            spells.begins(np.flatnonzero(signed > record["mean"] * (-1 if low else 1))).sum()
        )
        expected = len(spells.order) / (reference.per_year or 1) / record["return_period"]
        if count > max(1, 2 * expected) and pdtrc(count - 1, expected) < 0.05:
            found.append(
                f"The record has passed the {record['return_period']:,g}-{reference.unit} level "
                f"{count} times, where {expected:.2g} are expected. Unless a trend explains that, "
                "lean towards the far end of the interval."
            )
    return found
