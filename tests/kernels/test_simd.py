"""Explicit vectors against NumPy."""

import numba
import numpy as np
import pytest

from rotcop_cli.kernels import simd

RNG = np.random.default_rng(0)


def in_lanes(function, x):
    @numba.njit
    def loop(x, out):
        for i in range(0, x.size, simd.NARROW):
            simd.store(function(simd.load_narrow(x, i)), out, i)
        return out

    return loop(x, np.empty_like(x))


def test_functions_of_lanes():
    x = np.linspace(-50, 50, 4096, dtype=np.float32)
    exact = np.exp(x.clip(-40, 40).astype(float))
    np.testing.assert_allclose(in_lanes(simd.exp, x), exact, rtol=3e-6)
    np.testing.assert_allclose(in_lanes(simd.log, np.exp(x)), x, rtol=3e-7, atol=3e-7)
    np.testing.assert_equal(in_lanes(simd.truncate, x), np.trunc(x))
    np.testing.assert_equal(in_lanes(numba.njit(lambda x: simd.less(x, np.float32(1))), x), x < 1)


def test_sums_of_lanes():
    @numba.njit
    def sums(x, y, out):
        simd.add_to(simd.totals(x, 0), out, 0)
        start = simd.load_narrow(y, 0)
        return simd.total(simd.plus_dot(start, simd.load(x, 0), simd.load(y, 0)))

    x, y = RNG.integers(-99, 99, (2, simd.NARROW**2)).astype(np.float32)
    out = np.ones(simd.NARROW, np.float32)
    assert sums(x, y, out) == y[: simd.NARROW].sum() + x[: simd.WIDTH] @ y[: simd.WIDTH]
    np.testing.assert_equal(out, 1 + x.reshape(simd.NARROW, -1).sum(axis=1))


def test_a_line_of_zeros_is_new_at_each_call():
    zeros = simd.zeros_maker(2 * simd.NARROW)

    @numba.njit
    def doubled(x):
        line = zeros()
        for _ in range(2):
            simd.add_to(x, line, simd.NARROW)
        return simd.load_narrow(line, 0) + simd.load_narrow(line, simd.NARROW)

    x = RNG.random(3 * simd.NARROW, np.float32)
    np.testing.assert_equal(in_lanes(doubled, x), 2 * x)


@pytest.mark.parametrize("count", [1, 7, 8, 10, 33])
def test_rows_of_any_length_keep_to_themselves(count):
    @numba.njit
    def doubled(width, matrix):
        x = simd.row(simd.zero_row(width), matrix, 1)
        simd.put_row(2.0 * x, matrix, 1)
        return simd.total(x * x)

    before = (matrix := RNG.random((3, count))).copy()
    assert doubled(simd.row_type(count), matrix) == pytest.approx(before[1] @ before[1])
    np.testing.assert_equal(matrix, before * [[1], [2], [1]])
