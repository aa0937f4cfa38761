"""From a pair's rows and the draws of its mixture to the stored draws of its correction."""

import numpy as np

from rotcop_cli.assess.dependent_rows import RowOrder
from rotcop_cli.copulas.ranges import Ranges
from rotcop_cli.models.flexible.correction import laplace
from rotcop_cli.models.flexible.correction.draws import base_masses
from rotcop_cli.models.flexible.correction.likelihood import StepLikelihood
from rotcop_cli.models.flexible.correction.prior import CELLS, MOVING, standard_curves
from rotcop_cli.models.flexible.fitted_pair import FittedPair
from rotcop_cli.models.flexible.posterior import PairPosterior
from rotcop_cli.numerics import Array


def fit_correction(
    mixture: FittedPair, posterior: PairPosterior, order: RowOrder | None, ranked: bool
) -> dict[str, Array]:
    """The fields of `Coefficients`. Given the rows' order, it allows for their dependence."""
    curves, sizes, likelihoods = standard_curves(), np.diff(posterior.starts), {}
    for t in np.flatnonzero(sizes).tolist():
        own = slice(*posterior.starts[t : t + 2])
        base = base_masses(mixture.basis, mixture.at(t).mean, CELLS)
        rows = [(u[own], v[own]) for u, v in posterior.nodes]
        ranks = [_with_ends_unseen(x) if ranked else x for x in rows[0]]
        likelihoods[t] = StepLikelihood(base, curves, rows, ranks)

    # Rows that are alike in tau may still differ in finer detail, so the shape has its own worth.
    worth = 1.0
    if order and likelihoods:
        scores = np.vstack([own.row_scores(MOVING) for own in likelihoods.values()])
        worth = 1 / order.design_effect(scores.T)

    regressors = np.array([mixture.regressors(t) for t in range(len(sizes))])
    rng = np.random.default_rng([0, *mixture.stage.encode()])
    draws = laplace.fit(laplace.Problem(likelihoods, regressors, worth), rng)
    return draws | {"curves": curves, "worth": np.array(worth)}


def _with_ends_unseen(x: Ranges) -> Ranges:
    """Of n ranks, the lowest and the highest say only that a value lies within 1 / n of its end."""
    lower, upper, end, order = x.lower.copy(), x.upper.copy(), 1 / len(x.lower), x.middle.argsort()
    lower[order[0]], upper[order[0]] = 0, max(end, upper[order[0]])
    lower[order[-1]], upper[order[-1]] = min(1 - end, lower[order[-1]]), 1
    return Ranges(lower, upper)
