"""Settle a config against the size of its data."""

from rotcop_cli import models
from rotcop_cli.config import kinds
from rotcop_cli.config.load import Source
from rotcop_cli.config.schema import Config
from rotcop_cli.models.interface import Model, Shape


def build_model(config: Config, shape: Shape, source: Source) -> Model:
    if config.model.m not in (None, shape.m):
        message = f"the data have {shape.m} columns. Correct or remove this key."
        raise source.error("model.m", message)
    kind, settings = models.KINDS[config.model.kind], kinds.own_settings(config)
    if settings.get("model.lags.period") == "auto":
        settings["model.lags.period"] = shape.season or kind.period_without_season
    with source.blamed():
        return kind(settings, shape)
