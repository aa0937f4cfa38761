"""Sample measures of dependence."""

import numpy as np

from rotcop_cli.model.draws import pairs
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.jit import kernel
from rotcop_cli.numerics.ranks import mid_ranks


@kernel
def _concordant_less_discordant(x: Array, y: Array, tree: Array) -> int:
    """For x ascending and whole-number ranks y from 1, by counting in a Fenwick tree."""
    score = entered = 0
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


def concordance(u: Array) -> Array:
    """(2, pairs): Kendall's tau-b and Spearman's rho of rows u (n, m); NaN where undefined."""
    n, m = u.shape
    ranks = np.array([mid_ranks(column) for column in u.T])
    whole, orders = ranks.astype(np.int64), np.argsort(ranks, axis=1)
    untied = np.array([(n * n - np.sum(np.bincount(line) ** 2.0)) / 2 for line in whole])
    centred = ranks - (n + 1) / 2
    products, out = centred @ centred.T, np.full((2, len(pairs(m))), np.nan)
    for p, (a, b) in enumerate(pairs(m)):
        if untied[a] and untied[b]:
            x, y = whole[a, orders[a]], whole[b, orders[a]]
            score = _concordant_less_discordant(x, y, np.zeros(n + 1, np.int64))
            out[0, p] = score / np.sqrt(untied[a] * untied[b])
            out[1, p] = products[a, b] / np.sqrt(products[a, a] * products[b, b])
    return out
