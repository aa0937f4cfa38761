"""Aligned text and Markdown."""

import re
import textwrap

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


def _aligned(rows: list[list[str]], numeric: list[bool]) -> list[list[str]]:
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.rjust if right else str.ljust for right in numeric]
    return [[pad(c, w) for pad, c, w in zip(pads, row, widths, strict=True)] for row in rows]


def as_text(sheets: list[Sheet]) -> str:
    parts = []
    for sheet in sheets:
        lines = [one_line(sheet.title)]
        headings, cells, numeric = grid(sheet)
        if cells:
            room = max(len(cell.mark) for row in cells for cell in row)
            body = [[cell.text + cell.mark.ljust(room) for cell in row] for row in cells]
            head, *rows = _aligned([[h + " " * room for h in headings], *body], numeric)
            rule = ["-" * len(heading) for heading in head]
            lines += [("  " + "  ".join(row)).rstrip() for row in (head, rule, *rows)]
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
            body = [list(map(_markdown_cell, row)) for row in cells]
            head, *rows = _aligned([list(map(_escaped, headings)), *body], numeric)
            rule = [
                "-" * (len(h) - 1) + "-:"[right] for h, right in zip(head, numeric, strict=True)
            ]
            parts.append("\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *rows)))
        parts += map(_escaped, sheet.notes)
    return "\n\n".join(parts) + "\n"
