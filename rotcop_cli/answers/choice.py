"""What the user narrowed a table or a figure to."""

from collections.abc import Sequence
from dataclasses import dataclass

DEFAULT_SHARE = 0.02
DEFAULT_LEVEL = 0.1


@dataclass(frozen=True)
class Choice:
    """The steps, corners and pairs to show.

    An empty list means all of them, or in a figure those that matter most.
    """

    steps: Sequence[str] = ()
    corners: Sequence[str] = ()
    pairs: Sequence[str] = ()
    share: float = DEFAULT_SHARE  # of the weight, above which a corner matters
    level: float = DEFAULT_LEVEL  # how near to its end a value is extreme
