"""What a prediction is asked, whether from the shell or from Python."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from rotcop_cli.answers.choice import Choice
from rotcop_cli.errors import InputError, listing, no_such

GROUPS = ("all", "year", "decade", "season", "month")
CURVES = ("and", "or", "kendall")
# Each task: the options that it needs, and those that it may have. The first that fits is meant.
TASKS = {
    "compare": ("--event --compare", "--if"),
    "event": ("--event", "--if --by --step --ahead"),
    "curve": ("--return-period --curve", "--step --pair --corner"),
    "level": ("--of --return-period", "--step"),
    "quantile": ("--of --quantile", "--if --step --ahead"),
    "rows": ("--rows", "--given --step --scale"),
    "given": ("--given", "--step --column --quantile --scale"),
    "forecast": ("", "--ahead --table --corner --pair"),
}


@dataclass(frozen=True)
class Question:
    ahead: int | None = None
    table: str | None = None
    choice: Choice = field(default_factory=Choice)  # its steps are those asked about
    event: str | None = None
    condition: str | None = None
    rows: int | None = None
    given: Any = None  # a path or a data frame
    column: str | None = None
    quantiles: Sequence[float] = ()
    scale: str | None = None
    covariates: Mapping[str, Any] = field(default_factory=dict)  # one value, or one a future step
    seed: int = 1
    by: str | None = None
    compare: str | None = None
    of: str | None = None
    return_periods: Sequence[float] = ()
    curve: str | None = None

    @property
    def _options(self) -> set[str]:
        """The options that are given, as the shell names them."""
        single = (
            "ahead",
            "table",
            "event",
            "rows",
            "given",
            "column",
            "scale",
            "by",
            "compare",
            "of",
            "curve",
        )
        found = {name for name in single if getattr(self, name) is not None}
        found |= {"if"} if self.condition is not None else set()
        choice = self.choice
        lists = {"step": choice.steps, "corner": choice.corners, "pair": choice.pairs}
        lists |= {"quantile": self.quantiles, "return-period": self.return_periods}  # type: ignore[dict-item]
        return {f"--{name}" for name in found | {name for name, own in lists.items() if len(own)}}

    @property
    def task(self) -> str:
        return next(
            name for name, (needs, _) in TASKS.items() if set(needs.split()) <= self._options
        )

    def __post_init__(self) -> None:
        options, (needs, takes) = self._options, TASKS[self.task]
        one_step = self.task not in ("event", "quantile") and len(self.choice.steps) > 1
        if (
            options - {*needs.split(), *takes.split()}
            or {"--step", "--ahead"} <= options
            or one_step
        ):
            forms = (
                f"{needs} [{', '.join(takes.split())}]".strip() for needs, takes in TASKS.values()
            )
            raise InputError(
                f"{listing(sorted(options))}: these do not make one question. Choose one task, "
                f"with --step or --ahead but not both: {'; '.join(forms)}."
            )
        for what, value, known in (
            ("group for --by", self.by, GROUPS),
            ("--curve", self.curve, CURVES),
        ):
            if value not in (None, *known):
                raise no_such(what, value, known)
        if self.scale not in (None, "original", "unit"):
            raise InputError(f"--scale takes original or unit, not {self.scale!r}.")
        if any(count is not None and count < 1 for count in (self.ahead, self.rows)):
            raise InputError("--ahead and --rows take a whole number from 1.")
        if not all(0 < level < 1 for level in self.quantiles):
            raise InputError("--quantile takes a number between 0 and 1, such as 0.9.")
        if not all(0 < period <= 1e6 and math.isfinite(period) for period in self.return_periods):
            raise InputError(
                "--return-period takes a number of years up to a million, such as 100."
            )
