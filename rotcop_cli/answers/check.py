"""The posterior predictive check: the data against data that the fitted model makes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import bdtrc, ndtr

from rotcop_cli import progress
from rotcop_cli.answers.rows import Rows
from rotcop_cli.assess import empirical
from rotcop_cli.data.times.steps import FEWEST_RANKED
from rotcop_cli.margins.panel import Panel
from rotcop_cli.models.draws import Draws, spread_out
from rotcop_cli.models.posterior import Posterior
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.ranks import mid_ranks
from rotcop_cli.store.run import StoredRun

SUMMARY = "check"  # its name among a run's summaries
REPLICATES = 200
_ROWS_AT_ONCE = 200_000
FALSE_ALARM = 0.05  # the most that a step is flagged by chance, whatever its number of statistics
POOLED_ALARM = 0.01  # the same for all counts of joint extremes together
LEVELS = (0.1, 0.05, 0.02, 0.01)


class Comparison(NamedTuple):
    """Observed statistics, set against the same statistics of replicated data."""

    observed: Array
    mean: Array
    lower: Array
    upper: Array
    p: Array  # two-sided

    @classmethod
    def of(
        cls, observed: Array, replicated: Array, counts: Array, least: Array, effect: Array
    ) -> "Comparison":
        """Compare observed statistics with replicates, under a normal approximation.

        That gives p-values below 1 / REPLICATES. Counts are first made nearly normal by a square
        root: `counts` is the factor that turns each statistic into a count, or 0 if it is none.
        `least` is the floor of a statistic's spread.

        Replicates come in twos from one draw, so their difference is sampling noise. That part of
        their variance is multiplied by the design `effect` of dependent rows.
        """
        both = np.concatenate([observed[None], replicated])
        both = np.where(counts > 0, np.sqrt(counts * abs(both) + 3 / 8), both)
        twos = both[1:].reshape(-1, 2, *observed.shape)
        noise = twos - twos.mean(axis=1, keepdims=True)
        widened = (twos + (np.sqrt(2 * effect - 1) - 1) * noise).reshape(replicated.shape)
        spread = np.maximum(widened.std(axis=0), least * np.sqrt(effect))
        p = 2 * ndtr(-abs(both[0] - widened.mean(axis=0)) / spread)
        ends = np.quantile(widened, [0.025, 0.975], axis=0)
        as_counts = np.maximum(ends.clip(0) ** 2 - 3 / 8, 0) / np.maximum(counts, 1)
        lower, upper = np.where(counts > 0, as_counts, ends)
        return cls(observed, replicated.mean(axis=0), lower, upper, p)


@dataclass(frozen=True)
class Check:
    by_step: Comparison  # (steps, statistics): the rows' shares in the 2^m orthants, then each tau
    extremes: Comparison  # (levels, pairs, 4): the rows near each corner, in all steps together

    def arrays(self) -> dict[str, Array]:
        return {name: np.array(comparison) for name, comparison in vars(self).items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Check":
        return cls(**{name: Comparison(*x) for name, x in arrays.items()})

    @property
    def missed(self) -> Array:
        return self.by_step.p < FALSE_ALARM / self.by_step.p.shape[1]

    @property
    def missed_extremes(self) -> Array:
        return self.extremes.p < POOLED_ALARM / max(np.isfinite(self.extremes.p).sum(), 1)

    @property
    def too_many_steps(self) -> bool:
        """Whether more steps are missed than chance explains."""
        missed, checked = self.missed.any(axis=1), np.isfinite(self.by_step.p).any(axis=1)
        chance = bdtrc(missed.sum() - 1, checked.sum(), FALSE_ALARM) if missed.any() else 1
        return bool(chance < 0.05 or np.nanmin(self.by_step.p, initial=1) * self.missed.size < 1e-3)

    @property
    def passed(self) -> bool:
        return not (self.too_many_steps or self.missed_extremes.any())


def _of_step(u: Array) -> Array:
    """(sets, statistics) of data sets u (sets, n, m), which all have the same gaps."""
    complete = u[:, ~np.isnan(u[0]).any(axis=1)]
    orthant = (complete > 0.5) @ (1 << np.arange(u.shape[2])[::-1])
    orthant += np.arange(len(u))[:, None] << u.shape[2]
    counts = np.bincount(orthant.ravel(), minlength=len(u) << u.shape[2]).reshape(len(u), -1)
    return np.hstack([counts / (complete.shape[1] or np.nan), empirical.taus(u)])


def _extremes(u: Array) -> Array:
    return np.stack([empirical.corner_counts(u, level) for level in LEVELS], axis=1)


def _replicate(rng: Generator, draws: Draws, which: Array, like: Array) -> Array:
    """Simulate two data sets from each listed draw, with the gaps of `like` (n, m)."""
    n, m = like.shape
    u = draws.take(which).sample(rng, np.repeat(np.arange(len(which)), 2 * n)).reshape(-1, n, m)
    u[:, np.isnan(like)] = np.nan
    return u


def _with_values_of(like: Array, u: Array) -> Array:
    """Data sets in the order of u (sets, n, m), but with the values, and so the ties, of `like`."""
    out = np.empty(u.shape)
    np.put_along_axis(out, np.argsort(u, axis=1), np.sort(like, axis=0), axis=1)
    return out


def _as_ranks(u: Array) -> Array:
    ranks = np.full(u.shape, np.nan)
    for v, known in enumerate(~np.isnan(u.T)):
        ranks[known, v] = mid_ranks(u[known, v]) / (known.sum() + 1)
    return ranks


def predictive_check(posterior: Posterior, panel: Panel, effects: Array) -> Check:
    """Compare a run's data with replicates, each made from one draw for all steps.

    `effects` are the pairs' design effects. Under fitted margins a whole step may lie high or low,
    so its own statistics are those of its ranks, while extremes are counted where they lie.
    """
    rng = np.random.default_rng(0)
    m = panel.m
    u = panel.comparable
    (firsts, knot) = posterior.alike()
    by_step = np.full((5, len(knot), 2**m + len(effects)), np.nan)
    is_share, effect = np.arange(by_step.shape[2]) < 2**m, np.r_[[effects.max()] * 2**m, effects]
    extremes = np.zeros((1 + REPLICATES, len(LEVELS), len(effects), 4))
    sizes = np.diff(panel.starts)
    fewest = FEWEST_RANKED if panel.across_steps else 2
    for k, first in enumerate(progress.track(firsts.tolist(), "Checking", len(firsts))):
        steps = np.flatnonzero((knot == k) & (sizes >= (1 if panel.across_steps else 2))).tolist()
        if not steps:
            continue
        own, ends = np.vstack([u[panel.rows(t)] for t in steps]), np.r_[0, sizes[steps].cumsum()]
        parts = {t: slice(*ends[i : i + 2]) for i, t in enumerate(steps) if sizes[t] >= fewest}
        like = {
            t: _as_ranks(own[part]) if panel.margins else own[part] for t, part in parts.items()
        }
        found, counts = {t: [_of_step(x[None])] for t, x in like.items()}, [_extremes(own[None])]
        draws = posterior.step(first)
        which = np.resize(spread_out(len(draws), REPLICATES // 2), REPLICATES // 2)
        for batch in np.array_split(
            which, min(len(which), 1 + len(own) * REPLICATES // _ROWS_AT_ONCE)
        ):
            made = ranked = _replicate(rng, draws, batch, own)
            for t, part in parts.items():
                ranked = (
                    made[:, part] if panel.raw is None else _with_values_of(like[t], made[:, part])
                )
                found[t].append(_of_step(ranked))
            counts.append(_extremes(ranked if panel.ranked else made))
        extremes += np.concatenate(counts)
        for t, both in zip(found, map(np.concatenate, found.values()), strict=True):
            complete = np.sum(~np.isnan(like[t]).any(axis=1)) * is_share
            least = np.where(is_share, 0.25 if m == 2 else 0.5, 1 / sizes[t])
            by_step[:, t] = Comparison.of(both[0], both[1:], complete, least, effect)

    # A level is checked only if some rows lie that near an end, which no rank in a small step does.
    known = np.nanmin(np.minimum(u, 1 - u)) <= np.array(LEVELS)[:, None, None] + 1e-12
    clusters = effects[:, None]
    if panel.margins:
        known, clusters = known & _clear_of_ties(panel), np.maximum(clusters, _clustering(panel))
    pooled = Comparison.of(extremes[0], extremes[1:], np.ones(1), np.full(1, 0.5), clusters)
    return Check(Comparison(*by_step), pooled._replace(p=np.where(known, pooled.p, np.nan)))


def check_of(run: StoredRun) -> Check:
    """A stored run's check, which its fit has usually left among its summaries."""

    def compute() -> dict[str, Array]:
        return predictive_check(
            run.posterior, run.panel, Rows(run.panel, run.model).effects
        ).arrays()

    return Check.from_arrays(run.summaries.get(SUMMARY, compute))


