"""Turn a question for `rotcop predict` into the tables that answer it."""

from dataclasses import replace

from rotcop_cli.answers import tables
from rotcop_cli.answers.analysis import Analysis
from rotcop_cli.answers.prediction import rows
from rotcop_cli.answers.prediction.compare import compare
from rotcop_cli.answers.prediction.curves import curves
from rotcop_cli.answers.prediction.horizon import Horizon
from rotcop_cli.answers.prediction.probability import probability
from rotcop_cli.answers.prediction.quantiles import quantiles
from rotcop_cli.answers.prediction.question import Question
from rotcop_cli.answers.prediction.return_levels import return_levels
from rotcop_cli.answers.sheet import Sheet, from_text, to_text
from rotcop_cli.errors import no_such
from rotcop_cli.store.run import StoredRun
from rotcop_cli.store.summaries import name_of

TABLES = ("extremes", "weights", "theta", "tau", "rho", "tail")
_ANSWERS = {
    "event": probability,
    "compare": compare,
    "quantile": quantiles,
    "level": return_levels,
    "curve": curves,
    "given": rows.conditional,
}


def answer(run: StoredRun, question: Question) -> list[Sheet]:
    """The run keeps each answer, unless it is rows or rests on the user's file."""
    if question.rows or question.given is not None:
        return _computed(run, question)
    name = name_of("prediction", vars(question) | {"choice": vars(question.choice)})
    return from_text(run.summaries.text(name, lambda: to_text(_computed(run, question))))


def _computed(run: StoredRun, question: Question) -> list[Sheet]:
    horizon = Horizon(run, question.seed, question.covariates)
    if question.task == "forecast":
        return _forecast(horizon, question)
    if question.rows:
        simulate = rows.simulate if question.given is None else rows.simulate_given
        return [simulate(horizon, question, question.rows)]
    return [_ANSWERS[question.task](horizon, question)]


def _forecast(horizon: Horizon, question: Question) -> list[Sheet]:
    if question.table not in (None, *TABLES):
        raise no_such("table of forecasts", question.table, TABLES)
    of = Analysis(horizon.run, question.choice, list(horizon.future(question.ahead or 1)))
    names = [name for name in TABLES if of.components or name not in ("weights", "theta")]
    if any(len(corner) != 2 or not corner.isdigit() for corner in question.choice.corners):
        names.remove("extremes")  # its corners are those of a pair
    sheets = {
        name: tables.TABLES[name](of) for name in ([question.table] if question.table else names)
    }
    return [
        replace(
            sheet,
            title=f"{sheet.title}, forecast",
            records=[{"table": name} | record for record in sheet.records],
            layout=sheet.shown,
        )
        for name, sheet in sheets.items()
    ]
