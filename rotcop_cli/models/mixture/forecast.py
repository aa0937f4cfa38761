"""Continue the paper's prior beyond the fitted steps."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from scipy.special import gammainc, gammaincinv

from rotcop_cli.models.fit import Fit
from rotcop_cli.models.mixture.prior import MixturePrior
from rotcop_cli.numerics import Array


def weights_and_excess(
    prior: MixturePrior, fit: Fit, rng: Generator, which: Array, mean_weights: bool
) -> Iterator[tuple[Array, Array]]:
    """Simulate the next step's weights and excess, each (paths, K), from the draws `which`.

    A density is linear in pi, so for scoring, `mean_weights` spares the noise of drawing it.
    """
    omega, beta = (fit.pooled(name)[which].astype(float) for name in ("omega", "beta"))
    omega, beta = omega / omega.sum(axis=1, keepdims=True), np.maximum(beta, 1e-30)
    below_bound = gammainc(prior.d, beta * prior.excess_max)
    fitted, new = fit.pooled("eta"), list[Array]()
    while True:
        t = fit.steps + len(new)
        a = rng.poisson(fit.pooled("mu")[which]) if prior.learn_a else prior.a[: t + 1][-1]
        new.append(rng.multinomial(a, omega).astype(np.int32))
        earlier = [t - lag for lag in prior.lags if lag <= t]
        alpha = sum(
            (fitted[which, s] if s < fit.steps else new[s - fit.steps] for s in earlier), prior.base
        )
        if not mean_weights:
            logs = np.log(rng.standard_gamma(alpha + 1)) - rng.exponential(1 / alpha)
            alpha = np.exp(logs - logs.max(axis=1, keepdims=True))
        excess = gammaincinv(prior.d, below_bound * rng.random(beta.shape)) / beta
        yield alpha / alpha.sum(axis=1, keepdims=True), excess
