"""Signals and exit codes.

The command runs on a thread of its own, so the main thread can always answer Ctrl-C: it asks the
work to save and stop, and leaves regardless after a grace period. All writes are atomic.
"""

import atexit
import contextlib
import gc
import os
import signal
import sys
import threading
import time
from typing import NoReturn

from rotcop_cli.cli import terminal
from rotcop_cli.errors import Interrupted, RotcopError
from rotcop_cli.processes import COMMAND_GRACE_SECONDS, GC_THRESHOLD, ONE_THREAD


def run(arguments: list[str]) -> int:
    """Carry out one command, and return its exit status."""
    from rotcop_cli.cli.commands import app

    try:
        app(arguments, prog_name="rotcop")
    except SystemExit as leaving:
        return int(leaving.code or 0)
    except RotcopError as error:
        terminal.say(str(error) if isinstance(error, Interrupted) else f"Error: {error}")
        return error.exit_status
    except MemoryError:
        terminal.say("Error: out of memory. Ask for less at once, or use a larger machine.")
    except OSError as error:
        terminal.say(f"Error: {error}. Check the path, its permissions and the free space.")
    except Exception as error:
        if os.environ.get("ROTCOP_DEBUG"):
            raise
        terminal.say(f"Error: a bug in rotcop: {error!r}. ROTCOP_DEBUG=1 shows where.")
    return 1


def main() -> NoReturn:
    os.environ.update(ONE_THREAD | os.environ)
    gc.set_threshold(GC_THRESHOLD)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: terminal.STOP.set())
    terminal.show_log()

    status: list[int] = []
    threading.stack_size(16 * 2**20)  # compiling recurses deeply
    command = threading.Thread(target=lambda: status.append(run(sys.argv[1:])), daemon=True)
    command.start()
    while command.is_alive() and not terminal.STOP.is_set():
        command.join(0.05)
    if terminal.STOP.is_set():
        deadline = time.monotonic() + COMMAND_GRACE_SECONDS
        while command.is_alive() and terminal.RESUMABLE.is_set() and time.monotonic() < deadline:
            command.join(0.02)
        if not status:
            terminal.say("Interrupted. Finished results are intact; the same command goes on.")
            status.append(Interrupted.exit_status)

    # Skip the interpreter's teardown: it is slow with numba loaded, and waits for threads.
    atexit._run_exitfuncs()
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    os._exit(status[0] if status else 1)
