"""A regular vine: which pairs it holds, given which other variables."""

import itertools
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

Node = tuple[int, tuple[int, ...]]  # a variable, given others


class Edge(NamedTuple):
    """The copula of two variables given others. Each pair of variables has exactly one edge."""

    first: int
    second: int
    given: tuple[int, ...] = ()

    def stage(self, m: int) -> str:
        """The name under which this edge's fit is stored, with columns counted from 1."""
        return f"{self.first + 1}_{self.second + 1}" if m > 2 else ""

    def title(self, columns: Sequence[str]) -> str:
        given = f" given {', '.join(columns[v] for v in self.given)}" if self.given else ""
        return f"{columns[self.first]}:{columns[self.second]}{given}"

    @property
    def inputs(self) -> tuple[Node, Node]:
        return (self.first, self.given), (self.second, self.given)

    @property
    def outputs(self) -> tuple[Node, Node]:
        """The two nodes that this edge passes up: each variable given the other one too."""
        first, second, given = self
        return (first, tuple(sorted((*given, second)))), (second, tuple(sorted((*given, first))))


def candidates(nodes: Iterable[Node]) -> list[Edge]:
    """The edges that the next tree may hold, from the outputs of the last."""
    both = itertools.combinations(sorted(nodes), 2)
    return [Edge(a, b, given) for (a, given), (b, other) in both if given == other]


def spanning_tree(strongest_first: Sequence[Edge]) -> list[Edge]:
    """Choose the strongest tree by Kruskal's method.

    Its nodes are the last tree's edges, each known by all its variables.
    """
    parts: list[set[frozenset[int]]] = []
    tree = []
    for edge in strongest_first:
        ends = {frozenset((variable, *given)) for variable, given in edge.inputs}
        if not any(ends <= part for part in parts):
            joined = ends.union(*(part for part in parts if part & ends))
            parts = [joined, *(part for part in parts if not part & ends)]
            tree.append(edge)
    return tree


def sampling_order(edges: Iterable[Edge], early: Collection[int]) -> list[tuple[int, list[Edge]]]:
    """The order in which to simulate the variables, each with its edges to earlier ones.

    The edges run from the first tree up, and the variables in `early` come as soon as the vine
    allows.
    """
    left, order = sorted(edges, key=lambda edge: len(edge.given)), []
    while left:
        top = left[-1]
        last, other = sorted((top.second, top.first), key=lambda variable: variable in early)
        order.append((last, [edge for edge in left if last in edge[:2]]))
        left = [edge for edge in left if last not in edge[:2]]
    return [(other, []), *reversed(order)]
