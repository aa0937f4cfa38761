"""The commands. Each imports what it needs, so that `--help` need not wait for numba."""

import logging
import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from rotcop_cli import limits
from rotcop_cli.answers.choice import DEFAULT_LEVEL, DEFAULT_SHARE, Choice
from rotcop_cli.cli import terminal
from rotcop_cli.errors import InputError, RotcopError
from rotcop_cli.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Executor = StrEnum("Executor", "local slurm")
Format = StrEnum("Format", "text markdown csv latex json html")
TableFormat = StrEnum("TableFormat", "text markdown csv latex json")
ImageFormat = StrEnum("ImageFormat", "png svg pdf")
_BY_SUFFIX = {".md": "markdown", ".csv": "csv", ".tex": "latex", ".json": "json", ".html": "html"}

Config = Annotated[Path, Argument(metavar="CONFIG", help="A YAML config.")]
Run = Annotated[Path, Argument(metavar="RUN", help="A run directory.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="The directory; runs/<name> by default.")]
Settings = Annotated[list[str], Option("--set", metavar="KEY=VALUE", help="Override a config key.")]
Jobs = Annotated[
    int | None, Option(min=1, max=4096, metavar="N", help="CPUs; all granted by default.")
]
Force = Annotated[bool, Option("--force", help="Replace what is already there.")]
Output = Annotated[Path | None, Option("-o", "--output", metavar="FILE", help="Write to a file.")]
Steps = Annotated[list[str], Option("--step", metavar="TIME", help="Only this step; may repeat.")]
Corners = Annotated[
    list[str], Option("--corner", metavar="01", help="Only this corner; may repeat.")
]
Pairs = Annotated[list[str], Option("--pair", metavar="A:B", help="Only this pair; may repeat.")]
Share = Annotated[float, Option(min=0, max=1, help="The weight above which a corner matters.")]
Level = Annotated[float, Option(metavar="P", help="How near to its end a value is extreme.")]


def _show_version(asked: bool) -> None:
    if asked:
        terminal.deliver(f"rotcop {__version__}\n")
        raise typer.Exit


@app.callback()
def rotcop(
    version: Annotated[
        bool, Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """How dependence changes over time, in every corner of a joint distribution.

    Start with `rotcop init DATA`, then `rotcop fit CONFIG` and `rotcop report RUN`.
    """


def _format(given: StrEnum | None, output: Path | None) -> str:
    return given.value if given else _BY_SUFFIX.get(output.suffix.lower() if output else "", "text")


def _quoted(path: Path) -> str:
    return shlex.quote(str(path))


@app.command()
def init(
    data: Annotated[
        Path | None, Argument(metavar="[DATA]", help="Without it, a simulation.")
    ] = None,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="FILE", help="Default: <stem>.yaml.")
    ] = None,
    settings: Settings = [],
    force: Force = False,
) -> None:
    """Write a commented starter config for a data file."""
    from rotcop_cli.config import load
    from rotcop_cli.data.guess import starter

    output = output or Path(f"{data.name.lstrip('.').split('.')[0] if data else 'simulation'}.yaml")
    taken = output.is_file() and output.stat().st_size > 0
    if taken and (not force or (data and data.exists() and output.samefile(data))):
        raise InputError(f"{output} already exists. Choose another with -o, or use --force.")
    text = starter.example()
    if data:
        given = load.from_mapping({"data": {}}).with_settings(map(load.override, settings))
        text, panel = starter.starter(data, output.parent, given)
        terminal.say("\n".join(panel.describe()))
        for warning in panel.account.warnings:
            logging.getLogger("rotcop").warning(warning)
    terminal.deliver(text)
    terminal.deliver(text, output)
    terminal.say(f"Next: rotcop fit {_quoted(output)}")


@app.command()
def check(config: Config, settings: Settings = [], jobs: Jobs = None) -> None:
    """Validate a config, describe its data, and estimate time and memory. Fits nothing."""
    from rotcop_cli.config import load

    source = load.read(config, settings)
    checked = source.validate()

    from rotcop_cli.report import catalog, preview
    from rotcop_cli.workflows import fit, grid, plan

    sweep = grid.plan_sweep(source, None) if checked.grid else None
    base = plan.make_plan(checked, source, plan.read_panel(checked, source))
    fit.warn_about(base.panel, base.model)
    terminal.deliver(catalog.RENDERERS["text"](preview.check(base, sweep, jobs or limits.cpus())))


@app.command()
def fit(
    config: Config,
    out: Out = None,
    settings: Settings = [],
    jobs: Jobs = None,
    force: Force = False,
) -> None:
    """Fit one model. The same command resumes an interrupted fit."""
    from rotcop_cli.config import load

    source = load.read(config, settings)
    checked = source.validate()

    from rotcop_cli.answers.sheet import Sheet
    from rotcop_cli.report import catalog, summary
    from rotcop_cli.workflows import fit, plan, sampling

    planned = plan.make_plan(checked, source, plan.read_panel(checked, source))
    text = catalog.RENDERERS["text"]
    terminal.deliver(text([Sheet("Data", [], planned.panel.describe())]) + "\n")
    fit.warn_about(planned.panel, planned.model)
    with terminal.progress() as progress:
        run = fit.fit(
            planned, out, force, sampling.Control(jobs or limits.cpus(), terminal.STOP, progress)
        )
    terminal.deliver(text(summary.after_fit(run)) + f"\nNext: rotcop report {_quoted(run.path)}\n")
    for warning in summary.warnings(run):
        logging.getLogger("rotcop").warning(warning)


@app.command()
def grid(
    config: Config,
    out: Out = None,
    settings: Settings = [],
    jobs: Jobs = None,
    force: Force = False,
    executor: Annotated[Executor, Option(help="Where to run.")] = Executor.local,
    shard: Annotated[str | None, Option(metavar="I/N", help="Only part I of N, from 1.")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="List the cells, and fit nothing.")] = False,
) -> None:
    """Fit every cell of a config's grid that is not yet done."""
    from rotcop_cli.answers import runs
    from rotcop_cli.config import load
    from rotcop_cli.report import catalog, preview
    from rotcop_cli.store.sweep import survey
    from rotcop_cli.workflows import fit, grid, sampling
    from rotcop_cli.workflows.executors import pool, slurm

    part, cpus, text = grid.parse_shard(shard), jobs or limits.cpus(), catalog.RENDERERS["text"]
    sweep = grid.plan_sweep(load.read(config, settings), out)
    names, report = sweep.share(part), f"rotcop report {_quoted(sweep.folder)}"
    for panel in sweep.panels:
        terminal.say("\n".join(panel.describe()))
        plans = [plan for plan in sweep.plans.values() if plan.panel is panel]
        for plan in sorted(plans, key=lambda plan: plan.model.allows_for_rows)[:1]:
            fit.warn_about(panel, plan.model)
    if dry_run:
        return terminal.deliver(text(preview.dry_run(sweep, names, force, cpus)))
    if executor == "slurm":
        slurm.require_slurm(sweep.folder)
    to_do = sweep.jobs(names, force)
    sweep.create()
    terminal.say(f"{len(names)} runs; {len(to_do)} fits to do, the rest are done.")

    if executor == "slurm":
        sent = slurm.submit(to_do, sweep.slurm, sweep.folder)
        return terminal.deliver(
            f"Submitted {sent.submitted} fits in {sent.tasks} tasks"
            + (f", as job {', '.join(sent.arrays)}" if sent.arrays else "")
            + f"; {sent.already_queued} were already queued.\nNext: {report}\n"
        )
    with terminal.progress() as progress:
        failures = pool.run_jobs(to_do, sampling.Control(cpus, terminal.STOP, progress))
    rankings = runs.ranking(survey([sweep.folder]))
    terminal.deliver(text([sheet.head(5) for sheet in rankings]) + f"\nNext: {report}\n")
    if failures:
        reasons = "".join(f"\n  {name}: {reason}" for name, reason in failures.items())
        raise RotcopError(f"{len(failures)} fits failed; the same command retries them.{reasons}")


@app.command()
def report(
    paths: Annotated[list[Path], Argument(metavar="PATH...", help="Run or sweep directories.")],
    table: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="runs, ranking, pivot, forecast, extremes, tau, rho, weights, theta, tail, "
            "corners, a, check or convergence.",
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
    from rotcop_cli.report import catalog
    from rotcop_cli.store.sweep import survey

    entries, choice, kind = (
        survey(paths),
        Choice(steps, corners, pairs, share, level),
        _format(format, output),
    )
    catalog.require_readable(entries)
    if kind == "html":
        from rotcop_cli.report.formats.html import page

        return terminal.deliver(page(entries, table, choice), output)
    table = table or ("runs" if kind in ("csv", "json") else None)
    sheets = catalog.table(table, entries, choice) if table else catalog.overview(entries, choice)
    terminal.deliver(catalog.RENDERERS[kind](sheets), output)


@app.command()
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
) -> None:
    """Draw every figure of a run or a sweep."""
    from rotcop_cli.answers.analysis import Analysis
    from rotcop_cli.report import catalog, figures
    from rotcop_cli.store import atomic
    from rotcop_cli.store.sweep import survey

    entries = survey([run])
    catalog.require_readable(entries)
    catalog.warn_of_unfinished(entries)
    folder = output or (run if run.is_dir() else run.parent) / "figures"
    available = figures.of_comparison(entries)
    if len(entries) == 1 and entries[0].run:
        available |= figures.of_run(
            Analysis(entries[0].run, Choice(steps, corners, pairs, share, level))
        )
    for name, image, _ in figures.render(available, names, format.value):
        atomic.write_output(folder / f"{name}.{format.value}", image)
        terminal.deliver(f"{folder / name}.{format.value}\n")


@app.command()
def predict(
    run: Run,
    ahead: Annotated[
        int | None,
        Option("--ahead", "--steps", min=1, metavar="H", help="Forecast H steps; 1 by default."),
    ] = None,
    table: Annotated[
        str | None, Option(metavar="NAME", help="extremes, weights, theta, tau, rho or tail.")
    ] = None,
    rows: Annotated[int | None, Option(min=1, metavar="N", help="Simulate N rows instead.")] = None,
    given: Annotated[
        Path | None, Option(metavar="FILE", help="Predict its open column instead.")
    ] = None,
    step: Annotated[
        str | None, Option(metavar="TIME", help="The step of --rows or --given.")
    ] = None,
    column: Annotated[
        str | None, Option(metavar="NAME", help="The open column of --given.")
    ] = None,
    quantiles: Annotated[
        list[float], Option("--quantile", metavar="P", help="For --given; may repeat.")
    ] = [],
    corners: Corners = [],
    pairs: Pairs = [],
    level: Level = DEFAULT_LEVEL,
    seed: Annotated[int, Option(min=0, metavar="N", help="For the random draws.")] = 1,
    format: Annotated[
        TableFormat | None, Option(help="By default, as -o suggests, or text.")
    ] = None,
    output: Output = None,
) -> None:
    """Forecast dependence, simulate rows, or predict one column given the others."""
    tasks = [ahead or table or corners or pairs, rows, given or column or quantiles]
    if sum(map(bool, tasks)) > 1 or (not given and (column or quantiles or (step and not rows))):
        raise InputError(
            "Choose one task: --ahead H [--table], --rows N [--step], or --given FILE [--step] "
            "[--column] [--quantile]."
        )
    from rotcop_cli.answers import prediction
    from rotcop_cli.report import catalog

    stored, kind = catalog.one_run(run), _format(format, output)
    if given:
        sheets = prediction.conditional(
            stored, given, column, step, quantiles or [0.025, 0.5, 0.975], seed
        )
    elif rows:
        sheets = prediction.simulate(stored, rows, step, seed)
    else:
        sheets = prediction.forecast(
            stored, ahead or 1, table, Choice((), corners, pairs, level=level), seed
        )
    terminal.deliver(catalog.RENDERERS.get(kind, catalog.RENDERERS["text"])(sheets), output)


@app.command()
def simulate(config: Config, output: Output = None, settings: Settings = []) -> None:
    """Write the data of a config's `data.simulate` as CSV."""
    from rotcop_cli.config import load
    from rotcop_cli.report import catalog, preview
    from rotcop_cli.workflows import plan

    source = load.read(config, settings)
    checked = source.validate()
    if checked.data.simulate is None:
        raise source.error("data", "there is no `simulate` here. `rotcop init` writes an example.")
    sheets = preview.rows(plan.read_panel(checked, source), (checked.data.time or ["t"])[0])
    terminal.deliver(catalog.RENDERERS["csv"](sheets), output)


@app.command()
def schema(output: Output = None) -> None:
    """Print the config's JSON Schema, for editors."""
    import json

    from rotcop_cli.config import schema

    terminal.deliver(json.dumps(schema.Config.model_json_schema(), indent=1) + "\n", output)
