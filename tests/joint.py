"""The joint-distribution test of Geweke, in its independent-replicates form.

Draw parameters from the prior and rows from the model. They are then a draw from the posterior of
those rows, so an exact sampler leaves the joint distribution of parameters and rows unchanged. Any
function of both must have the same mean before and after, and the paired differences are
independent, so their z-scores need no estimate of autocorrelation.

The priors are written out again here, with nothing from the samplers.
"""

import numpy as np
from scipy.special import expit, softmax

from rotcop_cli import copulas
from rotcop_cli.copulas import corners, rotation
from rotcop_cli.mcmc.problem import Problem
from rotcop_cli.model.draws import GaussianDraws, MixtureDraws
from rotcop_cli.model.persistent import season_basis
from rotcop_cli.model.spec import MixturePrior, Model

SIZES = np.array([6, 0, 14, 3, 9])
STARTS, STEP = np.r_[0, np.cumsum(SIZES)], np.repeat(np.arange(len(SIZES)), SIZES)
LIMIT = 4.5  # of about a hundred z-scores, one passes this by chance once in a thousand runs


def mixture_model(m, family="clayton", chosen=None, learn_a=False):
    """With seasonal lags, unequal a_t, unequal priors, and a bound that rejects most draws."""
    names = tuple(chosen or corners.all_corners(m))
    uneven = np.linspace(0.7, 1.6, len(names))
    prior = MixturePrior(
        base=1.3 * uneven / uneven.sum(),
        a=np.array([2, 0, 3, 1, 4]) * (len(names) > 1),
        lags=np.array([0, 1, 3]),
        d=uneven,
        e=2 + uneven[::-1],
        g=2 * uneven[::-1],
        excess_max=3.0,
        learn_a=learn_a,
        mu_shape=2.0,
        mu_rate=0.8,
    )
    return Model(prior, family, names)


def draw_mixture_prior(rng, prior):
    steps, components = len(prior.a), len(prior.base)
    beta, excess = np.zeros(components), np.full((steps, components), np.inf)
    while (again := (excess > prior.excess_max).any(axis=0)).any():
        beta[again] = rng.gamma(prior.e, 1 / prior.g)[again]
        excess[:, again] = rng.gamma(prior.d, 1 / beta, excess.shape)[:, again]
    omega, mu = (
        np.maximum(rng.dirichlet(prior.base), 1e-300),
        rng.gamma(prior.mu_shape, 1 / prior.mu_rate, 1),
    )
    eta = rng.multinomial(rng.poisson(mu, steps) if prior.learn_a else prior.a, omega)
    lagged = np.array([sum(eta[t - lag] for lag in prior.lags if lag <= t) for t in range(steps)])
    pi = np.array([rng.dirichlet(prior.base + own) for own in lagged])
    return {
        "pi": pi, "excess": excess, "beta": beta, "log_omega": np.log(omega), "eta": eta,
        "lagged": lagged, "pooled": eta.sum(axis=0), "mu": mu,
    }  # fmt: skip


def draw_rows(rng, model, pi, excess):
    z = np.minimum(
        (rng.random((len(STEP), 1)) > pi.cumsum(axis=1)[STEP]).sum(axis=1), pi.shape[1] - 1
    )
    plain = copulas.family(model.family).sample(rng, excess[STEP, z], len(model.corners[0]))
    return z, rotation.reflect(plain, corners.digits(model.corners)[z])


def fit_statistics(model, pi, excess, u):
    theta = excess + copulas.family(model.family).INDEPENDENCE
    logs = MixtureDraws(model.family, model.corners, pi, theta).log_density(u)
    pi_theta = pi * excess
    return [
        logs[STEP, np.arange(len(u))].sum(), pi[:, :4], np.sqrt(pi).sum(), (pi**2).sum(axis=0),
        np.log(excess).mean(axis=0), excess[:, :2], pi_theta.sum(axis=0), (pi[0] * pi[3]).sum(),
        (excess**2).sum(), (excess[0] * excess[2]).sum(),
    ]  # fmt: skip


