"""`transform: garch`: a constant mean, and a volatility that follows the recent past.

It is Bollerslev's GARCH(1, 1), fitted by Gaussian quasi-likelihood. Several units share its
parameters, each on the scale of its own standard deviation.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import optimize
from scipy.special import expit

from rotcop_cli.data.times.timeline import on_weekdays_only, ordinals
from rotcop_cli.margins.scaling import DRAWS, Frame, Occasions, Sample, Scaling, bootstrap_steps
from rotcop_cli.numerics import Array

# Of the mean, the log of omega, and the log-odds of alpha + beta and of alpha's share in it.
_PRIOR_MEAN, _PRIOR_SD = np.array([0, -3.5, 3.5, -2]), np.array([1, 3, 3, 2])


def variances(series: Array, parameters: Array) -> Array:
    """(n + 1,) the variance of each value given those before it, and then that of the next one."""
    from scipy.signal import lfilter

    mean, omega, alpha, beta = parameters
    news = omega + np.r_[alpha + beta, alpha * (series - mean) ** 2]
    return np.asarray(lfilter([1], [1, -beta], news))


def _parameters(free: Array) -> Array:
    mean, log_omega, persistence, share = free.T
    alpha = expit(persistence) * expit(share)
    return np.transpose([mean, np.exp(log_omega), alpha, expit(persistence) - alpha])


@dataclass(frozen=True)
class Garch(Scaling):
    name = "garch"

    parameters: Array  # (1 + DRAWS, 4) the mean, omega, alpha and beta, for a variance of 1
    factor: Array  # (1 + DRAWS,) on the variances, which keeps the residuals' overall size
    units: Array  # sorted
    scale: Array  # (units,) their standard deviations
    starts: Array  # (units + 1,) of each one's part of the record
    time: Array  # (n,) the record, by unit and time
    series: Array  # (n,) divided by the scale
    dated: Array

    @classmethod
    def fit(cls, sample: Sample) -> Self:
        none, order = np.zeros(0), np.lexsort([sample.at.time, sample.at.unit])
        units, which = np.unique(sample.at.unit, return_inverse=True)
        squares = np.bincount(which, (sample.values - sample.values.mean()) ** 2)
        scale = np.sqrt((squares + sample.values.var()) / (np.bincount(which) + 1))
        dated = np.array(sample.timeline.dated)
        record = cls(none, none, units, scale, none, none, none, dated)
        record = record.knowing(sample.values, sample.at)

        def squared_residuals(parameters: Array) -> tuple[Array, Array]:
            variance = np.concatenate([variances(x, parameters)[:-1] for x in record._by_unit])
            return (record.series - parameters[0]) ** 2 / variance, variance

        def row_losses(free: Array) -> Array:
            squared, variance = squared_residuals(_parameters(free))
            return np.asarray(squared + np.log(variance)) / 2

        def loss(free: Array) -> float:
            return float(
                row_losses(free).sum() + np.sum(((free - _PRIOR_MEAN) / _PRIOR_SD) ** 2) / 2
            )

        def scores(free: Array) -> Array:
            return np.array([row_losses(free - h) - row_losses(free + h) for h in nudges]) / 2e-4

        best, nudges = optimize.minimize(loss, _PRIOR_MEAN).x, 1e-4 * np.eye(4)
        curvature = np.array([(scores(best - h) - scores(best + h)).sum(1) for h in nudges]) / 2e-4
        by_block = np.transpose([sample.by_block(x, order) for x in scores(best)])
        steps = bootstrap_steps(sample, by_block, curvature, _PRIOR_SD) * [0, 1, 1, 1]
        parameters = _parameters(best + steps)
        sizes = np.array([squared_residuals(own)[0].mean() for own in parameters])
        return replace(record, parameters=parameters, factor=sizes / sizes[0])

    def knowing(self, values: Array, at: Occasions) -> Self:
        order, (units, which) = np.lexsort([at.time, at.unit]), np.unique(at.unit, False, True)
        known = dict(zip(self.units.tolist(), self.scale, strict=True))
        scale = np.array([known.get(unit, self.scale.mean()) for unit in units.tolist()])
        starts, series = np.r_[0, np.bincount(which).cumsum()], (values / scale[which])[order]
        return replace(
            self, units=units, scale=scale, starts=starts, time=at.time[order], series=series
        )

    @property
    def _by_unit(self) -> list[Array]:
        return np.split(self.series, self.starts[1:-1])

    @cached_property
    def _paths(self) -> dict[tuple[int, bytes], Array]:
        return {}

    def frame(self, at: Occasions, draws: Array) -> Frame:
        level, variance = np.zeros((2, len(draws), len(at)))
        unit = np.searchsorted(self.units, at.unit).clip(max=len(self.units) - 1)
        for u in np.unique(unit).tolist():
            own, scale = unit == u, self.scale[u]
            level[:, own] = self.parameters[draws, :1] * scale
            variance[:, own] = self._variances_at(u, at.time[own], draws) * scale**2
        return Frame(level, np.sqrt(variance * self.factor[draws, None]), 0 * level)

    def _variances_at(self, u: int, times: Array, draws: Array) -> Array:
        """(draws, times) from the unit's earlier values, and after its last from simulated ones."""
        record = slice(*self.starts[u : u + 2])
        series, seen = self.series[record], self.time[record]
        if (key := (u, draws.tobytes())) not in self._paths:
            self._paths[key] = np.array(
                [variances(series, x) for x in self.parameters[draws]], "f4"
            )
        path, ahead = self._paths[key], self._readings_ahead(seen, times)
        if ahead.max() <= 1:
            return path[:, np.searchsorted(seen, times)]

        # Every variable takes its shocks from the same past days, so volatilities move together.
        shares = np.random.default_rng(0).random((ahead.max() - 1, 1 + DRAWS))[:, draws]
        past = np.searchsorted(seen, seen[0] + shares * np.ptp(seen))
        mean, omega, alpha, beta = self.parameters[draws].T
        shocks = (series[past] - mean) ** 2 / path[np.arange(len(draws)), past]
        future = [path[:, -1]]
        for shock in np.where(draws > 0, shocks, 1):
            future.append(omega + (alpha * shock + beta) * future[-1])
        later = np.transpose(future)[:, (ahead - 1).clip(0)]
        return np.where(ahead > 1, later, path[:, np.searchsorted(seen, times)])

    def _readings_ahead(self, seen: Array, times: Array) -> Array:
        """How many readings after the last of a record each time lies."""
        if times.max() > seen[-1] and self.dated and on_weekdays_only(seen):
            seen, times = ordinals(seen, "weekday"), ordinals(times, "weekday")
        apart = max(np.median(np.diff(seen[-100:])), 1) if len(seen) > 1 else 1
        return np.asarray(np.rint((times - seen[-1]) / apart), int)

    def describe(self) -> str:
        scale = self.scale[0] if len(self.scale) == 1 else 1
        mean, omega, alpha, beta = self.parameters[0] * [scale, scale**2, 1, 1]
        return (
            f"a GARCH(1, 1) volatility with mean {mean:.3g}, omega {omega:.4g}, alpha {alpha:.4f} "
            f"and beta {beta:.4f}{', in standard deviations of each unit' * (len(self.scale) > 1)}"
        )
