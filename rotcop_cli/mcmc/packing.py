"""Samplers whose state lies in one block of memory, so that a kernel can copy it all at once."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from rotcop_cli.mcmc.sampler import Sampler
from rotcop_cli.numerics import Array


class PackedSampler(Sampler):
    """One compiled call makes many draws, each a copy of `memory`."""

    def pack(self, arrays: Sequence[Array]) -> list[Array]:
        """Copy the arrays into `memory`, and return views of them."""
        self._layout = np.dtype([("", array.dtype, array.shape) for array in arrays])
        self.memory = np.array([tuple(arrays)], self._layout).view(np.int64)
        return [array[0] for array in self._unpack(self.memory[None])]

    @abstractmethod
    def fill(self, thin: int, trace: Array) -> None:
        """Fill each line of `trace` with `memory`, after `thin` more iterations."""

    @abstractmethod
    def variables(self, *state: Array) -> dict[str, Array]:
        """Those to keep, from the packed arrays, each with a first axis of draws."""

    def advance(self, iterations: int) -> None:
        self.fill(iterations, np.zeros((1, self.memory.size), np.int64))

    def take(self, count: int, thin: int) -> dict[str, Array]:
        trace = np.zeros((count, self.memory.size), np.int64)
        self.fill(thin, trace)
        self.observe(trace)
        return self.variables(*self._unpack(trace))

    def observe(self, trace: Array) -> None:
        """See the `memory` of the kept draws."""

    def draw(self) -> dict[str, Array]:
        return {name: x[0] for name, x in self.variables(*self._unpack(self.memory[None])).items()}

    def _unpack(self, trace: Array) -> list[Array]:
        return [trace.view(self._layout)[name][:, 0] for name in self._layout.names or ()]
