"""Every row's density under every basis copula, and a far smaller table that steers trajectories.

In the smaller one, rows that respond alike to the posterior's uncertainty are merged. A merged row
holds their mean density r relative to a reference mixture. For n rows it adds n log r, which has
the true gradient at the reference, less a multiple of ((r - 1) / (r + 1))^2. A regression on the
posterior's draws sets those multiples, so that together they stand in for the spread within all
groups. The terms are bounded, as a chain sticks wherever this table is too low. The error left
decides no posterior: the full table judges every trajectory.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from rotcop_cli.copulas.ranges import Ranges
from rotcop_cli.models.flexible import basis
from rotcop_cli.numerics import Array, lanes
from rotcop_cli.numerics.jit import kernel
from rotcop_cli.numerics.lanes import WIDTH

TOLERANCE = 0.45  # of the merged table's log likelihood: its standard deviation over the posterior
MOST_SPREAD = 2.0  # for each row, before the regression; so a group's curvature at most doubles
RIDGE = 0.01  # of that regression, whose terms are standardised
_RUN, _ONE_IN = 4, 4  # of the posterior's draws, one such run in so many is kept back as a test

# A block holds the basis copulas by part, rung and form, so what is read together lies together.
ORDER = np.lexsort([basis.RUNG_OF, basis.PART_OF])


class Table(NamedTuple):
    """Each step's rows are padded to whole blocks, with rows that count for nothing."""

    values: Array  # float32, flat: by block, basis copula in `ORDER`, and row
    counts: Array  # float32, by padded row: the multiple of log r
    spread: Array  # the same, of the other term
    starts: Array  # (T + 1,) of the padded steps
    sizes: Array  # (T,) before padding

    def _blocks(self, first: int, last: int) -> Array:
        """(basis copulas, blocks, rows), between two padded rows."""
        own = self.values[basis.SIZE * first : basis.SIZE * last]
        return own.reshape(-1, basis.SIZE, WIDTH).transpose(1, 0, 2)

    def read(self, t: int) -> Array:
        """Step t's densities, (basis copulas in `ORDER`, rows). They lie in memory row by row."""
        by_row = self._blocks(*self.starts[t : t + 2]).transpose(1, 2, 0).reshape(-1, basis.SIZE)
        return by_row[: self.sizes[t]].T

    def mixtures(self, t: int, weights: Array) -> Array:
        """(rows, draws), under `weights` (draws, basis copulas)."""
        by_row = self._blocks(*self.starts[t : t + 2]).transpose(1, 2, 0)
        found = by_row @ weights.T[ORDER].astype(np.float32)
        return found.reshape(-1, len(weights))[: self.sizes[t]]

    def write(self, first: int, densities: Array) -> None:
        """The same, for whole blocks from a padded row on."""
        blocks = self._blocks(first, first + densities.shape[1])
        blocks[:] = densities.reshape(blocks.shape)


