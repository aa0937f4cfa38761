"""One step's copula, averaged over the posterior, with the method names of scipy.stats."""

from typing import Any

import numpy as np

from rotcop_cli.answers.verdict import QUESTION, Verdict
from rotcop_cli.errors import InputError
from rotcop_cli.models import predictive
from rotcop_cli.models.draws import Draws, thinned
from rotcop_cli.numerics import Array

_DRAWS = 500
_CASES_AT_ONCE = 100_000


class Copula:
    """One step's copula.

    Points are arrays (..., m) on the unit scale, in the order of `columns`.
    """

    def __init__(
        self, draws: Draws, columns: tuple[str, ...], step: object, verdict: Verdict
    ) -> None:
        self.verdict = verdict  # on the run that it comes from
        self._draws, self.columns, self.step = thinned(draws.mean(), _DRAWS), columns, step

    def _points(self, u: Any) -> tuple[Array, tuple[int, ...]]:
        if set(self.columns) <= set(getattr(u, "columns", ())):
            u = u[list(self.columns)]
        try:
            points = np.asarray(u, float)
        except (TypeError, ValueError):
            points = np.zeros(0)
        if points.shape[-1:] != (len(self.columns),):
            raise InputError(
                f"Give points of {len(self.columns)} numbers: {', '.join(self.columns)}."
            )
        return points.reshape(-1, len(self.columns)), points.shape[:-1]

    def logpdf(self, u: Any) -> Any:
        """The log density, which is minus infinity outside the open cube."""
        points, shape = self._points(u)
        inside = ((points > 0) & (points < 1)).all(axis=1)
        out = np.where(np.isnan(points).any(axis=1), np.nan, -np.inf)
        out[inside] = predictive.log_density(self._draws, points[inside])
        return out.reshape(shape)[()]

    def pdf(self, u: Any) -> Any:
        return np.exp(self.logpdf(u))

    def cdf(self, u: Any) -> Any:
        (points, shape), count = self._points(u), len(self._draws)
        out, inside = np.where(np.isnan(points).any(axis=1), np.nan, 0.0), (points > 0).all(axis=1)
        blocks = np.array_split(np.flatnonzero(inside), 1 + len(points) * count // _CASES_AT_ONCE)
        for rows in filter(len, blocks):
            upper, draw = (
                np.minimum(points[rows], 1).repeat(count, axis=0),
                np.tile(range(count), len(rows)),
            )
            found = self._draws.probability(draw, np.zeros_like(upper), upper)
            out[rows] = found.reshape(len(rows), count).mean(axis=1).clip(0, 1)
        return out.reshape(shape)[()]

    def rvs(self, size: int | tuple[int, ...] = 1, random_state: Any = None) -> Array:
        """Random points (*size, m). `random_state` is a seed, a Generator or a RandomState."""
        if isinstance(random_state, np.random.RandomState):
            random_state = random_state.randint(2**31, size=4)
        rng = np.random.default_rng(random_state)
        draw = rng.integers(len(self._draws), size=size)
        return self._draws.sample(rng, draw.ravel()).reshape(*draw.shape, len(self.columns))

    def __repr__(self) -> str:
        what = f"Copula of {', '.join(self.columns)} at {self.step}"
        return f"<rotcop {what}. {QUESTION} {self.verdict}>"
