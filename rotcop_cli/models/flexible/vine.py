"""Pass rows up a vine's trees, and simulate down them."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from rotcop_cli.copulas.ranges import Ranges
from rotcop_cli.models.flexible import checkerboard
from rotcop_cli.models.flexible.pair import Pair
from rotcop_cli.models.flexible.structure import Edge, Node, sampling_order
from rotcop_cli.numerics import Array

Box = Mapping[int, tuple[Array, Array]]  # each row's bounds, for the variables that have any


class ConditionalRanks:
    """Each variable's rank given others, computed when it is first asked for. NaN marks a gap.

    `pair` gives an edge's copula at a step, or None for independence.
    """

    def __init__(
        self, bounds: Array, starts: Array, pair: Callable[[Edge, int], Pair | None]
    ) -> None:
        self.starts, self.pair = starts, pair
        self._known: dict[Node, Ranges] = {
            (v, ()): Ranges(*bounds[:, :, v]) for v in range(bounds.shape[2])
        }
        self._source: dict[Node, Edge] = {}

    def extend(self, edges: Iterable[Edge]) -> None:
        self._source |= {node: edge for edge in edges for node in edge.outputs}

    def of(self, edge: Edge) -> tuple[Array, Ranges, Ranges]:
        """The rows that have all of an edge's variables, and its two ranks in them."""
        u, v = map(self._get, edge.inputs)
        rows = np.flatnonzero(~np.isnan(u.lower + v.lower))
        return rows, u[rows], v[rows]

    def _get(self, node: Node) -> Ranges:
        if node not in self._known:
            edge = self._source[node]
            (rows, u, v), of_first = self.of(edge), node[0] == edge.first
            out, starts = np.full((2, self.starts[-1]), np.nan), np.searchsorted(rows, self.starts)
            for t in np.flatnonzero(np.diff(starts)).tolist():
                own, pair = slice(starts[t], starts[t + 1]), self.pair(edge, t)
                found = (u if of_first else v)[own]
                found = pair.conditional(u[own], v[own], of_first) if pair else found
                out[:, rows[own]] = found.lower, found.upper
            self._known[node] = Ranges(*out)
        return self._known[node]


def simulate(
    edges: Iterable[Edge],
    cdf_of: Callable[[Edge], Array | None],
    draw: Array,
    uniforms: Array,
    box: Box,
) -> tuple[Array, Array]:
    """Rows (n, m) by the inverse Rosenblatt transform, each from its `draw` of the edges' cdfs.

    Variables in `box` are drawn within their bounds, and each row's weight is the chance of that.
    The weights' mean is then the probability of the box, as in the GHK simulator. Only they are
    then wanted, so the rows are left unfinished, and none are returned.
    """
    edges, ranks, weight = list(edges), dict[Node, Array](), np.ones(len(draw))
    needed = {node for edge in edges for node in edge.inputs}
    for (variable, chain), rank in zip(sampling_order(edges, box), uniforms.T, strict=True):
        links = [(edge, cdf_of(edge), int(variable == edge.first)) for edge in chain]
        if variable in box:
            ends = list(box[variable])
            for edge, cdf, first in links:
                if cdf is not None:
                    other = ranks[edge.inputs[first]]
                    ends = [
                        checkerboard.conditional(cdf, draw, other, x, bool(first)) for x in ends
                    ]
            weight *= np.maximum(ends[1] - ends[0], 0)
            if all(v == variable or (v, ()) in ranks for v in box):
                return uniforms[:0], weight
            rank = ends[0] + rank * (ends[1] - ends[0])
        for edge, cdf, first in reversed(links):
            ranks[edge.outputs[1 - first]], other = rank, ranks[edge.inputs[first]]
            if cdf is not None:
                rank = checkerboard.conditional(cdf, draw, other, rank, bool(first), inverse=True)
                if edge.outputs[first] in needed:
                    other = checkerboard.conditional(cdf, draw, rank, other, not first)
            ranks[edge.outputs[first]] = other
        ranks[variable, ()] = rank
    return np.column_stack([ranks[v, ()] for v in range(uniforms.shape[1])]), weight


def log_density(edges: Iterable[Edge], cdfs: Mapping[Edge, Array], u: Array) -> Array:
    """(rows,) the vine's log density on the grid, from one cdf for each dependent edge."""
    ranks: dict[Node, Array] = {(variable, ()): x for variable, x in enumerate(u.T)}
    draw, total = np.zeros(len(u), np.int64), np.zeros(len(u))
    for edge in edges:
        a, b = (ranks[node] for node in edge.inputs)
        if (cdf := cdfs.get(edge)) is not None:
            total += checkerboard.log_density(cdf[0], a, b)
            a, b = (
                checkerboard.conditional(cdf, draw, b, a, True),
                checkerboard.conditional(cdf, draw, a, b, False),
            )
        ranks[edge.outputs[0]], ranks[edge.outputs[1]] = a, b
    return total
