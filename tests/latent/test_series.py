"""The latent series against their twin, and the moves that leave them as they are."""

import joint
import numba
import numpy as np
import pytest

from rotcop_cli.latent import series, whitening
from rotcop_cli.latent.interweave import interweave
from rotcop_cli.models.flexible.prior import FlexiblePrior


def prior_of(period, steps):
    return FlexiblePrior(period).series(steps, np.sin(np.arange(2.0 * steps)).reshape(steps, 2))


SHAPES = pytest.mark.parametrize(("period", "steps"), [(1, 1), (1, 6), (4, 11), (12, 5), (52, 60)])


@SHAPES
def test_the_plain_and_the_compiled_series_match_their_twin(period, steps):
    rng, prior = np.random.default_rng(0), prior_of(period, steps)
    position, own = joint.latent_position(rng, prior), whitening.identity(prior)
    expected = joint.latent_series(prior, position)
    np.testing.assert_allclose(series.evaluate(prior, position)[0], expected, atol=1e-12)
    for array in own.whitening:
        array[:] = rng.random(array.size)
    own.position[:], point = position, np.zeros(position.size)
    for invert in (True, False):
        FORWARD(own, point, invert)
        np.testing.assert_allclose(own.tape.values, expected, atol=1e-10)
    np.testing.assert_allclose(own.position, position, atol=1e-10)


FORWARD = numba.njit(lambda *arguments: whitening.forward(*arguments))
INTERWEAVE = numba.njit(lambda *arguments: interweave(*arguments))


@SHAPES
def test_the_stored_parts_add_up_to_the_last_step(period, steps):
    prior = prior_of(period, steps)
    values, parts = series.evaluate(prior, joint.latent_position(np.random.default_rng(0), prior))
    season = parts["season"] @ series.season_basis(period, np.array([steps - 1]))[0]
    effects = parts["effect"] @ prior.regressors[-1, 1:]
    np.testing.assert_allclose(parts["level"] + effects + season + parts["recent"], values[-1])


@SHAPES
def test_interweaving_changes_no_weight_and_no_strength(period, steps):
    rng, prior = np.random.default_rng(1), prior_of(period, steps)
    after = (before := joint.latent_position(rng, prior)).copy()
    INTERWEAVE(rng, prior, series.split(prior, after), np.zeros(steps))
    assert (series.split(prior, after).columns != series.split(prior, before).columns).all()
    change = joint.latent_series(prior, after) - joint.latent_series(prior, before)
    np.testing.assert_allclose(change[:, 5:], 0, atol=1e-10)
    np.testing.assert_allclose(change[:, :5] - change[:, :1], 0, atol=1e-10)  # as in a softmax
