"""The prior of the Gaussian model."""

from typing import NamedTuple


class GaussianPrior(NamedTuple):
    """The paper's vague priors."""

    period: int  # of the seasonal mean; 0 for none
    coefficient_precision: float = 0.01
    precision_shape: float = 0.01
    precision_rate: float = 0.01
    season_scale_sd: float = 0.5
