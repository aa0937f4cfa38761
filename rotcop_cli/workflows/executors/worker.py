"""How a worker process learns that it must stop. This file imports little, so it loads first."""

import contextlib
import gc
import logging
import os
import signal
import threading
from multiprocessing.connection import Connection

from rotcop_cli.processes import GC_THRESHOLD, WORKER_GRACE_SECONDS

STOP = threading.Event()


def begin(parent: Connection) -> None:
    """Stop on SIGTERM, or once the parent's end of this pipe closes, as it does at its death."""
    for name in ("SIGINT", "SIGUSR2"):  # Ctrl-C and Slurm's warning are for the parent
        signal.signal(getattr(signal, name, signal.SIGINT), signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: STOP.set())
    gc.set_threshold(GC_THRESHOLD)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("rotcop").setLevel(logging.INFO)

    def watch() -> None:
        with contextlib.suppress(OSError):
            while not (STOP.is_set() or parent.poll(0.1)):
                pass
        STOP.set()
        threading.Event().wait(WORKER_GRACE_SECONDS)  # in which a fit saves its chains
        os._exit(130)

    threading.Thread(target=watch, daemon=True).start()
