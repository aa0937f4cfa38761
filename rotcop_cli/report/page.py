"""One self-contained page: findings, figures, tables, then where it all came from."""

import base64
import json
from importlib import resources
from typing import Any

import jinja2
import yaml

from rotcop_cli.answers import backtest, runs
from rotcop_cli.answers.analysis import Analysis
from rotcop_cli.answers.choice import Choice
from rotcop_cli.answers.sheet import Sheet
from rotcop_cli.answers.tables import TABLES
from rotcop_cli.report import figures, findings, pivot, summary, trust
from rotcop_cli.report.formats.cells import grid
from rotcop_cli.store.run import StoredRun
from rotcop_cli.store.summaries import name_of
from rotcop_cli.store.sweep import Entry
from rotcop_cli.version import __version__

MOST_ROWS = 600
_DPI = 130


def page(entries: list[Entry], choice: Choice) -> str:
    if len(entries) == 1 and entries[0].run and entries[0].run.has_draws():
        return _rendered(_of_run(entries, Analysis(entries[0].run, choice)))
    return _rendered(_of_sweep(entries, choice))


def of_sheets(sheets: list[Sheet], entries: list[Entry]) -> str:
    """A page with one answer, and the verdict."""
    verdict = {"trust": [trust.sentence(entries)], "sound": trust.verdict(entries).trusted}
    return _rendered({"title": sheets[0].title, "tables": sheets, "unfolded": True} | verdict)


def _rendered(content: dict[str, Any]) -> str:
    template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(template).render(version=__version__, grid=grid, **content)


def _images(makers: figures.Makers) -> list[tuple[str, str]]:
    rendered = figures.render(makers, (), "png", _DPI) if makers else ()
    return [(base64.b64encode(image).decode(), title) for _, image, title in rendered]


def _of_run(entries: list[Entry], of: Analysis) -> dict[str, Any]:
    remarks = summary.model_lines(of.run)
    run, own, comparing = of.run, figures.of_run(of), figures.of_comparison(entries)
    makers = own | comparing
    images = run.summaries.text(
        name_of("figures", vars(of.choice)), lambda: json.dumps(_images(own))
    )
    names = ["corners"] if "weights" in makers else []
    names += [name for name in TABLES if name in makers and name != "corners"]
    names = ["corners", "extremes", "tau", "rho", "tail", "check"] if run.timeline.whole else names
    names = [n for n in names if of.components or n not in ("corners", "tail")]
    names += [] if run.timeline.whole else ["drivers"]
    names += ["convergence"] if run.finished else []
    tables = [TABLES[name](of).head(MOST_ROWS) for name in names]
    tables += runs.forecast(entries) if "forecast" in makers else []
    tables += backtest.backtest(entries) if backtest.was_asked(run) else []
    tables = [Sheet("The model's structure", [], remarks), *tables] if remarks else tables
    return {
        "title": run.config.name,
        "subtitle": run.model.describe(),
        "findings": findings.findings(of),
        "trust": [*summary.verdict_lines(of), *(entry.note for entry in entries if entry.note)],
        "sound": run.complete and trust.verdict(entries).trusted,
        "images": json.loads(images) + _images(comparing),
        "tables": [Sheet("Scores", [], summary.score_lines(run)), *tables],
    } | _provenance(run)


def _of_sweep(entries: list[Entry], choice: Choice) -> dict[str, Any]:
    rankings, done = runs.ranking(entries), runs.finished(entries)
    complete = sum(entry.status == "complete" for entry in entries)
    makers, tables = figures.of_comparison(entries), pivot.pivot(entries) + rankings
    tables += runs.across_margins(entries)
    content: dict[str, Any] = {
        "title": done[0][1].config.name if done else "rotcop",
        "subtitle": f"A comparison of {len(entries)} runs",
        "findings": [note for sheet in rankings for note in sheet.notes]
        or ["No run has finished."],
        "trust": [trust.sentence(entries), f"{complete} of {len(entries)} runs are complete."],
        "sound": complete == len(entries) and trust.verdict(entries).trusted,
    }
    if len(rankings) == 1:
        best = max((run for _, run in done), key=lambda run: run.totals["lpml"])
        of = Analysis(best, choice)
        content["findings"] += [f"The rest is from the best fit. {best.model.describe()}."]
        content["findings"] += findings.findings(of)
        content["trust"] += ["Can the best fit be trusted?", *summary.verdict_lines(of)]
        makers |= {
            name: make for name, make in figures.of_run(of).items() if name in ("extremes", "tau")
        }
        content |= _provenance(best)
    tables += runs.forecast(entries) if any(run.evaluated("forecast") for _, run in done) else []
    tables = runs.unfinished(entries) + tables + runs.runs(entries)
    return content | {"images": _images(makers), "tables": [t.head(MOST_ROWS) for t in tables]}


def _provenance(run: StoredRun) -> dict[str, Any]:
    stored = run.file.attributes
    return {
        "config": yaml.safe_dump(
            run.header.config, sort_keys=False, allow_unicode=True, default_flow_style=None
        ),
        "provenance": [
            *run.panel.describe(),
            f"Run directory {run.path}, format {stored['format_version']}",
            f"Fitted by rotcop {stored['package_version']} with seed {stored['seed']}",
            f"SHA-256 of the rows as fitted: {run.data_hash}",
        ],
    }
