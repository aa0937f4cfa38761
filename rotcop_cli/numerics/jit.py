"""How kernels are compiled, and where the machine code is kept.

`kernel` marks a function that Python calls: it is cached and releases the GIL. `inner` marks one
that only compiled code calls: it counts no references, so it can neither allocate nor return an
array to a kernel. A `piece` is a large one of those that is cached by itself, so that another
process can compile it meanwhile.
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
import platformdirs
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from rotcop_cli.errors import InputError
from rotcop_cli.locks import file_lock
from rotcop_cli.numerics.pipeline import PIECES, Pipeline, full_name

if numba.config.DISABLE_JIT:
    raise InputError("rotcop's kernels run only when compiled. Unset NUMBA_DISABLE_JIT.")

F = TypeVar("F", bound=Callable[..., Any])

COMPILED_PACKAGES = ("numerics", "copulas", "assess", "mcmc", "models")

# Fused multiply-adds are allowed everywhere. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_OPTIONS |= {"no_cfunc_wrapper": True, "pipeline_class": Pipeline}
_INNER = _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True}
_INTERLEAVED: set[Callable[..., Any]] = set()


def _cache_key() -> str:
    """numba misses edits to a callee in another file, so key the cache by every source."""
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
    # A private folder: a shared, guessable one would let others plant code in it.
    scratch = Path(tempfile.mkdtemp(prefix="rotcop-"))
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    (scratch / _cache_key()).mkdir()
    return scratch / _cache_key()


class Taken(Exception):
    """Another process is compiling this, and `WAITS` is off."""


WAITS = threading.Event()
WAITS.set()


@contextlib.contextmanager
def _alone(lock: Path) -> Iterator[None]:
    """Loading a kernel takes a moment. A longer wait means that it is being compiled."""
    notice = threading.Timer(2.0, _LISTENER.announce, ["Another rotcop process is compiling"])
    notice.daemon = True
    notice.start()
    with file_lock(lock, wait=WAITS.is_set()) as held:
        notice.cancel()
        if not held:
            raise Taken
        yield


def _cached(function: F, **options: Any) -> F:
    elsewhere, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_directory())
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    finally:
        numba.config.CACHE_DIR = elsewhere
    load_or_compile = dispatcher.compile
    name = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"

    def compile_alone(signature: Any) -> Any:
        """Of many cold starts, one compiles; the others wait and then find it in the cache."""
        if signature in dispatcher.overloads:
            return load_or_compile(signature)
        with global_compiler_lock, _alone(cache_directory() / f"{full_name(function)}.lock"):
            try:
                return load_or_compile(signature)
            except (EOFError, pickle.UnpicklingError):  # a cache file was cut short
                for file in cache_directory().rglob(f"{name}-*.nb?"):
                    file.unlink(missing_ok=True)
                return load_or_compile(signature)

    dispatcher.compile = compile_alone
    return cast(F, dispatcher)


def kernel(function: F) -> F:
    """Compile an entry point. Compiled code must not call it."""
    return _cached(function, nogil=True, **_OPTIONS)


def piece(function: F) -> F:
    """Compile a large helper of kernels. No piece may call another."""
    PIECES.add(full_name(function))
    return _cached(function, **_INNER)


def specialised(dispatcher: Any, *arguments: Any) -> Callable[..., Any]:
    """A kernel for arguments of just these types. It spares numba's slow look at nested tuples."""
    return cast(Callable[..., Any], dispatcher.compile(tuple(map(numba.typeof, arguments))))


def inner(function: F) -> F:
    """Compile a helper of kernels."""
    return cast(F, numba.njit(**_INNER)(function))


def inline(function: F) -> F:
    """Compile a helper that must melt into its caller's loop for that loop to vectorise."""
    return cast(F, numba.njit(forceinline=True, **_INNER)(function))


def pasted(function: F) -> F:
    """Paste a helper's source into its callers: it compiles sooner, and may return arrays."""
    return cast(F, numba.njit(inline="always", **_INNER)(function))


def reduction(function: F) -> F:
    """Compile a helper whose sums and products may be reordered, and so vectorised."""
    return cast(F, numba.njit(**_INNER | {"fastmath": {"contract", "reassoc"}})(function))


def interleaved(function: F) -> F:
    """Compile a helper whose loops are long chains of dependent arithmetic.

    Working on four vectors at once hides that latency. LLVM does not choose to by itself.
    """
    _INTERLEAVED.add(function)
    return inner(function)


class _Listener(event.Listener):
    """numba signals each function that it compiles, which is none when the cache is warm."""

    def __init__(self) -> None:
        self.announced = False
        self.watchers: list[Callable[[], None]] = []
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
            for watcher in list(self.watchers):
                watcher()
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


@contextlib.contextmanager
def watching(watcher: Callable[[], None]) -> Iterator[None]:
    """Call `watcher` whenever one of the package's functions is about to be compiled."""
    _LISTENER.watchers.append(watcher)
    try:
        yield
    finally:
        _LISTENER.watchers.remove(watcher)
