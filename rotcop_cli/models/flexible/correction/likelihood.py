"""One step's likelihood in the coefficients of its tilt, with its gradient and its information."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from rotcop_cli.copulas.ranges import Ranges
from rotcop_cli.models.flexible.checkerboard import nodes
from rotcop_cli.models.flexible.correction.tilt import density_weights, overlaps, tilted
from rotcop_cli.numerics import Array

_ROWS_AT_ONCE = 1024


class StepLikelihood:
    """A row's likelihood is its mean density over its ranges and its nodes, as for the mixture.

    `base` (cells, cells) holds the mixture's masses, and `rows` the step's `PairPosterior.nodes`.
    `ranks` are the rows themselves, with each widened to a range inside which nothing can be seen.
    """

    def __init__(
        self,
        base: Array,
        curves: Array,
        rows: Sequence[tuple[Ranges, Ranges]],
        ranks: Sequence[Ranges],
    ) -> None:
        self.base, self.curves, self.size = base, curves, len(rows[0][0].lower)
        parts = [slice(i, i + _ROWS_AT_ONCE) for i in range(0, self.size, _ROWS_AT_ONCE)]
        sums = (sum(density_weights(u[p], v[p], len(base)) for u, v in rows) for p in parts)
        self.weights = sparse.vstack([sparse.csr_array(x) for x in sums], "csr") / len(rows)
        self.seen = list(map(_averaged_within_ties, curves, ranks))

    def masses(self, coefficients: Array) -> Array:
        return tilted(self.base, self.curves, coefficients[None])[0]

    def log_likelihood(self, masses: Array) -> float:
        return float(np.log(self.weights @ masses.ravel()).sum())

    def score_and_information(self, masses: Array) -> tuple[Array, Array]:
        """The gradient in the features' coefficients, and Fisher's information on them."""
        shares = self.weights.T @ (1 / (self.weights @ masses.ravel()))
        counts = masses * shares.reshape(masses.shape)  # of rows, expected in each cell
        by_row, by_column = _regress(
            masses, counts.sum(axis=1)[:, None], counts.sum(axis=0)[:, None]
        )
        excess = counts - masses * (by_row + by_column.T)
        score = np.sum(self.curves[0] * (excess @ self.curves[1]), axis=0)
        scaled = np.sqrt(masses).reshape(-1, 1) * _effective(masses, *self.seen)
        return score, self.size * (scaled.T @ scaled)

    def row_scores(self, features: Array) -> Array:
        """(rows, features) each row's part in the gradient of some coefficients, at no tilt."""
        masses = self.base.reshape(-1, 1)
        effective = _effective(self.base, *self.curves[:, :, features])
        return np.asarray(self.weights @ (masses * effective) / (self.weights @ masses))


def _effective(masses: Array, first: Array, second: Array) -> Array:
    """(cells * cells, features) each feature, less the effects of its cell's row and column.

    The margins stay uniform, so a tilt acts only through what is left.
    """
    by_row, by_column = _regress(masses, first * (masses @ second), (masses.T @ first) * second)
    return (first[:, None] * second - by_row[:, None] - by_column).reshape(masses.size, -1)


def _regress(masses: Array, row_sums: Array, column_sums: Array) -> tuple[Array, Array]:
    """The row and column effects (cells, functions) that best explain functions of the cell.

    Each function is given by its mass-weighted sums over the rows and over the columns.
    """
    widths = np.diff(nodes(len(masses)))[:, None]
    given_row = masses / widths
    # The columns' normal equations, once the rows are eliminated. The outer product fixes a level.
    normal = np.diagflat(widths + 1e-12) - masses.T @ given_row + widths * widths.T
    by_column = np.linalg.solve(normal, column_sums - given_row.T @ row_sums)
    return row_sums / widths - given_row @ by_column, by_column


def _averaged_within_ties(curves: Array, x: Ranges) -> Array:
    """The curves as far as the rows can show them, since nothing is seen inside a tie."""
    shares = overlaps(x[x.width > 0], len(curves))
    tied = (shares.sum(axis=0) / (len(x.lower) * np.diff(nodes(len(curves))))).clip(0, 1)[:, None]
    means = shares.T @ (shares @ curves) / (shares.sum(axis=0)[:, None] + 1e-300)
    return tied * means + (1 - tied) * curves
