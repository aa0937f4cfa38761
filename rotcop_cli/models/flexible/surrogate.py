"""The surrogate likelihood, whose gradient trajectories follow: a table of few, merged rows.

Let r be a step's densities, relative to a reference mixture. Near that, the log likelihood is the
sum of r - 1, less half the sum of (r - 1)^2, and so on. Rows that respond alike to the posterior's
uncertainty are clustered, and a cluster of n becomes one row that counts n times. Were that row
their mean, the first sum would be kept, but the second would lose the spread within clusters. So
the means are rotated, as little as possible, to span the directions in which r varies most.

A merged row thus takes a little of other rows, or less than none, and its density may fall to 0.
Below a floor its log follows its tangent, since a chain sticks wherever the surrogate is too low.
The remaining error does not change the posterior, because the full table judges every proposal.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rotcop_cli.kernels.basis_table import BLOCK, BasisTable, empty
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.jit import kernel

TOLERANCE = 0.45  # of the merged table's log likelihood: its standard deviation over the posterior
FLOORS = np.array([0.2, 0.3, 0.45])  # of r; a step gets the one that errs least
RIDGE = 1e-3  # a direction with less than this share of the variation hardly rotates the means
_RUN, _ONE_IN = 4, 4  # of the posterior's draws, one such run in so many is kept back as a test


@kernel
def _cluster(x: Array, chances: Array, distance: Array, group: Array) -> None:
    """Fill `group` with the nearest of the seeds that k-means++ picks, for each column of x.

    There is a seed for each of the uniform `chances`. `distance` (2, n) is scratch.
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


def clusters(responses: Array, most: int) -> Array:
    """Each row's cluster, from its log densities (draws, rows)."""
    n = responses.shape[1]
    group, distance = np.zeros(n, np.int32), np.full((2, n), 1e30, np.float32)
    _cluster(responses, np.random.default_rng(0).random(most), distance, group)
    return np.unique(group, return_inverse=True)[1]


def softened_log(ratios: Array, floor: Array | float) -> Array:
    kept = np.maximum(ratios, floor)
    return np.log(kept) + ratios / kept - 1


def _mixing(ratios: Array, group: Array) -> Array:
    """(groups, rows) each row's part in each merged row, from `ratios` (draws, rows).

    The groups' indicators are orthonormal. They are multiplied by the ratios' scatter matrix, and
    made orthonormal again by the polar decomposition. Both steps keep the sum over all rows.
    """
    root = np.sqrt(np.bincount(group))[:, None]
    own = (group == np.arange(len(root))[:, None]) / root
    x = ratios - ratios.mean(axis=1, keepdims=True, dtype=float)
    turned = own @ x.T @ x / (np.vdot(x, x) + 1e-30) + root / len(group) + RIDGE * own
    squares, vectors = np.linalg.eigh(turned @ turned.T)
    return (vectors / np.sqrt(squares) @ vectors.T / root @ turned).astype(np.float32)


class _Merger(NamedTuple):
    """How one step's rows are merged."""

    most: int  # rows that it may have
    counts: Array
    mixing: Array | None  # None if the rows stay as they are
    floor: float
    errors: Array  # of its log likelihood, in each draw that was kept back


def _merger(ratios: Array, most: int) -> _Merger:
    """Merge into at `most` so many rows, from the values of r, (draws, rows)."""
    back, rows = np.arange(len(ratios)) // _RUN % _ONE_IN == 1, ratios.shape[1]
    if rows <= most:
        return _Merger(most, np.ones(rows), None, 0, np.zeros(back.sum()))
    seen = ratios[~back]
    group = clusters(np.log(seen[::2]), most)
    counts, mixing = np.bincount(group), _mixing(seen, group)
    logs = softened_log(ratios @ mixing.T, FLOORS[:, None, None])
    errors = logs @ counts - np.log(ratios).sum(axis=1)
    best = np.argmin(errors.var(axis=1))
    return _Merger(most, counts, mixing, FLOORS[best], errors[best, back])


def _worst(errors: Array) -> Array:
    """The steps that need more rows, from their `errors` (steps, draws)."""
    # Rare large errors cost rare rejections, so these are measured by their absolute size.
    both = np.vstack([errors, errors.sum(axis=0)])
    *own, whole = np.pi / 2 * abs(both - np.median(both, axis=1)[:, None]).mean(axis=1) ** 2
    # The steps' errors go together in part, but their sum has too few draws to stand alone.
    variance = (sum(own) + whole) / 2
    if not variance > TOLERANCE**2:
        return np.arange(0)
    # Another block mends most of a step's error. It goes to the worst steps, as far as needed.
    order, needed = np.argsort(own)[::-1], sum(own) * max(1 - TOLERANCE**2 / variance, 0.2)
    return order[: np.searchsorted(np.cumsum(np.take(own, order)), needed) + 1]


def merge_rows(
    table: BasisTable, weights_at: Callable[[int], Array], power: float, seen: int, blocks: int = 1
) -> BasisTable:
    """A table with so many `blocks` of rows a step, and more where the tolerance calls for them.

    `weights_at` gives posterior draws of a step's basis weights. It can do so only for the first
    `seen` steps, so later ones keep all their rows. `power` is that of the likelihood.
    """
    steps, references, ratios = np.flatnonzero(table.sizes).tolist(), {}, {}
    for t in steps:
        weights = weights_at(t).astype(np.float32)
        used = np.flatnonzero(weights.any(axis=0))
        densities = weights[:, used] @ table.read(t, used)
        references[t] = densities.mean(axis=0)
        ratios[t] = densities / references[t]

    mergers = {t: _merger(ratios[t], blocks * BLOCK if t < seen else table.sizes[t]) for t in steps}
    while mergers and len(worst := _worst(power * np.array([m.errors for m in mergers.values()]))):
        for t in np.take(steps, worst):
            most = mergers[t].most
            mergers[t] = _merger(ratios[t], most + BLOCK * max(1, most // (2 * BLOCK)))

    sizes = table.sizes.copy()
    sizes[steps] = [len(merger.counts) for merger in mergers.values()]
    small = empty(sizes)
    for t, (_, counts, mixing, floor, _) in mergers.items():
        if mixing is None:
            small.write(t, table.read(t))
        else:
            small.write(t, table.read(t) @ (mixing / references[t]).T)
            small.counts[small.starts[t] :][: sizes[t]], small.floors[t] = counts, floor
    return small
