"""A whole LaTeX document, which needs only the base packages."""

import unicodedata

from rotcop_cli.answers.sheet import Marked, Sheet
from rotcop_cli.report.formats.cells import grid, one_line

_PREAMBLE = r"""\documentclass{article}
\usepackage[landscape,margin=15mm]{geometry}
\usepackage{longtable}
% pdfLaTeX lacks most scripts, so there such a character shows as its code.
\ifdefined\Umathcode \newcommand{\unichar}[1]{\symbol{"#1}}
\else \newcommand{\unichar}[1]{[U+#1]} \fi
\setlength{\parindent}{0pt}
\setlength{\tabcolsep}{4pt}
\begin{document}
\footnotesize
"""
_SPECIAL = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r'\texttt{"}',
    "[": "{[}",
    "*": "{*}",
    "`": "{`}",
    "\u00b5": r"$\mu$",
    "\u03bc": r"$\mu$",
    "\u00b0": r"$^\circ$",
    "\u00df": r"\ss{}",
    "\u00f8": r"\o{}",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_WRAPPED_FROM = 45  # characters, in a column


def escaped(text: str) -> str:
    return "".join(map(_character, one_line(text)))


def _character(char: str) -> str:
    if char in _SPECIAL or char.isascii():
        return _SPECIAL.get(char, char)
    form, plain = unicodedata.decomposition(char), unicodedata.normalize("NFKC", char)
    if form.startswith(("<super>", "<sub>")):
        command = "textsuperscript" if form.startswith("<super>") else "textsubscript"
        return f"\\{command}{{{escaped(plain.replace(chr(0x2212), '-'))}}}"
    base, *marks = list(unicodedata.normalize("NFD", char))
    if base.isascii() and base.isalnum() and len(marks) <= 1 and set(marks) <= set(_ACCENTS):
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}" if marks else base
    return f"\\unichar{{{ord(char):04X}}}"


def _cell(cell: Marked, numeric: bool) -> str:
    text = escaped(cell.text)
    text = f"$-${text[1:]}" if numeric and text.startswith("-") else text
    text = text.replace("/", r"/\allowbreak{}") if len(cell.text) > _WRAPPED_FROM else text
    mark = f"\\rlap{{{escaped(cell.mark)}}}" if cell.mark else ""
    return (f"\\textbf{{{text}}}" if "*" in cell.mark else text) + mark


def as_latex(sheets: list[Sheet]) -> str:
    lines = [_PREAMBLE]
    for sheet in sheets:
        lines.append(f"\\subsection*{{{escaped(sheet.title)}}}")
        headings, cells, numeric = grid(sheet)
        if cells:
            long = [
                max(len(c.text) for c in column) > _WRAPPED_FROM
                for column in zip(*cells, strict=True)
            ]
            kinds = [
                "p{55mm}" if w else "r" if n else "l" for w, n in zip(long, numeric, strict=True)
            ]
            lines += [f"\\begin{{longtable}}{{{''.join(kinds)}}}", r"\hline"]
            lines += [" & ".join(map(escaped, headings)) + r" \\", r"\hline", r"\endhead"]
            lines += [" & ".join(map(_cell, row, numeric)) + r" \\" for row in cells]
            lines += [r"\hline", r"\end{longtable}"]
        lines += [escaped(note) + "\n" for note in sheet.notes]
    return "\n".join([*lines, r"\end{document}", ""])
