"""The paper's prior, and the settings that make it."""

from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from rotcop_cli import limits
from rotcop_cli.errors import listing
from rotcop_cli.models.interface import PERIOD, Settings
from rotcop_cli.models.mixture import lags
from rotcop_cli.numerics import Array
from rotcop_cli.settings import Conflict, Corner, Positive, Setting, whole

Trials = Annotated[int, Field(ge=0, le=limits.TRIALS), BeforeValidator(whole)]
Lag = Annotated[int, Field(ge=0, le=limits.STEPS), BeforeValidator(whole)]
PerCorner = Positive | list[Positive] | dict[Corner, Positive]

SETTINGS = {
    "model.lags.ma": Setting(Lag, 0, "q: the number of previous steps that the weights depend on."),
    "model.lags.seasonal": Setting(
        Lag, 0, "p: the number of previous seasons that they depend on."
    ),
    **PERIOD,
    "model.lags.offsets": Setting(
        list[Lag] | None, None, "Explicit lags, with 0, in place of ma and seasonal."
    ),
    "prior.a": Setting(
        Trials | list[Trials] | Literal["learn"],
        1,
        "Latent trials: a whole number, one per step, or `learn`. 0 makes steps independent.",
    ),
    "prior.a0": Setting(Positive, 1.0, "The Dirichlet's total mass."),
    "prior.p": Setting(PerCorner, 1.0, "Prior mean weights, scaled to sum to 1."),
    "prior.d": Setting(PerCorner, 1.0, "The shape of theta's gamma prior, or one per corner."),
    "prior.e": Setting(PerCorner, 1.0, "The shape of beta's gamma prior, or one per corner."),
    "prior.g": Setting(PerCorner, 1.0, "The rate of beta's gamma prior, or one per corner."),
}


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


def make_prior(
    settings: Settings, corners: tuple[str, ...], steps: int, excess_max: float
) -> MixturePrior:
    a = settings["prior.a"]
    if isinstance(a, list) and len(a) != steps:
        raise Conflict("prior.a", f"give one number, or {steps}, one per step; found {len(a)}")
    trials = np.full(steps, 1 if a == "learn" else a, dtype=np.int64)
    offsets = settings["model.lags.offsets"] or lags.offsets(
        *(settings[f"model.lags.{name}"] for name in ("ma", "seasonal", "period"))
    )
    p, d, e, g = (_per_corner(settings, f"prior.{name}", corners) for name in "pdeg")
    return MixturePrior(
        base=settings["prior.a0"] * p / p.sum(),
        a=trials,
        lags=np.unique(offsets if trials.any() else [0]).astype(np.int64),
        d=d,
        e=e,
        g=g,
        excess_max=excess_max,
        learn_a=a == "learn",
    )


def _per_corner(settings: Settings, key: str, corners: Sequence[str]) -> Array:
    """A setting's value for each corner. A list follows the order of `model.components`."""
    value, chosen = settings[key], settings["model.components"]
    written = corners if chosen == "all" else chosen
    if isinstance(value, list) and len(value) == len(corners):
        value = dict(zip(written, value, strict=True))
    if isinstance(value, dict) and set(value) == set(corners):
        return np.array([value[corner] for corner in corners], float)
    if isinstance(value, list | dict):
        raise Conflict(key, f"give one number, or one for each corner: {listing(written)}")
    return np.full(len(corners), float(value))
