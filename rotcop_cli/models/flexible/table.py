"""Every row's density under every basis copula, and a far smaller table that steers trajectories.

In the smaller one, rows that respond alike to the posterior's uncertainty are merged. A merged row
holds their mean density relative to a reference mixture, and counts as many. Its log likelihood
then has the true gradient at the reference, and lacks only the curvature within its group. That
error decides no posterior: the full table judges the end of every trajectory.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rotcop_cli.copulas.ranges import Ranges
from rotcop_cli.models.flexible import basis
from rotcop_cli.numerics import Array, lanes
from rotcop_cli.numerics.jit import kernel

TOLERANCE = 0.35  # of the merged table's log likelihood: its standard deviation over the posterior
_ROUNDS = 3  # of k-means
_CLUSTERED_DRAWS = 24  # the others measure the error


class Table(NamedTuple):
    """Each step's rows are padded to a width, with rows that count for nothing."""

    values: Array  # float32, flat: by step, basis copula and row
    counts: Array  # float32, by padded row
    starts: Array  # (T + 1,) of the padded steps
    sizes: Array  # (T,) the sum of a step's counts

    def block(self, t: int) -> Array:
        """(basis copulas, padded rows)."""
        first, last = basis.SIZE * self.starts[t : t + 2]
        return self.values[first:last].reshape(basis.SIZE, -1)


def _empty(lines: Array, sizes: Array) -> Table:
    starts = np.r_[0, np.cumsum(-(-lines // lanes.WIDTH) * lanes.WIDTH)]
    table = Table(lanes.aligned(basis.SIZE * starts[-1]), lanes.aligned(starts[-1]), starts, sizes)
    table.values[:] = 1
    return table


def tabulate(nodes: Sequence[tuple[Ranges, Ranges]], starts: Array) -> Table:
    """Each row's density is its mean over the `nodes`, which differ only where it has no tie."""
    table = _empty(np.diff(starts), np.diff(starts))
    for first in range(0, starts[-1], basis.ROWS_AT_ONCE):
        last = min(first + basis.ROWS_AT_ONCE, starts[-1])
        (u, v), *others = ((u[first:last], v[first:last]) for u, v in nodes)
        found, untied = basis.densities(u, v), (u.lower == u.upper) & (v.lower == v.upper)
        if others and untied.any():
            more = sum(basis.densities(u[untied], v[untied]) for u, v in others)
            found[:, untied] = (found[:, untied] + more) / len(nodes)
        for t in range(np.searchsorted(starts, first, "right") - 1, np.searchsorted(starts, last)):
            lo, hi = max(first, starts[t]), min(last, starts[t + 1])
            own = slice(lo - starts[t], hi - starts[t])
            table.block(t)[:, own] = found[:, lo - first : hi - first]
            table.counts[table.starts[t] :][own] = 1
    return table


@kernel
def _cluster(x: Array, chances: Array, centres: Array, distance: Array, group: Array) -> None:
    """k-means of the columns of x, seeded by k-means++. `distance` (2, n) is scratch."""
    (features, n), nearest, new = x.shape, distance[0], distance[1]
    for turn in range(_ROUNDS + 1):
        for i in range(n):
            nearest[i] = 1e30
        for k in range(len(centres)):
            left, seed = chances[k] * nearest.sum(), -1
            while not turn and left >= 0 and seed < n - 1:
                seed += 1
                left -= nearest[seed]
            for i in range(n):
                new[i] = 0
            for j in range(features):
                centre = centres[k, j] / centres[k, features] if turn else x[j, seed]
                for i in range(n):
                    new[i] += (x[j, i] - centre) * (x[j, i] - centre)
            for i in range(n):
                group[i] = k if new[i] < nearest[i] else group[i]
                nearest[i] = new[i] if new[i] < nearest[i] else nearest[i]
        for i in range(centres.size):
            centres.flat[i] = 0
        for i in range(n):
            centres[group[i], features] += 1
            for j in range(features):
                centres[group[i], j] += x[j, i]


def _members(responses: Array, most: int) -> Array:
    """Each row's group, from its log densities (draws, rows)."""
    features, n = responses.shape
    if n <= most:
        return np.arange(n)
    group, chances = np.zeros(n, np.int32), np.random.default_rng(0).random(most)
    centres, distance = np.zeros((most, features + 1), np.float32), np.zeros((2, n), np.float32)
    _cluster(responses, chances, centres, distance, group)
    return np.unique(group, return_inverse=True)[1]


def _sums(x: Array, group: Array) -> Array:
    """Of the columns of x, by group."""
    order = np.argsort(group, kind="stable")
    return np.add.reduceat(x[:, order], np.searchsorted(group[order], np.unique(group)), axis=1)


def merged(table: Table, weights_at: Callable[[int], Array], power: float) -> Table:
    """With as few rows as the tolerance allows. `weights_at` gives a step's posterior draws."""
    steps, references, ratios = np.flatnonzero(table.sizes).tolist(), {}, {}
    for t in steps:
        densities = weights_at(t).astype(np.float32) @ table.block(t)[:, : table.sizes[t]]
        references[t] = densities.mean(axis=0)
        ratios[t] = densities / references[t]

    most, seen = lanes.WIDTH, slice(_CLUSTERED_DRAWS)
    while np.minimum(table.sizes, most).sum() < 0.7 * table.sizes.sum():
        groups, errors = {t: _members(np.log(ratios[t][seen]), most) for t in steps}, []
        for t, group in groups.items():
            unseen, counts = np.delete(ratios[t], seen, axis=0).astype(float), np.bincount(group)
            together = np.log(_sums(unseen, group) / counts) @ counts
            errors.append(together - np.log(unseen).sum(axis=1))
        # The steps' errors go together in part, but their sum has too few draws to stand alone.
        variance = np.var(errors, axis=1, ddof=1).sum() + np.var(np.sum(errors, axis=0), ddof=1)
        if (error := power * np.sqrt(variance)) < TOLERANCE:
            break
        most = lanes.WIDTH * int(most / lanes.WIDTH * np.sqrt(error / TOLERANCE) + 1)
    else:
        return table
    small = _empty(np.minimum(table.sizes, most), table.sizes)
    for t, group in groups.items():
        counts, relative = np.bincount(group), table.block(t)[:, : len(group)] / references[t]
        small.block(t)[:, : len(counts)] = np.maximum(_sums(relative, group) / counts, basis.FLOOR)
        small.counts[small.starts[t] :][: len(counts)] = counts
    return small
