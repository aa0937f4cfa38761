"""What ties and dependent rows do to a model's answers."""

from functools import cached_property

import numpy as np

from rotcop_cli import models
from rotcop_cli.assess.dependent_rows import error_from_units, pair_scores
from rotcop_cli.copulas.corners import pairs
from rotcop_cli.margins import cautions
from rotcop_cli.margins.panel import Panel
from rotcop_cli.models.interface import Model
from rotcop_cli.numerics import Array

WORTH_SAYING, UNSAFE = 1.2, 1.6  # design effects. At the second, a 95% interval covers 88%.
_LEAST_TIE = 3  # rows


class Rows:
    def __init__(self, panel: Panel, model: Model) -> None:
        self.panel, self.model, self.order = panel, model, panel.observations.order

    def _known(self, pair: tuple[int, int]) -> tuple[Array, Array, Array]:
        """The rows that have both variables, and their two places on the unit scale."""
        u, v = self.panel.bounds[:, :, pair].mean(axis=0).T
        kept = np.flatnonzero(~np.isnan(u + v))
        return kept, u[kept], v[kept]

    def _scores(self, pair: tuple[int, int]) -> tuple[Array, Array]:
        """Those rows, and their influence on tau."""
        kept, u, v = self._known(pair)
        if self.order:
            return kept, self.order[kept].pair_scores(u, v)
        return kept, pair_scores(u, v, self.panel.step[kept])

    @cached_property
    def effects(self) -> Array:
        """(pairs,) how many rows it takes to be worth one independent row."""
        if not self.order:
            return np.ones(len(pairs(self.panel.m)))
        known = map(self._known, pairs(self.panel.m))
        return np.array([self.order[kept].pair_effect(u, v) for kept, u, v in known])

    @property
    def block_reach(self) -> int | None:
        """How many times to either side a row's block reaches, or None for independent rows."""
        if not self.order or self.effects.max() <= WORTH_SAYING:
            return None
        scored = map(self._scores, pairs(self.panel.m))
        longest = max(self.order[kept].memory(scores) for kept, scores in scored)
        return round(2 * longest) if longest > WORTH_SAYING else 0

    @cached_property
    def worth(self) -> Array:
        """(steps, pairs) how many independent rows each step's rows are worth."""
        panel, both = self.panel, pairs(self.panel.m)
        whole = (~np.isnan(panel.u[:, pair]).any(axis=1) for pair in both)
        counts = [np.bincount(panel.step[kept], minlength=panel.timeline.count) for kept in whole]
        return np.transpose(counts) / self.effects

    def worth_between_steps(self, p: int) -> Array:
        """(steps,) the same for comparing steps, since memory may last longer than one does."""
        (kept, u, v), spells = self._known(pairs(self.panel.m)[p]), self.panel.spells
        longer = spells[kept].pair_effect(u, v) if spells else 1
        return self.worth[:, p] * min(self.effects[p] / longer, 1)

    def overconfident(self, p: int) -> bool:
        """Whether pair p's rows depend on each other far more than the model allows for."""
        return bool(self.effects[p] > UNSAFE) and not self.model.allows_for_rows

    @cached_property
    def heavy_ties(self) -> set[int]:
        """The variables that have heavy ties, which the fit treats as continuous values."""
        return {self.panel.columns.index(name) for name in cautions.heavy_ties(self.panel)}

    def inside_tie(self, level: float, hiding: float = 0.0) -> Array:
        """(steps, m, 2): whether `level` from a variable's low or high end lies in a large tie.

        The tie must also hide more than the share `hiding` of all that lies within the level.
        """
        (lower, upper), panel = self.panel.spans, self.panel
        sizes = len(lower) if panel.margins else panel.counts()[panel.step].clip(1)
        large = upper - lower > np.maximum(max(level / 2, 0.02), (_LEAST_TIE - 0.5) / sizes)
        out = np.zeros((panel.timeline.count, panel.m, 2), bool)
        for end, (near, far) in enumerate([(lower, upper), (1 - upper, 1 - lower)]):
            hides = (level - near > hiding * level + 1e-9) & (far > level + 1e-9)
            if panel.margins:  # a step need hold no tied row, so the whole record decides
                out[..., end] = np.mean(large & hides, axis=0) > level / 2
            else:
                rows, variable = np.nonzero(large & hides)
                out[panel.step[rows], variable, end] = True
        return out

    def _worth_in_words(self) -> str:
        sizes, unit = np.diff(self.panel.starts), self.panel.timeline.unit
        usual, worth = np.median(sizes[sizes > 0]), np.median(self.worth[sizes > 0], axis=0)
        whose = f"Each {'step' if unit in ('number', 'second') else unit}'s"
        if self.panel.across_steps or self.panel.timeline.grouped:
            whose, usual, worth = "The", sizes.sum(), self.worth.sum(axis=0)
        low, high = worth[[self.effects.argmax(), self.effects.argmin()]]
        count = f"{low:,.0f} independent ones"
        if round(high) > round(low):
            count = f"{low:,.0f} to {high:,.0f} independent ones, by pair"
        return f"{whose} {usual:,.0f} rows are worth about {count}"

    def warnings(self) -> list[str]:
        """The warnings about a panel's rows, with those that apply only under this model."""
        found = list(self.panel.account.warnings)
        timeline = self.panel.timeline
        if timeline.unit in ("quarter", "season") and self.model.period not in (1, timeline.season):
            found.append(
                f"model.lags.period is {self.model.period}, but a year has {timeline.season} of "
                "these steps. Set it to auto, unless a cycle of several years is meant."
            )
        if self.effects.max() > UNSAFE and not self.model.allows_for_rows:
            found.append(
                f"{self._worth_in_words()}, but this fit takes them as independent. So its "
                f"intervals are up to {np.sqrt(self.effects.max()):.1f} times too narrow, and "
                f"noise looks like change. Use model.kind: {models.DEFAULT}, "
                "with model.rows: auto."
            )
        return found

    def remarks(self) -> list[str]:
        found = []
        if self.effects.max() > WORTH_SAYING and self.model.allows_for_rows:
            found.append(f"{self._worth_in_words()}. The intervals allow for that.")
        if (unit := self.panel.unit) is not None:
            scored = (own for own in map(self._scores, pairs(self.panel.m)) if len(own[0]))
            errors = [error_from_units(s, self.panel.step[kept], unit[kept]) for kept, s in scored]
            same, new = max(errors, default=(0, 0))
            if same > np.sqrt(UNSAFE) * new and same > 0.01:
                found.append(
                    f"The same {len(set(unit)):,} units recur, and keep their places. The "
                    "intervals describe these units. As a sample of others, they leave tau in "
                    f"doubt by up to {2 * same:.2f} either way, in all steps alike."
                )
        return found
