"""The table of the rows' densities, and what one fit's table saves the next."""

import numpy as np
import pytest

from rotcop_cli.copulas.ranges import Ranges
from rotcop_cli.models.flexible import basis, table

STARTS = np.cumsum([0, 1, 0, 16, 17, 2 * basis.ROWS_AT_ONCE + 5, 3, 0, 40])


def rows(seed=0):
    """A third of the values are tied."""
    rng = np.random.default_rng(seed)
    lower = rng.uniform(0.001, 0.98, (2, STARTS[-1]))
    return tuple(map(Ranges, lower, lower + 0.01 * (rng.random(lower.shape) < 1 / 3)))


def first_steps(count, starts=STARTS, seed=0):
    return [tuple(x[: starts[count]] for x in rows(seed))], starts[: count + 1]


@pytest.fixture
def computed(monkeypatch):
    """The rows in each call for densities."""
    sizes, densities = [], basis.densities

    def counted(u, *rest, **named):
        sizes.append(len(u.lower))
        return densities(u, *rest, **named)

    monkeypatch.setattr(basis, "densities", counted)
    return sizes


def test_a_table_gives_back_the_densities_of_steps_of_any_size():
    full = table.tabulate([rows()], STARTS)
    found = np.hstack([full.read(t) for t in range(len(full.sizes))])
    np.testing.assert_array_equal(found, basis.densities(*rows(), dtype=np.float32))
    assert full.counts.sum() == STARTS[-1]


def test_a_table_that_grew_step_by_step_is_that_made_at_once():
    growing = table.Growing(np.inf)
    for count in range(1, len(STARTS)):
        np.testing.assert_equal(
            growing.tabulate(*first_steps(count)), table.tabulate(*first_steps(count))
        )


@pytest.mark.parametrize(
    "room, before, reused",
    [
        (np.inf, first_steps(6), True),
        (1e6, first_steps(6), False),
        (np.inf, first_steps(6, seed=1), False),
        (np.inf, first_steps(6, np.r_[0, 0, STARTS[2:]]), False),
        (np.inf, first_steps(8), False),
    ],
    ids=["same", "too large", "other values", "other steps", "more steps"],
)
def test_only_the_same_rows_in_the_same_steps_are_reused(computed, room, before, reused):
    growing, expected = table.Growing(room), table.tabulate(*first_steps(7))
    growing.tabulate(*before)
    computed.clear()
    np.testing.assert_equal(growing.tabulate(*first_steps(7)), expected)
    assert sum(computed) < basis.ROWS_AT_ONCE if reused else sum(computed) == STARTS[7]
