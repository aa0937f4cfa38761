"""Twins of the coordinates in which latent series' trajectories run."""

import numpy as np
from scipy.special import expit, log_expit

from rotcop_cli.models.persistent.gradient import KNEE
from rotcop_cli.models.persistent.latent import normals, with_positive_scales


def start_at(sampler, position, step):
    """Under an arbitrary whitening and mass, which must not bear on the posterior."""
    rng, learned = np.random.default_rng(0), sampler.learned()
    learned["direction"][:] = rng.uniform(-1, 1, learned["direction"].shape)
    learned["known"][:] = rng.uniform([0, -1], 1, learned["known"].shape)
    learned["spread"][:] = rng.uniform(0.6, 1.1, learned["spread"].shape)
    noise = rng.normal(0, 0.015, learned["mixing"].shape)
    learned["mixing"] += noise + noise.T
    sampler.path.position.flat[:] = with_positive_scales(sampler.prior, position)
    sampler.path.step[0] = step


def from_tape(prior, point, b, known):
    """The standard normals, and the log Jacobian of the map, from its definition."""
    at, group, fixed = normals(prior, point.copy()), prior.group, len(prior.regressors)
    lines, jacobian = iter(range(len(known))), log_expit(at.shared[:, :2] / KNEE).sum()
    at.shared[:, :2] = KNEE * np.logaddexp(0, at.shared[:, :2] / KNEE)
    season, scale = prior.scale_sd[group] * at.shared[group, :2].T
    phi = expit(0.5 + 1.5 * at.shared[group, 2])

    def next_line(size, offset):
        nonlocal jacobian
        j, u = next(lines), b * size
        (p, h), e = known[j], at.own[:, j]
        variance = np.linalg.inv(np.eye(len(u)) + p * np.outer(u, u))
        values, vectors = np.linalg.eigh(variance)
        e[:] = variance @ u * (h - p * offset) + vectors * np.sqrt(values) @ vectors.T @ e
        jacobian += np.log(values).sum() / 2
        return size * e

    value, recent = prior.level_mean[:, None], np.zeros(len(b))
    for j, column in enumerate([*prior.regressors, *prior.waves]):
        size = prior.regressor_sd[group, j] if j < fixed else season
        value = value + np.outer(next_line(size, 0), column)
    mean = np.average(phi, weights=(b * scale) ** 2)
    for t, steady in enumerate(value.T):
        size = scale * np.sqrt(1 - phi**2) if t else scale
        recent = mean * recent + next_line(size, b @ (steady + mean * recent))
    return at.flat, jacobian


def force_and_twin(sampler, log_likelihood):
    """The tape's force at the sampler's position, and the same by differences."""
    sampler.advance(0)
    tape, learned = sampler.path.tape, sampler.learned()
    whitening = learned["direction"].astype(float), learned["known"].astype(float)
    point = tape.point[tape.place].astype(float)
    found, _ = from_tape(sampler.prior, point, *whitening)
    np.testing.assert_allclose(found, sampler.path.position.flat, atol=1e-5)

    def target(at):
        position, jacobian = from_tape(sampler.prior, at, *whitening)
        return log_likelihood(position) - position @ position / 2 + jacobian

    nudges = 1e-6 * np.eye(point.size)
    return tape.force[tape.place], [(target(point + h) - target(point - h)) / 2e-6 for h in nudges]
