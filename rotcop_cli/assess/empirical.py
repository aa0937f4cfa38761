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
    """For each line of whole-number ranks from 1, (lines, n), by counting in a Fenwick tree."""
    order, out = np.argsort(x, axis=1), np.zeros(len(x))
    x, y = (np.ascontiguousarray(np.take_along_axis(z, order, axis=1)) for z in (x, y))
    _scores(x, y, np.zeros(x.shape[1] + 1, np.int64), out)
    return out


def concordance(u: Array) -> Array:
    """(2, pairs): Kendall's tau-b and Spearman's rho of rows u (n, m); NaN where undefined."""
    n, m = u.shape
    ranks = np.array([mid_ranks(column) for column in u.T])
    whole = ranks.astype(np.int64)
    untied = np.array([(n * n - np.sum(np.bincount(line) ** 2.0)) / 2 for line in whole])
    centred = ranks - (n + 1) / 2
    products, out = centred @ centred.T, np.full((2, len(pairs(m))), np.nan)
    for p, (a, b) in enumerate(pairs(m)):
        if untied[a] and untied[b]:
            score = concordant_less_discordant(whole[[a]], whole[[b]])[0]
            out[0, p] = score / np.sqrt(untied[a] * untied[b])
            out[1, p] = products[a, b] / np.sqrt(products[a, a] * products[b, b])
    return out


def corner_counts(u: Array, level: float) -> Array:
    """(..., pairs, 4): the rows of u (..., n, m) within `level` of each corner of each pair."""
    slack = 1e-12  # a rank at the level itself counts, however it was rounded
    ends = np.concatenate([u <= level + slack, u >= 1 - level - slack], axis=-1).astype(np.float32)
    both, m = np.swapaxes(ends, -1, -2) @ ends, u.shape[-1]
    first, second = np.array(pairs(m)).T[..., None]
    return both[..., first + m * np.array([0, 0, 1, 1]), second + m * np.array([0, 1, 0, 1])]


def corner_shares(u: Array, level: float) -> Array:
    """(pairs, 4); NaN for a pair without rows."""
    complete = (~np.isnan(u[:, pairs(u.shape[1])]).any(axis=2)).sum(axis=0)[:, None]
    return corner_counts(u, level) / np.where(complete, complete, np.nan)
