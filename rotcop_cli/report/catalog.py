"""Any table by its name, or the sheets of a whole report."""

import logging
from dataclasses import replace

from rotcop_cli.answers import backtest, runs
from rotcop_cli.answers.choice import Choice
from rotcop_cli.answers.prediction.question import Question
from rotcop_cli.answers.sheet import Sheet
from rotcop_cli.answers.verdict import QUESTION
from rotcop_cli.errors import InputError, listing, no_such
from rotcop_cli.report import pivot, trust
from rotcop_cli.store.run import StoredRun
from rotcop_cli.store.sweep import STALE, Entry

# These read no draws, so they need not wait for numba to load.
ACROSS_RUNS = {
    t.__name__: t for t in (runs.runs, runs.ranking, pivot.pivot, runs.forecast, backtest.backtest)
}
ACROSS_RUNS["joint"] = runs.across_margins
_CORNERS_IN_OVERVIEW = 12


def require_readable(entries: list[Entry]) -> None:
    if all(entry.status in ("damaged", "unreadable") for entry in entries):
        raise InputError("\n".join(entry.note for entry in entries[:5]))


def warn_of_unfinished(entries: list[Entry]) -> None:
    for entry in entries:
        if entry.status != "complete":
            logging.getLogger("rotcop").warning(f"{entry.path} is {entry.status}: {entry.note}")


def table(name: str, entries: list[Entry], choice: Choice) -> list[Sheet]:
    if name != "runs":
        warn_of_unfinished(entries)
    if name in ACROSS_RUNS:
        if sheets := ACROSS_RUNS[name](entries):
            return sheets
        if name == "joint":
            raise InputError("This needs runs with different fitted margins and evaluate.forecast.")
        raise InputError(f"There are no finished runs here to make a {name} of. See --table runs.")

    from rotcop_cli.answers import tables
    from rotcop_cli.answers.analysis import Analysis

    if name not in tables.TABLES:
        raise no_such("table", name, [*ACROSS_RUNS, *tables.TABLES])
    sheets, problems = [], []
    for entry, run in ((entry, entry.run) for entry in entries if entry.run):
        try:
            sheet = tables.TABLES[name](Analysis(run.unread(), choice, by_step=True))
        except InputError as error:
            problems.append(str(error))
            continue
        extra = {"path": str(run.path)} if len(entries) > 1 else {}
        extra |= {} if run.finished else {"status": "partial"}
        extra |= {"note": STALE} if entry.stale else {}
        title = " ".join([sheet.title, *(f"({value})" for value in extra.values())])
        records = [record | extra for record in sheet.records]
        sheets.append(replace(sheet, title=title, records=records, layout=sheet.shown))
    if not sheets:
        raise InputError(next(iter(problems), "No run here has draws yet. See --table runs."))
    for problem in problems:
        logging.getLogger("rotcop").warning(problem)
    return sheets


def overview(entries: list[Entry], choice: Choice) -> list[Sheet]:
    """The sheets that `report` shows when no table is named."""
    if len(entries) == 1 and entries[0].run and entries[0].run.has_draws():
        return _of_one_run(entries, entries[0].run, choice) + runs.unfinished(entries)
    return [
        *pivot.pivot(entries),
        *runs.ranking(entries),
        *runs.across_margins(entries),
        *runs.unfinished(entries),
        trust.sheet(entries),
    ]


def _of_one_run(entries: list[Entry], run: StoredRun, choice: Choice) -> list[Sheet]:
    from rotcop_cli.answers import tables
    from rotcop_cli.answers.analysis import Analysis
    from rotcop_cli.report import findings, summary

    of = Analysis(run, choice)
    sheets = [
        Sheet(f"{run.path}: {run.model.describe()}", [], findings.findings(of)),
        Sheet(QUESTION, [], summary.verdict_lines(of)),
        Sheet("Scores", [], summary.score_lines(run)),
        Sheet("Data", [], run.panel.describe()),
    ]
    sheets += backtest.backtest(entries) if backtest.was_asked(run) else []
    if remarks := summary.model_lines(run):
        sheets.append(Sheet("The model's structure", [], remarks))
    if len(of.components) > 1:
        sheets.append(tables.corners(of).head(_CORNERS_IN_OVERVIEW))
    idle = ["drivers", "forecast", "backtest"] * run.timeline.whole + ["margins"] * (
        not run.panel.margins
    )
    names = ", ".join(name for name in [*ACROSS_RUNS, *tables.TABLES] if name not in idle)
    return [*sheets, Sheet("More", [], [f"--table takes: {names}. --format html adds figures."])]


def one_run(entries: list[Entry]) -> StoredRun:
    if len(entries) > 1:
        paths = listing((entry.path for entry in entries), 8)
        raise InputError(f"This needs one run, and there are several. Name one of them: {paths}.")
    if entries[0].run is None:
        raise InputError(f"{entries[0].path} is {entries[0].status}: {entries[0].note}")
    warn_of_unfinished(entries)
    return entries[0].run


def prediction(entries: list[Entry], question: Question, notes_shown: bool) -> list[Sheet]:
    """Render a prediction. Where the format has no place for important notes, they are logged."""
    from rotcop_cli.answers.prediction.answer import answer

    sheets = answer(one_run(entries), question)
    for caution in () if notes_shown else sheets[0].cautions:
        logging.getLogger("rotcop").warning(caution)
    return [replace(sheet, notes=sheet.notes + sheet.cautions, cautions=[]) for sheet in sheets]
