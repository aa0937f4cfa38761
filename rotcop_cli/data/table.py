"""A table of text cells, whatever the format that it came from."""

import functools
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rotcop_cli.data import cells
from rotcop_cli.data.cells import Cells
from rotcop_cli.errors import InputError, listing, suggestion
from rotcop_cli.numerics import Array


def normalised(name: str) -> str:
    """A name without the differences of spacing and Unicode form, which nobody can see."""
    return " ".join(unicodedata.normalize("NFKC", name).split())


def folded(name: str) -> str:
    """A normalised name, without differences of letter case."""
    return normalised(name).casefold()


def words(name: str) -> str:
    """A name in lower case, between single spaces: `SiteID` and `site_id` both give `site id`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def _loose(name: str) -> str:
    return re.sub(r"[ _]+", " ", folded(name))


@dataclass
class Table:
    source: str
    names: list[str]
    cells: Callable[[int], Cells]  # one column, by position
    size: int
    place: Callable[[int], str]  # of a row, such as "panel.csv, line 7"
    reading: dict[str, str] = field(default_factory=dict)  # guesses, by the key that overrides them
    skipped: dict[str, int] = field(default_factory=dict)  # lines that are not data, by reason
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # on how its cells were read
    index: list[str] = field(default_factory=list)  # the columns that label its rows
    blocks: str = ""  # where its second block begins, if it is made of titled blocks

    def __post_init__(self) -> None:
        self.cells = functools.cache(self.cells)

    def copy(self) -> "Table":
        """A table whose account of skipped lines, warnings and notes can grow apart from this."""
        return replace(
            self, skipped={**self.skipped}, warnings=[*self.warnings], notes=[*self.notes]
        )

    def where(self, row: int, column: str) -> str:
        return f"{self.place(row)}, column {column}"

    def title(self, i: int) -> str:
        """A column's name for messages, which is its number if it has no heading."""
        return self.names[i] or f"column {i + 1}"

    def matches(self, name: str) -> list[int]:
        for form in (str, folded, _loose):
            own = enumerate(self.names)
            if found := [i for i, x in own if form(name) in (form(x), form(self.title(i)))]:
                return found
        return []

    def position(self, name: str, key: str) -> int:
        """The position of the column that the config key `key` asks for."""
        found = self.matches(name)
        if len(found) > 1:
            raise InputError(f"{self.source} has {len(found)} columns named {name}. Rename one.")
        if not found:
            guesses = ", ".join(f"data.{k}: {v}" for k, v in self.reading.items())
            raise InputError(
                f"{key}: {self.source} has no column {name!r}{suggestion(name, self.names)}. "
                f"Its columns are: {listing(filter(None, self.names))}."
                + (f" If those look wrong, override a guess ({guesses})." if guesses else "")
            )
        return found[0]

    def column(self, name: str, key: str) -> Cells:
        return self.cells(self.position(name, key))

    def rows(self, kept: Array) -> "Table":
        """The table of the rows at these positions."""
        return replace(
            self,
            cells=lambda i: self.cells(i).take(kept),
            size=len(kept),
            place=lambda row: self.place(kept[row]),
        )

    def having(self, name: str, column: Cells) -> "Table":
        """The table with one more column."""
        count = len(self.names)
        return replace(
            self, names=[*self.names, name], cells=lambda i: self.cells(i) if i < count else column
        )


def stack(tables: Sequence[Table], source: str) -> Table:
    """Put tables one below another, matching columns by name. A missing column is left empty."""
    if len(tables) == 1:
        return tables[0]
    spelled = {
        folded(table.title(i)): table.title(i) for table in tables for i in range(len(table.names))
    }
    names, starts = list(spelled.values()), np.cumsum([0, *(table.size for table in tables)])

    def column(i: int) -> Cells:
        return cells.stacked(
            table.column(names[i], "data")
            if table.matches(names[i])
            else cells.repeated("", table.size)
            for table in tables
        )

    def place(row: int) -> str:
        part = int(np.searchsorted(starts, row, "right")) - 1
        return tables[part].place(row - starts[part])

    reasons = dict.fromkeys(reason for table in tables for reason in table.skipped)
    return Table(
        source,
        names,
        column,
        int(starts[-1]),
        place,
        {k: v for k, v in tables[0].reading.items() if all(t.reading.get(k) == v for t in tables)},
        {reason: sum(table.skipped.get(reason, 0) for table in tables) for reason in reasons},
        [warning for table in tables for warning in table.warnings],
        [note for table in tables for note in table.notes],
        tables[0].index,
        next((table.blocks for table in tables if table.blocks), ""),
    )
