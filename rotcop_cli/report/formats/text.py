"""Aligned text and Markdown."""

import re
import textwrap

from tabulate import tabulate

from rotcop_cli.answers.sheet import Marked, Sheet
from rotcop_cli.report.formats.cells import grid, one_line

WIDTH = 100


def wrapped(note: str, indent: str = "") -> str:
    return textwrap.fill(
        one_line(note),
        WIDTH,
        initial_indent=indent,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _table(headings: list[str], rows: list[list[str]], numeric: list[bool], style: str) -> str:
    sides = ["right" if right else "left" for right in numeric]
    return tabulate(
        rows, headings, style, colalign=sides, disable_numparse=True, preserve_whitespace=True
    )


def as_text(sheets: list[Sheet]) -> str:
    parts = []
    for sheet in sheets:
        lines = [one_line(sheet.title)]
        headings, cells, numeric = grid(sheet)
        if cells:
            room = max(len(cell.mark) for row in cells for cell in row)
            rows = [[cell.text + cell.mark.ljust(room) for cell in row] for row in cells]
            table = _table([heading + " " * room for heading in headings], rows, numeric, "simple")
            lines.append(textwrap.indent(table, "  "))
        parts.append("\n".join([*lines, *(wrapped(note, "  ") for note in sheet.notes)]))
    return "\n\n".join(parts) + "\n"


def _escaped(text: str) -> str:
    text = one_line(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"[\\`*\[\]|$~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def _markdown_cell(cell: Marked) -> str:
    text = _escaped(cell.text)
    return (f"**{text}**" if "*" in cell.mark else text) + _escaped(cell.mark)


def as_markdown(sheets: list[Sheet]) -> str:
    parts = []
    for sheet in sheets:
        parts.append(f"## {_escaped(sheet.title)}")
        headings, cells, numeric = grid(sheet)
        if cells:
            rows = [list(map(_markdown_cell, row)) for row in cells]
            parts.append(_table(list(map(_escaped, headings)), rows, numeric, "pipe"))
        parts += map(_escaped, sheet.notes)
    return "\n\n".join(parts) + "\n"
