"""The draws of a fit, stage by stage."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rotcop_cli.models.draws import spread_out
from rotcop_cli.numerics import Array

Variables = Mapping[str, Array]  # each (chain, draw, ...)


@dataclass(frozen=True)
class Fit:
    steps: int
    stages: dict[str, Variables] = field(default_factory=dict)
    decisions: dict[str, Any] = field(default_factory=dict)  # JSON: what `Model.stages` chose
    covariates: Array | None = None  # (steps, covariates), and future steps' below them
    # By stage: arrays that `Model.stages` derived from its draws. A run stores them.
    derived: dict[str, dict[str, Array]] = field(default_factory=dict)
    memo: dict[Any, Any] = field(default_factory=dict)  # the model's own; it is never stored

    def pooled(self, name: str, stage: str = "") -> Array:
        """One variable's draws, with all chains end to end along the first axis."""
        chains, draws, *shape = self.stages[stage][name].shape
        return self.stages[stage][name].reshape(chains * draws, *shape)

    def has(self, name: str) -> bool:
        return name in self.stages.get("", ())

    def paths(self, count: int, stage: str = "") -> Array:
        """About `count` indices into the pooled draws, using each equally often."""
        draws = len(self.pooled(next(iter(self.stages[stage])), stage))
        return np.tile(spread_out(draws, count), max(count // draws, 1))
