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
    """

    def __init__(self, base: Array, curves: Array, rows: Sequence[tuple[Ranges, Ranges]]) -> None:
        self.base, self.curves, self.size = base, curves, len(rows[0][0].lower)
        parts = [slice(i, i + _ROWS_AT_ONCE) for i in range(0, self.size, _ROWS_AT_ONCE)]
        sums = (sum(density_weights(u[p], v[p], len(base)) for u, v in rows) for p in parts)
        self.weights = sparse.vstack([sparse.csr_array(x) for x in sums], "csr") / len(rows)
        self.seen = [_averaged_within_ties(curves, x) for x in rows[0]]

    def masses(self, coefficients: Array) -> Array:
        return tilted(self.base, self.curves, coefficients[None])[0]

    def log_likelihood(self, masses: Array) -> float:
        return float(np.log(self.weights @ masses.ravel()).sum())

    def score_and_information(self, masses: Array) -> tuple[Array, Array]:
        """The gradient (A * A,) in the coefficients, and Fisher's information (A * A, A * A)."""
        shares = self.weights.T @ (1 / (self.weights @ masses.ravel()))
        counts = masses * shares.reshape(masses.shape)  # of rows, expected in each cell
        by_row, by_column = _regress(
            masses, counts.sum(axis=1)[:, None], counts.sum(axis=0)[:, None]
        )
        score = self.curves.T @ (counts - masses * (by_row + by_column.T)) @ self.curves

        (first, second), count = self.seen, self.curves.shape[1]
        squares = _products(first, first).T @ masses @ _products(second, second)
        squares = squares.reshape([count] * 4).swapaxes(1, 2).reshape(count**2, -1)
        sums = _products(first, masses @ second), _products(masses.T @ first, second)
        explained = np.vstack(sums).T @ np.vstack(_regress(masses, *sums))
        return score.ravel(), self.size * (squares - explained)

    def row_scores(self, products: Array) -> Array:
        """(rows, products) each row's part in the gradient of some coefficients, at no tilt."""
        first, second = (self.curves[:, k] for k in np.divmod(products, self.curves.shape[1]))
        sums = first * (self.base @ second), (self.base.T @ first) * second
        by_row, by_column = _regress(self.base, *sums)
        left = (first[:, None] * second - by_row[:, None] - by_column) * self.base[:, :, None]
        densities = self.weights @ self.base.reshape(-1, 1)
        return np.asarray(self.weights @ left.reshape(-1, len(products)) / densities)


def _regress(masses: Array, row_sums: Array, column_sums: Array) -> tuple[Array, Array]:
    """The row and column effects (cells, functions) that best explain functions of the cell.

    Each function is given by its mass-weighted sums over the rows and over the columns. The margins
    stay uniform, so a tilt acts only through what such effects leave unexplained.
    """
    widths = np.diff(nodes(len(masses)))[:, None]
    given_row = masses / widths
    # The columns' normal equations, once the rows are eliminated. The outer product fixes a level.
    normal = np.diagflat(widths + 1e-12) - masses.T @ given_row + widths * widths.T
    by_column = np.linalg.solve(normal, column_sums - given_row.T @ row_sums)
    return row_sums / widths - given_row @ by_column, by_column


def _products(first: Array, second: Array) -> Array:
    """(cells, A * A) the product of every column of one with every column of the other."""
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)


def _averaged_within_ties(curves: Array, x: Ranges) -> Array:
    """The curves as far as the rows can show them, since nothing is seen inside a tie."""
    shares = overlaps(x[x.width > 0], len(curves))
    tied = (shares.sum(axis=0) / (len(x.lower) * np.diff(nodes(len(curves))))).clip(0, 1)[:, None]
    means = shares.T @ (shares @ curves) / (shares.sum(axis=0)[:, None] + 1e-300)
    return tied * means + (1 - tied) * curves
