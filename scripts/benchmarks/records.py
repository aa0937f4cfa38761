"""Simulated daily records whose margins and copula are known, and foreign to rotcop's."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyvinecopulib as pv
from scipy import optimize, signal, special, stats

COPULAS = {
    "Gaussian": (pv.families.gaussian, [0.5]),
    "Gumbel": (pv.families.gumbel, [1.5]),
    "Student": (pv.families.student, [0.4, 5]),
    "Frank": (pv.families.frank, [4]),
    "BB7": (pv.families.bb7, [1.5, 0.5]),
    "Tawn": (pv.families.tawn, [0.4, 0.9, 2.5]),
}


def copula(name: str) -> pv.Bicop:
    family, parameters = COPULAS[name]
    return pv.Bicop(family=family, parameters=np.array(parameters, float)[:, None])


def serial_uniforms(rng: np.random.Generator, rows: int, memory: float, lasts: float) -> np.ndarray:
    """(rows, 2) two independent series, each uniform, whose normal scores are autoregressive.

    The weather also stays as it is for `lasts` days on average, so even the worst storms last.
    """
    shocks = rng.standard_normal((rows + 200, 2)) * np.sqrt(1 - memory**2)
    scores = signal.lfilter([1], [1, -memory], shocks, axis=0)[200:]
    return special.ndtr(
        scores[np.maximum.accumulate(np.arange(rows) * (rng.random(rows) < 1 / lasts))]
    )


@dataclass(frozen=True)
class Record:
    """Rain, which is a gamma with a seasonal shape, and a sea level, which is a skew normal."""

    name: str = "Gumbel"  # of the copula
    years: int = 30
    memory: float = 0.0
    lasts: float = 1.0
    trend: float = 1.0  # the factor on both trends

    @property
    def days(self) -> pd.DatetimeIndex:
        return pd.date_range("1991-01-01", f"{1990 + self.years}-12-31")

    def margins(self, days: pd.DatetimeIndex) -> list[stats.rv_continuous]:
        years = (days - self.days[0]).days.to_numpy() / 365.25
        angle, drift = 2 * np.pi * years, self.trend * (years / self.years - 0.5)
        rain = stats.gamma(
            1.1 + 0.3 * np.cos(angle), 0, 6 * np.exp(0.4 * np.sin(angle) + 0.2 * drift)
        )
        level = 1 + 0.2 * np.cos(angle - 1) + 0.05 * np.cos(2 * angle) + 0.15 * drift
        return [rain, stats.skewnorm(4, level, 0.3 + 0.06 * np.cos(angle))]

    def frame(self, seed: int, later: pv.Bicop | None = None) -> pd.DataFrame:
        """The record, whose second half may have a `later` copula."""
        uniforms = serial_uniforms(
            np.random.default_rng(seed), len(self.days), self.memory, self.lasts
        )
        u = np.column_stack([uniforms[:, 0], copula(self.name).hinv1(uniforms)])
        if later:
            half = len(u) // 2
            u[half:, 1] = later.hinv1(uniforms[half:])
        rain, sea = self.margins(self.days)
        grid = np.linspace(-2, 7, 4000)  # SciPy's own quantiles of a skew normal are slow
        standard = np.interp(u[:, 1], stats.skewnorm.cdf(grid, 4), grid)
        values = {"rain": rain.ppf(u[:, 0]), "sea": sea.args[1] + sea.args[2] * standard}
        return pd.DataFrame({"date": self.days} | values)

    def chance(self, rain: float, sea: float, days: pd.DatetimeIndex) -> float:
        """The mean chance a day that both thresholds are passed."""
        u = np.transpose(
            [own.cdf(x) for own, x in zip(self.margins(days), (rain, sea), strict=True)]
        )
        u = u.clip(1e-10, 1 - 1e-10)
        return float(np.mean(1 - u.sum(axis=1) + copula(self.name).cdf(u)))

    def thresholds(self, chance: float, days: pd.DatetimeIndex) -> tuple[float, float]:
        """Thresholds, about equally rare, that are both passed with this chance a day."""
        frame = Record(self.name, self.years).frame(0)
        scale = [np.quantile(frame[name], [0.9, 0.999]) for name in ("rain", "sea")]

        def at(x: float) -> tuple[float, float]:
            return tuple(round(low + x * (high - low), 4) for low, high in scale)

        return at(optimize.brentq(lambda x: self.chance(*at(x), days) - chance, 0, 3, xtol=1e-4))

    def return_period(self, rain: float, sea: float, repeats: int = 1500) -> float:
        """The years between episodes that are over three days apart, in so many whole records."""
        limits = [own.cdf(x) for own, x in zip(self.margins(self.days), (rain, sea), strict=True)]
        rng, pair, count = np.random.default_rng(0), copula(self.name), 0
        for _ in range(repeats):
            w = serial_uniforms(rng, len(self.days), self.memory, self.lasts)
            if len(wet := np.flatnonzero(w[:, 0] > limits[0])):
                met = wet[w[wet, 1] > pair.hfunc1(np.column_stack([w[wet, 0], limits[1][wet]]))]
                count += np.sum(np.diff(met, prepend=-9) > 3)
        return repeats * self.years / count
