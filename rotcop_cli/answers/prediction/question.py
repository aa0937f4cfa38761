"""What a prediction is asked, whether from the shell or from Python."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from rotcop_cli.answers.choice import Choice
from rotcop_cli.errors import InputError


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

    def __post_init__(self) -> None:
        choice, given, event = self.choice, self.given is not None, self.event is not None
        of_tables, of_column = (
            self.table or choice.corners or choice.pairs,
            self.column or self.quantiles,
        )
        if event:
            stray = of_tables or of_column or given or self.rows or self.scale
            stray = stray or (self.ahead and choice.steps)
        elif given or self.rows:
            stray = of_tables or self.ahead or len(choice.steps) > 1 or (of_column and self.rows)
        else:
            stray = of_column or choice.steps or self.scale
        if stray or (self.condition is not None and not event):
            raise InputError(
                "Choose one task: --ahead H [--table]; --event TEXT [--if] [--step | --ahead]; "
                "--rows N [--given FILE] [--step]; or --given FILE [--step] [--column] "
                "[--quantile]."
            )
        if self.scale not in (None, "original", "unit"):
            raise InputError(f"--scale takes original or unit, not {self.scale!r}.")
        if any(count is not None and count < 1 for count in (self.ahead, self.rows)):
            raise InputError("--ahead and --rows take a whole number from 1.")
        if not all(0 < level < 1 for level in self.quantiles):
            raise InputError("--quantile takes a number between 0 and 1, such as 0.9.")
