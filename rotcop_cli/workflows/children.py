"""Start Python processes that share this one's compiled code."""

import os
import subprocess
import sys

from rotcop_cli.numerics import jit
from rotcop_cli.processes import GC_THRESHOLD, ONE_THREAD

# From its first line on, a child ignores Ctrl-C and Slurm's warning. The parent passes them on.
_DEAF = (
    "import signal as s; "
    "[s.signal(getattr(s, name, s.SIGINT), s.SIG_IGN) for name in ('SIGINT', 'SIGUSR2')]"
)
_THRIFTY = f"import gc; gc.set_threshold({GC_THRESHOLD})"


def start_python(code: str, pipes: int, stderr: int | None = None) -> "subprocess.Popen[bytes]":
    """`pipes` is for both its input and its output."""
    env = os.environ | ONE_THREAD | {"ROTCOP_CACHE": str(jit.cache_directory().parent)}
    command = [sys.executable, "-P", "-c", f"{_DEAF}; {_THRIFTY}; {code}"]
    return subprocess.Popen(command, stdin=pipes, stdout=pipes, stderr=stderr, env=env)
