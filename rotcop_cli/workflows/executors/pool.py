"""Run many jobs on this machine, in as many worker processes as there are CPUs.

Each worker has an executor to itself, so one that dies takes only its own job with it.
"""

import contextlib
import multiprocessing
import queue
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor, wait

from rotcop_cli.errors import Interrupted, RotcopError
from rotcop_cli.numerics import jit
from rotcop_cli.processes import ONE_THREAD
from rotcop_cli.store.directory import Busy
from rotcop_cli.workflows.executors import worker
from rotcop_cli.workflows.job import Job
from rotcop_cli.workflows.sampling import Control

Outcome = tuple[Job, str | None]  # with the reason, if the job did not finish


def attempt(job: Job, control: Control) -> str | None:
    """Do the job, or wait for another process that is doing it. Returns why it did not finish."""
    try:
        job.execute(control)
    except Busy:
        with job.directory.claim(wait=True):
            pass
        return attempt(job, control)
    except (RotcopError, OSError) as error:
        return str(error)
    return None


def _attempt_in_worker(job: Job, threads: int) -> str | None:
    return attempt(job, Control(threads, worker.STOP))


def _in_a_worker(jobs: Iterator[Job], control: Control) -> Iterator[Outcome]:
    """Do jobs in one new process, until they run out or the process dies."""
    import loky

    env = ONE_THREAD | {"ROTCOP_CACHE": str(jit.cache_directory().parent), "PYTHONSAFEPATH": "1"}
    theirs, ours = multiprocessing.Pipe(duplex=False)
    with (
        ours,
        loky.ProcessPoolExecutor(1, initializer=worker.begin, initargs=[theirs], env=env) as pool,
    ):
        for job in jobs:
            try:
                outcome = pool.submit(_attempt_in_worker, job, control.threads)
                while not wait([outcome], 0.1).done:
                    if control.stop.is_set():
                        ours.close()
                yield job, outcome.result()
            except BrokenExecutor:
                reason = "Its process died, perhaps for lack of memory."
                if not control.stop.is_set():
                    job.directory.fail(reason)
                yield job, reason
                return


def run_jobs(jobs: Sequence[Job], control: Control) -> dict[str, str]:
    """Run the jobs, and return the reason for each that failed, by its name."""
    waiting: queue.SimpleQueue[Job] = queue.SimpleQueue()
    for job in jobs:
        waiting.put(job)
    outcomes: dict[str, str | None] = {}
    workers = max(min(control.threads, len(jobs)), 1)
    share = control if len(jobs) == 1 else Control(control.threads // workers, control.stop)

    def unclaimed() -> Iterator[Job]:
        with contextlib.suppress(queue.Empty):
            while not control.stop.is_set():
                yield waiting.get_nowait()

    def work() -> None:
        while not (waiting.empty() or control.stop.is_set()):
            here = ((job, attempt(job, share)) for job in unclaimed())
            for job, reason in _in_a_worker(unclaimed(), share) if workers > 1 else here:
                outcomes[job.name] = reason
                control.progress("Fitting", len(outcomes), len(jobs))

    control.progress("Fitting", 0, len(jobs))
    with ThreadPoolExecutor(workers) as pool:
        for running in [pool.submit(work) for _ in range(workers)]:
            running.result()
    if control.stop.is_set():
        raise Interrupted("Interrupted. The same command resumes from here.")
    return {name: reason for name, reason in outcomes.items() if reason}
