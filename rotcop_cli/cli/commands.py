"""The commands. Each imports what it needs, so that `--help` need not wait for numba."""

import logging
import shlex
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from rotcop_cli import limits
from rotcop_cli.cli import reading, terminal
from rotcop_cli.cli.options import Config, Executor, Force, Jobs, Out, Output, Settings
from rotcop_cli.errors import InputError
from rotcop_cli.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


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


def _quoted(path: Path) -> str:
    return shlex.quote(str(path))


@app.command()
def init(
    data: Annotated[
        list[Path] | None,
        Argument(
            metavar="[DATA]...",
            help="A file, or several to stack or to join. Without any, a simulation.",
        ),
    ] = None,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="FILE", help="Default: <stem>.yaml.")
    ] = None,
    columns: Annotated[
        list[str], Option("--columns", metavar="A,B", help="The variables; or repeat it for each.")
    ] = [],
    settings: Settings = [],
    force: Force = False,
) -> None:
    """Write a commented starter config for the data."""
    from rotcop_cli.config import load
    from rotcop_cli.data.guess import files, starter
    from rotcop_cli.data.layout import sources
    from rotcop_cli.margins import fitting
    from rotcop_cli.store import outputs

    stem = files.stem(data[0]) if data else "simulation"
    output = output or Path(f"{stem or 'data'}.yaml")
    inputs = sources.paths(Path(), list(map(str, data or ())))
    file = outputs.Output(output, inputs, is_config=True)
    if output.is_file() and output.stat().st_size > 0 and not force:
        raise InputError(f"{output} already exists. Choose another with -o, or use --force.")
    text = starter.example()
    if data:
        given = load.from_mapping({"data": {}}).with_settings(map(load.override, settings))
        if names := [
            name.strip() for name in (columns[0].split(",") if len(columns) == 1 else columns)
        ]:
            given = given.with_settings([("data.columns", names, "--columns")])
        text, raw, spec = starter.starter(data, output.parent, given)
        panel = fitting.fit(raw, spec, seed=1)
        terminal.say("\n".join(panel.describe()))
        for warning in panel.account.warnings:
            logging.getLogger("rotcop").warning(warning)
    terminal.deliver(text)
    terminal.deliver(text, file)
    terminal.say(f"Next: rotcop fit {_quoted(output)}")


@app.command()
def check(config: Config, settings: Settings = [], jobs: Jobs = None) -> None:
    """Validate a config, describe its data, and estimate time and memory. Fits nothing."""
    from rotcop_cli.config import load

    source = load.read(config, settings)
    checked = source.validate()

    from rotcop_cli.report import documents, preview
    from rotcop_cli.workflows import fit, grid, plan

    sweep = grid.plan_sweep(source, None) if checked.grid else None
    base = plan.make_plan(checked, source, plan.read_panel(checked, source))
    fit.warn_about(base.panel, base.model)
    sheets = preview.check(base, plan.announcement(base, source), sweep, jobs or limits.cpus())
    terminal.deliver(documents.RENDERERS["text"](sheets))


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
    from rotcop_cli.report import documents, summary
    from rotcop_cli.store.sweep import survey
    from rotcop_cli.workflows import fit, plan, sampling

    planned = plan.make_plan(checked, source, plan.read_panel(checked, source))
    text = documents.RENDERERS["text"]
    about = {"Data": planned.panel.describe(), "Model": plan.announcement(planned, source)}
    terminal.deliver(text([Sheet(title, [], lines) for title, lines in about.items()]) + "\n")
    fit.warn_about(planned.panel, planned.model)
    with terminal.progress(resumable=True) as progress:
        run = fit.fit(
            planned, out, force, sampling.Control(jobs or limits.cpus(), terminal.STOP, progress)
        )
    said = documents.with_verdict(summary.after_fit(run), survey([run.path]), "text")
    terminal.deliver(f"{said}\nNext: rotcop report {_quoted(run.path)}\n")
    summary.log_warnings(run)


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
    from rotcop_cli.report import documents, preview
    from rotcop_cli.store.sweep import survey
    from rotcop_cli.workflows import grid, sampling
    from rotcop_cli.workflows.executors import pool, slurm

    part, cpus, text = grid.parse_shard(shard), jobs or limits.cpus(), documents.RENDERERS["text"]
    sweep = grid.plan_sweep(load.read(config, settings), out)
    names, report = sweep.share(part), f"rotcop report {_quoted(sweep.folder)}"
    for panel in sweep.panels:
        terminal.say("\n".join(panel.describe()))
    terminal.say(f"model.kind: {sweep.kinds}")
    sweep.warn()
    if dry_run:
        return terminal.deliver(text(preview.dry_run(sweep, names, force, cpus)))
    to_do = sweep.jobs(names, force)
    if executor == "slurm":
        slurm.require_slurm(sweep.folder)
        slurm.require_memory(to_do, sweep.slurm)
    sweep.begin(names, force)
    terminal.say(f"{len(names)} runs; {len(to_do)} fits to do, the rest are done.")

    if executor == "slurm":
        sent = slurm.submit(to_do, sweep.slurm, sweep.folder)
        return terminal.deliver(
            f"Submitted {sent.submitted} fits in {sent.tasks} tasks"
            + (f", as job {', '.join(sent.arrays)}" if sent.arrays else "")
            + f"; {sent.already_queued} were already queued.\nNext: {report}\n"
        )
    with terminal.progress(resumable=True) as progress:
        failures = pool.run_jobs(to_do, sampling.Control(cpus, terminal.STOP, progress))
    entries = survey([sweep.folder])
    said = documents.with_verdict([own.head(5) for own in runs.ranking(entries)], entries, "text")
    terminal.deliver(f"{said}\nNext: {report}\n")
    grid.require_success(failures)


for command in (reading.report, reading.plot, reading.predict):
    app.command()(command)


@app.command()
def simulate(config: Config, output: Output = None, settings: Settings = []) -> None:
    """Write the data of a config's `data.simulate` as CSV."""
    from rotcop_cli.config import load
    from rotcop_cli.report import documents, preview
    from rotcop_cli.store import outputs
    from rotcop_cli.workflows import plan

    source, file = load.read(config, settings), outputs.Output(output) if output else None
    checked = source.validate()
    if checked.data.simulate is None:
        raise source.error("data", "there is no `simulate` here. `rotcop init` writes an example.")
    sheets = preview.rows(plan.read_panel(checked, source), (checked.data.time or ["t"])[0])
    terminal.deliver(documents.RENDERERS["csv"](sheets), file)


@app.command()
def schema(output: Output = None) -> None:
    """Print the config's JSON Schema, for editors."""
    import json

    from rotcop_cli.config import schema
    from rotcop_cli.store import outputs

    text = json.dumps(schema.Config.model_json_schema(), indent=1) + "\n"
    terminal.deliver(text, outputs.Output(output) if output else None)
