"""Run many jobs on this machine, each in a worker process of its own lane.

A worker that dies takes only its current job with it. One whose parent dies saves and stops.
"""

import contextlib
import json
import logging
import os
import pickle
import queue
import signal
import subprocess
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from rotcop_cli.errors import Interrupted, RotcopError
from rotcop_cli.processes import WORKER_GRACE_SECONDS
from rotcop_cli.store.directory import Busy
from rotcop_cli.workflows.children import start_python
from rotcop_cli.workflows.job import Job
from rotcop_cli.workflows.sampling import Control


def attempt(job: Job, control: Control) -> str | None:
    """Why the job did not finish, if it did not."""
    try:
        job.execute(control)
    except Busy:
        with job.directory.claim(wait=True):
            pass
        return attempt(job, control)
    except (RotcopError, OSError) as error:
        return str(error)
    return None


def run_jobs(jobs: Sequence[Job], control: Control) -> dict[str, str]:
    """Returns the reason for each job that failed, by its name."""
    waiting: queue.SimpleQueue[Job] = queue.SimpleQueue()
    for job in jobs:
        waiting.put(job)
    outcomes: dict[str, str | None] = {}
    lanes = min(control.threads, len(jobs))
    threads = control.threads // max(lanes, 1)

    def lane() -> None:
        with contextlib.closing(_Worker(threads, control.stop)) as worker:
            while not control.stop.is_set():
                try:
                    job = waiting.get_nowait()
                except queue.Empty:
                    return
                alone = control if len(jobs) == 1 else Control(threads, control.stop)
                outcomes[job.name] = worker.run(job) if lanes > 1 else attempt(job, alone)
                control.progress("Fitting", len(outcomes), len(jobs))

    control.progress("Fitting", 0, len(jobs))
    with ThreadPoolExecutor(max(lanes, 1)) as pool:
        for running in [pool.submit(lane) for _ in range(lanes)]:
            running.result()
    if control.stop.is_set():
        raise Interrupted("Interrupted. The same command resumes from here.")
    return {name: reason for name, reason in outcomes.items() if reason}


class _Worker:
    def __init__(self, threads: int, stop: threading.Event) -> None:
        self.threads, self.stop = threads, stop
        self.process: subprocess.Popen[bytes] | None = None

    def run(self, job: Job) -> str | None:
        if self.process is None:
            code = f"from {__name__} import serve; serve({self.threads})"
            self.process = start_python(code, subprocess.PIPE)
            threading.Thread(target=self._pass_on_stop, args=[self.process], daemon=True).start()
        assert self.process.stdin
        assert self.process.stdout
        with contextlib.suppress(OSError):
            self.process.stdin.write(pickle.dumps(job))
            self.process.stdin.flush()
        if reply := self.process.stdout.readline():
            return json.loads(reply)
        reason = f"Its process died (status {self.process.wait()}), perhaps for lack of memory."
        self.close()
        if not self.stop.is_set():
            job.directory.fail(reason)
        return reason

    def _pass_on_stop(self, process: "subprocess.Popen[bytes]") -> None:
        while process.poll() is None:
            if self.stop.wait(0.2):
                process.terminate()
                return

    def close(self) -> None:
        if self.process:
            with contextlib.suppress(OSError):
                self.process.communicate()
        self.process = None


def serve(threads: int) -> None:
    """The worker: take pickled jobs from the parent until it closes the pipe."""
    control, inbox = Control(threads), queue.SimpleQueue[Job | None]()

    def stop(*_: object) -> None:
        control.stop.set()
        inbox.put(None)
        deadline = threading.Timer(WORKER_GRACE_SECONDS, os._exit, [130])
        deadline.daemon = True
        deadline.start()

    def listen() -> None:
        with contextlib.suppress(EOFError, pickle.UnpicklingError), open(0, "rb") as pipe:
            while True:
                inbox.put(pickle.load(pipe))
        stop()

    signal.signal(signal.SIGTERM, stop)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("rotcop").setLevel(logging.INFO)
    threading.Thread(target=listen, daemon=True).start()
    while job := inbox.get():
        reply = json.dumps(attempt(job, control))
        with contextlib.suppress(OSError):
            os.write(1, reply.encode() + b"\n")
