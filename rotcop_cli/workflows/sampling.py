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
from functools import partial

import numpy as np

from rotcop_cli.assess import convergence
from rotcop_cli.assess.convergence import Diagnosis, Rule, Screen
from rotcop_cli.config import schema
from rotcop_cli.errors import Interrupted
from rotcop_cli.mcmc.chain import Chain, stack
from rotcop_cli.mcmc.sampler import Retuning
from rotcop_cli.models.interface import Stage
from rotcop_cli.numerics import Array
from rotcop_cli.store.checkpoint import Checkpoint
from rotcop_cli.version import __version__
from rotcop_cli.workflows import cost
from rotcop_cli.workflows.outlook import Outlook, missed_a_mode

CHECKPOINT_SECONDS = 4.0
_TURN_SECONDS = 0.05
FIRST_DRAWS = 300  # of each chain, before the first check
GROWTH = 0.04  # the share by which chains grow between checks of convergence
PATIENCE = 8  # times the first draws, before a fit may be given up
_WORTH_A_LOOK = 5.0  # CPU-seconds, after which a fit's outlook is found


@dataclass(frozen=True)
class Control:
    """How work is run, which never changes its result."""

    threads: int = 1
    stop: threading.Event = field(default_factory=threading.Event)
    progress: Callable[[str, float, float], None] = lambda what, done, total: None
    name: str = "The fit"  # in messages

    def within(self, task: str) -> "Control":
        """The same control, with all progress shown under the name of this task."""
        return replace(self, progress=lambda _, done, total: self.progress(task, done, total))


