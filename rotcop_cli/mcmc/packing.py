"""Arrays side by side in one line of memory, so that a kernel can copy them all at once."""

from collections.abc import Sequence

import numpy as np

from rotcop_cli.numerics import Array


class Packed:
    """`arrays` are copies of those given, and `words` is their memory."""

    def __init__(self, arrays: Sequence[Array]) -> None:
        self._layout = np.dtype([("", array.dtype, array.shape) for array in arrays])
        self.words = np.array([tuple(arrays)], self._layout).view(np.int64)
        self.arrays = [array[0] for array in self.unpack(self.words[None])]

    def trace(self, count: int) -> Array:
        """Room for so many copies of the words."""
        return np.zeros((count, self.words.size), np.int64)

    def unpack(self, trace: Array) -> list[Array]:
        """Each array as (count, ...)."""
        return [trace.view(self._layout)[name][:, 0] for name in self._layout.names or ()]
