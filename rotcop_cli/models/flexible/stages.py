"""Choose a vine tree by tree, and fit each tree's pairs on the ranks that those below leave."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from rotcop_cli.copulas.ranges import Ranges
from rotcop_cli.models.fit import Fit
from rotcop_cli.models.flexible import selection, structure, table
from rotcop_cli.models.flexible.pair import Pair
from rotcop_cli.models.flexible.prior import FlexiblePrior, at_step
from rotcop_cli.models.flexible.sampler import PairSampler, Problem
from rotcop_cli.models.flexible.structure import Edge
from rotcop_cli.models.flexible.vine import ConditionalRanks
from rotcop_cli.models.interface import Observations, Stage
from rotcop_cli.numerics import Array


def stages(prior: FlexiblePrior, rows: Observations, fit: Fit) -> Iterator[list[Stage]]:
    m, series = rows.u.shape[1], prior.series(rows.steps)

    def pair(edge: Edge, t: int) -> Pair | None:
        return Pair(*at_step(fit, edge.stage(m), t)) if edge.stage(m) in fit.stages else None

    def problem(kept: Array, u: Ranges, v: Ranges) -> Problem:
        return Problem(prior, series, table.tabulate(u, v, np.searchsorted(kept, rows.starts)))

    def evidence(edge: Edge) -> selection.Evidence:
        kept, u, v = ranks.of(edge)
        return selection.evidence(u.middle, v.middle, rows.step[kept], prior.period, 1.0)

    ranks = ConditionalRanks(np.stack([rows.u, rows.u]), rows.starts, pair)
    nodes: list[structure.Node] = [(variable, ()) for variable in range(m)]
    fit.decisions["edges"] = []
    for depth in range(m - 1):
        found = {edge: evidence(edge) for edge in structure.candidates(nodes)}
        tree = structure.spanning_tree(sorted(found, key=lambda edge: -found[edge].strength))
        fitted = [e for e in tree if found[e].dependent or (depth == 0 and e == tree[0])]
        fit.decisions["edges"] += [
            edge._asdict() | {"fitted": edge in fitted, "error": found[edge].error} for edge in tree
        ]
        yield [Stage(e.stage(m), PairSampler, partial(problem, *ranks.of(e))) for e in fitted]
        ranks.extend(tree)
        nodes = [node for edge in tree for node in edge.outputs]
