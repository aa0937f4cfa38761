"""What a step's sample Kendall's tau says about the true one, and how precisely.

Without ties, the sample value estimates the true one directly. With heavy ties it does not: its
mean and its variance both depend on how much of each variable is tied, which may change from step
to step. Both are then worked out for Gaussian copulas, under each step's own ties. The variance is
the large-sample one, scaled so that it is exact under independence.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rotcop_cli.copulas import elliptical
from rotcop_cli.numerics import Array

_GRID = np.linspace(-0.96, 0.96, 17)  # of true taus; the middle one is independence
_FEWEST_STEPS, _STEADY = 8, 0.05  # a tied share that varies less than this moves nothing
_CLASSES = 16  # untied values are grouped into at most about so many


class Estimates(NamedTuple):
    """Each step's estimate of tau, in arrays (steps,). A step that says nothing has precision 0."""

    tau: Array
    precision: Array
    slope: Array  # how much the sample value moves with the true one


@dataclass(frozen=True)
class SampleTau:
    """The sample tau of each step, for two variables without heavy ties."""

    values: Array  # (steps,) tau-b, or NaN
    worth: Array  # (steps,) the independent rows that each step is worth

    @property
    def seen(self) -> Array:
        return np.asarray(np.isfinite(self.values) & (self.worth > 0))

    @property
    def confounders(self) -> Array:
        """(steps, any number) of centred terms that may move the estimates, but not the truth."""
        return np.zeros((len(self.values), 0))

    def near(self, truth: Array) -> Estimates:
        """Each step's estimate of its true tau, supposing that this lies near `truth` (steps,)."""
        # Kendall's variance under independence, scaled as a Gaussian copula's is with its tau.
        shrink = 1 - (6 / np.pi * np.arcsin(np.sin(np.pi / 2 * truth) / 2)) ** 2
        n = np.maximum(self.worth, 2.0)
        precision = self.seen * 9 * n * (n - 1) / (4 * n * shrink + 10)
        return Estimates(np.where(self.seen, self.values, 0.0), precision, self.seen * 1.0)


@dataclass(frozen=True)
class TiedSampleTau(SampleTau):
    """The sample tau of tied variables, as evidence on that of the continuous ones beneath them."""

    mean: Array  # (steps, grid) of the sample value, at each true tau of the grid
    variance: Array  # (steps, grid) likewise, for independent rows
    rows: Array  # (steps,)
    tied: Array  # (steps, 2) the share of each variable in its largest tie

    @classmethod
    def of(cls, values: Array, worth: Array, steps: list[Array]) -> "TiedSampleTau":
        """Work out the moments of each step's sample tau.

        `steps` holds rows (n, 2) without gaps.
        """
        moments, tied = np.ones((2, len(steps), len(_GRID))), np.zeros((len(steps), 2))
        for t in np.flatnonzero(np.isfinite(values)):
            x, y = (np.unique(column, return_counts=True)[1] for column in steps[t].T)
            mean, variance = _large_sample_moments(_gaussian_tables(x, y))
            moments[:, t] = mean, variance * _null_variance(x, y) / variance[len(_GRID) // 2]
            tied[t] = x.max() / x.sum(), y.max() / y.sum()
        rows = np.array([len(own) for own in steps])
        return cls(values, worth, moments[0], moments[1], rows, tied)

    @property
    def confounders(self) -> Array:
        """The shares of tied values, as terms for a regression to allow for.

        Where the copula is not Gaussian, the dependence outside a tie varies with those shares.
        With them, a dry season is not taken for a season in the dependence. Few steps get no such
        terms.
        """
        if self.seen.sum() < _FEWEST_STEPS:
            return super().confounders
        centred = (self.tied - self.tied[self.seen].mean(axis=0)) * self.seen[:, None]
        return centred[:, centred[self.seen].std(axis=0) > _STEADY]

    def near(self, truth: Array) -> Estimates:
        """Estimate each step's true tau by one step of Fisher scoring, starting from `truth`."""
        slopes = np.gradient(self.mean, _GRID, axis=1)
        mean, slope, variance = (
            np.array([np.interp(tau, _GRID, line) for tau, line in zip(truth, table, strict=True)])
            for table in (self.mean, slopes, self.variance)
        )
        slope = np.maximum(slope, 0.02)
        tau = np.where(self.seen, truth + (self.values - mean) / slope, 0.0)
        precision = slope**2 * self.worth / (self.rows * variance + 1 / self.rows.clip(1))
        return Estimates(tau, self.seen * precision, self.seen * slope)


def _gaussian_tables(x: Array, y: Array) -> Array:
    """(grid, i, j) contingency tables, as chances. x and y count each value's rows, in order."""

    def edges(counts: Array) -> Array:
        shares = np.r_[0, counts.cumsum()] / counts.sum()
        above = np.searchsorted(shares, (np.arange(_CLASSES) + 0.5) / _CLASSES)
        large = np.flatnonzero(counts * _CLASSES > counts.sum())
        return shares[np.unique(np.r_[0, above, large, large + 1, len(counts)])]

    u, v, tau = np.broadcast_arrays(edges(x)[:, None], edges(y), _GRID[:, None, None])
    inside, cdf = (u % 1 > 0) & (v % 1 > 0), u * v
    rho = np.sin(np.pi / 2 * tau[inside])
    cdf[inside] = elliptical.gaussian(u[inside], v[inside], rho, False, False)
    return np.diff(np.diff(cdf, axis=1), axis=2).clip(0)


def _large_sample_moments(tables: Array) -> tuple[Array, Array]:
    """Each table's tau-b, and the variance of one row's influence on it."""
    i, j = (np.sign(np.subtract.outer(*[np.arange(size)] * 2)) for size in tables.shape[1:])
    agreement = i @ tables @ j.T  # of each cell with a random row: concordant less discordant
    x, y = 1 - tables.sum(axis=2, keepdims=True), 1 - tables.sum(axis=1, keepdims=True)

    def expected(values: Array) -> Array:
        return np.sum(tables * values, axis=(1, 2), keepdims=True)

    untied = np.sqrt(expected(x) * expected(y))
    tau = expected(agreement) / untied
    influence = 2 * agreement / untied - tau * (x / expected(x) + y / expected(y))
    return tau.ravel(), expected(influence**2).ravel()


def _null_variance(x: Array, y: Array) -> float:
    """Kendall's exact variance of tau-b under independence. x and y count each value's rows."""
    n = float(x.sum())
    pairs, triples = n * (n - 1), n * (n - 1) * (n - 2)
    untied = np.prod([pairs - counts @ (counts - 1.0) for counts in (x, y)])
    mixed = np.prod([triples - counts @ ((counts - 1.0) * (counts - 2)) for counts in (x, y)])
    return float((mixed / (9 * max(triples, 1)) + untied / (2 * pairs)) / (untied / 4))
