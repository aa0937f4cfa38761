"""The prior. Each corner has two latent series: its log weight, and about the log of its theta."""

from typing import NamedTuple

import numpy as np

from rotcop_cli.latent.series import SeriesPrior, season_waves, softmax
from rotcop_cli.numerics import Array

SERIES = ("weight", "theta")


class PersistentPrior(NamedTuple):
    """The prior's settings.

    Each pair of numbers is for the log weights, and then for the thetas.
    """

    period: int
    excess_max: float
    level_mean: tuple[float, float] = (0.0, -0.5)
    level_sd: tuple[float, float] = (1.5, 1.0)
    scale_sd: tuple[float, float] = (1.5, 0.5)  # of the half-normal priors on both scales

    def series(self, components: int, steps: int) -> SeriesPrior:
        return SeriesPrior(
            group=np.repeat([0, 1], components),
            level_mean=np.repeat(self.level_mean, components),
            regressors=np.ones((steps, 1)),
            regressor_sd=np.array([self.level_sd]),
            scale_sd=np.column_stack([self.scale_sd, self.scale_sd]),
            waves=season_waves(self.period),
        )

    def weights_and_excess(self, log_weights: Array, of_theta: Array) -> tuple[Array, Array]:
        """pi, and theta's excess over independence, which is capped smoothly. All are (..., K)."""
        return softmax(log_weights), 1 / (np.exp(-of_theta) + 1 / self.excess_max)
