"""One chain: its warm-up, its kept draws, and all that is needed to resume it."""

import json
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from rotcop_cli.mcmc.sampler import BATCH, Sampler
from rotcop_cli.numerics import Array

_CALL_SECONDS = 0.1  # keep compiled calls this short, so that a request to stop is seen soon
_ROOM = 1.2  # arrays of draws grow to this multiple of what they must hold


class Kept:
    """Draws by variable, in single precision, in arrays that leave room for more."""

    def __init__(self, draws: dict[str, Array]) -> None:
        self._room, self._count = dict[str, Array](), 0
        self.extend(draws)

    def extend(self, draws: dict[str, Array]) -> None:
        first = self._count
        for name, new in draws.items():
            self._count, room = first + len(new), self._room.get(name, new[:0])
            if len(room) <= self._count:
                shape = (int(_ROOM * self._count), *new.shape[1:])
                self._room[name] = np.empty(
                    shape, np.int16 if new.dtype.kind == "i" else np.float32
                )
                self._room[name][:first] = room[:first]
            self._room[name][first : self._count] = new

    def arrays(self) -> dict[str, Array]:
        """A view of each variable's draws, (draw, ...)."""
        return {name: room[: self._count] for name, room in self._room.items()}


class Chain:
    """Runs a sampler, and keeps its state after every `thin`-th iteration beyond the warm-up."""

    def __init__(self, sampler: Sampler, warmup: int, thin: int) -> None:
        self.sampler: Any = sampler  # callers know which further abilities it has
        self.warmup, self.thin = warmup, thin
        self.done = 0
        self.seconds = 0.0
        self.kept = Kept({})
        self.batches: list[tuple[float, float]] = []  # acceptance rate and tuning value
        self._stride = 1

    def run(self, until: int, pause: Callable[[], bool] = lambda: False) -> None:
        """Advance to iteration `until`, or until `pause` says so. Pauses change no draw."""
        started = time.thread_time()
        while self.done < until:
            before, done = time.perf_counter(), self.done
            self._advance(min(BATCH - done % BATCH, until - done, self._stride))
            took = time.perf_counter() - before
            self._stride = max(1, int(_CALL_SECONDS * (self.done - done) / max(took, 1e-6)))
            if self.done % BATCH == 0:
                self.batches.append(self.sampler.end_batch(self.done, self.warmup))
            if pause():
                break
        self.seconds += time.thread_time() - started

    def _advance(self, most: int) -> None:
        """Run at least one iteration, and at most `most`."""
        to_draw = self.thin - (self.done - self.warmup) % self.thin
        if self.done < self.warmup:
            self.sampler.advance(1)
            self.done += 1
            self.sampler.adapt(self.done, self.warmup)
        elif most < to_draw:
            self.sampler.advance(most)
            self.done += most
        else:
            count = most // self.thin if to_draw == self.thin else 1
            self.kept.extend(self.sampler.take(count, to_draw))
            self.done += count * to_draw

    def warm_start(self, state: dict[str, Array]) -> None:
        """Start tuned and near the posterior, so that only the warm-up's last tenth is needed."""
        self.sampler.warm_start(state)
        self.done = self.warmup - self.warmup // 10

    def warm_up_again(self) -> None:
        """Count all iterations so far as warm-up, and add as many more as the sampler's default."""
        self.kept, self.warmup = Kept({}), self.done + self.sampler.warmup

    def double_thin(self) -> None:
        self.kept = Kept({name: x[1::2] for name, x in self.kept.arrays().items()})
        self.thin *= 2

    def snapshot(self) -> dict[str, Array]:
        """All that `restore` needs, except the draws."""
        counters = [self.done, self.thin, self.seconds, self.sampler.rng.bit_generator.state]
        own = {
            "counters": np.array(json.dumps(counters, default=np.ndarray.tolist)),
            "warmup": np.array(self.warmup),
            "batches": np.array(self.batches),
        }
        return self.sampler.arrays() | own

    def restore(self, snapshot: dict[str, Array], draws: dict[str, Array]) -> None:
        """Go on from a snapshot, and from the `draws` so far, each (draw, ...)."""
        for name, array in self.sampler.arrays().items():
            array[...] = snapshot.get(name, array)  # what only the warm-up needs may be gone
        counters = json.loads(str(snapshot["counters"]))
        self.done, self.thin, self.seconds, self.sampler.rng.bit_generator.state = counters
        self.warmup = int(snapshot["warmup"])
        self.batches = [tuple(batch) for batch in snapshot["batches"].tolist()]
        self.kept = Kept(draws)


def stack(chains: list[Chain], name: str) -> Array:
    """One variable as (chain, draw, ...)."""
    return np.array([chain.kept.arrays()[name] for chain in chains])
