"""Read an event such as `pm25 > 35, o3 > 90%`, or a weighted sum. Text is never evaluated."""

import functools
import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from rotcop_cli.data.table import folded
from rotcop_cli.errors import InputError, listing, suggestion
from rotcop_cli.numerics import Array

T = TypeVar("T")

MOST_CHARACTERS, MOST_BOXES, _DEEPEST = 2000, 63, 20
_SIGNS = {"\u2265": ">=", "\u2264": "<=", "=>": ">=", "=<": "<=", "==": "="}
_REVERSED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_COMPARISON = re.compile(
    rf"\s*(>=|<=|=>|=<|==|[<>=\u2264\u2265])\s*([-+\u2212]?{_NUMBER})\s*(%?)\s*"
    r"(?=$|[,;&|)]|(?:and|or)[\s(])",
    re.ASCII | re.IGNORECASE,
)
_AND = re.compile(r"\s*(?:(?:[,;]|&&?)\s*(?!or[\s(])(?:and(?=[\s(]))?|and(?=[\s(]))\s*", re.I)
_OR = re.compile(r"\s*(?:\|\|?|,?\s*or(?=[\s(]))\s*", re.I)
_TERM = re.compile(
    rf"([-+\u2212]?)\s*(?:({_NUMBER})\s*\*\s*)?(.*?)(?:\s*([*/])\s*({_NUMBER}))?", re.ASCII | re.S
)
_FORM = "Write comparisons between commas or `or`, such as: {0} > 35, {1} <= 90%"


class Sum(NamedTuple):
    """A weighted sum of variables; most often one variable by itself."""

    variables: tuple[int, ...]
    weights: tuple[float, ...] = (1.0,)

    def of(self, values: Array) -> Array:
        """From the values (..., m) of all variables."""
        return np.asarray(values[..., self.variables] @ self.weights)

    def words(self, columns: Sequence[str]) -> str:
        terms = (
            f"{'-' if w < 0 else '+'} {f'{abs(w):g}*' * (abs(w) != 1)}{columns[v]}"
            for v, w in zip(self.variables, self.weights, strict=True)
        )
        return re.sub(r"^- ", "-", " ".join(terms).removeprefix("+ "))


class Clause(NamedTuple):
    left: Sum  # a single variable has the weight 1
    sign: str  # <, <=, > or >=
    threshold: float  # in the variable's units; or as a share, if `percent`
    percent: bool = False

    @property
    def is_sum(self) -> bool:
        return len(self.left.variables) > 1

    @property
    def variable(self) -> int:
        return self.left.variables[0]

    @property
    def above(self) -> bool:
        return self.sign[0] == ">"

    def words(self, columns: Sequence[str]) -> str:
        number = f"{100 * self.threshold:g}%" if self.percent else f"{self.threshold:.12g}"
        return f"{self.left.words(columns)} {self.sign} {number}"


Boxes = dict[frozenset[Clause], int]


class Event(NamedTuple):
    """That all of the parts hold; or with `either`, at least one. With no parts, it is certain."""

    parts: tuple["Event | Clause", ...] = ()
    either: bool = False

    def fold(
        self,
        of_clause: Callable[[Clause], T],
        both: Callable[[T, T], T],
        either: Callable[[T, T], T],
        certain: T,
    ) -> T:
        """Combine a value for each clause, as the event combines the clauses."""
        values = [
            of_clause(x) if isinstance(x, Clause) else x.fold(of_clause, both, either, certain)
            for x in self.parts
        ]
        return functools.reduce(either if self.either else both, values) if values else certain

    def holds(self, of_clause: Callable[[Clause], Array]) -> Array:
        """From 1 or 0 for each clause. A number between is partly true, and NaN is unknown."""
        return self.fold(of_clause, np.multiply, lambda a, b: a + b - a * b, np.ones(()))

    @property
    def clauses(self) -> list[Clause]:
        each = ([x] if isinstance(x, Clause) else x.clauses for x in self.parts)
        return list(dict.fromkeys(clause for own in each for clause in own))

    @property
    def boxes(self) -> Boxes:
        """By inclusion and exclusion: sets of clauses that all hold, and the factor on each."""
        return self.fold(lambda x: {frozenset([x]): 1}, _both, _either, {frozenset(): 1})

    def words(self, columns: Sequence[str]) -> str:
        parts = (
            x.words(columns) if isinstance(x, Clause) else f"({x.words(columns)})"
            for x in self.parts
        )
        return (" or " if self.either else ", ").join(parts)


def _both(a: Boxes, b: Boxes) -> Boxes:
    if len(a) * len(b) > MOST_BOXES**2 or max(len(a), len(b)) > MOST_BOXES:
        raise InputError("The event has too many alternatives. Use `or` at most five times.")
    product = Counter[frozenset[Clause]]()
    for first, i in a.items():
        for second, j in b.items():
            product[first | second] += i * j
    return {box: factor for box, factor in product.items() if factor}


def _either(a: Boxes, b: Boxes) -> Boxes:
    total = Counter(a)
    total.update(b)
    total.subtract(_both(a, b))
    return {box: factor for box, factor in total.items() if factor}


