"""Each fast kernel against its obvious twin."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from rotcop_cli.numerics import random, vector

RNG = np.random.default_rng(0)


def mapped(function, x):
    @numba.njit
    def loop(x):
        out = np.empty_like(x)
        for i in range(x.size):
            out[i] = function(x[i])
        return out

    return loop(x)


SMALL = 10.0 ** np.linspace(-300, 0, 3000)
WIDE = np.r_[np.linspace(-700, 700, 20_001), SMALL, -SMALL]
NEAR_ZERO = np.log(2) / 2 * np.r_[np.linspace(-1, 1, 2001), SMALL, -SMALL]


@pytest.mark.parametrize(
    ("fast", "slow", "x", "tolerance"),
    [
        (vector.exp, np.exp, WIDE, 1e-13),
        (vector.expm1, np.expm1, WIDE, 1e-13),
        (vector.near_zero_by_product, np.expm1, NEAR_ZERO, 1e-13),
        (vector.near_zero_by_quotient, np.expm1, NEAR_ZERO, 1e-13),
        (vector.log, np.log, np.exp(WIDE), 1e-13),
        (vector.log1p, np.log1p, np.r_[np.exp(WIDE), -0.9 * SMALL], 1e-13),
    ],
)
def test_elementary_functions(fast, slow, x, tolerance):
    np.testing.assert_allclose(mapped(fast, x), slow(x), rtol=tolerance)


def test_the_exponential_clips_its_argument():
    beyond = np.array([-np.inf, -1e300, -701, 701, 1e300, np.inf])
    expected = np.exp(np.sign(beyond) * vector.EXP_LIMIT)
    np.testing.assert_allclose(mapped(vector.exp, np.tile(beyond, 8)), np.tile(expected, 8))


def test_sum_log_neither_overflows_nor_underflows():
    call = numba.njit(lambda rest, f, g: vector.sum_log(rest, 0.3, f, 0.6, g))
    for n in (0, 1, 33, 250_000):
        for low, high in ((-690, -685), (685, 690), (0.01, 0.02)):
            rest, f, g = np.exp(RNG.uniform(low, high, (3, n)))
            expected = np.log(rest + 0.3 * f + 0.6 * g).sum()
            assert call(rest, f, g) == pytest.approx(expected, rel=1e-13)


@numba.njit
def gammas(rng, shapes):
    out, scratch = np.empty_like(shapes), np.empty((2, shapes.size))
    random.fill_gamma(rng, shapes, out, scratch[0], scratch[1])
    return out


def test_block_gamma_draws_follow_their_shapes():
    shapes = np.array([0.03, 0.25, 0.99, 1.0, 1.25, 7.5, 3000.0])
    draws = gammas(np.random.default_rng(4), np.tile(shapes, 200_000)).reshape(-1, len(shapes))
    for shape, own in zip(shapes, draws.T, strict=True):
        assert stats.kstest(own, stats.gamma(shape).cdf).pvalue > 1e-3


@numba.njit
def dirichlets(rng, base, n):
    out, zeros = np.empty((n, base.size)), np.zeros(base.size, np.int64)
    for i in range(n):
        random.log_dirichlet(rng, base, zeros, zeros, out[i])
    return out


def test_dirichlet_with_tiny_shapes_has_finite_logs():
    logs = dirichlets(np.random.default_rng(1), np.full(8, 1e-3), 4000)
    assert np.isfinite(logs).all()
    np.testing.assert_allclose(logsumexp(logs, axis=1), 0, atol=1e-12)
    assert np.mean(logs[:, 0] < -1000) == pytest.approx(7 / 8 * np.exp(-1), abs=0.03)


def test_dirichlet_margins_are_beta():
    logs = dirichlets(np.random.default_rng(2), np.array([0.25, 1.5, 3.0]), 20_000)
    assert stats.kstest(np.exp(logs[:, 0]), stats.beta(0.25, 4.5).cdf).pvalue > 1e-3


@numba.njit
def splits(rng, a, b):
    out = np.empty((20_000, 2))
    for i in range(len(out)):
        out[i, 0], out[i, 1] = random.split(rng, 2.0, a, b)
    return out


@pytest.mark.parametrize(("a", "b"), [(0.25, 0.25), (0.25, 3.25), (2.25, 1.25), (0.02, 30.0)])
def test_split_is_beta(a, b):
    parts = splits(np.random.default_rng(3), a, b)
    np.testing.assert_allclose(parts.sum(axis=1), 2)
    assert stats.kstest(parts[:, 0] / 2, stats.beta(a, b).cdf).pvalue > 1e-3


@pytest.mark.slow
def test_the_kernels_hold_on_a_processor_with_no_extensions(tmp_path):
    files = [Path(__file__), *(Path(__file__).parents[1] / name for name in ("copulas", "kernels"))]
    plain = os.environ | {"NUMBA_CPU_NAME": "generic", "ROTCOP_CACHE": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", "-q", "-m", "not slow", *files]
    done = subprocess.run(command, env=plain, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout
