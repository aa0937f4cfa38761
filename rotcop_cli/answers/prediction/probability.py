"""An event's chance: at each step, or in groups of steps with its count and its return period."""

import numpy as np
from scipy.special import betainc

from rotcop_cli.answers.prediction import episodes, pieces
from rotcop_cli.answers.prediction.chances import INTERVAL, AskedEvent, Chances, pooled
from rotcop_cli.answers.prediction.episodes import Episodes
from rotcop_cli.answers.prediction.horizon import Horizon
from rotcop_cli.answers.prediction.pieces import Piece
from rotcop_cli.answers.prediction.question import Question
from rotcop_cli.answers.rows import Rows
from rotcop_cli.answers.sheet import Marked, Record, Sheet, rounded
from rotcop_cli.data.times.timeline import month_of
from rotcop_cli.errors import InputError, listing
from rotcop_cli.numerics import Array

FALSE_ALARM = 0.02  # that any group's count is called missed
_CHANCES = ("mean", "lower", "upper", "independent", "observed")
_PERIODS = ("return_period", "return_lower", "return_upper")
_FIELDS = (
    "lower and upper bound the 95% interval, which includes the margins' sampling error. "
    "independent: the chance without any dependence."
)


def probability(horizon: Horizon, question: Question) -> Sheet:
    asked, chosen = AskedEvent(horizon, question), pieces.asked(horizon, question)
    title = f"The chance that {asked.words()}"
    warnings = Rows(horizon.panel, horizon.run.model).warnings()
    if question.by:
        records, notes = _by_group(asked, chosen, question.by)
    else:
        usable = [piece for piece in chosen if len(piece.at) or not horizon.panel.margins]
        found = dict(zip((piece.label for piece in usable), asked.in_each(usable), strict=True))
        records = [_of_piece(asked, piece, found.get(piece.label)) for piece in chosen]
        notes = ["observed: the share of the rows."]
    shown = [_for_people(record) for record in records]
    return Sheet(title, records, [" ".join([_FIELDS, *notes[:1]])], shown, notes[1:] + warnings)


def _record(asked: AskedEvent, label: object, rows: Array, chances: Chances | None) -> Record:
    record = {"time": label} | dict.fromkeys(_CHANCES) | (chances.record() if chances else {})
    one_in = 1 / record["mean"] if record["mean"] else None  # type: ignore[operator]
    return record | {"observed": asked.observed(rows), "one_in": one_in}


def _of_piece(asked: AskedEvent, piece: Piece, chances: Chances | None) -> Record:
    note = chances.note if chances else "this step is not in data.months"
    if (
        chances
        and not chances.unseen
        and not chances.fitted[0].any()
        and not chances.independent[0]
    ):
        meets = "that the fitted margins allow" if asked.panel.margins else "in the data"
        note = f"no value {meets} meets these comparisons together"
        chances = chances if asked.panel.margins else None
    known = chances if chances and not chances.unseen else None
    return _record(asked, piece.label, piece.rows, known) | {"note": note}


