"""Paired comparison of models on the same rows."""

import math

from rotcop_cli.assess.dependent_rows import RowOrder
from rotcop_cli.numerics import Array


def paired_difference(
    ours: Array, best: Array, mcse: float = 0.0, order: RowOrder | None = None
) -> tuple[float, float]:
    """The sum of the rows' differences, and its standard error with Monte Carlo error added.

    With the rows' order in time, it allows for rows that depend on each other.
    """
    gaps = ours - best
    effect = order.design_effect(gaps) if order else 1.0
    return float(gaps.sum()), math.sqrt(effect * gaps.size * gaps.var() + mcse**2)


def distinguishable(difference: float, error: float) -> bool:
    return abs(difference) > 2 * error
