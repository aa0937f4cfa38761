"""How many independent rows a step's rows are worth.

The design effect is the variance of a step's sum of scores, over what independent rows would give.
That sum is 0 at the step's own estimate, so its variance cannot be seen. But sums weighted by slow
cosines over the step's times can. Rows that share a time raise them all alike, and memory between
times raises the slowest most. Their mean squares, pooled over steps, are extrapolated to order 0.
"""

from dataclasses import dataclass

import numpy as np

from rotcop_cli.numerics import Array

MOST_COSINES = 24
_CONSTANT = 0.6  # under an autoregression, a plain sum varies as a cosine of this order would
_HALF_POWER = (1.5, 2.5, 4.0, 6.0, 9.0, 14.0, 24.0)  # the orders tried, where memory's part halves
_ROWS_A_PHASE = 30  # for each place in the season to have its own correlation
_EVIDENCE = 3.0  # in log likelihood, that memory needs


def _centred(x: Array, step: Array) -> Array:
    return x - (np.bincount(step, x) / np.maximum(np.bincount(step), 1))[step]


def pair_scores(u: Array, v: Array, step: Array, uniform: bool = True) -> Array:
    """Each row's influence on its step's tau, by way of the correlation of normal scores.

    If the rows are not `uniform` in each step, how high or low a whole step lies counts too.
    """
    from scipy.special import ndtri

    if not len(step):
        return np.zeros(0)
    sizes = np.maximum(np.bincount(step), 1)
    both = [_centred(ndtri(w), step * uniform) for w in (u, v)]
    x, y = (z / np.sqrt(np.bincount(step, z * z) / sizes + 1e-20)[step] for z in both)
    rho = np.clip(np.bincount(step, x * y) / sizes, -0.999, 0.999)[step]
    return (x * y - rho * (x * x + y * y) / 2) * 2 / np.pi / np.sqrt(1 - rho * rho)


def design_effect(scores: Array, step: Array, when: Array | None) -> float:
    """How many rows it takes to be worth one independent row, which is at least 1.

    `when` orders the rows in time within each step. If there are several lines of scores (lines,
    rows), this is the mean of their effects.
    """
    if when is None or len(step) < 3:
        return 1.0
    sizes, lines = np.bincount(step), np.array([_centred(x, step) for x in np.atleast_2d(scores)])
    first, time = _distinct_times(step, when)
    times = np.bincount(step[first], minlength=len(sizes))
    own = step[first]  # of each distinct time
    place = (np.arange(len(own)) - (np.cumsum(times) - times)[own] + 0.5) / times[own]
    squares = lines**2 * (sizes / np.maximum(sizes - 1, 1))[step]
    orders = np.arange(1, min(MOST_COSINES, times.max() - 1) + 1)
    power, counts = np.zeros((len(lines), len(orders))), np.sum(times > orders[:, None], axis=1)
    for k, order in enumerate(orders):
        cosine = _centred(np.cos(np.pi * order * place)[time], step) * (times > order)[step]
        sums = np.array([np.bincount(step, cosine * x) for x in lines])
        power[:, k] = np.sum(sums**2, axis=1) / (squares @ cosine**2 + 1e-300)
    effects = [_at_constant(line, counts) if line.any() else 1 for line in power]
    return float(np.clip(effects, 1, sizes.max()).mean())


@dataclass(frozen=True)
class RowOrder:
    """How rows follow each other in time, for measuring their dependence.

    Only rows of one stretch are compared. Under ranks, that is a step. Under fitted margins it may
    be longer or shorter, and the season's part in the scores is taken out.
    """

    stretch: Array  # (rows,) from 0
    when: Array
    phase: Array | None = None  # the place in the season, under fitted margins

    def __getitem__(self, rows: Array | slice) -> "RowOrder":
        phase = None if self.phase is None else self.phase[rows]
        return RowOrder(self.stretch[rows], self.when[rows], phase)

    def _without_season(self, scores: Array) -> Array:
        return (
            scores if self.phase is None else np.apply_along_axis(_centred, -1, scores, self.phase)
        )

    def pair_scores(self, u: Array, v: Array) -> Array:
        """Each row's influence on tau.

        Under fitted margins, rows are not scaled within their stretch. That would hide the spells
        in which a whole stretch lies high or low, and with them much of the memory.
        """
        if self.phase is None:
            return pair_scores(u, v, self.stretch)
        by_season = len(u) >= _ROWS_A_PHASE * len(np.unique(self.phase))
        return pair_scores(u, v, self.phase * by_season, uniform=False)

    def design_effect(self, scores: Array) -> float:
        return design_effect(self._without_season(scores), self.stretch, self.when)

    def pair_effect(self, u: Array, v: Array) -> float:
        """The design effect for a pair's tau.

        Under fitted margins, a dependence that moves within a stretch would pass for memory. True
        memory shows in the variables themselves too, so the effect is at most theirs.
        """
        from scipy.special import ndtri

        effect = self.design_effect(self.pair_scores(u, v))
        if self.phase is None or not len(u):
            return effect
        return min(
            effect, max(self.design_effect(f(z)) for z in ndtri([u, v]) for f in (abs, np.asarray))
        )

    def memory(self, scores: Array) -> float:
        """How many successive times are worth one independent time, each with all its rows."""
        first, time = _distinct_times(self.stretch, self.when)
        sums = np.bincount(time, self._without_season(scores))
        return design_effect(sums, self.stretch[first], self.when[first])


def _distinct_times(step: Array, when: Array) -> tuple[Array, Array]:
    """The first row of each step and time, in order; and each row's place among those."""
    rank = np.unique(when, return_inverse=True)[1]
    return np.unique(step * len(step) + rank, return_index=True, return_inverse=True)[1:]


def _at_constant(power: Array, counts: Array) -> float:
    """Extrapolate the cosine sums' variance to order 0.

    Whittle's likelihood chooses between a flat spectrum and one with an autoregression added.
    """
    shapes = 1 / (1 + (np.r_[_CONSTANT, 1 : len(power) + 1] / np.array(_HALF_POWER)[:, None]) ** 2)
    added = 1 + np.linspace(0.1, 1, 10)[:, None, None] * (shapes - 1)
    spectra = np.vstack([np.ones(len(power) + 1), *added])
    spectra *= np.average(power / spectra[:, 1:], 1, counts)[:, None]
    fits = -(np.log(spectra[:, 1:]) + power / spectra[:, 1:]) @ counts / 2
    fits[0] += _EVIDENCE
    return float(spectra[fits.argmax(), 0])


def error_from_units(scores: Array, step: Array, unit: Array) -> tuple[float, float]:
    """The mean score's standard error if the units recur, and if each step has new ones."""
    which = np.unique(unit, return_inverse=True)[1]
    apart = np.unique(which * (step.max() + 1) + step, return_inverse=True)[1]
    same, new = (np.sqrt(np.sum(np.bincount(g, scores) ** 2)) / len(scores) for g in (which, apart))
    return float(same), float(new)
