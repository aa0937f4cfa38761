"""The settings, stored variables and warnings of any mixture of one family's rotations."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from rotcop_cli import copulas
from rotcop_cli.copulas.corners import all_corners
from rotcop_cli.errors import listing
from rotcop_cli.models.draws import Draws
from rotcop_cli.models.fit import Fit
from rotcop_cli.models.interface import Model, Observations, Settings, Shape, prior_identity
from rotcop_cli.numerics import Array
from rotcop_cli.settings import Conflict, Corner, Family, Setting, Theta

SETTINGS = {
    "model.family": Setting(Family, "clayton", "The copula that is rotated."),
    "model.components": Setting(
        Literal["all"] | Annotated[list[Corner], Field(min_length=1)],
        "all",
        "The corners in the mixture.",
        asks_nothing=True,
    ),
    "prior.theta_max": Setting(
        Theta, 50.0, "The bound on theta, which keeps the posterior proper."
    ),
}
DIMENSIONS = dict.fromkeys(["pi", "theta"], ("time", "component"))
_MOST_VALUES = 2_000_000  # paths x corners, in a forecast


class Rotations(Model):
    prior: Any  # a named tuple

    def __init__(self, settings: Settings, shape: Shape) -> None:
        self.family, self.theta_max = settings["model.family"], settings["prior.theta_max"]
        self.corners = _corners(settings["model.components"], shape.m)
        self.labels = {"component": self.corners}
        self.independence = copulas.family(self.family).INDEPENDENCE
        if self.theta_max <= self.independence:
            message = f"for {self.family}, this must be above {self.independence:g}"
            raise Conflict("prior.theta_max", message)
        self.excess_max = self.theta_max - self.independence

    def identity(self) -> dict[str, Any]:
        return prior_identity(self.family, self.corners, self.prior)

    def step(self, fit: Fit, t: int) -> Draws:
        return self.draws(fit.pooled("pi")[:, t], fit.pooled("theta")[:, t])

    def draws(self, pi: Array, theta: Array) -> Draws:
        from rotcop_cli.models.rotations.draws import MixtureDraws

        return MixtureDraws(self.family, self.corners, pi, theta)

    def paths(self, fit: Fit, count: int) -> Array:
        return fit.paths(min(count, _MOST_VALUES // len(self.corners)))

    def sizes(self, rows: Observations) -> tuple[int, int]:
        """How many densities one pass over the rows takes, and how many weights a draw has."""
        return len(rows.u) * len(self.corners), rows.steps * len(self.corners)

    def table_bytes(self, rows: Observations) -> float:
        from rotcop_cli.kernels.theta_table import size_in_bytes

        return size_in_bytes(len(rows.u), rows.steps, len(self.corners), self.excess_max)

    def tags(self) -> list[str]:
        return [] if self.family == SETTINGS["model.family"].default else [self.family]

    def warnings(self, fit: Fit, steps: Sequence[object]) -> list[str]:
        near = fit.pooled("theta") > 0.8 * self.theta_max
        pressing = np.mean(near & (fit.pooled("pi") > 0.05), axis=0)
        t, k = np.unravel_index(np.argmax(pressing), pressing.shape)
        if pressing[t, k] < 0.1:
            return []
        return [
            f"theta presses against prior.theta_max = {self.theta_max:g} in corner "
            f"{self.corners[k]} of step {steps[int(t)]}, which has real weight, so the bound "
            "shapes the result. Look for tied or duplicated values; if there are none, raise it."
        ]

    def convergence_advice(self, usual: str) -> str:
        return usual + ", or keep fewer corners with model.components" * (len(self.corners) > 8)


def _corners(chosen: str | list[str], m: int) -> tuple[str, ...]:
    if chosen == "all":
        return tuple(all_corners(m))
    if len(set(chosen)) < len(chosen) or any(len(corner) != m for corner in chosen):
        raise Conflict(
            "model.components", f"list each corner once, from: {listing(all_corners(m))}"
        )
    return tuple(sorted(chosen))
