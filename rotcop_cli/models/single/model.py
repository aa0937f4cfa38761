"""The kind `single`: the paper's model with one corner and no trials."""

from rotcop_cli.models.interface import Settings, Shape
from rotcop_cli.models.mixture.model import Mixture
from rotcop_cli.models.rotations.model import Rotations

_KEYS = ("model.family", "prior.d", "prior.e", "prior.g", "prior.theta_max", "sampler.method")


class Single(Mixture):
    settings = {key: Mixture.settings[key] for key in _KEYS}

    def __init__(self, settings: Settings, shape: Shape) -> None:
        defaults = {key: setting.default for key, setting in Mixture.settings.items()}
        fixed = {"model.components": ["0" * shape.m], "prior.a": 0}
        super().__init__(defaults | dict(settings) | fixed, shape)

    def describe(self) -> str:
        return f"Single {self.family.capitalize()} copula"

    def tags(self) -> list[str]:
        return Rotations.tags(self)


KIND = Single
