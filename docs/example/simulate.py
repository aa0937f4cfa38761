"""Write the three files of docs/studies.md, beside this one."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal, stats

HERE = Path(__file__).parent
rng = np.random.default_rng(1)


def scores(rows: int, rho: float, memory: float) -> np.ndarray:
    """(2, rows) normal series with this correlation, each autoregressive."""
    shocks = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], rows).T
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks)


def students(normals: np.ndarray, freedom: float) -> np.ndarray:
    """Both series under one random scale a day, so that their extremes coincide."""
    return normals / np.sqrt(rng.chisquare(freedom, normals.shape[1]) / freedom)


def rain(u: np.ndarray, dry: np.ndarray | float, scale: float) -> np.ndarray:
    return stats.gamma(0.8, scale=scale).ppf(((u - dry) / (1 - dry)).clip(0)).round(1)


days = pd.date_range("1996-01-01", "2020-12-31")
years = np.arange(len(days)) / 365.25
u, winter = stats.t(6).cdf(students(scores(len(days), 0.45, 0.4), 6)), np.cos(2 * np.pi * years)
sea = 1.2 + 0.15 * winter + 0.004 * years + (0.12 + 0.03 * winter) * stats.gumbel_r.ppf(u[1])
coast = {"date": days, "rain": rain(u[0], 0.55 - 0.1 * winter, 8), "sea": sea.round(2)}
pd.DataFrame(coast).to_csv(HERE / "coast.csv", index=False)

days = pd.date_range("1961-01-01", "2020-12-31")
years, z = np.arange(len(days)) / 365.25, scores(len(days), -0.4, 0.6)
heat = 13 - 10 * np.cos(2 * np.pi * (years - 0.05)) + 0.04 * years + 4 * z[0]
summers = pd.DataFrame(
    {"date": days, "tmax": heat.round(1), "rain": rain(stats.norm.cdf(z[1]), 0.6, 6)}
)
summers[days.month.isin([6, 7, 8])].to_csv(HERE / "summers.csv", index=False)

days, variance, returns = pd.bdate_range("2015-01-01", "2020-12-31"), np.ones(2), []
for shock in students(scores(len(days), 0.55, 0), 6).T / np.sqrt(1.5):
    returns.append(np.sqrt(variance) * shock)
    variance = 0.03 + 0.1 * returns[-1] ** 2 + 0.87 * variance
shares = pd.DataFrame(np.array(returns) / 100, columns=["bank", "oil"]).round(5)
shares.assign(date=days)[["date", "bank", "oil"]].to_csv(HERE / "shares.csv", index=False)