def _by_group(asked: AskedEvent, chosen: list[Piece], by: str) -> tuple[list[Record], list[str]]:
    horizon, panel = asked.horizon, asked.panel
    whole_record = len(chosen) == horizon.count and chosen[0].step == 0
    chosen = [piece for piece in chosen if len(piece.rows) or not whole_record]
    groups = pieces.grouped(panel.timeline, chosen, by)
    groups = list(filter(None, ([x for x in group if asked.size(x)] for group in groups)))
    groups = [pieces.merged(horizon, group) for group in groups]
    if not groups:
        raise InputError("None of these steps has rows with all the event's variables.")
    each = iter(found := asked.in_each([piece for group in groups for piece in group]))
    spells = Episodes(panel, episodes.severity(panel, asked.both), len(found[0].draws))
    effect = panel.spells.design_effect(asked.met * 1.0) if panel.spells else 1
    records = []
    for group in groups:
        chances = [next(each) for _ in group]
        records.append(_of_group(asked, group, chances, spells, effect, FALSE_ALARM / len(groups)))

    notes = ["rows, count and expected: how many rows there are, met the event, and should have."]
    if any(record["return_period"] for record in records):
        place = " at one unit" * bool(panel.unit_numbers.any())
        storms = " Rows within three days, or successive readings, are one episode." * spells.linked
        notes[0] += f" The return period is the years between separate episodes{place}.{storms}"
    missed = [record for record in records if record["missed"]]
    for own in missed[:3]:
        where = "" if by == "all" else f" in {own['time']}"
        notes.append(
            f"The model misses the count{where}: {own['count']:,} rows met the event, where it "
            f"expects {own['expected']:,.1f}. There, trust the count."
        )
    if len(missed) > 3:
        notes.append(f"It misses those in {listing((own['time'] for own in missed[3:]), 8)} too.")
    if unseen := sum(own.unseen for own in found):
        notes.append(
            f"In {unseen:,} steps a threshold lies beyond the data, where ranks give it no chance. "
            "So these chances are too low. Fit with data.transform: seasonal to reach further."
        )
    return records, notes


def _of_group(
    asked: AskedEvent,
    group: list[Piece],
    each: list[Chances],
    spells: Episodes,
    effect: float,
    alarm: float,
) -> Record:
    sizes = [asked.size(piece) for piece in group]
    rows = np.concatenate([own.rows for own in group])
    chances, seen = pooled(each, sizes), all(len(piece.rows) for piece in group)
    record = _record(asked, group[0].label, rows, chances) | {"note": None}
    tried = int(asked.tried[rows].sum()) if seen else round(sum(sizes) * chances.fitted[1].mean())
    count, mean = int(asked.met[rows].sum()) if seen else None, record["mean"]
    record |= {"rows": tried, "count": count, "expected": None if mean is None else tried * mean}
    record |= dict.fromkeys(_PERIODS) | {"missed": False}
    if mean is None:
        return record | {"note": "the condition cannot be met"}

    times = np.concatenate([piece.at.time for piece in group])
    in_season = np.isin(month_of(asked.panel.times), month_of(times)) if spells.linked else None
    index = spells.index(chances.fitted[0].mean(), in_season)
    if count is not None and tried:
        clumps = max(effect, 2 / index.mean() - 1)
        record["missed"] = _tail_chance(count, tried * chances.draws, clumps) < alarm / 2
    if (
        mean
        and not asked.condition.parts
        and (per_year := episodes.rows_a_year(asked.panel, times))
    ):
        rates = chances.draws * index * per_year
        most, least = np.quantile(rates, INTERVAL[::-1])
        record |= dict(
            zip(_PERIODS, [1 / rates.mean(), 1 / most, 1 / least if least else None], strict=True)
        )
    return record


def _tail_chance(count: int, expected: Array, clumps: float) -> float:
    """The chance of a count this far out, if it is negative binomial about each draw's mean."""
    p = 1 / max(clumps, 1.001)
    size = expected[np.isfinite(expected)].clip(1e-12) * p / (1 - p)
    at_least = 1 - betainc(size, count, p).mean() if count else 1.0
    return float(min(betainc(size, count + 1, p).mean(), at_least))


def _for_people(record: Record) -> Record:
    """A chance as text with three significant digits, however small it is."""
    shown: Record = {"time": record["time"]}
    for name in _CHANCES[: 4 if "rows" in record else 5]:
        value = record[name]
        shown[name] = None if value is None else Marked(f"{value:#.3g}" if value else "0")
    if "rows" not in record:
        return shown | {"1 row in": rounded(record["one_in"], 2), "note": record["note"]}
    shown |= {
        "rows": record["rows"],
        "count": record["count"],
        "expected": rounded(record["expected"], 3),
    }
    names = ("every (years)", "from", "to")
    shown |= {name: rounded(record[field], 2) for name, field in zip(names, _PERIODS, strict=True)}
    return shown | {"note": "missed" if record["missed"] else record["note"]}
