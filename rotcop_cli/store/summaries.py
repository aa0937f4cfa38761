"""What has been computed from a run's draws, kept beside them so that it is computed only once.

Nothing here is needed. A file that is missing or damaged, or that stems from other draws or other
code, is made anew. Files hold plain arrays, so that opening someone else's run executes nothing.
"""

import contextlib
import functools
import hashlib
import io
import json
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rotcop_cli.errors import RotcopError
from rotcop_cli.numerics import Array
from rotcop_cli.store import atomic

Arrays = Mapping[str, Array]


@functools.cache
def _code() -> str:
    """A hash of the package's source."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()


def name_of(*parts: object) -> str:
    """A name that tells these values from any others. Arrays count with all their digits."""
    return json.dumps(parts, default=lambda x: repr(np.asarray(x).tolist()))


@dataclass(frozen=True)
class Summaries:
    """Arrays by name. Without a folder, nothing is kept."""

    folder: Path | None = None
    fit: str = ""  # any text that tells this fit from every other

    def _file(self, name: str) -> Path:
        assert self.folder
        return self.folder / f"{hashlib.sha256(name.encode()).hexdigest()[:32]}.npz"

    @property
    def _stamp(self) -> str:
        return hashlib.sha256((self.fit + _code()).encode()).hexdigest()

    def load(self, name: str) -> Arrays | None:
        if not self.folder:
            return None
        try:
            with zipfile.ZipFile(self._file(name)) as archive:
                read = {x[:-4]: io.BytesIO(archive.read(x)) for x in archive.namelist()}
            found = {key: np.lib.format.read_array(content) for key, content in read.items()}
        except (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile):
            return None
        return found if str(found.pop("stamp", "")) == self._stamp else None

    def save(self, name: str, arrays: Arrays) -> None:
        """Keep these, unless the directory is read-only or the disk is full."""
        if self.folder:
            np.savez(content := io.BytesIO(), stamp=self._stamp, **arrays)  # type: ignore[arg-type]
            with contextlib.suppress(OSError, RotcopError):
                self.folder.mkdir(exist_ok=True)
                atomic.write(self._file(name), content.getbuffer())

    def get(self, name: str, compute: Callable[[], Arrays]) -> Arrays:
        if (found := self.load(name)) is None:
            self.save(name, found := compute())
        return found

    def text(self, name: str, compute: Callable[[], str]) -> str:
        found = self.get(name, lambda: {"text": np.frombuffer(compute().encode(), np.uint8)})
        return found["text"].tobytes().decode()
