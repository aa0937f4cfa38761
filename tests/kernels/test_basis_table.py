"""The table of the rows' densities under the basis copulas."""

import numpy as np

from rotcop_cli.copulas.basis_densities import ROWS_AT_ONCE, densities
from rotcop_cli.copulas.ranges import Ranges
from rotcop_cli.copulas.standard_basis import STANDARD
from rotcop_cli.kernels.basis_table import tabulate


def test_a_table_gives_back_the_densities_of_steps_of_any_size():
    """A third of the values are tied."""
    rng, starts = np.random.default_rng(0), np.cumsum([0, 1, 0, 16, 17, 2 * ROWS_AT_ONCE + 5, 3, 0])
    lower = rng.uniform(0.001, 0.98, (2, starts[-1]))
    rows = tuple(map(Ranges, lower, lower + 0.01 * (rng.random(lower.shape) < 1 / 3)))
    table = tabulate([rows], starts)
    found = np.hstack([table.read(t) for t in range(len(table.sizes))])
    np.testing.assert_array_equal(found, densities(STANDARD, *rows, dtype=np.float32))
    assert table.counts.sum() == starts[-1]
