"""Results go to stdout or a file; progress and warnings go to stderr."""

import contextlib
import logging
import re
import sys
import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from rotcop_cli.progress import Display, shown_on

if TYPE_CHECKING:
    from rotcop_cli.store.outputs import Output

STOP = threading.Event()  # set by Ctrl-C and SIGTERM
RESUMABLE = threading.Event()  # set while there is work that would save itself on STOP

# Where stderr is not a terminal: the time until the first line of progress, and between lines.
_FIRST_LINE_SECONDS, _LOG_SECONDS = 8, 20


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
def progress(resumable: bool = False) -> Iterator[Display]:
    """Show the progress of long work: as a bar in a terminal, and otherwise in a few lines."""
    if resumable:
        RESUMABLE.set()
    with _bar() if sys.stderr.isatty() else _lines() as display, shown_on(display):
        yield display


@contextlib.contextmanager
def _lines() -> Iterator[Display]:
    due = time.monotonic() + _FIRST_LINE_SECONDS

    def log(what: str, done: float, total: float) -> None:
        nonlocal due
        if time.monotonic() >= due and not 0 < total <= done:
            due = time.monotonic() + _LOG_SECONDS
            say(f"{what}: {done:,.0f} " + (f"of {total:,.0f}" if total else "done"))

    yield log


@contextlib.contextmanager
def _bar() -> Iterator[Display]:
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
            bar.tasks[0].finished_time = None  # or the clock would stop with the first task

        yield show
