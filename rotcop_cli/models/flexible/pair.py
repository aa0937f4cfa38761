"""Draws of one pair copula at one step."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rotcop_cli.copulas.ranges import NARROWEST, Ranges, up_to
from rotcop_cli.models.fit import Fit
from rotcop_cli.models.flexible import basis
from rotcop_cli.models.flexible.prior import PART
from rotcop_cli.numerics import Array

_EDGE = 1e-7  # no conditional rank is nearer to 0 or 1


@dataclass(frozen=True)
class Pair:
    pi: Array  # (draws, parts), like the next
    strength: Array
    share: Array  # (draws, components)
    count: int = 0  # of the vine's draws, over which these are spread
    memo: dict[Any, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, fit: Fit, stage: str, t: int) -> "Pair":
        pi, strength, share = (fit.pooled(name, stage) for name in ("pi", "strength", "share"))
        return cls(pi[:, t], strength[:, t], share, memo=fit.memo.setdefault((stage, t), {}))

    def at(self, which: Array) -> tuple[Array, Array]:
        """The components' weights and the parts' strengths, in some of the vine's draws."""
        own = which * len(self.pi) // (self.count or len(self.pi))
        return (self.pi[own][:, PART] * self.share[own]).astype(float), self.strength[own].astype(
            float
        )

    def weights(self, which: Array) -> Array:
        """(which, basis copulas)."""
        return basis.weights(*self.at(which))

    @property
    def mean(self) -> Array:
        """(basis copulas,) the weights of the posterior mean copula."""
        if "mean" not in self.memo:
            index, share = basis.rungs(self.pi[:, PART] * self.share, self.strength.astype(float))
            total = np.bincount(index.ravel(), share.ravel(), basis.SIZE)
            self.memo["mean"] = total / total.sum()
        return self.memo["mean"]

    def conditional(self, u: Ranges, v: Ranges, of_first: bool) -> Ranges:
        """One variable's rank given the other's, by the mean copula's h-function.

        The last answer is kept: a fit is scored on the same rows that it passed up its trees.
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
        upper, ends = np.split(np.clip(x * basis.mixed(self.mean, *both), 0, 1), [len(wide)])
        lower = upper.copy()
        lower[wide] = ends
        point, narrow = np.clip((lower + upper) / 2, _EDGE, 1 - _EDGE), upper - lower < NARROWEST
        return Ranges(np.where(narrow, point, lower), np.where(narrow, point, upper))
