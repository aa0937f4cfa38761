"""What the chain loop needs of a sampler."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from rotcop_cli.numerics import Array

BATCH = 50  # iterations between adaptations


class Sampler(ABC):
    """One chain's state and sweep. Its path must not depend on how `advance` is called."""

    rng: Generator
    warmup: int  # the defaults for `sampler.warmup` and `sampler.thin`
    thin: int
    reviews_after = 0  # if not 0, the kept iterations after which a longer fit calls `review`
    retunes = False  # whether it can learn from draws that its warm-up did not foresee
    relays = False  # whether a fit can start from one of fewer steps
    monitored: tuple[str, ...]  # the variables that must converge

    @abstractmethod
    def __init__(self, problem: Any, rng: Generator) -> None:
        """Start from a random, dispersed point. All chains share the `problem`."""

    @abstractmethod
    def advance(self, iterations: int) -> None:
        """Run the sweep. With 0, only compile it."""

    @abstractmethod
    def draw(self) -> dict[str, Array]:
        """The variables to keep, as they stand."""

    @classmethod
    def rehearsals(cls) -> list[Callable[[], object]]:
        """Each compiles a part of the sweep. Those that `advance` would reach last come first."""
        return []

    def take(self, count: int, thin: int) -> dict[str, Array]:
        """The variables, each (count, ...), after every `thin`-th of the next iterations."""
        draws = []
        for _ in range(count):
            self.advance(thin)
            draws.append({name: np.array(values) for name, values in self.draw().items()})
        return {name: np.array([draw[name] for draw in draws]) for name in draws[0]}

    def adapt(self, done: int, warmup: int) -> None:  # noqa: B027
        """Learn from the state after each iteration of the warm-up."""

    @staticmethod
    def adaptation_windows(warmup: int) -> list[int]:
        """The iterations, up to `warmup`, after which all chains wait for `adapt_jointly`."""
        return [warmup]

    @classmethod  # noqa: B027
    def adapt_jointly(cls, samplers: Sequence[Self], done: int, warmup: int) -> None:
        """Learn from all chains together. Repeating this changes nothing."""

    @abstractmethod
    def end_batch(self, done: int, warmup: int) -> tuple[float, float]:
        """Adapt if `done` <= `warmup`. Returns the batch's acceptance rate and tuning value."""

    @abstractmethod
    def arrays(self) -> dict[str, Array]:
        """All that changes, but `rng`. Writing into these before `advance` restores a chain."""

    @classmethod
    def review(cls, samplers: Sequence[Self]) -> None:
        """Tune once more, from more draws than the warm-up had. Repeating this changes nothing."""
        raise NotImplementedError

    @classmethod
    def retune(cls, samplers: Sequence[Self], draws: Callable[[str], Array]) -> None:
        """Learn from each variable's kept draws, (chain, draw, ...). More warm-up follows."""
        raise NotImplementedError

    @classmethod
    def hand_on(cls, samplers: Sequence[Self]) -> list[dict[str, Array]]:
        """What each finished chain leaves to `inherit`. Only for a sampler that `relays`."""
        raise NotImplementedError

    def inherit(self, left: dict[str, Array]) -> None:
        """Start where a chain of the same model ended, which saw only the earlier steps."""
        raise NotImplementedError

    def upgraded(self, saved: dict[str, Array], version: str) -> dict[str, Array]:
        """The `arrays` that an earlier version of the package saved, as this one has them."""
        return saved
