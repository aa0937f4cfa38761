"""A run directory: its files, its lock, and what may be replaced or deleted."""

import contextlib
import datetime
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from rotcop_cli.errors import InputError, RotcopError
from rotcop_cli.locks import file_lock
from rotcop_cli.store import atomic
from rotcop_cli.store.checkpoint import Checkpoint
from rotcop_cli.store.hdf import Header

_MARK = "# Written by rotcop: every setting of this run, defaults included.\n"
_HASH = "[0-9a-f]" * 10
MANIFEST = "sweep.json"


class Busy(RotcopError):
    """Another process is at work in the directory."""


@dataclass(frozen=True)
class RunDirectory:
    """A refit has such a directory too, with a `score.json` in place of `run.h5`."""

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
    def ends_file(self) -> Path:
        return self.path / "ends.npz"

    def is_run(self) -> bool:
        return self.run_file.exists() or self.log_file.exists() or (self.path / "refits").is_dir()

    def checkpoint(self, fingerprint: str) -> Checkpoint:
        return Checkpoint(self.path / f"checkpoint-{fingerprint[:10]}")

    def checkpoints(self) -> list[Checkpoint]:
        return [Checkpoint(folder) for folder in sorted(self.path.glob(f"checkpoint-{_HASH}"))]

    def refit(self, fingerprint: str, name: str) -> "RunDirectory":
        return RunDirectory(self.path / "refits" / f"{fingerprint[:10]}-{name}")

    def check_usable(self) -> None:
        """Refuse a place where writing would destroy something that is not ours."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file. Choose a directory with --out.")
        if (self.path / MANIFEST).exists():
            raise InputError(f"{self.path} holds a sweep. Choose another directory with --out.")
        if self.config_file.exists() and not self.config_file.read_bytes().startswith(
            _MARK.encode()
        ):
            raise InputError(
                f"{self.config_file} is not rotcop's, and a run would replace it. "
                "Choose another directory with --out."
            )

    @contextlib.contextmanager
    def claim(self, wait: bool = False) -> Iterator[None]:
        make_directory(self.path)
        with file_lock(self.path / ".rotcop-lock", wait) as ours:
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

    def fail(self, reason: str) -> None:
        self.log(f"failed: {reason}")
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
        text = yaml.safe_dump(header.config, sort_keys=False, allow_unicode=True)
        atomic.write(self.config_file, (_MARK + text).encode())

    def _clear(self) -> None:
        for leftover in self.path.glob(atomic.TEMPORARY):
            leftover.unlink(missing_ok=True)
        for checkpoint in self.checkpoints():
            checkpoint.remove()

    def _remove_refit(self) -> None:
        self._clear()
        for file in (
            self.score_file,
            self.ends_file,
            self.log_file,
            self.failure_file,
            self.path / ".rotcop-lock",
        ):
            file.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self.path.rmdir()


def make_directory(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise atomic.cannot_write(path, error) from None
