"""The prior of a pair copula: five parts, which are the centre and the four corners.

Each part has two latent series, its log weight and its strength, and is itself a mixture of a few
forms, in shares that do not change over time. The corners and the centre's one form with tails
start far lighter than the rest, with wide priors. So they stay negligible unless rows in the tails
call for them, which dependence alone never does.
"""

from typing import NamedTuple

import numpy as np

from rotcop_cli.models.persistent.series import SeriesPrior, season_basis, softmax
from rotcop_cli.numerics import Array

PARTS = ("centre", "00", "01", "10", "11")
COMPONENTS = (
    *("gaussian", "frank", "student"),
    *(
        f"{corner} {form}"
        for corner in PARTS[1:]
        for form in ("clayton", "gumbel", "lopsided in first", "lopsided in second")
    ),
)
PART = np.repeat(np.arange(len(PARTS)), [3, 4, 4, 4, 4])  # of each component
MEMBERS = np.searchsorted(PART, np.arange(len(PARTS) + 1))  # each part's first component
# A corner's log theta moves with the centre's strength, by about what keeps their taus alike.
COUPLING = 1.8 * np.array([0, 1, -1, -1, 1])
GROUPS = ("weights", "centre", "corners")  # of series; the last two hold strengths


class FlexiblePrior(NamedTuple):
    """Triples are by group."""

    period: int
    log_weights: tuple[float, ...] = (2.0, 0.0, 0.0, 0.0, 0.0)  # prior means, by part
    strengths: tuple[float, ...] = (0.0, *[-0.7] * 4)
    level_sd: tuple[float, ...] = (2.0, 1.0, 1.0)
    scale_sd: tuple[float, ...] = (0.6, 0.3, 0.5)
    log_shares: tuple[float, ...] = (0.7, 0.0, -1.0, *[0.5, 0.0, 0.0, 0.0] * 4)  # by component
    share_sd: float = 2.0
    covariate_sd: tuple[float, ...] = (0.3, 0.25, 0.2)  # of the effect of one standard deviation

    def series(self, steps: int, covariates: Array | None = None) -> SeriesPrior:
        standard = np.zeros((steps, 0)) if covariates is None else standardised(covariates, steps)
        return SeriesPrior(
            first=np.cumsum([0, len(PARTS), 1, len(PARTS) - 1]),
            level_mean=np.r_[self.log_weights, self.strengths],
            regressors=np.ascontiguousarray(np.vstack([np.ones(steps), standard.T])),
            regressor_sd=np.column_stack([self.level_sd, *[self.covariate_sd] * standard.shape[1]]),
            scale_sd=np.array(self.scale_sd),
            waves=season_basis(self.period, np.arange(steps)).T.copy(),
            constants=len(COMPONENTS),
        )

    def parts(self, value: Array) -> tuple[Array, Array]:
        """Each part's weight and strength, from the series' values (..., 2 parts)."""
        log_weights, own = value[..., : len(PARTS)], value[..., len(PARTS) :]
        return softmax(log_weights), own + COUPLING * own[..., :1]

    def shares(self, normals: Array) -> Array:
        """(..., components) of each within its part."""
        odds = np.exp(self.log_shares + self.share_sd * normals)
        return odds / np.add.reduceat(odds, MEMBERS[:-1], axis=-1)[..., PART]


def standardised(covariates: Array, steps: int) -> Array:
    """By the first `steps`, which are fitted. A step without a value gets their mean."""
    fitted = np.ma.masked_invalid(covariates[:steps])
    spread = np.ma.filled(fitted.std(axis=0), 0)
    centred = covariates - np.ma.filled(fitted.mean(axis=0), 0)
    return np.nan_to_num(centred / np.where(spread > 0, spread, np.inf))
