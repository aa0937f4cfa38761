"""The chance of an event at each step."""

from collections.abc import Sequence

import numpy as np

from rotcop_cli.answers.prediction import boxes, events
from rotcop_cli.answers.prediction.horizon import Horizon
from rotcop_cli.answers.prediction.question import Question
from rotcop_cli.answers.prediction.thresholds import Thresholds, thresholds
from rotcop_cli.answers.rows import Rows
from rotcop_cli.answers.sheet import Marked, Record, Sheet
from rotcop_cli.errors import listing
from rotcop_cli.models.draws import Draws

_CHANCES = ("mean", "lower", "upper", "independent", "observed")


def _at_step(asked: Thresholds, t: int, copula: Draws) -> Record:
    horizon, panel, given = asked.horizon, asked.panel, asked.given
    record: Record = {"time": horizon.run.timeline.label(t)} | dict.fromkeys(_CHANCES)
    met = asked.met[panel.rows(t)] if t < horizon.count else asked.met[:0]
    met = met[~np.isnan(met).any(axis=1)]
    counted, (shares, note, unseen) = met[met[:, :given].all(axis=1)], asked.at(t)
    record["observed"] = counted.all(axis=1).mean() if len(counted) else None
    record |= {"one_in": None, "note": note}
    if shares is None or unseen:
        return record

    both = boxes.chance(copula, asked.clauses, shares)
    condition = boxes.chance(copula, asked.clauses[:given], shares[..., :given])
    possible = condition.fitted > 0
    if not both.independent.any() or not possible.any():
        meets = "the fitted margins allow" if panel.margins else "in the data meets"
        record["note"] = f"no value {meets} these comparisons together"
        if not (panel.margins and possible.any()):
            return record
    ratios = both.fitted[possible] / condition.fitted[possible]
    lower, upper = np.quantile(ratios, [0.025, 0.975]).clip(0, 1)
    mean = min(both.fitted.mean() / condition.fitted.mean(), 1.0)
    independent = both.independent.mean() / condition.independent.mean()
    record |= {"mean": mean, "lower": lower, "upper": upper, "independent": independent}
    return record | {"one_in": 1 / mean if mean else None}


def probability(horizon: Horizon, question: Question) -> Sheet:
    columns, count = horizon.panel.columns, horizon.count
    event = events.parse(str(question.event), columns, "--event")
    condition = (
        [] if question.condition is None else events.parse(question.condition, columns, "--if")
    )
    steps: Sequence[int] = list(map(horizon.index, question.choice.steps)) or range(count)
    steps = range(count, count + question.ahead) if question.ahead else steps
    asked = thresholds(horizon, [*condition, *event], len(condition))
    records = [_at_step(asked, t, draws) for t, draws in horizon.copulas(steps)]

    title = f"The chance that {listing(clause.words(columns) for clause in event)}"
    title += f", if {listing(clause.words(columns) for clause in condition)}" * bool(condition)
    notes = [
        "lower and upper bound the 95% interval, which includes the margins' sampling error. "
        "independent: the chance without any dependence. observed: the share of the rows.",
        *Rows(horizon.panel, horizon.run.model).warnings(),
    ]
    return Sheet(title, records, notes, [_for_people(record) for record in records])


def _for_people(record: Record) -> Record:
    """A chance as text with three significant digits, however small it is."""
    shown: Record = {"time": record["time"]}
    for name in _CHANCES:
        value = record[name]
        shown[name] = None if value is None else Marked(f"{value:#.3g}" if value else "0")
    one_in = record["one_in"]
    shown["1 row in"] = one_in and Marked(
        f"{one_in:.1f}" if one_in < 10 else f"{float(f'{one_in:.2g}'):,.0f}"
    )
    return shown | {"note": record["note"]}
