"""The commands that read stored runs."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rotcop_cli.answers.choice import DEFAULT_LEVEL, DEFAULT_SHARE, Choice
from rotcop_cli.answers.prediction.question import Question
from rotcop_cli.cli import terminal
from rotcop_cli.cli.options import (
    Ahead,
    By,
    Condition,
    Corners,
    Covariates,
    Curve,
    Event,
    Format,
    ImageFormat,
    Level,
    Output,
    Pairs,
    ReturnPeriods,
    Run,
    Share,
    Steps,
)
from rotcop_cli.errors import InputError

Scale = StrEnum("Scale", "original unit")


def _covariates(texts: list[str]) -> dict[str, list[str]]:
    for text in texts:
        if "=" not in text:
            raise InputError(
                f"--covariate {text}: write NAME=VALUE, such as --covariate temp=12.5."
            )
    return {text.rpartition("=")[0].strip(): text.rpartition("=")[2].split(",") for text in texts}


def report(
    paths: Annotated[list[Path], Argument(metavar="PATH...", help="Run or sweep directories.")],
    table: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="runs, ranking, joint, pivot, forecast, backtest, extremes, tau, drivers, rho, "
            "weights, theta, tail, corners, a, check, margins or convergence.",
        ),
    ] = None,
    format: Annotated[Format | None, Option(help="By default, as -o suggests, or text.")] = None,
    output: Output = None,
    steps: Steps = [],
    corners: Corners = [],
    pairs: Pairs = [],
    share: Share = DEFAULT_SHARE,
    level: Level = DEFAULT_LEVEL,
) -> None:
    """Show findings and tables, for one run or many."""
    from rotcop_cli.report import catalog, documents, trust
    from rotcop_cli.store import outputs
    from rotcop_cli.store.sweep import survey

    entries, choice = survey(paths), Choice(steps, corners, pairs, share, level)
    file = outputs.Output(output, outputs.data_of(entries)) if output else None
    catalog.require_readable(entries)
    kind = format.value if format else documents.format_of(output)
    with terminal.progress():
        text = documents.document(entries, table, choice, kind)
    terminal.deliver(text, file)
    if file and kind not in documents.FOR_PROGRAMS:
        trust.log(entries)


def plot(
    run: Annotated[Path, Argument(metavar="RUN", help="A run or sweep directory.")],
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="DIR", help="Default: RUN/figures.")
    ] = None,
    format: Annotated[ImageFormat, Option(help="The files' format.")] = ImageFormat.png,
    names: Annotated[
        list[str], Option("--figure", metavar="NAME", help="Only this; may repeat.")
    ] = [],
    steps: Steps = [],
    corners: Corners = [],
    pairs: Pairs = [],
    share: Share = DEFAULT_SHARE,
    level: Level = DEFAULT_LEVEL,
    event: Event = None,
    condition: Condition = None,
    ahead: Ahead = None,
    by: By = None,
    return_periods: ReturnPeriods = [],
    curve: Curve = None,
    covariates: Covariates = [],
) -> None:
    """Draw every figure of a run or a sweep, or that of an event or a return period."""
    from rotcop_cli.report import catalog, figures, trust
    from rotcop_cli.store import outputs
    from rotcop_cli.store.sweep import survey

    entries = survey([run])
    catalog.require_readable(entries)
    catalog.warn_of_unfinished(entries)
    folder = output or (run if run.is_dir() else run.parent) / "figures"
    choice, future = Choice(steps, corners, pairs, share, level), _covariates(covariates)
    question = figures.question(choice, event, condition, ahead, by, return_periods, curve, future)
    makers, written = figures.available(entries, choice, question), []
    with terminal.progress():
        for name, image, _ in figures.render(makers, names, format.value):
            written.append(folder / f"{name}.{format.value}")
            outputs.Output(written[-1], outputs.data_of(entries)).write(image)
    terminal.deliver("".join(f"{path}\n" for path in written))
    trust.log(entries)


def predict(
    run: Run,
    ahead: Ahead = None,
    table: Annotated[
        str | None, Option(metavar="NAME", help="extremes, weights, theta, tau, rho or tail.")
    ] = None,
    event: Event = None,
    condition: Condition = None,
    by: By = None,
    compare: Annotated[
        str | None,
        Option(metavar="A:B,C:D", help="How --event's chance changed between two spans, and why."),
    ] = None,
    of: Annotated[
        str | None,
        Option(
            metavar="SUM", help="A variable or a weighted sum, for --quantile or --return-period."
        ),
    ] = None,
    return_periods: ReturnPeriods = [],
    curve: Curve = None,
    rows: Annotated[int | None, Option(min=1, metavar="N", help="Simulate N rows.")] = None,
    given: Annotated[
        Path | None, Option(metavar="FILE", help="Predict its open column; with --rows, simulate.")
    ] = None,
    steps: Annotated[
        list[str], Option("--step", metavar="TIME", help="The step; a return period's year.")
    ] = [],
    column: Annotated[
        str | None, Option(metavar="NAME", help="The open column of --given.")
    ] = None,
    quantiles: Annotated[
        list[float], Option("--quantile", metavar="P", help="For --of or --given; may repeat.")
    ] = [],
    scale: Annotated[
        Scale | None,
        Option(help="Of --rows and --given. With ranks, original borrows for a future step."),
    ] = None,
    covariates: Covariates = [],
    corners: Corners = [],
    pairs: Pairs = [],
    level: Level = DEFAULT_LEVEL,
    seed: Annotated[int, Option(min=0, metavar="N", help="For the random draws.")] = 1,
    format: Annotated[Format | None, Option(help="By default, as -o suggests, or text.")] = None,
    output: Output = None,
) -> None:
    """Give chances, return periods and quantiles; forecast dependence; or simulate rows."""
    question = Question(
        ahead=ahead,
        table=table,
        choice=Choice(steps[-1:] if rows or given else steps, corners, pairs, level=level),
        event=event,
        condition=condition,
        rows=rows,
        given=given,
        column=column,
        quantiles=quantiles,
        scale=scale.value if scale else None,
        covariates=_covariates(covariates),
        seed=seed,
        by=by,
        compare=compare,
        of=of,
        return_periods=return_periods,
        curve=curve,
    )
    from rotcop_cli.report import catalog, documents, trust
    from rotcop_cli.store import outputs
    from rotcop_cli.store.sweep import survey

    entries = survey([run])
    inputs = [*outputs.data_of(entries), *filter(None, [given])]
    file = outputs.Output(output, inputs) if output else None
    if output and (suffix := output.suffix[1:].lower()) in list(ImageFormat):
        from rotcop_cli.report import figures

        makers = figures.available(entries, Choice(), question)
        with terminal.progress():
            ((_, image, _),) = figures.render(makers, (), suffix)
        terminal.deliver(image, file)
        return trust.log(entries)
    kind = format.value if format else documents.format_of(output)
    with terminal.progress():
        sheets = catalog.prediction(entries, question, kind not in documents.FOR_PROGRAMS)
    terminal.deliver(documents.with_verdict(sheets, entries, kind), file)
    if file and kind not in documents.FOR_PROGRAMS:
        trust.log(entries)
