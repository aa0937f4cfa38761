"""Twins of the whitened coordinates in which the latent series' trajectories run."""

import numpy as np
from scipy.special import expit, log_expit

from rotcop_cli.latent import series
from rotcop_cli.latent.whitening import KNEE
from rotcop_cli.mcmc.hmc.mass import mass_from_inverse


def start_at(sampler, position, step_size):
    """Under an arbitrary whitening and mass, which must not bear on the posterior."""
    rng, (direction, precision, pull), mass = (
        np.random.default_rng(0),
        sampler.whitening,
        sampler.state.mass,
    )
    direction[:] = rng.uniform(-1, 1, direction.size)
    precision[:], pull[:] = rng.uniform([[0], [-1]], 1, (2, pull.size))
    noise = rng.normal(0, 0.015, mass.block.shape)
    diagonal = rng.uniform(0.4, 1.2, mass.diagonal.size)
    block = np.diag(diagonal[: len(noise)]) + noise + noise.T
    list(map(np.copyto, mass, mass_from_inverse(diagonal, block)))
    sampler.position[:], sampler.scalars["step_size"] = position, step_size


def position_of(prior, point, b, precision, pull):
    """The position, and the log Jacobian of the map, from its definition in matrices."""
    position, group, fixed = point.copy(), prior.group, prior.regressors.shape[1]
    shared, _, columns = series.split(prior, position)
    lines, jacobian = iter(range(len(columns))), log_expit(shared[:, :2] / KNEE).sum()
    shared[:, :2] = KNEE * np.logaddexp(0, shared[:, :2] / KNEE)
    season, scale = (prior.scale_sd[group] * shared[group, :2]).T
    phi = expit(0.5 + 1.5 * shared[group, 2])

    def next_column(sd, offset):
        nonlocal jacobian
        j, u = next(lines), b * sd
        variance = np.linalg.inv(np.eye(len(u)) + precision[j] * np.outer(u, u))
        values, vectors = np.linalg.eigh(variance)
        mean = variance @ u * (pull[j] - precision[j] * offset)
        columns[j] = mean + vectors * np.sqrt(values) @ vectors.T @ columns[j]
        jacobian += np.log(values).sum() / 2
        return sd * columns[j]

    steps, steady, recent = len(prior.regressors), prior.level_mean, np.zeros(len(b))
    design = np.hstack([prior.regressors, prior.waves[np.arange(steps) % len(prior.waves)]])
    for j, x in enumerate(design.T):
        steady = steady + np.outer(
            x, next_column(prior.regressor_sd[j, group] if j < fixed else season, 0)
        )
    for t in range(steps):
        sd = scale * np.sqrt(1 - phi**2) if t else scale
        recent = phi * recent + next_column(sd, b @ (steady[t] + phi * recent))
    return position, jacobian


def gradient_and_twin(sampler, log_density):
    """The sampler's gradient at its position, and that of `log_density` by differences."""
    point, log_prior, gradient, *_ = (x[0] for x in sampler.survey(sampler.position[None]))
    found, jacobian = position_of(sampler.prior, point, *sampler.whitening)
    np.testing.assert_allclose(found, sampler.position, atol=1e-10)
    np.testing.assert_allclose(log_prior, series.log_prior(sampler.prior, found) + jacobian)

    def target(at):
        position, jacobian = position_of(sampler.prior, at, *sampler.whitening)
        return log_density(position) + jacobian

    nudges = 1e-6 * np.eye(point.size)
    return gradient, [(target(point + h) - target(point - h)) / 2e-6 for h in nudges]
