"""`transform: seasonal`: a level and a spread that follow the unit, the season and a slow trend.

This is the preprocessing of Eastoe and Tawn, with a skew that follows the season too. The working
likelihood is the sinh-arcsinh normal of Jones and Pewsey. It serves only to weigh the rows, since
the residuals get a distribution of their own afterwards. A dry day counts as a value somewhere
below the least amount, so its chance follows the season with the level and the spread.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.special import log_ndtr

from rotcop_cli.errors import listing
from rotcop_cli.margins import scaling
from rotcop_cli.margins.scaling import Frame, Occasions, Sample, Scaling, box_cox
from rotcop_cli.margins.terms import LEVEL, SKEW, SPREAD, Design, Terms, terms_for
from rotcop_cli.numerics import Array

POWERS = {1.0: "", 1 / 2: "square root", 1 / 3: "cube root", 0.0: "logarithm"}
_TAIL_SD = 0.4  # the prior's, of the log of the working likelihood's tail weight
_ROWS_TO_CHOOSE_BY = 4000


@dataclass(frozen=True)
class Seasonal(Terms, Scaling):
    name = "seasonal"

    power: Array
    level: Array  # (1 + DRAWS, terms) the coefficients
    log_spread: Array
    skew: Array

    @classmethod
    def fit(cls, sample: Sample) -> Self:
        terms = terms_for(sample)
        designs, power = terms.designs(sample.at), 1.0
        if not sample.extreme and 0 < 2 * sample.values.min() < sample.values.max():
            power = _best_power(sample, designs)
        y = box_cox(sample.values, power)
        regression = _Regression((y - y.mean()) / y.std(), sample.side, designs)
        best = regression.maximum()[0]
        steps = regression.split(regression.bootstrap_steps(best, sample))

        # What would move all residuals alike is left to their own distribution.
        precision = np.exp(-regression.predictors(best)[SPREAD])
        for part, weights in enumerate([precision, np.ones(len(y)), np.ones(len(y))]):
            steps[part][:, 0] -= steps[part] @ (designs[part].matrix.T @ weights) / weights.sum()
        level, log_spread, skew, _ = map(np.add, regression.split(best), steps)
        level *= y.std()
        level[:, 0] += y.mean()
        log_spread[:, 0] += np.log(y.std())
        skew[:, 0] -= regression.predictors(best)[SKEW].mean()
        skew *= skew.shape[1] > 1
        return cls(
            **vars(terms), power=np.array(power), level=level, log_spread=log_spread, skew=skew
        )

    def frame(self, at: Occasions, draws: Array) -> Frame:
        coefficients = (self.level, self.log_spread, self.skew)
        level, log_spread, skew = (
            (design.matrix @ own[draws].T).T
            for design, own in zip(self.designs(at), coefficients, strict=True)
        )
        return Frame(level, np.exp(log_spread), skew, float(self.power))

    def describe(self) -> str:
        of = f" of its {name}" if (name := POWERS.get(float(self.power))) else ""
        return f"a level and a spread{of} that follow {listing(self.words()) or 'nothing'}"


def _best_power(sample: Sample, designs: list[Design]) -> float:
    """The power under which positive values are likeliest. Any but 1 must be clearly better."""
    rows = np.sort(sample.rng.permutation(len(sample.values))[:_ROWS_TO_CHOOSE_BY])
    x, side = sample.values[rows], sample.side[rows]
    some, fits = [Design(design.matrix[rows], design.prior_sd) for design in designs], {}
    for power in POWERS:
        y = box_cox(x, power)
        slopes = (power or 1) * x[side == 0] ** (power - 1) / y.std()
        height = _Regression((y - y.mean()) / y.std(), side, some).maximum()[1]
        fits[power] = height + np.log(slopes).sum() - (power != 1) * (3 + len(x) / 500)
    return max(fits, key=fits.__getitem__)


def row_log_likelihoods(y: Array, side: Array, predictors: Array) -> tuple[Array, Array]:
    """Each row's log likelihood, and its gradient (4, rows) in the four predictors.

    Those are the level, the log spread, the skew, and the log of the tails' lightness.
    """
    level, log_spread, skew, log_lightness = predictors
    precision, lightness = np.exp(-log_spread.clip(-30, 30)), np.exp(log_lightness.clip(-5, 5))
    r = (y - level) * precision
    root, w = np.hypot(1, r), (lightness * (np.arcsinh(r) - skew)).clip(-20, 20)
    z, cosh, exact, censored = np.sinh(w), np.cosh(w), side == 0, side != 0
    logs = log_lightness - log_spread + np.log(cosh / root) - z * z / 2
    in_w = z / cosh - z * cosh
    inward = (-side * z)[censored].clip(-1e4)
    logs[censored] = log_ndtr(inward)
    mills = np.exp(-inward * inward / 2 - logs[censored]) / np.sqrt(2 * np.pi)
    in_w[censored] = -(side * cosh)[censored] * mills
    in_r = in_w * lightness / root - exact * r / root**2
    return logs, np.array(
        [-in_r * precision, -in_r * r - exact, -in_w * lightness, in_w * w + exact]
    )


class _Regression:
    """The working posterior of all coefficients, end to end, for standardised values y."""

    def __init__(self, y: Array, side: Array, designs: list[Design]) -> None:
        self.y, self.side = y, side
        self.matrices = [*(d.matrix for d in designs), sparse.csr_array(np.ones((len(y), 1)))]
        self.prior_sd = np.r_[*(design.prior_sd for design in designs), _TAIL_SD]
        self.ends = np.cumsum([matrix.shape[1] for matrix in self.matrices])

    def split(self, coefficients: Array) -> list[Array]:
        return np.split(coefficients, self.ends[:-1], axis=-1)

    def predictors(self, coefficients: Array) -> Array:
        return np.array(
            [x @ c for x, c in zip(self.matrices, self.split(coefficients), strict=True)]
        )

    def _sums(self, by_row: Array) -> Array:
        return np.concatenate([x.T @ own for x, own in zip(self.matrices, by_row, strict=True)])

    def maximum(self) -> tuple[Array, float]:
        """The posterior's mode, and its log height. The search starts from least squares."""
        squares = [(x.T @ x).toarray() for x in self.matrices]
        ridges = [np.diag(sd**-2) for sd in self.split(self.prior_sd)]
        start, first = np.zeros(len(self.prior_sd)), self.matrices[LEVEL]
        level = np.linalg.solve(squares[LEVEL] + ridges[LEVEL], first.T @ self.y)
        spread = max(np.std(self.y - first @ level), 1e-6)
        start[: len(level)], start[len(level)] = level, np.log(spread)

        # In these coordinates, the posterior of normal values has a Hessian near the identity.
        information = (
            f * x + ridge
            for f, x, ridge in zip([spread**-2, 2, 1, 1], squares, ridges, strict=True)
        )
        axes = sparse.block_diag([np.linalg.inv(linalg.cholesky(x)) for x in information], "csr")

        def loss(point: Array) -> tuple[float, Array]:
            x = start + axes @ point
            logs, slopes = row_log_likelihoods(self.y, self.side, self.predictors(x))
            pull = (x - start * (np.arange(len(x)) == len(level))) / self.prior_sd
            return pull @ pull / 2 - logs.sum(), axes.T @ (
                pull / self.prior_sd - self._sums(slopes)
            )

        options = {"gtol": 0.02, "ftol": 1e-12, "maxiter": 300, "maxcor": 30}
        found = optimize.minimize(loss, 0 * start, jac=True, method="L-BFGS-B", options=options)
        return start + axes @ found.x, -float(found.fun)

    def bootstrap_steps(self, best: Array, sample: Sample) -> Array:
        at, rows = self.predictors(best), np.arange(len(self.y))
        slopes, nudges = row_log_likelihoods(self.y, self.side, at)[1], 1e-6 * np.eye(4)[..., None]
        bends = [
            (slopes - row_log_likelihoods(self.y, self.side, at + h)[1]) / 1e-6 for h in nudges
        ]
        parts = list(enumerate(self.matrices))
        curvature = [
            [(x.T @ (z * bends[i][j, :, None])).toarray() for j, z in parts] for i, x in parts
        ]
        shape = sample.weights.shape[1], len(rows)
        scores = [sparse.csr_array((slopes[i], (sample.block, rows)), shape) @ x for i, x in parts]
        by_block = sparse.hstack(scores).toarray()
        leverage = self._leverage(sample.block, np.exp(at[SPREAD]).mean())
        return scaling.bootstrap_steps(
            sample, by_block, np.block(curvature), self.prior_sd, leverage
        )

    def _leverage(self, block: Array, spread: float) -> float:
        """The sum over blocks of the share of a block's mean that the level's terms can follow."""
        x, sizes = self.matrices[LEVEL], np.bincount(block)
        members = sparse.csr_array((sizes[block] ** -0.5, (block, np.arange(len(block)))))
        sums, ridge = (members @ x).toarray(), (spread / self.split(self.prior_sd)[LEVEL]) ** 2
        return float(np.sum(sums.T * np.linalg.solve((x.T @ x).toarray() + np.diag(ridge), sums.T)))
