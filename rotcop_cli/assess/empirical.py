"""Sample measures of dependence."""

import numpy as np

from rotcop_cli.copulas.corners import pairs
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner, kernel
from rotcop_cli.numerics.ranks import mid_ranks


@inner
def _score(x: Array, y: Array, tree: Array) -> int:
    score = entered = 0
    vector.fill(tree, 0)
    for i in range(x.size):
        while x[entered] < x[i]:
            node = y[entered]
            while node < tree.size:
                tree[node] += 1
                node += node & -node
            entered += 1
        for node in (y[i] - 1, y[i]):
            while node > 0:
                score += tree[node]
                node -= node & -node
        score -= entered
    return score


@kernel
def _scores(x: Array, y: Array, tree: Array, out: Array) -> None:
    for line in range(out.size):
        out[line] = _score(x[line], y[line], tree)


def concordant_less_discordant(x: Array, y: Array) -> Array:
    """Concordant less discordant pairs, for each line of ranks (lines, n) that count from 1.

    The count uses a Fenwick tree.
    """
    order, out = np.argsort(x, axis=1), np.zeros(len(x))
    x, y = (np.ascontiguousarray(np.take_along_axis(z, order, axis=1)) for z in (x, y))
    _scores(x, y, np.zeros(x.shape[1] + 1, np.int64), out)
    return out


def whole_ranks(x: Array) -> Array:
    """Ranks from 1 along the last axis. Tied values share the lowest of theirs."""
    order, places = np.argsort(x, axis=-1), np.arange(1, x.shape[-1] + 1)
    new = np.diff(np.take_along_axis(x, order, -1), prepend=-np.inf) > 0
    ranks = np.empty(x.shape, np.int64)
    np.put_along_axis(ranks, order, np.maximum.accumulate(places * new, axis=-1), -1)
    return ranks


def taus(u: Array) -> Array:
    """(sets, pairs) Kendall's tau-b of data sets (sets, n, m) that have the same gaps."""
    out, gaps = np.full((len(u), len(pairs(u.shape[2]))), np.nan), np.isnan(u[0])
    whole = None if gaps.any() else whole_ranks(u.transpose(2, 0, 1))
    for p, (a, b) in enumerate(pairs(u.shape[2])):
        kept = ~(gaps[:, a] | gaps[:, b])
        x, y = (whole_ranks(u[:, kept, v]) if whole is None else whole[v] for v in (a, b))
        # A value's rank counts those below it, so the ranks sum to the untied pairs.
        untied = (x - 1).sum(axis=1, dtype=float) * (y - 1).sum(axis=1)
        if untied.all():
            out[:, p] = concordant_less_discordant(x, y) / np.sqrt(untied)
    return out


def concordance(u: Array) -> Array:
    """(2, pairs): Kendall's tau-b and Spearman's rho of rows u (n, m); NaN where undefined."""
    out = np.tile(taus(u[None]), (2, 1))
    for p, pair in enumerate(pairs(u.shape[1])):
        if np.isfinite(out[0, p]):
            both = u[:, pair][~np.isnan(u[:, pair]).any(axis=1)]
            out[1, p] = np.corrcoef(mid_ranks(both[:, 0]), mid_ranks(both[:, 1]))[0, 1]
    return out


def ends(u: Array, level: float) -> Array:
    """(..., n, 2 m): 1 where a value is within `level` of its low end; then of its high end."""
    slack = 1e-12  # a rank at the level itself counts, however it was rounded
    return np.concatenate([u <= level + slack, u >= 1 - level - slack], axis=-1).astype(np.float32)


def corner_ends(m: int) -> tuple[Array, Array]:
    """For each pair's corners (pairs, 4): the places of its two sides among those of `ends`."""
    first, second = np.array(pairs(m)).T[..., None]
    return first + m * np.array([0, 0, 1, 1]), second + m * np.array([0, 1, 0, 1])


def corner_counts(u: Array, level: float) -> Array:
    """(..., pairs, 4): the rows of u (..., n, m) within `level` of each corner of each pair."""
    near, (first, second) = ends(u, level), corner_ends(u.shape[-1])
    return (np.swapaxes(near, -1, -2) @ near)[..., first, second]


def corner_shares(u: Array, level: float) -> Array:
    """(pairs, 4): the rows of u (n, m) in a corner, over those at its first variable's end.

    It is NaN where no row with both variables lies at that end.
    """
    first, second = corner_ends(m := u.shape[1])
    at_end = (ends(u, level).T @ ~np.isnan(u))[first, second % m]
    return corner_counts(u, level) / np.where(at_end, at_end.astype(float), np.nan)
