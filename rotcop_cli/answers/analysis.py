"""What a run says about dependence, step by step, computed once for its tables and figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rotcop_cli.answers.check import Check, predictive_check
from rotcop_cli.answers.choice import Choice
from rotcop_cli.assess import empirical
from rotcop_cli.copulas.corners import all_corners, in_words, pairs
from rotcop_cli.errors import InputError, no_such
from rotcop_cli.models.draws import Draws, thinned
from rotcop_cli.models.rotations.draws import MixtureDraws
from rotcop_cli.numerics import Array
from rotcop_cli.store.run import StoredRun

MANY_CORNERS = 16  # with more than this, corners are ordered by how much they matter
CONCORDANCE_DRAWS = 2000


@dataclass(frozen=True)
class Bands:
    """Posterior summaries, each (steps, items). The interval is the central 95%."""

    mean: Array
    lower: Array
    median: Array
    upper: Array

    @classmethod
    def of(cls, by_step: Sequence[Array] | Array) -> "Bands":
        """From each step's (draws, items)."""
        lines = [
            [x.mean(0, dtype=float), *np.quantile(x, [0.025, 0.5, 0.975], axis=0)] for x in by_step
        ]
        return cls(*np.array(lines).transpose(1, 0, 2))


class Analysis:
    """Of the fitted steps, or of `future` ones, which follow them."""

    def __init__(self, run: StoredRun, choice: Choice, future: list[Draws] | None = None) -> None:
        self.run, self.panel, self.share, self.fitted = run, run.panel, choice.share, future is None
        count = run.timeline.count
        self.steps = future or [run.posterior.step(t) for t in range(count)]
        self.positions = range(count) if future is None else range(count, count + len(future))
        self.labels = [run.timeline.label(t) for t in self.positions]
        self.corners = self.steps[0].corners
        self.is_mixture = bool(self.steps[0].parameters())
        self.pairs = pairs(self.panel.m)
        self.pair_names = [":".join(self.panel.columns[v] for v in pair) for pair in self.pairs]
        self.choice = choice
        self.chosen_steps = [run.timeline.index(label) for label in choice.steps] or list(
            range(len(self.steps))
        )
        self.chosen_pairs = self._pair_positions(choice.pairs)
        for corner in set(choice.corners) - set(self.corners):
            raise no_such("corner", corner, self.corners)

    def words(self, corner: str) -> str:
        return in_words(corner, self.panel.columns)

    def _parameter(self, name: str) -> list[Array]:
        if not self.is_mixture:
            raise InputError(
                f"{self.run.path} has no {name}: {self.run.model.describe()}. See tau."
            )
        return [draws.parameters()[name] for draws in self.steps]

    @cached_property
    def weights(self) -> Bands:
        return Bands.of(self._parameter("weights"))

    @cached_property
    def theta(self) -> Bands:
        return Bands.of(self._parameter("theta"))

    @cached_property
    def tail(self) -> Bands:
        return Bands.of([draws.tail() for draws in self.steps])

    @cached_property
    def conditional_tail(self) -> Array | None:
        """(steps, K, m) posterior means, where the model has them and they add to `tail`."""
        by_step = (draws.conditional_tail() for draws in self.steps if draws.m > 2)
        means = [values.mean(axis=0) for values in by_step if values is not None]
        return np.array(means) if means else None

    @cached_property
    def concordance(self) -> dict[str, Bands]:
        by_step = [thinned(draws, CONCORDANCE_DRAWS).concordance() for draws in self.steps]
        return {name: Bands.of([step[name] for step in by_step]) for name in by_step[0]}

    @cached_property
    def empirical(self) -> dict[str, Array]:
        """Each step's sample tau-b and Spearman's rho: (steps, pairs)."""
        by_step = [
            empirical.concordance(self.panel.u[self.panel.rows(t)])
            for t in range(self.panel.timeline.count)
        ]
        return dict(zip(("tau", "rho"), np.array(by_step).transpose(1, 0, 2), strict=True))

    @cached_property
    def overall_weights(self) -> Array:
        """(draws, K): each corner's share of all rows."""
        sizes = np.diff(self.panel.starts) if self.fitted else np.ones(len(self.steps))
        weights = self._parameter("weights")
        shares = zip(weights, sizes / sizes.sum(), strict=True)
        return sum((pi * share for pi, share in shares), np.zeros(1))

    @cached_property
    def matters(self) -> Array:
        """(K,) the probability that a corner carries more than `share` of the weight."""
        return np.mean(self.overall_weights > self.share, axis=0)

    @cached_property
    def by_importance(self) -> list[int]:
        if not self.is_mixture:
            return list(range(len(self.corners)))
        return np.lexsort([-self.overall_weights.mean(axis=0), -self.matters]).tolist()

    @cached_property
    def chosen_corners(self) -> list[int]:
        if self.choice.corners:
            return [self.corners.index(corner) for corner in self.choice.corners]
        many = len(self.corners) > MANY_CORNERS
        return self.by_importance if many else list(range(len(self.corners)))

    def _pair_positions(self, chosen: Sequence[str]) -> list[int]:
        backwards = [":".join(self.panel.columns[v] for v in pair[::-1]) for pair in self.pairs]
        known = {name: p for names in (backwards, self.pair_names) for p, name in enumerate(names)}
        for name in chosen:
            if name not in known:
                raise no_such("pair of columns", name, self.pair_names)
        return [known[name] for name in chosen] or list(range(len(self.pairs)))

    @cached_property
    def truth(self) -> dict[str, Array]:
        """For simulated data: `weights`, `theta`, `tail`, `tau` and `rho`, each (steps, items)."""
        design, known = self.run.config.data.simulate, self.panel.truth
        if not (design and known and self.fitted):
            return {}
        every = tuple(all_corners(self.panel.m))
        real = MixtureDraws(design.family, every, known["pi"], np.nan_to_num(known["theta"]))
        own = [every.index(corner) for corner in self.corners]
        truth = {"weights": known["pi"][:, own], "tail": real.tail()[:, own]} | real.concordance()
        comparable = design.family == self.run.header.config["model"].get("family")
        return truth | ({"theta": known["theta"][:, own]} if comparable else {})

    @cached_property
    def check(self) -> Check:
        return predictive_check(
            self.steps, self.panel.u, self.panel.starts, self.panel.raw is not None
        )