def mixture_replicate(kind, model, iterations, prepare=None, **problem):
    def statistics(state, u):
        omega, pi, eta = np.exp(state.log_omega), state.pi, state.eta
        return flat(
            *fit_statistics(model, pi, state.excess, u), np.log(state.beta), omega,
            (omega**2).sum(), (eta**2).sum(),
            state.beta * state.excess.mean(axis=0), eta.sum(axis=0), eta.sum(axis=1),
            (eta * pi).sum(), (eta[:-3] * pi[3:]).sum(), (eta * omega).sum(), (pi * omega).sum(),
            state.mu, state.mu * eta.sum(),
        )  # fmt: skip

    def replicate(rng):
        truth = draw_mixture_prior(rng, model.prior)
        z, u = draw_rows(rng, model, truth["pi"], truth["excess"])
        sampler = kind(Problem(model, u, STARTS, **problem), rng)
        truth |= {"z": z, "counts": np.zeros_like(truth["eta"])}
        np.add.at(truth["counts"], (STEP, z), 1)
        for name, array in sampler.arrays().items():
            array[...] = truth.get(name, array)
        if prepare:
            prepare(sampler)
        before = statistics(sampler.state, u)
        sampler.advance(iterations)
        sampler.draw()
        return statistics(sampler.state, u) - before

    return replicate


def persistent_parameters(prior, position):
    steps = len(SIZES)
    basis, latent = season_basis(prior.period, np.arange(steps)), []
    for series, (*own, shared) in enumerate(position):
        own, phi = np.array(own), expit(0.5 + 1.5 * shared[2])
        recent = own[:, -steps:].copy()
        for t in range(1, steps):
            recent[:, t] = phi * recent[:, t - 1] + np.sqrt(1 - phi**2) * recent[:, t]
        moving = shared[0] * own[:, 1:-steps] @ basis.T + shared[1] * recent
        level = prior.level_mean[series] + prior.level_sd[series] * own[:, :1]
        latent.append((level + prior.scale_sd[series] * moving).T)
    return softmax(latent[0], axis=1), prior.excess_max * expit(
        latent[1] - np.log(prior.excess_max)
    )


def persistent_replicate(kind, model, iterations, **problem):
    waves = season_basis(model.prior.period, np.arange(1)).shape[1]

    def statistics(position, u):
        shared, own = position[:, -1, :3], position[:, :-1]
        sizes = [(part**2).sum(axis=(1, 2)) for part in np.split(own, [1, 1 + waves], axis=2)]
        fit = fit_statistics(model, *persistent_parameters(model.prior, position), u)
        return flat(*fit, abs(shared), shared[:, 2], *sizes, (own[..., -1] * own[..., -2]).sum(1))

    def replicate(rng):
        position = rng.standard_normal((2, len(model.corners) + 1, 1 + waves + len(SIZES)))
        _, u = draw_rows(rng, model, *persistent_parameters(model.prior, position))
        sampler = kind(Problem(model, u, STARTS, **problem), rng)
        sampler.walker.position[...], sampler.step[0] = position, 0.25
        sampler.advance(iterations)
        return statistics(sampler.walker.position, u) - statistics(position, u)

    return replicate


def gaussian_replicate(kind, prior, iterations):
    def statistics(state, u):
        level, season, (intercept, slope, precision, scale), _ = state
        logs = GaussianDraws(np.tanh(level)).log_density(u)[STEP, np.arange(len(u))]
        return flat(
            logs.sum(), level, level**2, level[1:] * level[:-1], season, season**2, intercept**2,
            slope**2, slope * level[1] * level[2], intercept * level[3], np.log(precision), scale,
            precision * level[0] ** 2, season[0] * level[0], abs(season).sum() / scale,
        )  # fmt: skip

    def replicate(rng):
        intercept, slope = rng.normal(0, prior.coefficient_precision**-0.5, 2)
        precision = rng.gamma(prior.precision_shape, 1 / prior.precision_rate)
        scale = abs(rng.normal(0, prior.season_scale_sd))
        season = rng.normal(0, scale, prior.period) if prior.period else np.zeros(1)
        x = rng.normal(0, precision**-0.5, len(SIZES))
        for t in range(1, len(x)):
            x[t] += intercept + slope * x[t - 1]
        level = x + np.resize(season, len(x))
        u = GaussianDraws(np.tanh(level)).sample(rng, STEP)
        sampler = kind(Problem(Model(prior, "gaussian", ()), u, STARTS), rng)
        state = sampler.state
        state.level[:], state.season[:], state.scalars[:] = (
            level,
            season,
            (intercept, slope, precision, scale),
        )
        before = statistics(state, u)
        sampler.advance(iterations)
        return statistics(state, u) - before

    return replicate


def flat(*parts):
    return np.concatenate([np.ravel(part) for part in parts])


def worst_z(replicate, count):
    rng = np.random.default_rng(2026)
    changes = np.array([replicate(rng) for _ in range(count)])
    assert np.mean(changes[:, 0] != 0) > 0.3, "a sampler that stands still would pass anything"
    moving = changes[:, changes.std(axis=0) > 1e-12]
    return abs(moving.mean(axis=0) / moving.std(axis=0)).max() * np.sqrt(count)
