"""The prior of a pair copula, whose five parts are the centre and the four corners.

Each part has two latent series, its log weight and its strength. It is itself a mixture of a few
forms, in shares that do not change over time. The corners, and the centre's one form with tails,
start far lighter than the rest, with wide priors. So they stay negligible unless rows in the tails
call for them, which dependence alone never does.
"""

from typing import NamedTuple

import numpy as np

from rotcop_cli.copulas.basis import PARTS, Basis
from rotcop_cli.latent.series import RECENT_SCALE, SeriesPrior, season_waves, softmax
from rotcop_cli.numerics import Array

GROUPS = ("weights", "centre", "corners")  # of series; the last two hold strengths
GROUP_OF = np.repeat(np.arange(len(GROUPS)), [len(PARTS), 1, len(PARTS) - 1])  # each series


class FlexiblePrior(NamedTuple):
    """The prior's settings. Those that hold three numbers have one for each of the `GROUPS`."""

    period: int
    log_weights: tuple[float, ...] = (2.0, 0.0, 0.0, 0.0, 0.0)  # prior means, by part
    strengths: tuple[float, ...] = (0.0, *[-0.7] * 4)  # likewise
    level_sd: tuple[float, ...] = (2.0, 1.0, 1.0)
    scale_sd: tuple[float, ...] = (0.6, 0.3, 0.5)
    # With many rows, weights that leap from step to step give the posterior many modes, and the
    # correction can follow the shape instead. So beyond this many independent rows, the prior on
    # the weights' recent scale narrows with the root of their number, by at most this factor.
    narrowing: tuple[float, float] = (1000, 3)
    log_shares: tuple[float, ...] = (0.7, 0.0, -1.0, *[0.5, 0.0, 0.0, 0.0] * 4)  # means, by form
    share_sd: float = 2.0
    covariate_sd: tuple[float, ...] = (0.3, 0.25, 0.2)  # of the effect of one standard deviation

    def series(self, steps: int, covariates: Array | None = None, rows: float = 0) -> SeriesPrior:
        """The prior of the ten series. Its constants are the normals behind the forms' shares."""
        scale_sd, (plenty, most) = np.column_stack([self.scale_sd] * 2), self.narrowing
        scale_sd[0, RECENT_SCALE] /= np.clip(np.sqrt(rows / plenty), 1, most)
        standard = np.zeros((steps, 0)) if covariates is None else standardised(covariates, steps)
        return SeriesPrior(
            group=GROUP_OF,
            level_mean=np.r_[self.log_weights, self.strengths],
            regressors=np.ascontiguousarray(np.column_stack([np.ones(steps), standard])),
            regressor_sd=np.array([self.level_sd, *[self.covariate_sd] * standard.shape[1]]),
            scale_sd=scale_sd,
            waves=season_waves(self.period),
            constants=len(self.log_shares),
        )

    def shares(self, basis: Basis, normals: Array) -> Array:
        """(..., forms) each form's share of its part."""
        odds = np.exp(self.log_shares + self.share_sd * normals)
        return odds / np.add.reduceat(odds, basis.first_form[:-1], axis=-1)[..., basis.part]


def weights_and_strengths(basis: Basis, values: Array) -> tuple[Array, Array]:
    """Each part's weight and strength, (..., parts), from the values of the ten series."""
    return softmax(values[..., : len(PARTS)]), basis.strengths(values[..., len(PARTS) :])


def standardised(covariates: Array, steps: int) -> Array:
    """Covariates, scaled by their first `steps`, which are fitted. A gap gets those steps' mean."""
    fitted = np.ma.masked_invalid(covariates[:steps])
    spread = np.ma.filled(fitted.std(axis=0), 0)
    centred = covariates - np.ma.filled(fitted.mean(axis=0), 0)
    return np.nan_to_num(centred / np.where(spread > 0, spread, np.inf))
