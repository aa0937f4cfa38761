"""Symmetric matrices that are block diagonal, but for a dense border, and their Cholesky factors.

The information on a correction's coefficients has this form. The coefficients that all steps share
come first, and make the border. Each span's own follow, and no row bears on two spans.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from rotcop_cli.numerics import Array


class Bordered(NamedTuple):
    corner: Array  # (K, K) among the shared coefficients
    border: Array  # (spans x B, K) between the spans' coefficients and those
    blocks: Array  # (spans, B, B) within each span

    def times(self, x: Array) -> Array:
        """The product of this matrix and a vector."""
        shared, own = np.split(x, [len(self.corner)])
        within = self.blocks @ own.reshape(len(self.blocks), -1, 1)
        return np.r_[
            self.corner @ shared + own @ self.border, self.border @ shared + within.ravel()
        ]

    def scaled(self, by: Array) -> "Bordered":
        """This matrix with each row, and each column, multiplied by its element of `by`."""
        shared, own = np.split(by, [len(self.corner)])
        by_span = own.reshape(len(self.blocks), -1, 1)
        return Bordered(
            self.corner * np.outer(shared, shared),
            self.border * np.outer(own, shared),
            self.blocks * by_span * by_span.swapaxes(1, 2),
        )


class Cholesky:
    """The factor L of a posterior's precision, L L' = information + the prior's precision.

    In the prior, the shared coefficients are standard normal. Each of the others has the
    tridiagonal precision `over_time` (spans, spans). So the spans' part is a band, which is
    eliminated first.
    """

    def __init__(self, information: Bordered, over_time: Array) -> None:
        spans, size, _ = information.blocks.shape
        band, (row, column) = np.zeros((size + 1, spans, size)), np.tril_indices(size)
        band[row - column, :, column] = information.blocks[:, row, column].T
        band[0] += over_time.diagonal()[:, None]
        band[size, :-1] = over_time.diagonal(-1)[:, None]
        self._band = linalg.cholesky_banded(band.reshape(size + 1, -1), lower=True)
        self._border = self._solve_band(information.border, "N")
        rest = np.eye(len(information.corner)) + information.corner - self._border.T @ self._border
        self._corner = linalg.cholesky(rest, lower=True)

    def _solve_band(self, b: Array, transpose: str) -> Array:
        return np.asarray(linalg.lapack.dtbtrs(self._band, b, "L", transpose)[0])

    @property
    def log_determinant(self) -> float:
        """The log of L's determinant, which is half that of the precision."""
        return float(np.log(self._band[0]).sum() + np.log(self._corner.diagonal()).sum())

    def solve(self, b: Array) -> Array:
        """The solution y of L y = b, for each column of b."""
        own = self._solve_band(b[len(self._corner) :], "N")
        shared = b[: len(self._corner)] - self._border.T @ own
        return np.vstack([linalg.solve_triangular(self._corner, shared, lower=True), own])

    def solve_transposed(self, y: Array) -> Array:
        """The solution x of L' x = y. Standard normal columns give draws with this precision."""
        shared = linalg.solve_triangular(self._corner, y[: len(self._corner)], "T", lower=True)
        own = self._solve_band(y[len(self._corner) :] - self._border @ shared, "T")
        return np.vstack([shared, own])
