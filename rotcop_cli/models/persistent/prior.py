"""Each corner has two latent series: its log weight, and about the log of its theta's excess."""

from typing import NamedTuple

import numpy as np

from rotcop_cli.models.persistent.series import SeriesPrior, season_basis, softmax
from rotcop_cli.numerics import Array

SERIES = ("weight", "theta")


class PersistentPrior(NamedTuple):
    """Pairs hold the setting for the log weights, then that for the thetas."""

    period: int
    excess_max: float
    level_mean: tuple[float, float] = (0.0, -0.5)
    level_sd: tuple[float, float] = (1.5, 1.0)
    scale_sd: tuple[float, float] = (1.5, 0.5)  # of the half-normal priors on both scales

    def series(self, components: int, steps: int) -> SeriesPrior:
        return SeriesPrior(
            first=components * np.arange(3),
            level_mean=np.repeat(self.level_mean, components),
            regressors=np.ones((1, steps)),
            regressor_sd=np.array(self.level_sd).reshape(2, 1),
            scale_sd=np.array(self.scale_sd),
            waves=season_basis(self.period, np.arange(steps)).T.copy(),
        )

    def weights_and_excess(self, log_weights: Array, of_theta: Array) -> tuple[Array, Array]:
        """From the two series, each (..., K). The excess is capped smoothly."""
        return softmax(log_weights), 1 / (np.exp(-of_theta) + 1 / self.excess_max)
