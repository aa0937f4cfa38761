"""Results go to stdout or a file; progress and warnings go to stderr."""

import contextlib
import logging
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rotcop_cli.store.outputs import Output

STOP = threading.Event()  # set by Ctrl-C and SIGTERM
RESUMABLE = threading.Event()  # set while there is work that would save itself on STOP

_LOG_SECONDS = 20  # between lines of progress, where stderr is not a terminal


def say(message: str) -> None:
    with contextlib.suppress(OSError):
        print(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", message), file=sys.stderr, flush=True)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


def show_log() -> None:
    log = logging.getLogger("rotcop")
    log.addHandler(_Handler())
    log.setLevel(logging.INFO)


def deliver(text: str | bytes, output: "Output | None" = None) -> None:
    if output is None:
        assert isinstance(text, str)
        encoding = sys.stdout.encoding or "utf-8"
        sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
        sys.stdout.flush()
        return
    output.write(text)
    say(f"Wrote {output.path}")


@contextlib.contextmanager
def progress() -> Iterator[Callable[[str, float, float], None]]:
    """Yield a function that shows progress. A total of 0 means that it is unknown."""
    RESUMABLE.set()
    if not sys.stderr.isatty():
        last = time.monotonic()

        def log(what: str, done: float, total: float) -> None:
            nonlocal last
            if time.monotonic() > last + _LOG_SECONDS:
                last = time.monotonic()
                say(f"{what}: {done:,.0f} " + (f"of {total:,.0f}" if total else "done"))

        yield log
        return

    from rich import progress as bars
    from rich.console import Console

    columns = (bars.TextColumn("{task.description}"), bars.BarColumn(), bars.MofNCompleteColumn())
    bar = bars.Progress(
        *columns,
        bars.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    with bar:
        bar.console.show_cursor(True)  # so that even a kill leaves the terminal as it was
        task = bar.add_task("Starting", total=None)

        def show(what: str, done: float, total: float) -> None:
            bar.tasks[0].total = total or None  # which `update` cannot go back to
            bar.update(task, description=what, completed=done)

        yield show
