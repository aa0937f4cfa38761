"""Draws of one pair copula at one step: a mixture, and the correction to its shape."""

import functools
import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rotcop_cli.copulas import basis_densities
from rotcop_cli.copulas.basis import Basis
from rotcop_cli.copulas.ranges import NARROWEST, Ranges, corner_ranges, up_to
from rotcop_cli.kernels import basis_by_draw
from rotcop_cli.models.flexible import checkerboard
from rotcop_cli.models.flexible.correction.draws import Correction
from rotcop_cli.numerics import Array

_EDGE = 1e-7  # no conditional rank is nearer to 0 or 1


@dataclass(frozen=True)
class Pair:
    """Methods take `which`, some of the vine's draws, or None for the posterior mean copula."""

    basis: Basis
    pi: Array  # (draws, parts) their weights
    strength: Array  # (draws, parts)
    share: Array  # (draws, forms) of each within its part
    # It makes the correction from the mixture's mean weights. Runs of format 2 have none.
    correct: Callable[[Array], Correction] | None = None
    worth: float = 1.0  # the power of the likelihood in its posterior
    count: int = 0  # the vine's draws; if it has more than this pair, the pair's repeat evenly
    memo: dict[Any, Any] = field(default_factory=dict)

    def _among(self, which: Array, draws: int) -> Array:
        return which * draws // (self.count or len(self.pi))

    def at(self, which: Array) -> tuple[Array, Array]:
        """The weights of the mixture's forms, and the strengths of its parts."""
        own = self._among(which, len(self.pi))
        weight = self.pi[own][:, self.basis.part] * self.share[own]
        return weight.astype(float), self.strength[own].astype(float)

    def weights(self, which: Array | None) -> Array:
        """(which, basis copulas) the mixture's weights."""
        return self.mean[None] if which is None else self.basis.weights(*self.at(which))

    @property
    def mean(self) -> Array:
        """(basis copulas,) the weights of the mixture's posterior mean."""
        if "mean" not in self.memo:
            weight = self.pi[:, self.basis.part] * self.share
            index, share = self.basis.sparse_weights(weight, self.strength.astype(float))
            total = np.bincount(index.ravel(), share.ravel(), self.basis.size)
            self.memo["mean"] = total / total.sum()
        return self.memo["mean"]

    @property
    def correction(self) -> Correction | None:
        if self.correct and "correction" not in self.memo:
            self.memo["correction"] = self.correct(self.mean)
        return self.memo.get("correction")

    def _of_correction(self, which: Array | None) -> Array | None:
        """The correction's draws that go with these of the mixture."""
        assert self.correction
        return None if which is None else self._among(which, self.correction.draws)

    def factor(self, which: Array | None, u: Ranges, v: Ranges) -> Array:
        """(which, rows) the correction's factor on the mixture's mean densities."""
        if not self.correction:
            return np.ones((1, len(u.lower)))
        return self.correction.factor(self._of_correction(which), u, v)

    def mean_density(self, u: Ranges, v: Ranges) -> Array:
        """(rows,) the posterior mean copula's mean density over each row's ranges."""
        of_mixture = basis_densities.mixture_density(self.basis, self.mean, u, v)
        return _within_margins(of_mixture * self.factor(None, u, v)[0], u, v)

    def log_density_terms(
        self, which: Array | None, u: Ranges, v: Ranges
    ) -> Iterator[tuple[float, Array]]:
        """The terms (which, rows) of the log mean density, each after its likelihood's power."""
        if which is None:
            yield self.worth, np.log(self.mean_density(u, v))[None]
            return
        yield self.worth, basis_by_draw.log_densities(self.basis, *self.at(which), u, v)
        if self.correction:
            logs = np.log(self.correction.factor(np.arange(self.correction.draws), u, v))
            yield self.correction.worth, logs.T[:, self._of_correction(which)].T

    def density_by_row(self, which: Array, u: Ranges, v: Ranges) -> Array:
        """(rows,) the mean density over each row's ranges, where each has its own draw."""
        found = basis_densities.density_by_row(self.basis, *self.at(which), u, v)
        if self.correction:
            found *= self.correction.factor_by_row(self._among(which, self.correction.draws), u, v)
        return _within_margins(found, u, v)

    def cdfs(self, which: Array | None, cells: int) -> Array:
        """(which, cells + 1, cells + 1) the cdf at the nodes of a grid."""
        if not self.correction:
            return checkerboard.cdfs(self.basis, self.weights(which), cells)
        of_mixture = checkerboard.positive_masses(self.basis, self.weights(which), cells)
        return self.correction.cdfs(self._of_correction(which), of_mixture)

    def concordance(self, which: Array | None) -> Array:
        """(2, which) Kendall's tau and Spearman's rho."""
        (vectors, values, r), weights = checkerboard.concordance(self.basis), self.weights(which)
        found = np.array([(weights @ vectors) ** 2 @ values, weights @ r])
        if self.correction:
            found += self.correction.concordance(self._of_correction(which))
        return found

    def extremes(self, which: Array | None, levels: Array) -> Array:
        """(which, levels, 4) the chance of each corner's square, divided by its side."""
        found = self.weights(which) @ _basis_extremes(self.basis, tuple(levels))
        return (found * self.factor(which, *corner_ranges(levels))).reshape(len(found), -1, 4)

    def conditional(self, u: Ranges, v: Ranges, of_first: bool) -> Ranges:
        """One variable's rank given the other's, by the mean copula's h-function.

        The last answer is kept, since a fit is scored on the rows that it passed up its trees.
        """
        asked = hashlib.sha256(np.array([u.lower, u.upper, v.lower, v.upper]).data).digest()
        last = self.memo.get(of_first)
        if not last or last[0] != asked:
            last = self.memo[of_first] = asked, self._conditional(u, v, of_first)
        return last[1]

    def _conditional(self, u: Ranges, v: Ranges, of_first: bool) -> Ranges:
        own, other = (u, v) if of_first else (v, u)
        wide = own.lower < own.upper
        x, given = np.r_[own.upper, own.lower[wide]], Ranges.joined([other, other[wide]])
        both = (up_to(x), given) if of_first else (given, up_to(x))
        upper, ends = np.split(np.clip(x * self.mean_density(*both), 0, 1), [len(wide)])
        lower = upper.copy()
        lower[wide] = ends
        point, narrow = np.clip((lower + upper) / 2, _EDGE, 1 - _EDGE), upper - lower < NARROWEST
        return Ranges(np.where(narrow, point, lower), np.where(narrow, point, upper))


def _within_margins(density: Array, u: Ranges, v: Ranges) -> Array:
    """Cap mean densities, so that no box is more likely than either of its sides."""
    return np.minimum(density, 1 / np.maximum(u.width, v.width).clip(1e-300))


@functools.lru_cache(maxsize=8)
def _basis_extremes(basis: Basis, levels: tuple[float, ...]) -> Array:
    sides = np.array(levels)
    return basis_densities.densities(basis, *corner_ranges(sides)) * np.repeat(sides, 4)
