"""A table or a whole report in any format, with the verdict."""

from collections.abc import Callable
from pathlib import Path

from rotcop_cli.answers.choice import Choice
from rotcop_cli.answers.sheet import Sheet
from rotcop_cli.report import trust
from rotcop_cli.report.catalog import overview, table
from rotcop_cli.report.formats import data, latex, text
from rotcop_cli.store.sweep import Entry

RENDERERS: dict[str, Callable[[list[Sheet]], str]] = {
    "text": text.as_text,
    "markdown": text.as_markdown,
    "latex": latex.as_latex,
    "csv": data.as_csv,
    "json": data.as_json,
}
FOR_PROGRAMS = ("csv", "json")
_BY_SUFFIX = {".md": "markdown", ".csv": "csv", ".tex": "latex", ".json": "json", ".html": "html"}


def document(entries: list[Entry], name: str | None, choice: Choice, format: str) -> str:
    """One table, or without a name the whole report."""
    if format == "html" and name is None:
        from rotcop_cli.report.page import page

        return page(entries, choice)
    if name is None and format not in FOR_PROGRAMS:
        return RENDERERS[format](overview(entries, choice))
    return with_verdict(table(name or "runs", entries, choice), entries, format)


def with_verdict(sheets: list[Sheet], entries: list[Entry], format: str) -> str:
    """An answer and the verdict below it. CSV and JSON keep their shape, so there it is logged."""
    if format == "html":
        from rotcop_cli.report.page import of_sheets

        return of_sheets(sheets, entries)
    if format in FOR_PROGRAMS:
        trust.log(entries)
        return RENDERERS[format](sheets)
    return RENDERERS[format]([*sheets, trust.sheet(entries)])


def format_of(path: Path | None) -> str:
    return _BY_SUFFIX.get(path.suffix.lower() if path else "", "text")