class _Reader:
    """A name may hold any character, so a clause ends at the first comparison that follows one."""

    def __init__(self, text: str, columns: Sequence[str], flag: str) -> None:
        self.rest, self.columns, self.flag = text.strip(), columns, flag
        self.known = {folded(name): v for v, name in enumerate(columns)}
        self.known |= {name: v for v, name in enumerate(columns)}
        self.terms = functools.cache(self._terms)
        if len(text) > MOST_CHARACTERS:
            raise InputError(f"{flag}: this is over {MOST_CHARACTERS:,} characters. Shorten it.")

    def _variable(self, name: str) -> int | None:
        spellings = (name, folded(name), folded(name.strip("'\"`")))
        return next((self.known[s] for s in spellings if s in self.known), None)

    def _term(self, text: str) -> tuple[int, float] | None:
        for sign, name in ((1, text), (1, text.removeprefix("+")), (-1, text.removeprefix("-"))):
            if (v := self._variable(name.strip())) is not None:
                return v, sign
        minus, factor, name, operator, second = _TERM.fullmatch(text).groups()  # type: ignore[union-attr]
        if (v := self._variable(name)) is None or (operator == "/" and not float(second)):
            return None
        weight = float(factor or 1) * (1 / float(second) if operator == "/" else float(second or 1))
        return v, weight if minus in "+" else -weight

    def _terms(self, text: str, depth: int = 0) -> list[tuple[int, float]]:
        """The terms of a sum, or none if the text is not one."""
        if term := self._term(text := text.strip()):
            return [term]
        for sign in re.finditer(r"[-+\u2212]", text) if depth < _DEEPEST else ():
            first = self._term(text[: sign.start()].strip()) if sign.start() else None
            if first and (others := self.terms(text[sign.start() :], depth + 1)):
                return [first, *others]
        return []

    def sum(self, text: str) -> Sum | None:
        if not (terms := self.terms(text)):
            return None
        totals = {v: sum(w for own, w in terms if own == v) for v, _ in terms}
        totals = {v: float(w) for v, w in totals.items() if w}
        if not totals or not all(map(math.isfinite, totals.values())):
            raise InputError(f"{self.flag}: the weights in {text!r} must be finite, and not all 0.")
        return Sum(tuple(totals), tuple(totals.values()))

    def no_such_column(self, text: str) -> InputError:
        """The error for a name or a sum that cannot be read."""
        pieces = [text] if " " not in text else re.split(r"\s[-+\u2212]\s", text)
        name = next((own for own in pieces if not self._term(own.strip())), text)
        name = _TERM.fullmatch(name.strip(" ("))[3]  # type: ignore[index]
        return InputError(
            f"{self.flag}: there is no column {name!r}{suggestion(name, self.columns)}. Choose "
            f"from: {listing(self.columns)}. Write a sum as 0.5*A + 0.5*B."
        )

    def unreadable(self) -> InputError:
        form = _FORM.format(*self.columns)
        return InputError(f"{self.flag}: cannot read {self.rest[:60]!r}. {form}.")

    def _skips(self, pattern: re.Pattern[str]) -> bool:
        match = pattern.match(self.rest)
        self.rest = self.rest[match.end() :] if match else self.rest
        return bool(match and self.rest)

    def event(self, depth: int = 0) -> Event:
        """`and` binds more tightly than `or`."""
        alternatives: list[Event] = []
        while not alternatives or self._skips(_OR):
            parts = [self._part(depth)]
            while self._skips(_AND):
                parts.append(self._part(depth))
            alternatives.append(_joined(parts, either=False))
        return _joined(alternatives, either=True)

    def _part(self, depth: int) -> Event:
        found = list(_COMPARISON.finditer(self.rest))
        for match in found:
            if left := self.sum(self.rest[: match.start()]):
                self.rest = self.rest[match.end() :]
                return self._comparison(left, *match.groups())
        if self.rest.startswith("(") and depth < _DEEPEST:
            self.rest = self.rest[1:].strip()
            inner = self.event(depth + 1)
            if not self.rest.startswith(")"):
                raise InputError(f"{self.flag}: a bracket is not closed. Add a `)`.")
            self.rest = self.rest[1:].strip()
            return inner
        if found and not re.search(r"[<>=]", name := self.rest[: found[0].start()].strip()):
            raise self.no_such_column(name)
        raise self.unreadable()

    def _comparison(self, left: Sum, sign: str, number: str, percent: str) -> Event:
        sign, value = _SIGNS.get(sign, sign), float(number.replace("\u2212", "-"))
        if not math.isfinite(value) or (percent and (sign == "=" or not 0 < value < 100)):
            raise InputError(
                f"{self.flag}: cannot use {sign} {number}{percent}. Give a finite number, or "
                "< or > with a percentage between 0 and 100."
            )
        if percent and left.weights != (1,):
            raise InputError(
                f"{self.flag}: a percentage goes with one variable. For the quantile of a sum, use "
                "--of and --quantile, and then compare the sum with that number."
            )
        signs = [">=", "<="] if sign == "=" else [sign]
        if len(left.variables) == 1:
            signs = [_REVERSED[own] if left.weights[0] < 0 else own for own in signs]
            left, value = Sum(left.variables), value / left.weights[0]
        return Event(
            tuple(Clause(left, s, value / 100 if percent else value, bool(percent)) for s in signs)
        )


def _joined(events: list[Event], either: bool) -> Event:
    if len(events) == 1:
        return events[0]
    flat = (x.parts if x.either == either or len(x.parts) == 1 else (x,) for x in events)
    return Event(tuple(part for parts in flat for part in parts), either)


def parse(text: str | None, columns: Sequence[str], flag: str) -> Event:
    """The event that a text describes. Without a text, the one that is certain."""
    if text is None:
        return Event()
    reader = _Reader(text, columns, flag)
    event = reader.event()
    if reader.rest:
        raise reader.unreadable()
    return event


def parse_sum(text: str, columns: Sequence[str], flag: str) -> Sum:
    reader = _Reader(text, columns, flag)
    if not (found := reader.sum(text)):
        raise reader.no_such_column(text)
    return found
