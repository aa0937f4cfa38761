"""The posterior of one pair copula. `log_density` is its definition, as in docs/flexible.md."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rotcop_cli.copulas.basis_densities import densities
from rotcop_cli.copulas.ranges import Ranges
from rotcop_cli.copulas.standard_basis import STANDARD
from rotcop_cli.latent import series
from rotcop_cli.latent.series import SeriesPrior
from rotcop_cli.models.flexible.prior import FlexiblePrior, weights_and_strengths
from rotcop_cli.numerics import Array


@dataclass(frozen=True)
class PairPosterior:
    prior: FlexiblePrior
    series_prior: SeriesPrior
    # Each row's two ranks, as points or as the ranges of their ties. In small steps, a row is
    # stood for by several such nodes, which span the error in its ranks.
    nodes: Sequence[tuple[Ranges, Ranges]]
    starts: Array  # (T + 1,) step t holds rows starts[t] up to starts[t + 1]
    worth: float = 1.0  # of one row, in independent rows

    def log_density(self, position: Array) -> float:
        """The log posterior density, up to a constant, of the prior's standard normals."""
        values, _ = series.evaluate(self.series_prior, position)
        pi, strength = weights_and_strengths(STANDARD, values)
        share = self.prior.shares(STANDARD, series.split(self.series_prior, position).constants)
        weights = STANDARD.weights(pi[:, STANDARD.part] * share, strength)  # (T, basis copulas)

        of_basis = np.mean([densities(STANDARD, u, v) for u, v in self.nodes], axis=0)
        of_rows = np.sum(weights.repeat(np.diff(self.starts), axis=0) * of_basis.T, axis=1)
        return series.log_prior(self.series_prior, position) + self.worth * np.log(of_rows).sum()
