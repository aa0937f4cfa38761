"""Directions, such as the wind's. They go round: 350 and 10 degrees average 0, and differ by 20."""

import re

import numpy as np

from rotcop_cli.config.schema import Data
from rotcop_cli.data.table import folded, words
from rotcop_cli.errors import InputError
from rotcop_cli.numerics import Array

NAME = re.compile(
    r"\b(wd\d*m?|wdf\d|w?dir\d*m?|winddir\w*|direc[ct]i[oó]n\w*|drct|ddd|ddvec|mwd|\w*richtung"
    r"|bearing|heading|azimuth)\b"
)
_DEGREES, _RADIANS = 360.0, 2 * np.pi


def full_turn(values: Array, name: str, spec: Data) -> float:
    """360 or 2 pi for a column of directions that is to be averaged or differenced; else 0.

    `data.angles` lists such columns. Without it, the name and the range must both say so.
    """
    values = values[~np.isnan(values)]
    if not len(values):
        return 0.0
    turn = _RADIANS if abs(values).max() <= _RADIANS + 0.01 else _DEGREES
    if spec.angles is not None:
        return turn * (folded(name) in map(folded, spec.angles))
    if values.min() < -_DEGREES / 2 or values.max() > _DEGREES:
        return 0.0
    if NAME.search(words(name)):
        return turn * (np.ptp(values) > turn / 2)
    on_both_sides_of_north = min(np.mean(values <= 20), np.mean(values >= 340)) >= 0.02
    if on_both_sides_of_north and values.min() >= 0 and np.sum(values >= 340) >= 3:
        raise InputError(
            f"{name} runs from 0 to 360, as a direction does, and a plain average of north would "
            f"be south. If it is one, set data.angles: [{name}]. If not, set data.angles: []."
        )
    return 0.0


def mean(sines: Array, cosines: Array, turn: float) -> Array:
    """The circular mean, from the mean sines and cosines of some angles."""
    return np.round(np.arctan2(sines, cosines) * turn / _RADIANS, 9) % turn
