"""The decorators that compile rotcop's functions with numba, and the cache of machine code.

A `kernel` is a compiled function that Python calls. It is cached on disk, and releases the GIL. The
other decorators mark helpers that only compiled code calls. Helpers count no references to arrays,
so they can neither allocate one nor return one.

Compiled code squares with `x ** 2.0`. numba compiles a whole power once in each process, with the
options of its first caller, so `x ** 2` would make the draws depend on what was compiled before.
"""

import atexit
import contextlib
import functools
import hashlib
import logging
import os
import pickle
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
import numpy as np
import platformdirs
from numba.core import cpu, event
from numba.core.compiler_lock import global_compiler_lock

from rotcop_cli.errors import InputError
from rotcop_cli.locks import file_lock

if numba.config.DISABLE_JIT:
    raise InputError("rotcop's kernels run only when compiled. Unset NUMBA_DISABLE_JIT.")

F = TypeVar("F", bound=Callable[..., Any])

# numba compiles a helper anew for each literal that it is called with, but not for these.
TRUE, FALSE = cast(bool, np.True_), cast(bool, np.False_)

COMPILED_PACKAGES = ("numerics", "copulas", "kernels", "assess", "mcmc", "latent", "models")

# Fused multiply-adds are allowed everywhere. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
_HELPER = _OPTIONS | {"no_cpython_wrapper": True}
# The option that stops reference counting is private to numba. Without it, all works, more slowly.
if hasattr(cpu.CPUTargetOptions, "_nrt"):
    _HELPER["_nrt"] = False
_INTERLEAVED: set[Callable[..., Any]] = set()


def _cache_key() -> str:
    """A hash of the machine and all sources, since numba misses edits to another file's helper."""
    machine = (sys.version, numba.__version__, llvm.get_host_cpu_name(), numba.config.CPU_NAME)
    digest = hashlib.sha256(repr(machine).encode())
    root = Path(__file__).parents[1]
    for package in COMPILED_PACKAGES:
        for source in sorted((root / package).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


@functools.cache
def cache_directory() -> Path:
    """The first writable place: ROTCOP_CACHE, the user's cache, or a temporary folder."""
    for root in (os.environ.get("ROTCOP_CACHE"), platformdirs.user_cache_dir("rotcop")):
        if not root:
            continue
        folder = Path(root) / _cache_key()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    # The folder must be private. A shared, guessable one would let others plant code in it.
    scratch = Path(tempfile.mkdtemp(prefix="rotcop-"))
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    (scratch / _cache_key()).mkdir()
    return scratch / _cache_key()


@contextlib.contextmanager
def _alone(lock: Path) -> Iterator[None]:
    """Hold a kernel's lock. Loading takes a moment, so a longer wait means that it is compiling."""
    notice = threading.Timer(2.0, _LISTENER.announce, ["Another rotcop process is compiling"])
    notice.daemon = True
    notice.start()
    with file_lock(lock, wait=True):
        notice.cancel()
        yield


def kernel(function: F) -> F:
    """Compile a function for Python to call. Compiled code must not call it."""
    elsewhere, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_directory())
    try:
        dispatcher = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = elsewhere
    load_or_compile = dispatcher.compile
    lock = cache_directory() / f"{function.__module__}.{function.__name__}.lock"
    cache_files = f"{Path(function.__code__.co_filename).stem}.{function.__name__}-*.nb?"

    def compile_alone(signature: Any) -> Any:
        """If many processes start at once, one compiles, and the others find it in the cache."""
        if signature in dispatcher.overloads:
            return load_or_compile(signature)
        with global_compiler_lock, _alone(lock):
            try:
                return load_or_compile(signature)
            except (EOFError, pickle.UnpicklingError):  # a cache file was cut short
                for file in cache_directory().rglob(cache_files):
                    file.unlink(missing_ok=True)
                return load_or_compile(signature)

    dispatcher.compile = compile_alone
    return cast(F, dispatcher)


def specialised(dispatcher: Any, *arguments: Any) -> Callable[..., Any]:
    """A kernel for arguments of just these types, which spares numba's slow look at tuples."""
    return cast(Callable[..., Any], dispatcher.compile(tuple(map(numba.typeof, arguments))))


def inner(function: F) -> F:
    """Compile a helper of kernels."""
    return cast(F, numba.njit(**_HELPER)(function))


def inline(function: F) -> F:
    """Compile a helper that LLVM must inline, so that its caller's loop can be vectorised."""
    return cast(F, numba.njit(forceinline=True, **_HELPER)(function))


def pasted(function: F) -> F:
    """Have numba paste a helper's source into its callers. Such a helper may return arrays."""
    return cast(F, numba.njit(inline="always", **_HELPER)(function))


def reduction(function: F) -> F:
    """Compile a helper whose sums and products may be reordered, and so vectorised."""
    return cast(F, numba.njit(**_HELPER | {"fastmath": {"contract", "reassoc"}})(function))


def interleaved(function: F) -> F:
    """Compile a helper whose loops are long chains of dependent arithmetic.

    Working on four vectors at once hides that latency. LLVM does not choose to by itself.
    """
    _INTERLEAVED.add(function)
    return inner(function)


class _Listener(event.Listener):
    """Hears of each function that numba compiles. It tells the user, and sets the interleaving."""

    def __init__(self) -> None:
        self.announced = False
        self.interleave = [0]  # a stack, as compilations nest; 0 leaves the choice to LLVM

    def announce(self, what: str) -> None:
        if not self.announced:
            self.announced = True
            say = logging.getLogger("rotcop").info
            say(f"{what} for this machine. This takes up to a minute, once.")

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        if str(function.__module__).startswith("rotcop_cli"):
            self.announce("Compiling")
        self.interleave.append(4 if function in _INTERLEAVED else 0)
        self._switch(self.interleave[-2], self.interleave[-1])

    def on_end(self, ended: Any) -> None:
        self._switch(self.interleave.pop(), self.interleave[-1])

    @staticmethod
    def _switch(old: int, new: int) -> None:
        if new != old:
            llvm.set_option("rotcop", f"-force-vector-interleave={new}")


_LISTENER = _Listener()
event.register("numba:compile", _LISTENER)
