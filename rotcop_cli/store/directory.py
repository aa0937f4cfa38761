"""A run directory: its files, its lock, and what may be replaced or deleted."""

import contextlib
import datetime
import fnmatch
import hashlib
import json
import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from rotcop_cli.errors import InputError, RotcopError
from rotcop_cli.locks import file_lock
from rotcop_cli.store import atomic
from rotcop_cli.store.checkpoint import Checkpoint
from rotcop_cli.store.hdf import Header, RunFile

_MARK = "# Written by rotcop: every setting of this run, defaults included.\n"
_HASH = "[0-9a-f]" * 10
_LOCK, _REDO = ".rotcop-lock", ".rotcop-redo"
MANIFEST = "sweep.json"
_RESERVED = ("run.h5", "config.yaml", "rotcop.log", "rotcop-failure.txt", ".rotcop-*", MANIFEST)
_RESERVED_FOLDERS = (f"checkpoint-{_HASH}/*", f"refits/{_HASH}-*/*")


class Busy(RotcopError):
    """Another process is at work in the directory."""


@dataclass(frozen=True)
class RunDirectory:
    """The directory of one run. A refit has one too, with a `score.json` in place of `run.h5`."""

    path: Path

    @property
    def run_file(self) -> Path:
        return self.path / "run.h5"

    @property
    def config_file(self) -> Path:
        return self.path / "config.yaml"

    @property
    def log_file(self) -> Path:
        return self.path / "rotcop.log"

    @property
    def failure_file(self) -> Path:
        return self.path / "rotcop-failure.txt"

    @property
    def score_file(self) -> Path:
        return self.path / "score.json"

    @property
    def states_file(self) -> Path:
        return self.path / "ends.npz"

    @property
    def summaries_folder(self) -> Path:
        return self.path / ".rotcop-summaries"

    @property
    def redo_file(self) -> Path:
        """A marker that `--force` leaves, until the result beside it has been made anew."""
        return self.path / _REDO

    @staticmethod
    def reserves(relative: Path) -> bool:
        """Whether a run keeps a file of this name for itself."""
        name = relative.as_posix().casefold()
        return any(fnmatch.fnmatchcase(name, own) for own in (*_RESERVED, *_RESERVED_FOLDERS))

    def is_run(self) -> bool:
        return self.run_file.exists() or self.log_file.exists() or (self.path / "refits").is_dir()

    def checkpoint(self, fingerprint: str) -> Checkpoint:
        return Checkpoint(self.path / f"checkpoint-{fingerprint[:10]}")

    def checkpoints(self) -> list[Checkpoint]:
        return [Checkpoint(folder) for folder in sorted(self.path.glob(f"checkpoint-{_HASH}"))]

    def refit(self, fingerprint: str, name: str) -> "RunDirectory":
        return RunDirectory(self.path / "refits" / f"{fingerprint[:10]}-{name}")

    def check_usable(self, header: Header) -> None:
        """Refuse a place where writing this run would destroy something of the user's."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file. Choose a directory with --out.")
        if (self.path / MANIFEST).exists():
            raise InputError(f"{self.path} holds a sweep. Choose another directory with --out.")
        here = self.path.resolve()
        for file in map(Path.resolve, header.files):
            if file.is_relative_to(here) and self.reserves(file.relative_to(here)):
                raise InputError(
                    f"{file} holds the data, and a run would replace it. "
                    "Choose another directory with --out."
                )
        if not self._config_is_ours(header):
            raise InputError(
                f"{self.config_file} is not rotcop's, or has been edited, and a run would replace "
                "it. Move it out of that directory, or choose another directory with --out."
            )

    def _config_body(self) -> str:
        """The text of `config.yaml`, without the comments that rotcop puts at its top."""
        text = self.config_file.read_text("utf-8", "replace").removeprefix(_MARK)
        return re.sub(r"\A# Checksum.*\n", "", text)

    def _config_is_ours(self, header: Header) -> bool:
        """Whether `config.yaml` holds nothing that would be lost if it were written anew.

        That is so if its checksum still holds, or if it says just what this run or a stored one
        would write there.
        """
        if not self.config_file.exists():
            return True
        text = self.config_file.read_text("utf-8", "replace")
        body = self._config_body()
        if text == _stamped(body):
            return True
        headers = [header]
        for file in (self.run_file, *(saved.header_path for saved in self.checkpoints())):
            with contextlib.suppress(InputError):
                headers.append(RunFile(file).header)
        return text.startswith(_MARK) and body in map(_as_yaml, headers)

    @contextlib.contextmanager
    def claim(self, wait: bool = False) -> Iterator[None]:
        make_directory(self.path)
        with file_lock(self.path / _LOCK, wait) as ours:
            if not ours:
                raise Busy(
                    f"Another rotcop process is at work in {self.path}. "
                    "Wait for it, or choose another directory with --out."
                )
            yield

    def log(self, message: str) -> None:
        now = datetime.datetime.now().astimezone().isoformat(" ", "seconds")
        with contextlib.suppress(OSError), self.log_file.open("a", encoding="utf-8") as file:
            file.write(f"{now}  {message}\n")

    def begin(self, header: Header) -> None:
        self.failure_file.unlink(missing_ok=True)
        if not self.run_file.exists():
            self._write_config(header)
        elif self.config_file.exists() and self._config_is_ours(header):
            # Only the old result can vouch for a config without a checksum, and it will soon go.
            atomic.write(self.config_file, _stamped(self._config_body()).encode())

    def fail(self, reason: str) -> None:
        self.log(f"failed: {reason}")
        self.redo_file.unlink(missing_ok=True)
        with contextlib.suppress(RotcopError):
            atomic.write(self.failure_file, reason.encode())

    def failure(self) -> str | None:
        try:
            return self.failure_file.read_text("utf-8", "replace")
        except OSError:
            return None

    def finish(self, header: Header, content: memoryview) -> None:
        """Put the result in place, and only then delete what it makes obsolete."""
        atomic.write(self.run_file, content)
        shutil.rmtree(self.summaries_folder, ignore_errors=True)
        self.tidy(header)

    def tidy(self, header: Header) -> None:
        self._write_config(header)
        current = {self.refit(header.fingerprint, name).path for name in header.refits}
        for folder in set(self.path.glob(f"refits/{_HASH}-*")) - current:
            RunDirectory(folder)._remove_refit()
        self._clear()

    def finish_refit(self, score: dict[str, Any]) -> None:
        atomic.write(self.score_file, json.dumps(score).encode())
        self._clear()

    def score(self) -> dict[str, Any] | None:
        try:
            score = json.loads(self.score_file.read_bytes())
        except (OSError, ValueError):
            return None
        return score if isinstance(score, dict) and "rows" in score else None

    def _write_config(self, header: Header) -> None:
        if self._config_is_ours(header):  # it may have been edited while the chains ran
            atomic.write(self.config_file, _stamped(_as_yaml(header)).encode())

    def _clear(self) -> None:
        for leftover in self.path.glob(atomic.TEMPORARY):
            leftover.unlink(missing_ok=True)
        for checkpoint in self.checkpoints():
            checkpoint.remove()
        self.redo_file.unlink(missing_ok=True)

    def _remove_refit(self) -> None:
        self._clear()
        for file in (
            self.score_file,
            self.states_file,
            self.log_file,
            self.failure_file,
            self.path / _LOCK,
        ):
            file.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self.path.rmdir()


def _as_yaml(header: Header) -> str:
    return yaml.safe_dump(header.config, sort_keys=False, allow_unicode=True)


def _stamped(body: str) -> str:
    checksum = hashlib.sha256(body.encode()).hexdigest()[:12]
    return f"{_MARK}# Checksum, which shows whether this file has been edited: {checksum}\n{body}"


def make_directory(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise atomic.cannot_write(path, error) from None
