"""While a first fit compiles what it needs now, idle CPUs compile what it will need later.

They do so in helper processes, by trying that code on a few made-up numbers. The fit then finds it
in the cache. It never depends on them: what they leave undone, it compiles itself.
"""

import contextlib
import itertools
import pkgutil
import subprocess
from collections.abc import Iterator

import numpy as np

from rotcop_cli.assess import convergence, scores
from rotcop_cli.mcmc.sampler import Sampler
from rotcop_cli.numerics import jit
from rotcop_cli.workflows.children import start_python
from rotcop_cli.workflows.sampling import Control

MOST_HELPERS = 3


@contextlib.contextmanager
def on_idle_cpus(sampler: type[Sampler], control: Control) -> Iterator[None]:
    """Helpers start only once something has to be compiled."""
    helpers, begun = list[subprocess.Popen[bytes]](), itertools.count()
    code = f"from {__name__} import rehearse; rehearse('{sampler.__module__}:{sampler.__name__}')"

    def compiling() -> None:
        done = next(begun)
        control.progress("Compiling", done, 0)
        if done:
            return
        with contextlib.suppress(OSError):
            for _ in range(min(control.threads - 1, MOST_HELPERS)):
                helpers.append(start_python(code, subprocess.DEVNULL, subprocess.DEVNULL))

    try:
        with jit.watching(compiling):
            yield
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


def rehearse(sampler: str) -> None:
    jit.WAITS.clear()
    numbers = np.arange(8.0).reshape(1, 8)
    for step in (
        *pkgutil.resolve_name(sampler).rehearsals(),
        lambda: convergence.ess_and_rhat(numbers[..., None]),
        lambda: scores.score_block(numbers),
    ):
        with contextlib.suppress(jit.Taken):
            step()
