"""One step's likelihood in the coefficients of its tilt, with its gradient and its information."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from rotcop_cli.copulas.ranges import Ranges
from rotcop_cli.models.flexible.checkerboard import nodes
from rotcop_cli.models.flexible.correction.tilt import density_weights, overlaps
from rotcop_cli.numerics import Array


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
        weights = sum(density_weights(u, v, len(base)).astype(float) for u, v in rows)
        self.weights = sparse.csr_array(weights / len(rows))
        self._by_cell = self.weights.T
        self.seen = list(map(_averaged_within_ties, curves, ranks))

    def log_likelihood(self, masses: Array) -> float:
        return float(np.log(self.weights @ masses.ravel()).sum())

    def score(self, masses: Array) -> Array:
        """The gradient in the features' coefficients."""
        shares = self._by_cell @ (1 / (self.weights @ masses.ravel()))
        counts = masses * shares.reshape(masses.shape)  # of rows, expected in each cell
        by_row, by_column = _regress(
            masses, counts.sum(axis=1)[:, None], counts.sum(axis=0)[:, None]
        )
        excess = counts - masses * (by_row + by_column.T)
        return np.asarray(np.sum(self.curves[0] * (excess @ self.curves[1]), axis=0))

    def information(self, masses: Array) -> Array:
        """Fisher's information on the features' coefficients."""
        scaled = _effective(masses, *self.seen)
        scaled *= np.sqrt(self.size * masses, dtype=np.float32).reshape(-1, 1)
        return np.asarray(scaled.T @ scaled)

    def row_scores(self, features: Array) -> Array:
        """(rows, features) each row's part in the gradient of some coefficients, at no tilt."""
        masses = self.base.reshape(-1, 1)
        effective = _effective(self.base, *self.curves[:, :, features])
        return np.asarray(self.weights @ (masses * effective) / (self.weights @ masses))


def _effective(masses: Array, first: Array, second: Array) -> Array:
    """(cells * cells, features) each feature, less the effects of its cell's row and column.

    The margins stay uniform, so a tilt acts only through what is left.
    """
    effects = _regress(masses, first * (masses @ second), (masses.T @ first) * second)
    first, second, by_row, by_column = np.array([first, second, *effects], np.float32)
    found = first[:, None] * second
    found -= by_row[:, None]
    found -= by_column
    return found.reshape(masses.size, -1)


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
