"""Paired comparison of models on the same rows."""

import math

from rotcop_cli.numerics import Array


def paired_difference(ours: Array, best: Array, mcse: float = 0.0) -> tuple[float, float]:
    """The sum of the rows' differences, and its standard error with Monte Carlo error added."""
    gaps = ours - best
    return float(gaps.sum()), math.sqrt(gaps.size * gaps.var() + mcse**2)


def distinguishable(difference: float, error: float) -> bool:
    return abs(difference) > 2 * error
