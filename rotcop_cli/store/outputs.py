"""The files that a user asks a command to write, and the files that they must never replace."""

import contextlib
import filecmp
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from rotcop_cli.config import load
from rotcop_cli.errors import InputError
from rotcop_cli.store import atomic
from rotcop_cli.store.directory import MANIFEST, RunDirectory
from rotcop_cli.store.sweep import SLURM_FOLDER, Entry, is_manifest


@dataclass(frozen=True)
class Output:
    """A file to write. Making one refuses a place where writing would lose something."""

    path: Path
    inputs: Sequence[Path] = ()  # the files that the command reads, or that its runs were read from
    is_config: bool = False  # only a new config may replace a config

    def __post_init__(self) -> None:
        if reason := self._objection():
            raise InputError(f"{self.path} {reason}, so it is not written. Choose another file.")

    def _objection(self) -> str | None:
        if _is_rotcops_own(self.path.absolute()) or _is_rotcops_own(self.path.resolve()):
            return "is one of a run's own files"
        if not self.path.is_file():
            return None
        if any(_is_or_was(self.path, source) for source in self.inputs):
            return "holds the data"
        if not self.is_config and _holds_a_config(self.path):
            return "holds a config"
        return None if os.access(self.path, os.W_OK) else "is read-only"

    def write(self, content: str | bytes) -> None:
        """Write the content. A link is followed, and a device or a pipe is written to directly."""
        raw = content if isinstance(content, bytes) else content.encode("utf-8", "replace")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            if self.path.exists() and not self.path.is_file():
                self.path.write_bytes(raw)
            else:
                atomic.write(self.path.resolve(), raw)
        except OSError as error:
            raise atomic.cannot_write(self.path, error) from None


def data_of(entries: Iterable[Entry]) -> list[Path]:
    """The data files that these runs were fitted to."""
    return list({file: None for entry in entries if entry.run for file in entry.run.header.files})


def _is_or_was(file: Path, source: Path) -> bool:
    """Whether `file` is `source` or a copy. If `source` has been moved, its name has to tell."""
    if not source.is_file():
        return file.resolve().name == source.name
    return file.samefile(source) or filecmp.cmp(file, source, shallow=False)


def _holds_a_config(file: Path) -> bool:
    with contextlib.suppress(InputError):
        return isinstance(load.read(file).tree.get("data"), dict)
    return False


def _is_rotcops_own(file: Path) -> bool:
    """Whether a run or a sweep in a folder above `file` keeps, or would keep, that name."""
    for folder in file.parents:
        own = file.relative_to(folder)
        if RunDirectory(folder).is_run() and RunDirectory.reserves(own):
            return True
        if own.parts[0].casefold() in (MANIFEST, SLURM_FOLDER) and is_manifest(folder / MANIFEST):
            return True
    return False
