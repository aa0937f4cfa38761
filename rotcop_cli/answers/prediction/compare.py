"""What changed between two spans: an event's chance, split into the margins' part and the copula's.

Each span's margins are also paired with the other's copula, at the same place in the season. A part
is then the mean of its two effects, with the other part as it was before and as it is after.
"""

import numpy as np

from rotcop_cli.answers.prediction import episodes, pieces
from rotcop_cli.answers.prediction.chances import INTERVAL, AskedEvent, Chances, pooled
from rotcop_cli.answers.prediction.horizon import Horizon
from rotcop_cli.answers.prediction.pieces import Piece
from rotcop_cli.answers.prediction.question import Question
from rotcop_cli.answers.rows import Rows
from rotcop_cli.answers.sheet import Marked, Record, Sheet, rounded
from rotcop_cli.errors import InputError

_FIELDS = (
    "Chances a row, with 95% intervals. margins: the change that the variables' own distributions "
    "make. dependence: that which their copula makes. The two add up to the change."
)


def compare(horizon: Horizon, question: Question) -> Sheet:
    asked, texts = AskedEvent(horizon, question), str(question.compare).split(",")
    if len(texts) != 2:
        raise InputError("--compare takes two spans, such as 1950:1979,1994:2023.")
    spans = [[own for own in pieces.within(horizon, text) if asked.size(own)] for text in texts]
    spans = [pieces.merged(horizon, span) for span in spans]
    rows = [np.concatenate([np.zeros(0, int), *(piece.rows for piece in span)]) for span in spans]
    if not all(spans) or len(np.intersect1d(rows[0], rows[1])):
        raise InputError("--compare takes two spans that do not overlap, and both have such rows.")

    def chances(margins: int, copula: int) -> Chances:
        partners = (
            _partners(spans[margins], spans[copula], horizon.run.period)
            if margins != copula
            else []
        )
        return pooled(
            asked.in_each(spans[margins], partners), list(map(asked.size, spans[margins]))
        )

    found = [[chances(margins, copula) for copula in range(2)] for margins in range(2)]
    if any(np.isnan(own.draws).mean() > 0.05 for line in found for own in line):
        raise InputError("--if: the condition is out of reach in one of these spans. Loosen it.")
    (before, new_copula), (new_margins, after) = np.array(
        [[x.draws for x in line] for line in found]
    )
    margins = (new_margins - before + after - new_copula) / 2
    parts = {"before": before, "after": after, "change": after - before}
    parts |= {"margins": margins, "dependence": after - before - margins}

    known, seen = np.isfinite(margins), [asked.observed(own) for own in rows]
    records = [_record(name, draws[known]) for name, draws in parts.items()]
    for record, text, own, share in zip(records, texts, rows, seen, strict=False):
        record |= {"time": text.strip(), "observed": share, "clear": None}
        record |= {"rows": int(asked.tried[own].sum()), "count": int(asked.met[own].sum())}
    per_year = (
        None
        if asked.condition.parts
        else episodes.rows_a_year(horizon.panel, horizon.panel.times[rows[1]])
    )
    notes = [_in_words(records, per_year), _FIELDS]
    knots = [
        set(horizon.run.model.knots(np.array([x.step for x in span])).tolist()) for span in spans
    ]
    if knots[0] == knots[1]:
        notes.append(
            "Both spans have the same copulas, so the dependence had no way to change. Fit with a "
            "shorter data.period, or with model.knots: steps."
        )
    warnings = Rows(horizon.panel, horizon.run.model).warnings()
    title = f"How the chance that {asked.words()} has changed"
    return Sheet(title, records, notes, [_for_people(own, per_year) for own in records], warnings)


def _partners(own: list[Piece], others: list[Piece], period: int) -> list[Piece]:
    """For each piece, one of the others: in the same season, and as far through its span."""
    found = []
    for i, piece in enumerate(own):
        alike = [other for other in others if (other.step - piece.step) % period == 0] or others
        found.append(alike[int((i + 0.5) / len(own) * len(alike))])
    return found


def _record(part: str, draws: np.ndarray) -> Record:
    lower, upper = np.quantile(draws.round(15), INTERVAL)
    found = {"part": part, "mean": draws.mean(), "lower": lower, "upper": upper}
    return found | {"clear": bool(lower > 0 or upper < 0)}


def _in_words(records: list[Record], per_year: float | None) -> str:
    before, after, change, *parts = records
    if not change["clear"]:
        found = "There is no clear change in all."
    else:
        ends = [f"{own['mean'] * (per_year or 1):.3g}" for own in (before, after)]
        found = (
            f"It has clearly become {'more' if change['mean'] > 0 else 'less'} common, from "
            f"{ends[0]} to {ends[1]} {'rows a year' if per_year else 'a row'}."
        )
    for own, name in zip(parts, ("margins have", "dependence has"), strict=True):
        way = "raised" if own["mean"] > 0 else "lowered"
        found += f" The {name} {f'clearly {way} it' if own['clear'] else 'no clear part'}."
    return found


def _for_people(record: Record, per_year: float | None) -> Record:
    shown = {"part": record["part"], "span": record.get("time")}
    for name in ("mean", "lower", "upper", "observed"):
        value = record.get(name)
        shown[name] = None if value is None else Marked(f"{value:#.3g}" if value else "0")
    for name, field in (("rows a year", "mean"), ("seen a year", "observed")) if per_year else ():
        shown[name] = None if record.get(field) is None else rounded(record[field] * per_year, 3)
    return shown | {"clear": record["clear"]}
