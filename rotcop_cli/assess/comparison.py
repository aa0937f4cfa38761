"""Paired comparison of models on the same rows."""

import math

from rotcop_cli.assess.dependent_rows import design_effect
from rotcop_cli.numerics import Array


def paired_difference(
    ours: Array,
    best: Array,
    mcse: float = 0.0,
    step: Array | None = None,
    when: Array | None = None,
) -> tuple[float, float]:
    """The sum of the rows' differences, and its standard error with Monte Carlo error added.

    With the rows' steps and own times, it allows for rows that depend on each other.
    """
    gaps = ours - best
    effect = 1.0 if step is None else design_effect(gaps, step, when)
    return float(gaps.sum()), math.sqrt(effect * gaps.size * gaps.var() + mcse**2)


def distinguishable(difference: float, error: float) -> bool:
    return abs(difference) > 2 * error
