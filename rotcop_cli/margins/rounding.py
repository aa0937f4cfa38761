"""A tied value stands for a range of the continuous variable beneath it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rotcop_cli.numerics import Array

_HEAP, _HEAP_SHARE = 5, 0.02  # of rows at an end of the values, which make it a floor or a ceiling


@dataclass(frozen=True)
class Rounding:
    """The values that several rows share. A floor, such as no rain, stands for all below it."""

    values: Array  # (ties,) ascending
    lower: Array  # (ties,) their ranges
    upper: Array
    least: Array  # 0 if no value is negative, and otherwise minus infinity

    @classmethod
    def of(cls, x: Array, side: Array) -> Self:
        values, which = np.unique(x, return_inverse=True)
        counts, gaps = np.bincount(which, side == 0), np.diff(values)
        nearest = np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf])
        half = np.minimum(nearest, counts * np.median(gaps)) / 2
        lower, upper = values - half, values + half
        heap = (counts[[0, -1]] >= counts[[1, -2]]) | (counts[[0, -1]] >= _HEAP_SHARE * len(x))
        floor, ceiling = heap & (counts[[0, -1]] >= _HEAP)
        if floor or values[0] == 0:
            lower[0], upper[0] = -np.inf, values[:2].mean()
        if ceiling and len(values) > 2:  # two open ranges would leave the variable no scale
            lower[-1], upper[-1] = values[-2:].mean(), np.inf
        tied = (counts > 1) | np.isinf(lower)
        return cls(values[tied], lower[tied], upper[tied], np.array(0 if x.min() >= 0 else -np.inf))

    @property
    def bounded(self) -> tuple[bool, bool]:
        """Whether there is a floor, and whether a ceiling."""
        return bool(np.isinf(self.lower).any()), bool(np.isinf(self.upper).any())

    def _around(self, x: Array) -> tuple[Array, Array, Array]:
        """The tied value whose range holds each x, and that range; or else x itself."""
        if not len(self.values):
            return x, x, x
        k = np.searchsorted(self.upper, x).clip(max=len(self.values) - 1)
        inside = (self.lower[k] <= x) & (x <= self.upper[k])
        value, lower, upper = (
            np.where(inside, a[k], x) for a in (self.values, self.lower, self.upper)
        )
        return value, lower, upper

    def ranges(self, x: Array, side: Array | int = 0) -> Array:
        """(2, ...) the range that each value stands for. Beyond a limit, it has no far end."""
        value, lower, upper = self._around(x)
        own = (np.equal(side, 0) & (value == x)) | np.isinf(upper - lower)
        lower, upper = np.where(own, [lower, upper], x)
        return np.array(
            [
                np.where(np.less(side, 0), -np.inf, lower),
                np.where(np.greater(side, 0), np.inf, upper),
            ]
        )

    def recorded(self, x: Array) -> Array:
        """How values of the continuous variable would be written down."""
        return np.maximum(self._around(x)[0], self.least)

    def edge(self, threshold: Array, inclusive: bool) -> Array:
        """The continuous value up to which a recorded one is below the threshold, or also at it."""
        value, lower, upper = self._around(threshold)
        found = np.where(value <= threshold if inclusive else value < threshold, upper, lower)
        none = threshold < self.least if inclusive else threshold <= self.least
        return np.where(none, -np.inf, found)