def empty(sizes: Array) -> Table:
    starts = np.r_[0, np.cumsum(-(-sizes // WIDTH) * WIDTH)]
    values, counts, spread = (lanes.aligned(n * starts[-1]) for n in (basis.SIZE, 1, 1))
    return Table(values, counts, spread, starts, sizes)


def tabulate(nodes: Sequence[tuple[Ranges, Ranges]], starts: Array) -> Table:
    """Each row's density is its mean over the `nodes`, which differ only where it has no tie."""
    table = empty(np.diff(starts))
    padded = np.arange(starts[-1]) + np.repeat(table.starts[:-1] - starts[:-1], table.sizes)
    table.counts[padded] = 1
    for first in range(0, table.starts[-1], basis.ROWS_AT_ONCE):
        last = min(first + basis.ROWS_AT_ONCE, table.starts[-1])
        rows = slice(*np.searchsorted(padded, [first, last]))
        (u, v), *others = ((u[rows], v[rows]) for u, v in nodes)
        found = basis.densities(u, v, dtype=np.float32)
        untied = (u.lower == u.upper) & (v.lower == v.upper)
        if others and untied.any():
            more = sum(basis.densities(u[untied], v[untied], None, np.float32) for u, v in others)
            found[:, untied] = (found[:, untied] + more) / len(nodes)
        nearest = np.cumsum(table.counts[first:last] > 0) - 1  # padding repeats the row before
        table.write(first, found[ORDER].take(nearest, axis=1))
    return table


@kernel
def _cluster(x: Array, chances: Array, distance: Array, group: Array) -> None:
    """The columns of x, each with the nearest of the seeds that k-means++ picks.

    Rounds of k-means would gain next to nothing after the regression. `distance` (2, n) is scratch.
    """
    (features, n), nearest, new = x.shape, distance[0], distance[1]
    for k in range(len(chances)):
        left, seed = chances[k] * nearest.sum(), -1
        while left >= 0 and seed < n - 1:
            seed += 1
            left -= nearest[seed]
        for i in range(n):
            new[i] = 0
        for j in range(features):
            centre = x[j, seed]
            for i in range(n):
                new[i] += (x[j, i] - centre) * (x[j, i] - centre)
        for i in range(n):
            group[i] = k if new[i] < nearest[i] else group[i]
            nearest[i] = new[i] if new[i] < nearest[i] else nearest[i]


def members(responses: Array, most: int) -> Array:
    """Each row's group, from its log densities (draws, rows)."""
    n = responses.shape[1]
    if n <= most:
        return np.arange(n)
    group, distance = np.zeros(n, np.int32), np.full((2, n), 1e30, np.float32)
    _cluster(responses, np.random.default_rng(0).random(most), distance, group)
    return np.unique(group, return_inverse=True)[1]


def _curvature(ratios: Array) -> Array:
    return ratios - 1 - np.log(ratios)


def _ridge(x: Array, y: Array, penalty: float) -> Array:
    """The coefficients of x (terms, draws) for y, with a free intercept."""
    x, y = x - x.mean(axis=1, keepdims=True, dtype=float), y - y.mean()
    scaled = x / (np.sum(x * x, axis=1, keepdims=True) + 1e-9)
    return scaled @ np.linalg.solve(scaled.T @ x + penalty * np.eye(len(y)), y)


class _Merger:
    """One step's rows in at most so many groups, and the error of that in each unseen draw."""

    def __init__(self, ratios: Array, most: int, penalty: float) -> None:
        """`ratios` is (rows, draws)."""
        unseen = np.arange(ratios.shape[1]) // _RUN % _ONE_IN == 1
        seen = np.flatnonzero(~unseen)
        group = members(np.log(ratios[:, seen[::2]].T, order="C"), most)
        self.most, self.counts = most, np.bincount(group)
        self.order, self.first = np.argsort(group), np.r_[0, np.cumsum(self.counts)]
        average, whole = self.averaging(np.ones(len(ratios))), _curvature(ratios)
        means = average @ ratios
        lost = self.counts[:, None] * (average @ whole - _curvature(means))
        off = ((means - 1) / (means + 1)) ** 2
        own = lost[:, seen].sum(axis=1) / (off[:, seen].sum(axis=1) + 1e-9)
        own, lost = np.clip(own, 0, MOST_SPREAD * self.counts), lost.sum(axis=0)
        self.spread = own + _ridge(off[:, seen], (lost - own @ off)[seen], penalty)
        self.errors = (self.spread @ off - lost)[unseen]

    def averaging(self, factors: Array) -> csr_array:
        """(groups, rows) gives each group's mean, of its rows times these."""
        weights = factors[self.order] / np.repeat(self.counts, self.counts)
        return csr_array((weights.astype(np.float32), self.order, self.first))


def merged(table: Table, weights_at: Callable[[int], Array], power: float, seen: int) -> Table:
    """With as few rows as the tolerance allows.

    `weights_at` gives posterior draws of each of the first `seen` steps. Later ones stay whole.
    """
    steps, references, ratios = np.flatnonzero(table.sizes).tolist(), {}, {}
    for t in steps:
        densities = table.mixtures(t, weights_at(t))
        references[t] = densities.mean(axis=1)
        ratios[t] = densities / references[t][:, None]

    sizes, penalty = table.sizes.copy(), RIDGE if power else 1 / RIDGE
    mergers = {t: _Merger(ratios[t], WIDTH if t < seen else sizes[t], penalty) for t in steps}
    while steps:
        errors = power * np.array([merger.errors for merger in mergers.values()])
        # Rare large errors cost rare rejections, so these are measured by their absolute size.
        both = np.vstack([errors, errors.sum(axis=0)])
        *own, whole = np.pi / 2 * abs(both - np.median(both, axis=1)[:, None]).mean(axis=1) ** 2
        # The steps' errors go together in part, but their sum has too few draws to stand alone.
        variance = (sum(own) + whole) / 2
        if not variance > TOLERANCE**2:
            break
        # Another block mends most of a step's error. It goes to the worst steps, as far as needed.
        worst, needed = np.argsort(own)[::-1], sum(own) * max(1 - TOLERANCE**2 / variance, 0.2)
        for i in worst[: np.searchsorted(np.cumsum(np.take(own, worst)), needed) + 1]:
            most = mergers[steps[i]].most
            mergers[steps[i]] = _Merger(
                ratios[steps[i]], most + WIDTH * max(1, most // (2 * WIDTH)), penalty
            )
    sizes[steps] = [len(merger.counts) for merger in mergers.values()]
    small = empty(sizes)
    for t, merger in mergers.items():
        densities = np.ones((basis.SIZE, small.starts[t + 1] - small.starts[t]), np.float32)
        densities[:, : sizes[t]] = (merger.averaging(1 / references[t]) @ table.read(t).T).T
        small.write(small.starts[t], np.maximum(densities, basis.FLOOR))
        rows = slice(small.starts[t], small.starts[t] + sizes[t])
        small.counts[rows], small.spread[rows] = merger.counts, merger.spread
    return small
