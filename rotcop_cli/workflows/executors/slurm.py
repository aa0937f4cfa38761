"""Submit jobs as Slurm arrays. What has finished is read from the runs, never from Slurm."""

import contextlib
import json
import math
import os
import re
import shutil
import signal
import subprocess
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rotcop_cli import limits
from rotcop_cli.config.schema import Slurm
from rotcop_cli.errors import InputError, Interrupted, RotcopError
from rotcop_cli.locks import file_lock
from rotcop_cli.processes import ONE_THREAD
from rotcop_cli.store import atomic
from rotcop_cli.store.directory import make_directory
from rotcop_cli.store.sweep import SLURM_FOLDER
from rotcop_cli.workflows import cost
from rotcop_cli.workflows.executors import pool
from rotcop_cli.workflows.job import Job
from rotcop_cli.workflows.sampling import Control

TASK_SECONDS = 600  # the work that one task is packed with
_WARNING_SECONDS = 30  # before the time limit, for a task to save and requeue itself
_MOST_REQUEUES = 100
_OF_A_JOB = ("SLURM_", "SLURMD_", "SRUN_", "SUBMITIT_")
_OF_THE_CLUSTER = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT")


@dataclass(frozen=True)
class Submission:
    arrays: list[str]  # job ids
    tasks: int
    submitted: int  # fits
    already_queued: int


class Task:
    """What one array task runs. submitit calls `checkpoint` at a time limit or a preemption."""

    def __init__(self, jobs: list[Job]) -> None:
        self.jobs = jobs

    def __call__(self) -> None:
        self.control, outcome = Control(limits.cpus()), list[dict[str, str]]()
        signal.signal(signal.SIGTERM, lambda *_: self.control.stop.set())

        def work() -> None:
            try:
                outcome.append(pool.run_jobs(self.jobs, self.control))
            except Interrupted:
                outcome.append({"task": "interrupted"})

        self.thread = threading.Thread(target=work, daemon=True)
        self.thread.start()
        while self.thread.is_alive():
            self.thread.join(0.2)
        if self.control.stop.is_set() and outcome != [{}]:
            _requeue_if_running()
        if outcome != [{}]:
            raise RotcopError(f"Some fits did not finish: {outcome}")

    def checkpoint(self) -> Any:
        import submitit

        self.control.stop.set()
        self.thread.join(10)
        return submitit.helpers.DelayedSubmission(Task(self.jobs))


def _requeue_if_running() -> None:
    """Requeue a preempted task. Its job is still running, whereas `scancel` has ended it."""
    job = os.environ.get("SLURM_JOB_ID", "")
    if "SLURM_ARRAY_TASK_ID" in os.environ:  # the array's last task has the id of the whole array
        job = f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    if _ask("squeue", "--noheader", f"--jobs={job}", "--format=%T").strip() == "RUNNING":
        _ask("scontrol", "requeue", job)


@contextlib.contextmanager
def _outside_any_job() -> Iterator[None]:
    """sbatch passes its environment on, so hide what describes the submitter's own job."""
    own = [
        name for name in os.environ if name.startswith(_OF_A_JOB) and name not in _OF_THE_CLUSTER
    ]
    hidden = {name: os.environ.pop(name) for name in own}
    try:
        yield
    finally:
        os.environ.update(hidden)


def require_memory(jobs: list[Job], settings: Slurm) -> None:
    """Refuse a request for too little memory, given that a task runs a fit on each CPU."""
    number, unit = re.findall(r"(\d+)([KMGT]?)", settings.memory or "0")[0]
    allowed = int(number) * 1024 ** (1 + "KMGT".index(unit or "M"))  # 0 asks for the whole node's
    for task in pack(jobs, settings) if allowed else ():
        each = sorted(cost.memory(j.plan.model, j.plan.panel, j.plan.config.sampler) for j in task)
        if (needed := sum(each[-settings.cpus :])) > allowed:
            raise InputError(
                f"A task would need about {needed / 2**20:,.0f} MB, and slurm.memory is "
                f"{settings.memory}. Raise it to {math.ceil(needed / 2**30)}G, or lower slurm.cpus."
            )


def require_slurm(folder: Path) -> None:
    if not all(map(shutil.which, ["sbatch", "squeue", "scontrol"])):
        raise InputError(
            "Slurm is not available here: sbatch, squeue and scontrol are not on PATH. Run this "
            "on a login node, or use --executor local, or --shard I/N with another scheduler."
        )
    if re.search(r"[%\\\x00-\x1f]", str(folder.absolute())):
        raise InputError(
            f"Slurm cannot write logs under {folder}. Choose an --out with no % or \\."
        )
    try:
        import submitit  # noqa: F401
    except ImportError:
        raise InputError('Slurm needs an extra. In the checkout: pip install ".[slurm]"') from None


