"""Choose a vine tree by tree, and fit each tree's pairs on the ranks that those below leave."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.special import ndtri

from rotcop_cli.copulas.standard_basis import STANDARD
from rotcop_cli.models.fit import Fit
from rotcop_cli.models.flexible import rank_noise, selection, structure
from rotcop_cli.models.flexible.correcting import fit_correction
from rotcop_cli.models.flexible.fitted_pair import FittedPair
from rotcop_cli.models.flexible.pair import Pair
from rotcop_cli.models.flexible.posterior import PairPosterior
from rotcop_cli.models.flexible.prior import FlexiblePrior
from rotcop_cli.models.flexible.sampler import PairSampler, Problem
from rotcop_cli.models.flexible.structure import Edge
from rotcop_cli.models.flexible.vine import ConditionalRanks
from rotcop_cli.models.interface import Observations, Stage


def stages(
    prior: FlexiblePrior, rows: Observations, fit: Fit, allow_for_rows: bool
) -> Iterator[list[Stage]]:
    m, order = rows.u.shape[1], rows.order if allow_for_rows else None
    ranked = rows.ranked_among is not None

    def pair(edge: Edge, t: int) -> Pair | None:
        fitted = FittedPair(STANDARD, prior.period, fit, edge.stage(m))
        return fitted.at(t) if edge.stage(m) in fit.stages else None

    def posterior(edge: Edge) -> PairPosterior:
        kept, u, v = ranks.of(edge)
        nodes = [(u, v)]
        if rows.ranked_among is not None and not edge.given:
            among = rows.ranked_among[kept][:, edge[:2]].T
            nodes = rank_noise.nodes(u, v, among, rows.step[kept])
        starts = np.searchsorted(kept, rows.starts)
        series = prior.series(rows.steps, rows.covariates, found[edge].worth * len(kept))
        return PairPosterior(prior, series, nodes, starts, found[edge].worth)

    def problem(edge: Edge) -> Problem:
        return Problem(posterior(edge))

    def evidence(edge: Edge) -> selection.Evidence:
        kept, u, v = ranks.of(edge)
        both, step, worth = (u.middle, v.middle), rows.step[kept], 1.0
        if order:
            worth = 1 / order[kept].pair_effect(*both)
        if rows.fitted_margins and allow_for_rows and len(kept):
            # Margins that are estimated leave a Gaussian copula this much less information.
            x, y = ndtri(both)
            worth /= 1 + (x @ y) ** 2 / (x @ x * (y @ y) + 1e-300)
        groups = [(step, prior.period)]
        if rows.order and rows.order.phase is not None:  # a single step may show nothing
            groups += [(rows.order.stretch[kept], 1), (rows.order.phase[kept], 1)]
        each = (selection.evidence(*both, group, period, worth) for group, period in groups)
        return max(each, key=lambda own: (own.dependent, own.strength, -own.error))

    ranks = ConditionalRanks(rows.bounds, rows.starts, pair)
    found: dict[Edge, selection.Evidence] = {}
    nodes: list[structure.Node] = [(variable, ()) for variable in range(m)]
    fit.decisions["edges"] = []
    for depth in range(m - 1):
        candidates = structure.candidates(nodes)
        found |= {edge: evidence(edge) for edge in candidates}
        tree = structure.spanning_tree(sorted(candidates, key=lambda edge: -found[edge].strength))
        fitted = [e for e in tree if found[e].dependent or (depth == 0 and e == tree[0])]
        fit.decisions["edges"] += [
            edge._asdict()
            | {"fitted": edge in fitted, "error": found[edge].error, "worth": found[edge].worth}
            for edge in tree
        ]
        yield [Stage(e.stage(m), PairSampler, partial(problem, e), str(e.given)) for e in fitted]
        for edge in fitted:
            mixture = FittedPair(STANDARD, prior.period, fit, edge.stage(m))
            own = order[ranks.of(edge)[0]] if order else None
            fit.derived[edge.stage(m)] = fit_correction(mixture, posterior(edge), own, ranked)
        ranks.extend(tree)
        nodes = [node for edge in tree for node in edge.outputs]