@dataclass(frozen=True)
class Sampled:
    """A finished stage."""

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
        shortening: float = 1.0,
    ) -> None:
        self.chains, self.settings, self.control = chains, settings, control
        self.checkpoint, self.header = checkpoint, header
        self.rule = Rule(settings.target_ess).eased(shortening)
        self.screen = Screen(self.rule)
        draws = int(FIRST_DRAWS / shortening) if settings.draws == "auto" else settings.draws
        self.first = self._capped(draws * self.thin)  # the iterations before the first check
        self.until = self.warmup + self.first
        self.outlook = Outlook(control.name, self.rule, settings.max_iterations)
        self.saved_at = time.monotonic()

    @property
    def warmup(self) -> int:
        return self.chains[0].warmup

    @property
    def thin(self) -> int:
        return self.chains[0].thin

    @property
    def seconds(self) -> float:
        return sum(chain.seconds for chain in self.chains)

    def run(self) -> Sampled:
        self._resume()
        self.chains[0].sampler.advance(0)
        with ThreadPoolExecutor(self.control.threads) as pool:
            diagnosis = None
            while diagnosis is None:
                self._tune(pool)
                self._advance(pool, self.until)
                diagnosis = self._check(pool)
        if self.checkpoint.state_path.exists():
            self.save()
        variables = {name: stack(self.chains, name) for name in self.chains[0].kept.arrays()}
        batches = np.array([np.reshape(chain.batches, (-1, 2)) for chain in self.chains])
        converged = diagnosis.meets(self.rule)
        return Sampled(
            variables, batches, diagnosis, converged, self.warmup, self.thin, self.seconds
        )

    def _check(self, pool: ThreadPoolExecutor) -> Diagnosis | None:
        """Return the final diagnosis if the chains are done. Otherwise set up the next round."""
        lead, kept = self.chains[0].sampler, self.until - self.warmup
        longer = self._capped(int(kept * (1 + GROWTH)) + self.thin)
        last = self.settings.draws != "auto" or longer <= kept

        # A full diagnosis is dearer than finding one failure, so it waits for a doubling.
        doubles = (longer // self.first).bit_length() > (kept // self.first).bit_length()
        may_retune = isinstance(lead, Retuning) and self.settings.warmup == "auto"
        may_retune &= doubles and kept > 3 * self.warmup
        may_tell = (doubles or kept == self.first) and self.seconds > _WORTH_A_LOOK
        may_give_up = doubles and longer >= PATIENCE * self.first
        diagnosis = convergence.diagnose(
            {name: [c.kept.arrays()[name] for c in self.chains] for name in lead.monitored},
            pool,
            None if last or may_retune or may_tell or may_give_up else self.screen,
        )
        if diagnosis and (last or diagnosis.meets(self.rule)):
            return diagnosis
        if diagnosis and may_retune and missed_a_mode(diagnosis, self.rule):
            self._retune()
            return None
        if diagnosis and may_give_up and self.outlook.is_hopeless(diagnosis, kept):
            return diagnosis
        if diagnosis:
            each = self.seconds / self.until / min(self.control.threads, len(self.chains))
            self.outlook.tell(diagnosis, kept, each)
        self._extend(longer)
        return None

    def _tune(self, pool: ThreadPoolExecutor) -> None:
        """Run up to each point at which all chains adapt together, and let them do so."""
        samplers = [chain.sampler for chain in self.chains]
        lead = samplers[0]
        stops = {
            end: partial(lead.adapt_jointly, samplers, end, self.warmup)
            for end in lead.adaptation_windows(self.warmup)
        }
        later = lead.readapt_after if isinstance(lead, Retuning) else 0
        if self.settings.warmup == "auto" and 0 < later < self.until - self.warmup:
            stops[self.warmup + later] = partial(lead.readapt, samplers)
        for end, learn in stops.items():
            self._advance(pool, end)
            if all(chain.done == end for chain in self.chains):  # or else it is long over
                started = time.thread_time()
                learn()
                self.chains[0].seconds += time.thread_time() - started

    def _retune(self) -> None:
        logging.getLogger("rotcop").info(
            f"{self.control.name} has reached a region that its warm-up missed, and is tuned again."
        )
        samplers = [chain.sampler for chain in self.chains]
        samplers[0].retune(samplers, partial(stack, self.chains))
        for chain in self.chains:
            chain.warm_up_again()
        self.until = self.warmup + self._capped(max(self.first, 4 * self.thin))

    def _capped(self, iterations: int) -> int:
        if self.settings.draws == "auto":
            iterations = min(iterations, max(self.settings.max_iterations, 4 * self.thin))
        return iterations // self.thin * self.thin

    def _extend(self, iterations: int) -> None:
        if self.settings.thin == "auto" and iterations > cost.most_draws(self.settings) * self.thin:
            for chain in self.chains:
                chain.double_thin()
        self.until = max(self.until, self.warmup + self._capped(iterations))

    def _is_time_to_pause(self) -> bool:
        return self.control.stop.is_set() or time.monotonic() > self.saved_at + CHECKPOINT_SECONDS

    def _take_turn(
        self, pool: ThreadPoolExecutor, turns: deque[Future[None]], chain: Chain, until: int
    ) -> None:
        """Run a chain briefly, and queue it again. Short turns keep all threads busy to the end.

        As a closure that submits itself, this would keep a finished stage's chains in memory.
        """
        ends = time.monotonic() + _TURN_SECONDS
        if not self.control.stop.is_set():
            chain.run(until, lambda: self._is_time_to_pause() or time.monotonic() > ends)
        done = sum(chain.done for chain in self.chains)
        self.control.progress("Sampling", done, self.until * len(self.chains))
        if chain.done < until and not self._is_time_to_pause():
            turns.append(pool.submit(self._take_turn, pool, turns, chain, until))

    def _advance(self, pool: ThreadPoolExecutor, until: int) -> None:
        """Bring every chain to iteration `until`."""
        turns: deque[Future[None]] = deque()
        while behind := [chain for chain in self.chains if chain.done < until]:
            turns.extend([pool.submit(self._take_turn, pool, turns, c, until) for c in behind])
            while turns:
                turns.popleft().result()
            if self._is_time_to_pause():
                self.save()
            if self.control.stop.is_set():
                raise Interrupted("Interrupted. The same command resumes from here.")

    def save(self) -> None:
        progress = {
            "until": self.until,
            "thin": self.thin,
            "warmup": self.warmup,
            "version": __version__,
        }
        snapshots = [chain.snapshot() for chain in self.chains]
        draws = [chain.kept.arrays() for chain in self.chains]
        self.checkpoint.save(self.header, progress, snapshots, draws)
        self.saved_at = time.monotonic()

    def _resume(self) -> None:
        saved, log = self.checkpoint.load(), logging.getLogger("rotcop")
        if saved and saved.progress["version"] == __version__:
            for chain, snapshot, draws in zip(self.chains, saved.chains, saved.draws, strict=True):
                chain.restore(snapshot, draws)
            self.until = saved.progress["until"]
            log.info(f"Resuming from iteration {min(chain.done for chain in self.chains):,}.")
        elif self.checkpoint.state_path.exists():
            log.warning(
                "The checkpoint is damaged or from another version, so the fit starts over."
            )
            self.checkpoint.remove()
