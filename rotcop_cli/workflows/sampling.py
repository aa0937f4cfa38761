"""Run one stage's chains until they have converged, saving them as they go.

Chains advance in rounds whose lengths depend on the draws alone. So threads, checkpoints and
interruptions change nothing in the result.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace

import numpy as np

from rotcop_cli.assess import convergence
from rotcop_cli.assess.convergence import Diagnosis, Rule
from rotcop_cli.config import schema
from rotcop_cli.errors import Interrupted
from rotcop_cli.mcmc.chain import Chain, stack
from rotcop_cli.models.interface import Stage
from rotcop_cli.numerics import Array
from rotcop_cli.store.checkpoint import Checkpoint
from rotcop_cli.version import __version__
from rotcop_cli.workflows import cost

CHECKPOINT_SECONDS = 4.0
_TURN_SECONDS = 0.05
FIRST_DRAWS = 300
GROWTH = 1.15
RESUMABLE = (
    "0.2.0",
    "0.3.0",
    "0.4.0",
)  # the earlier versions whose checkpoints samplers can upgrade


@dataclass(frozen=True)
class Control:
    """How work is run, which never changes its result."""

    threads: int = 1
    stop: threading.Event = field(default_factory=threading.Event)
    progress: Callable[[str, float, float], None] = lambda what, done, total: None

    def within(self, task: str) -> "Control":
        """With its progress shown under this name."""
        return replace(self, progress=lambda _, done, total: self.progress(task, done, total))


@dataclass(frozen=True)
class Sampled:
    variables: dict[str, Array]
    batches: Array
    diagnosis: Diagnosis
    converged: bool
    warmup: int
    thin: int
    seconds: float


def start_chains(stage: Stage, settings: schema.Sampler, entropy: list[int]) -> list[Chain]:
    kind, problem = stage.sampler, stage.problem()
    warmup = kind.warmup if settings.warmup == "auto" else settings.warmup
    thin = kind.thin if settings.thin == "auto" else settings.thin
    streams = np.random.SeedSequence([*entropy, *stage.name.encode()]).spawn(settings.chains)
    rngs = [np.random.Generator(np.random.SFC64(stream)) for stream in streams]
    return [Chain(kind(problem, rng), warmup, thin) for rng in rngs]


class Sampling:
    def __init__(
        self,
        chains: list[Chain],
        settings: schema.Sampler,
        control: Control,
        checkpoint: Checkpoint,
        header: Callable[[], memoryview],
        ease: float = 1.0,
    ) -> None:
        self.chains, self.settings, self.control = chains, settings, control
        self.checkpoint, self.header = checkpoint, header
        self.warmup = chains[0].warmup
        self.rule = Rule(settings.target_ess).eased(ease)
        draws = int(FIRST_DRAWS / ease) if settings.draws == "auto" else settings.draws
        self.until = self.warmup + self._capped(draws * self.thin)
        self.saved_at = time.monotonic()

    @property
    def thin(self) -> int:
        return self.chains[0].thin

    def run(self) -> Sampled:
        self._resume()
        self.chains[0].sampler.advance(0)
        with ThreadPoolExecutor(self.control.threads) as pool:
            self._warm_up(pool)
            while True:
                self._advance(pool, self.until)
                monitored = {
                    name: stack(self.chains, name) for name in self.chains[0].sampler.monitored
                }
                longer = self._capped(int((self.until - self.warmup) * GROWTH) + self.thin)
                last = self.settings.draws != "auto" or self.warmup + longer <= self.until
                if diagnosis := convergence.diagnose(monitored, pool, None if last else self.rule):
                    break
                del monitored
                self._extend(longer)
        if self.checkpoint.state_path.exists():
            self.save()
        names = self.chains[0].draws[0]
        variables = {n: monitored[n] if n in monitored else stack(self.chains, n) for n in names}
        batches = np.array([chain.batches for chain in self.chains]).reshape(
            len(self.chains), -1, 2
        )
        seconds = sum(chain.seconds for chain in self.chains)
        return Sampled(
            variables,
            batches,
            diagnosis,
            diagnosis.meets(self.rule),
            self.warmup,
            self.thin,
            seconds,
        )

    def _warm_up(self, pool: ThreadPoolExecutor) -> None:
        samplers = [chain.sampler for chain in self.chains]
        for window_end in samplers[0].adaptation_windows(self.warmup):
            self._advance(pool, window_end)
            if all(chain.done == window_end for chain in self.chains):  # or else it is long over
                started = time.thread_time()
                samplers[0].adapt_jointly(samplers, window_end, self.warmup)
                self.chains[0].seconds += time.thread_time() - started

    def _capped(self, iterations: int) -> int:
        if self.settings.draws == "auto":
            iterations = min(iterations, max(self.settings.max_iterations, 4 * self.thin))
        return iterations // self.thin * self.thin

    def _extend(self, iterations: int) -> None:
        if self.settings.thin == "auto" and iterations > cost.most_draws(self.settings) * self.thin:
            for chain in self.chains:
                chain.double_thin()
        self.until = max(self.until, self.warmup + self._capped(iterations))

    def _advance(self, pool: ThreadPoolExecutor, until: int) -> None:
        """Bring every chain to iteration `until`."""

        def pause() -> bool:
            return (
                self.control.stop.is_set() or time.monotonic() > self.saved_at + CHECKPOINT_SECONDS
            )

        def take_turn(chain: Chain) -> None:
            """Turns are short, so that all threads stay busy to the end."""
            ends = time.monotonic() + _TURN_SECONDS
            if not self.control.stop.is_set():
                chain.run(until, lambda: pause() or time.monotonic() > ends)
            done = sum(chain.done for chain in self.chains)
            self.control.progress("Sampling", done, self.until * len(self.chains))
            if chain.done < until and not pause():
                turns.append(pool.submit(take_turn, chain))

        turns: deque[Future[None]] = deque()
        while behind := [chain for chain in self.chains if chain.done < until]:
            turns.extend([pool.submit(take_turn, chain) for chain in behind])
            while turns:
                turns.popleft().result()
            if pause():
                self.save()
            if self.control.stop.is_set():
                raise Interrupted("Interrupted. The same command resumes from here.")

    def save(self) -> None:
        progress = {"until": self.until, "thin": self.thin, "version": __version__}
        snapshots = [chain.snapshot() for chain in self.chains]
        self.checkpoint.save(self.header, progress, snapshots, [c.draws for c in self.chains])
        self.saved_at = time.monotonic()

    def _resume(self) -> None:
        saved, log = self.checkpoint.load(), logging.getLogger("rotcop")
        version = saved.progress["version"] if saved else ""
        if saved and version in (*RESUMABLE, __version__):
            for chain, snapshot, draws in zip(self.chains, saved.chains, saved.draws, strict=True):
                if version != __version__:
                    snapshot = chain.sampler.upgraded(snapshot, version)
                chain.restore(snapshot, draws)
            self.until = saved.progress["until"]
            log.info(f"Resuming from iteration {min(chain.done for chain in self.chains):,}.")
        elif self.checkpoint.state_path.exists():
            log.warning(
                "The checkpoint is damaged or from another version, so the fit starts over."
            )
            self.checkpoint.remove()