def _clear_of_ties(panel: Panel) -> Array:
    """(levels, pairs, 4) whether ties leave the right number of rows that near to both ends."""
    found = []
    for level in LEVELS:
        counts = empirical.ends(panel.comparable, level).sum(axis=0)
        lower, upper = np.concatenate([panel.spans, 1 - panel.spans[::-1]], axis=2)
        inside = np.nansum(((level - lower) / (upper - lower).clip(1e-300)).clip(0, 1), axis=0)
        across = np.nansum((lower < level / 2) & (upper > level * 1.5), axis=0)
        clear = (abs(counts - inside) <= 0.05 * inside + 1) & (across <= 0.1 * inside)
        first, second = empirical.corner_ends(panel.m)
        found.append(clear[first] & clear[second])
    return np.array(found)


def _clustering(panel: Panel) -> Array:
    """(levels, pairs, 4) the design effect of each count, since extremes come in spells."""
    (first, second), order = empirical.corner_ends(panel.m), panel.spells
    found = np.ones((len(LEVELS), *first.shape))
    if not order:
        return found
    for i, level in enumerate(LEVELS):
        ends = empirical.ends(panel.comparable, level)
        for place in np.ndindex(first.shape):
            both = ends[:, first[place]] * ends[:, second[place]]
            found[i, *place] = order.design_effect(both.astype(float))
    return found
