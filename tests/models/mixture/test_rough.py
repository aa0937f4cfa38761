"""The sparse sampler trusts a bound on the error of its rough densities."""

import numba
import numpy as np
import pytest
from support import densities, mixture, sample

from rotcop_cli.copulas import corners
from rotcop_cli.models.mixture.moves.allocated import make_grouped
from rotcop_cli.models.mixture.sparse import rough
from rotcop_cli.models.rotations.problem import Problem
from rotcop_cli.numerics.lanes import NARROW

ROWS = rough.BLOCK


@numba.njit
def rough_densities(data, excess, grouped, room):
    squares = np.zeros((ROWS, -(-excess.size // NARROW), NARROW**2), np.float32)
    rows = np.arange(ROWS)
    rough.find(data, excess, grouped.each, rows, grouped, room, squares.ravel(), squares[0].size)
    f = squares[..., :NARROW].copy().reshape(ROWS, -1)[:, : excess.size]
    return f, [rough.is_close(room, excess[k], x[k]) for x in f for k in range(excess.size)]


@pytest.mark.parametrize(
    ("family", "m"), [("clayton", 2), ("clayton", 6), ("clayton", 12), ("gumbel", 6), ("joe", 3)]
)
def test_rough_densities_are_as_close_as_they_claim(family, m):
    rng, names, trusted = np.random.default_rng(m), tuple(corners.all_corners(m)[:21]), []
    for theta in (1.01, 2, 8, 60):
        u = sample(mixture(family, dict.fromkeys(names, 1 / len(names)), theta), ROWS)
        u[:8] = u[:8] ** rng.uniform(1, 8, (8, 1))
        data = Problem(None, family, names, u, np.array([0, ROWS])).data()
        for excess in np.geomspace(1e-4, 300, 25):
            f, close = rough_densities(
                data,
                np.full(len(names), excess),
                make_grouped(family, u, data),
                rough.make_rough(data),
            )
            true = densities(family, names, np.array([excess]), u)[:, 0].T
            close = np.reshape(close, f.shape)
            assert np.isfinite(f).all()
            assert (f > 0).all()
            assert abs(np.log(true[close] / f[close])).max(initial=0) < rough.ERROR / 2
            trusted.append(close.mean())
    assert np.mean(trusted) > 0.3
