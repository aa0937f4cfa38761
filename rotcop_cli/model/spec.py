"""A model's settings, resolved against the data, as samplers and forecasts take them."""

from dataclasses import dataclass
from typing import NamedTuple

from rotcop_cli.numerics import Array


class MixturePrior(NamedTuple):
    """The paper's prior, for T steps and K corners."""

    base: Array  # (K,) a0 p
    a: Array  # (T,) trials per step; with `learn_a`, only a starting point
    lags: Array  # offsets into the past, ascending from 0
    d: Array  # (K,) shape of theta's excess over independence
    e: Array  # (K,) shape of beta
    g: Array  # (K,) rate of beta
    excess_max: float
    learn_a: bool = False  # a_t ~ Poisson(mu), mu ~ Gamma(mu_shape, mu_rate)
    mu_shape: float = 1.0
    mu_rate: float = 0.1


class PersistentPrior(NamedTuple):
    """Pairs hold the setting for the log weights, then that for the log of theta's excess."""

    period: int
    excess_max: float
    level_mean: tuple[float, float] = (0.0, -0.5)
    level_sd: tuple[float, float] = (1.5, 1.0)
    scale_sd: tuple[float, float] = (1.5, 0.5)  # of the half-normal priors on both scales


class GaussianPrior(NamedTuple):
    """The dynamic Gaussian copula, with the paper's vague priors."""

    period: int  # of the seasonal mean; 0 for none
    coefficient_precision: float = 0.01
    precision_shape: float = 0.01
    precision_rate: float = 0.01
    season_scale_sd: float = 0.5


@dataclass(frozen=True)
class Model:
    prior: MixturePrior | PersistentPrior | GaussianPrior
    family: str
    corners: tuple[str, ...]