def submit(jobs: list[Job], settings: Slurm, folder: Path) -> Submission:
    import submitit

    logs = folder.absolute() / SLURM_FOLDER
    make_directory(logs)
    with file_lock(logs / ".rotcop-lock", wait=True), _outside_any_job():
        ledger = _still_queued(logs / "submitted.json")
        queued = {name for names in ledger.values() for name in names}
        fresh = [replace(job, run=job.run.absolute()) for job in jobs if job.name not in queued]
        tasks, size, arrays = pack(fresh, settings), _array_limit(), list[str]()
        executor = submitit.SlurmExecutor(logs, max_num_timeout=_MOST_REQUEUES)
        executor.update_parameters(**parameters(settings, folder.absolute().name))
        for first in range(0, len(tasks), size):
            chunk = tasks[first : first + size]
            try:
                handles = executor.submit_array([Task(task) for task in chunk])
            except Exception as error:  # submitit's own, with what sbatch said
                raise RotcopError(
                    f"Slurm refused the job: {str(error).strip()}\nCheck the `slurm` block."
                    + (f" Already submitted: {', '.join(arrays)}." if arrays else "")
                ) from None
            for handle, task in zip(handles, chunk, strict=True):
                ledger[handle.job_id] = [job.name for job in task]
            atomic.write(logs / "submitted.json", json.dumps(ledger).encode())
            arrays.append(handles[0].job_id.partition("_")[0])
    return Submission(arrays, len(tasks), len(fresh), len(jobs) - len(fresh))


def minutes(time: str) -> int:
    """A time limit in minutes, from Slurm's forms M, M:S, H:M:S, D-H, D-H:M and D-H:M:S."""
    days, _, clock = time.rpartition("-")
    parts = [int(part) for part in clock.split(":")]
    units = (3600, 60, 1) if days or len(parts) == 3 else (60, 1)
    return math.ceil(sum(p * u for p, u in zip(parts, units, strict=False)) / 60) + 1440 * int(
        days or 0
    )


def parameters(settings: Slurm, name: str) -> dict[str, Any]:
    chosen = {
        "job_name": "rotcop-" + re.sub(r"[^A-Za-z0-9_.-]", "_", name)[:40],
        "partition": settings.partition,
        "account": settings.account,
        "qos": settings.qos,
        "time": minutes(settings.time),
        "mem": settings.memory,
        "cpus_per_task": settings.cpus,
        "array_parallelism": settings.parallel,
        "signal_delay_s": _WARNING_SECONDS,
        "setup": [*settings.setup, *(f"export {name}=1" for name in ONE_THREAD)],
        "srun_args": [f"--cpus-per-task={settings.cpus}"],  # Slurm 22.05 to 23.02 do not pass it on
        "additional_parameters": {
            name.replace("-", "_"): value
            for name, value in (
                {"requeue": "no-requeue" not in settings.options} | settings.options
            ).items()
            if value is not False
        },
    }
    # submitit would otherwise send a wckey of its own, which some clusters refuse.
    return {key: value for key, value in chosen.items() if value is not None} | {"wckey": None}


def pack(jobs: list[Job], settings: Slurm) -> list[list[Job]]:
    """Group the jobs into tasks.

    Short fits share one, so that they do not each wait in the queue.
    """
    budget = min(TASK_SECONDS, 20 * minutes(settings.time) or TASK_SECONDS) * settings.cpus
    tasks: list[list[Job]] = []
    load = math.inf
    for job in jobs:
        seconds = job.fits * cost.seconds(job.plan.model, job.plan.panel, job.plan.config.sampler)
        weight, room = (1, settings.fits_per_task) if settings.fits_per_task else (seconds, budget)
        if load + weight > room:
            tasks.append([])
            load = 0
        tasks[-1].append(job)
        load += weight
    return tasks


def _ask(*command: str) -> str:
    try:
        answer = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    except subprocess.TimeoutExpired:
        raise RotcopError(f"Slurm did not answer `{command[0]}`. Try again later.") from None
    if answer.returncode:
        raise RotcopError(f"`{command[0]}` failed: {answer.stderr.strip()}. Is Slurm running?")
    return answer.stdout


def _array_limit() -> int:
    found = re.findall(
        r"(?:MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", _ask("scontrol", "show", "config")
    )
    return max(1, min(map(int, found), default=1001))


def _still_queued(ledger: Path) -> dict[str, list[str]]:
    """The fits of each earlier task that is still waiting or running."""
    try:
        earlier = json.loads(ledger.read_bytes())
    except (OSError, ValueError):
        return {}
    live = _ask("squeue", "--noheader", "--array", "--all", "--format=%i").split()
    return {task: earlier[task] for task in live if task in earlier}
