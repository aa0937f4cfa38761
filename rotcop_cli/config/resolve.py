"""Settle a config against the size of its data."""

from typing import Any

import numpy as np

from rotcop_cli import copulas
from rotcop_cli.config.load import Source
from rotcop_cli.config.schema import Config
from rotcop_cli.copulas.corners import all_corners
from rotcop_cli.errors import listing
from rotcop_cli.model import lags
from rotcop_cli.model.spec import GaussianPrior, MixturePrior, Model, PersistentPrior
from rotcop_cli.numerics import Array


def build_model(config: Config, m: int, steps: int, source: Source) -> Model:
    model = config.model
    if model.m not in (None, m):
        raise source.error("model.m", f"the data have {m} columns. Correct or remove this key.")
    if model.kind == "gaussian":
        if m != 2:
            message = f"gaussian takes 2 columns, not {m}. Choose two in data.columns."
            raise source.error("model.kind", message)
        return Model(GaussianPrior(model.lags.period if model.seasonal_mean else 0), "gaussian", ())

    corners = _corners(config, m, source)
    least = copulas.family(model.family).INDEPENDENCE
    if config.prior.theta_max <= least:
        raise source.error("prior.theta_max", f"for {model.family}, this must be above {least:g}.")
    excess_max = config.prior.theta_max - least
    if model.kind == "persistent":
        return Model(PersistentPrior(model.lags.period, excess_max), model.family, corners)

    a = 0 if model.kind == "single" else config.prior.a
    if isinstance(a, list) and len(a) != steps:
        raise source.error("prior.a", f"give one number, or {steps}, one per step; found {len(a)}.")
    if a == "learn" and config.sampler.method == "gibbs":
        raise source.error("prior.a", "`learn` needs sampler.method: collapsed.")
    trials = np.full(steps, 1 if a == "learn" else a, dtype=np.int64)
    offsets = model.lags.offsets or lags.offsets(
        model.lags.ma, model.lags.seasonal, model.lags.period
    )
    p, d, e, g = (_per_corner(config, name, corners, source) for name in "pdeg")
    prior = MixturePrior(
        base=config.prior.a0 * p / p.sum(),
        a=trials,
        lags=np.unique(offsets if trials.any() else [0]).astype(np.int64),
        d=d,
        e=e,
        g=g,
        excess_max=excess_max,
        learn_a=a == "learn",
    )
    return Model(prior, model.family, corners)


def _corners(config: Config, m: int, source: Source) -> tuple[str, ...]:
    chosen = config.model.components
    if config.model.kind == "single":
        return ("0" * m,)
    if chosen == "all":
        return tuple(all_corners(m))
    if len(set(chosen)) < len(chosen) or any(len(corner) != m for corner in chosen):
        message = f"list each corner once, from: {listing(all_corners(m))}."
        raise source.error("model.components", message)
    return tuple(sorted(chosen))


def _per_corner(config: Config, name: str, corners: tuple[str, ...], source: Source) -> Array:
    """A list follows the order of `model.components`, as the user wrote it."""
    value = getattr(config.prior, name)
    written = corners if config.model.components == "all" else config.model.components
    if isinstance(value, list) and len(value) == len(corners):
        value = dict(zip(written, value, strict=True))
    if isinstance(value, dict) and set(value) == set(corners):
        return np.array([value[corner] for corner in corners], float)
    if isinstance(value, list | dict):
        message = f"give one number, or one for each corner: {listing(written)}."
        raise source.error(f"prior.{name}", message)
    return np.full(len(corners), float(value))


def identity(model: Model) -> dict[str, Any]:
    """Equal for two models exactly when they are the same model, however they were spelled."""
    prior = {name: np.asarray(value).tolist() for name, value in model.prior._asdict().items()}
    return {"family": model.family, "corners": model.corners} | prior
