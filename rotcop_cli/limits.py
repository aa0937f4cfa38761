"""The largest jobs that rotcop accepts. docs/limits.md gives the same table."""

import contextlib
import os
import sys
from pathlib import Path

from rotcop_cli.errors import TooLarge

VARIABLES = 12
ROWS = 5_000_000  # lines of a data file
FILE_BYTES = 1_000_000_000  # of a data file, once unpacked
STEPS = 20_000
STEPS_AHEAD = 1000  # in a forecast
TRIALS = 10_000  # prior.a
GRID_CELLS = 10_000
CHAINS = 256
ITERATIONS = 100_000_000
CONFIG_BYTES = 256_000
CONFIG_DEPTH = 20
CONFIG_VALUES = 100_000  # once aliases are expanded
MEMORY_SHARE = 0.9  # of what the machine or the job's control group allows
_RESERVED_BYTES = 1e9  # the address space of libraries and threads, which `ulimit -v` counts too
_QUOTA_IN_VERSION_1 = ("cpu.cfs_quota_us", "cpu.cfs_period_us")  # of control groups


def require(value: float, limit: int, what: str, fix: str) -> None:
    if value > limit:
        raise TooLarge(f"Too many {what}: {value:,.0f}, and the limit is {limit:,}. {fix}")


def memory_bytes() -> float:
    """The memory that a fit may plan to use."""
    import psutil

    allowed = [float(psutil.virtual_memory().total)]
    for name in ("memory.max", "memory.limit_in_bytes"):
        allowed += [float(text) for text in control_group(name) if text.isdigit()]
    if sys.platform != "win32":
        import resource

        if (space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            allowed.append(max(space - _RESERVED_BYTES, 0))
    return MEMORY_SHARE * min(allowed)


def cpus() -> int:
    """The CPUs really granted: by affinity, by a control group's quota and by Slurm."""
    import loky

    granted = [loky.cpu_count()]  # it sees the quota of a container, but not of a group within one
    quotas = [text.split() for text in control_group("cpu.max")]
    quotas += map(list, zip(*map(control_group, _QUOTA_IN_VERSION_1), strict=False))
    granted += [round(int(quota) / int(period)) for quota, period in quotas if quota.isdigit()]
    for variable in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        if os.environ.get(variable, "").isdigit():
            granted.append(int(os.environ[variable]))
    return max(1, min(granted))


def control_group(
    name: str, root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")
) -> list[str]:
    """One setting of this process's control group, of version 1 or 2, and of its ancestors."""
    found = []
    with contextlib.suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            own = Path(group.lstrip("/"))
            files = [root / controllers / folder / name for folder in (own, *own.parents)]
            found += [file.read_text().strip() for file in files if file.is_file()]
    return found
