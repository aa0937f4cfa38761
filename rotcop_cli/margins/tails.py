"""The two distributions of extreme values, and draws of their parameters.

The generalised Pareto (GPD) is that of excesses over a high threshold. The generalised extreme
value distribution (GEV) is that of maxima. Both are written through one function, `hazard`.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import optimize
from scipy.special import softmax

from rotcop_cli.margins.scaling import DRAWS
from rotcop_cli.numerics import Array

SHAPE_SD, LIGHTEST = 0.35, -0.95  # the shape's prior is normal about 0, and cut off below
_PROPOSALS, _ROUNDS, _FREEDOM = 1000, 3, 5


def hazard(z: Array, shape: Array) -> Array:
    """log(1 + shape z) / shape. That is minus the log of the chance that a GPD exceeds z."""
    shape = np.where(abs(shape) < 1e-9, 1e-9, shape)
    with np.errstate(divide="ignore"):
        return np.asarray(np.log1p((shape * z).clip(-1)) / shape)


def from_hazard(h: Array, shape: Array) -> Array:
    shape = np.where(abs(shape) < 1e-9, 1e-9, shape)
    return np.asarray(np.expm1((shape * h).clip(max=700)) / shape)


def pareto(excesses: Array, worth: float, heaviest: float, rng: Generator) -> Array:
    """(1 + DRAWS, 2) a GPD's scale and shape. Each excess is `worth` so many independent ones."""
    size = excesses.mean()

    def log_likelihood(x: Array) -> Array:
        log_scale, shape = x.T[..., None]
        h = hazard(excesses / size * np.exp(-log_scale), shape)
        return -np.sum(log_scale + (1 + shape) * h, axis=-1)

    found = _posterior(log_likelihood, np.array([0, -0.01]), worth, len(excesses), heaviest, rng)
    return np.column_stack([size * np.exp(found[:, 0]), found[:, 1]])


def gev(maxima: Array, worth: float, rng: Generator) -> Array:
    """(1 + DRAWS, 3) a GEV's location, scale and shape."""
    z = (maxima - maxima.mean()) / maxima.std()

    def log_likelihood(x: Array) -> Array:
        location, log_scale, shape = x.T[..., None]
        h = hazard((z - location) * np.exp(-log_scale), shape).clip(-700)
        return -np.sum(log_scale + (1 + shape) * h + np.exp(-h), axis=-1)

    location, log_scale, shape = _posterior(
        log_likelihood, np.array([-0.45, -0.25, 0]), worth, len(z), 0.9, rng
    ).T
    return np.column_stack(
        [maxima.mean() + maxima.std() * location, maxima.std() * np.exp(log_scale), shape]
    )


def _posterior(
    log_likelihood: Callable[[Array], Array],
    start: Array,
    worth: float,
    rows: int,
    heaviest: float,
    rng: Generator,
) -> Array:
    """The mode, then approximate draws by adaptive importance sampling. The shape comes last."""

    def log_density(x: Array) -> Array:
        shape = x[..., -1]
        with np.errstate(all="ignore"):
            found = worth * log_likelihood(x) - (shape / SHAPE_SD) ** 2 / 2
        return np.where(
            (shape > LIGHTEST) & (shape <= heaviest) & np.isfinite(found), found, -1e300
        )

    options = {"initial_simplex": start - 0.1 * np.eye(len(start) + 1, len(start)), "xatol": 1e-5}
    mode = optimize.minimize(
        lambda x: -log_density(x), start, method="Nelder-Mead", options=options
    ).x
    centre, root = mode, min(1.5 / np.sqrt(worth * rows), 0.5) * np.eye(len(mode))
    for _ in range(_ROUNDS):
        t = rng.standard_normal((_PROPOSALS, len(mode)))
        t /= np.sqrt(rng.chisquare(_FREEDOM, (_PROPOSALS, 1)) / _FREEDOM)
        points = centre + t @ root.T
        of_proposal = -(_FREEDOM + len(mode)) / 2 * np.log1p(np.sum(t * t, axis=1) / _FREEDOM)
        logs = np.concatenate([log_density(part) for part in np.array_split(points, 20)])
        weights = softmax(logs - of_proposal)
        centre = weights @ points
        spread = (points - centre).T * weights @ (points - centre)
        root = np.linalg.cholesky(spread + 0.02 * root @ root.T)
    chosen = np.searchsorted(weights.cumsum(), (np.arange(DRAWS) + 0.5) / DRAWS)
    return np.vstack([mode, points[rng.permutation(chosen)]])


def misfit(u: Array) -> float:
    """Anderson and Darling's statistic, for values that a fit should have made uniform."""
    u, n = np.sort(u).clip(1e-12, 1 - 1e-12), len(u)
    return float(-n - (2 * np.arange(n) + 1) @ (np.log(u) + np.log1p(-u[::-1])) / n)
