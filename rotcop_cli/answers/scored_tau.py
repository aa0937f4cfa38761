"""Each step's evidence on Kendall's tau, where the rows are uniform only over many steps.

A step may then hold a single row, or be warm throughout, and its own sample tau would miss how its
rows lie among the others. So each row gives its score for tau under a Gaussian copula, with a tie
as a range. The scores' variance is measured, and not taken from that copula.
"""

from dataclasses import dataclass

import numpy as np

from rotcop_cli.answers.sample_tau import Estimates, SampleTau
from rotcop_cli.copulas import elliptical
from rotcop_cli.copulas.ranges import MeanDensity, Ranges
from rotcop_cli.numerics import Array

_NUDGE = 0.01  # in tau, for derivatives


@dataclass(frozen=True)
class ScoredTau(SampleTau):
    density: MeanDensity  # of the rows that have both variables
    step: Array

    @classmethod
    def of(cls, spans: Array, step: Array, worth: Array) -> "ScoredTau":
        """From the rows' ranges (2, rows, 2), and the independent rows that each step is worth."""
        known = ~np.isnan(spans[0]).any(axis=1)
        density = MeanDensity(*(Ranges(*spans[:, known, v]) for v in range(2)))
        return cls(np.where(worth > 0, 0.0, np.nan), worth, density, step[known])

    def near(self, truth: Array) -> Estimates:
        """One step of Fisher scoring from `truth`."""
        taus = truth[self.step] + _NUDGE * np.array([-1, 0, 1])[:, None]
        logs = np.log(self.density(elliptical.gaussian, np.sin(np.pi / 2 * taus)).clip(1e-12))
        score = (logs[2] - logs[0]) / (2 * _NUDGE)
        # A Gaussian copula's information grows with tau like this. The rows give its size.
        rho = np.sin(np.pi / 2 * truth)
        shape, rows = (1 + rho**2) / (1 - rho**2), np.bincount(self.step, minlength=len(truth))
        variance = np.mean(score**2 / shape[self.step])
        bend = np.mean((2 * logs[1] - logs[0] - logs[2]) / _NUDGE**2 / shape[self.step])
        slope = max(bend, variance / 2)
        tau = truth + np.bincount(self.step, score, len(truth)) / (rows.clip(1) * slope * shape)
        precision = self.worth * shape * slope**2 / variance
        return Estimates(tau * self.seen, precision, np.sqrt(rows / rows.max()))
