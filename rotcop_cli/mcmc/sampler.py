"""What the chain loop needs of a sampler, and two further abilities that a sampler may have."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from rotcop_cli.numerics import Array

BATCH = 50  # iterations between calls of `end_batch`


class Sampler(ABC):
    """One chain's state, and the iteration that moves it.

    Its draws must not depend on how the iterations are divided among calls of `advance` and `take`.
    """

    rng: Generator
    warmup: int  # the default of `sampler.warmup`
    thin: int  # the default of `sampler.thin`
    monitored: tuple[str, ...]  # the variables that must converge

    @abstractmethod
    def __init__(self, problem: Any, rng: Generator) -> None:
        """Start from a random, dispersed point. All chains share the `problem`."""

    @abstractmethod
    def advance(self, iterations: int) -> None:
        """Run so many iterations. With 0, only compile them."""

    @abstractmethod
    def draw(self) -> dict[str, Array]:
        """The present values of the variables that a run keeps."""

    def take(self, count: int, thin: int) -> dict[str, Array]:
        """Draw `count` times, `thin` iterations apart. Each variable is (count, ...)."""
        draws = []
        for _ in range(count):
            self.advance(thin)
            draws.append({name: np.array(values) for name, values in self.draw().items()})
        return {name: np.array([draw[name] for draw in draws]) for name in draws[0]}

    def adapt(self, done: int, warmup: int) -> None:  # noqa: B027
        """Learn from this chain's state. It is called after each iteration of the warm-up."""

    @staticmethod
    def adaptation_windows(warmup: int) -> list[int]:
        """The iterations, up to `warmup`, after which all chains wait for `adapt_jointly`."""
        return [warmup]

    @classmethod  # noqa: B027
    def adapt_jointly(cls, samplers: Sequence[Self], done: int, warmup: int) -> None:
        """Learn from all chains together. A resumed fit may repeat this, which must do no harm."""

    @abstractmethod
    def end_batch(self, done: int, warmup: int) -> tuple[float, float]:
        """Return the batch's acceptance rate and tuning value, and adapt if `done` <= `warmup`."""

    @abstractmethod
    def arrays(self) -> dict[str, Array]:
        """All that changes, except `rng`. Writing saved values into these restores a chain."""


class Retuning(Sampler):
    """A sampler that can learn from draws which its warm-up did not foresee."""

    readapt_after = 0  # if not 0, a fit that keeps more iterations than this calls `readapt` once

    @classmethod
    def readapt(cls, samplers: Sequence[Self]) -> None:
        """Adapt to the draws so far, which are all kept. Repeating this must change nothing."""

    @classmethod
    @abstractmethod
    def retune(cls, samplers: Sequence[Self], draws: Callable[[str], Array]) -> None:
        """Adapt to each variable's draws, (chain, draw, ...), before a second warm-up."""


class WarmStarting(Sampler):
    """A sampler that can start from a fit of the same model to fewer steps."""

    @classmethod
    @abstractmethod
    def final_states(cls, samplers: Sequence[Self]) -> list[dict[str, Array]]:
        """What each finished chain passes on to `warm_start`."""

    @abstractmethod
    def warm_start(self, state: dict[str, Array]) -> None:
        """Take over the position and the tuning of a chain that saw only the earlier steps."""
