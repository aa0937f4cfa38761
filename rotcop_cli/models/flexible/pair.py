"""Draws of one pair copula at one step."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rotcop_cli.copulas.basis import Basis
from rotcop_cli.copulas.basis_densities import mixture_density
from rotcop_cli.copulas.ranges import NARROWEST, Ranges, up_to
from rotcop_cli.models.fit import Fit
from rotcop_cli.numerics import Array

_EDGE = 1e-7  # no conditional rank is nearer to 0 or 1


@dataclass(frozen=True)
class Pair:
    basis: Basis
    pi: Array  # (draws, parts) their weights
    strength: Array  # (draws, parts)
    share: Array  # (draws, forms) of each within its part
    count: int = 0  # the vine's draws; if it has more than this pair, the pair's repeat evenly
    memo: dict[Any, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, basis: Basis, fit: Fit, stage: str, t: int) -> "Pair":
        pi, strength, share = (fit.pooled(name, stage) for name in ("pi", "strength", "share"))
        return cls(basis, pi[:, t], strength[:, t], share, memo=fit.memo.setdefault((stage, t), {}))

    def at(self, which: Array) -> tuple[Array, Array]:
        """The forms' weights and the parts' strengths, in some of the vine's draws."""
        own = which * len(self.pi) // (self.count or len(self.pi))
        weight = self.pi[own][:, self.basis.part] * self.share[own]
        return weight.astype(float), self.strength[own].astype(float)

    def weights(self, which: Array) -> Array:
        """(which, basis copulas) the weights in some of the vine's draws."""
        return self.basis.weights(*self.at(which))

    @property
    def mean(self) -> Array:
        """(basis copulas,) the weights of the posterior mean copula."""
        if "mean" not in self.memo:
            weight = self.pi[:, self.basis.part] * self.share
            index, share = self.basis.sparse_weights(weight, self.strength.astype(float))
            total = np.bincount(index.ravel(), share.ravel(), self.basis.size)
            self.memo["mean"] = total / total.sum()
        return self.memo["mean"]

    def mean_density(self, u: Ranges, v: Ranges) -> Array:
        """(rows,) the posterior mean copula's mean density over each row's ranges."""
        return mixture_density(self.basis, self.mean, u, v)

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
