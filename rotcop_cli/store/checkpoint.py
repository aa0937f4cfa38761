"""A fit in progress. New draws go to a new segment, so saving costs the same all along.

`state.npz` is replaced last and lists its segments, so it is always consistent with them.
"""

import contextlib
import io
import json
import secrets
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rotcop_cli.numerics import Array
from rotcop_cli.store import atomic

Arrays = dict[str, Array]
UNREADABLE = (OSError, KeyError, ValueError, EOFError, zipfile.BadZipFile)


@dataclass(frozen=True)
class Saved:
    progress: dict[str, Any]
    chains: list[Arrays]
    draws: list[Arrays]  # by chain, each (draw, ...)


def _pack(by_chain: list[Arrays], **more: Array) -> memoryview:
    buffer = io.BytesIO()
    flat: dict[str, Any] = {
        f"{i}/{name}": v for i, arrays in enumerate(by_chain) for name, v in arrays.items()
    }
    flat |= more
    np.savez(buffer, **flat)
    return buffer.getbuffer()


def _unpack(file: Any, chains: int) -> list[Arrays]:
    by_chain: list[Arrays] = [{} for _ in range(chains)]
    for key in file:
        chain, _, name = key.partition("/")
        if name:
            by_chain[int(chain)][name] = file[key]
    return by_chain


def _which(progress: dict[str, Any]) -> tuple[Any, ...]:
    return progress.get("thin"), progress.get("warmup")


def _counts(draws: list[Arrays]) -> list[int]:
    return [len(next(iter(arrays.values()), ())) for arrays in draws]


class Checkpoint:
    def __init__(self, folder: Path, header_path: Path | None = None) -> None:
        self.folder = folder
        self.header_path = header_path or folder / "header.h5"
        self.state_path = folder / "state.npz"
        self._segments: list[str] = []
        self._counts: list[int] = []  # each chain's draws in those segments
        self._which = _which({})

    def of_stage(self, name: str) -> "Checkpoint":
        """The checkpoint of one stage. A named stage has its own folder within this one."""
        return Checkpoint(self.folder / f"stage-{name}" if name else self.folder, self.header_path)

    def saved_at(self) -> float:
        """When any stage was last saved, or 0."""
        return max((file.stat().st_mtime for file in self.folder.rglob("state.npz")), default=0.0)

    def save(
        self,
        header: Callable[[], memoryview],
        progress: dict[str, Any],
        chains: list[Arrays],
        draws: list[Arrays],
    ) -> None:
        """Store the chains' states and new draws.

        If `thin` or `warmup` has changed, all draws are written anew.
        """
        self.folder.mkdir(parents=True, exist_ok=True)
        if not self.header_path.exists():
            atomic.write(self.header_path, header())
        same = _which(progress) == self._which
        segments, counts = (self._segments, self._counts) if same else ([], [0] * len(chains))
        new = [
            {name: x[count:] for name, x in kept.items() if len(x) > count}
            for kept, count in zip(draws, counts, strict=True)
        ]
        if any(new):
            segments = [*segments, f"draws-{secrets.token_hex(6)}.npz"]
            atomic.write(self.folder / segments[-1], _pack(new))
        index = {"progress": progress, "segments": segments, "chains": len(chains)}
        atomic.write(self.state_path, _pack(chains, index=np.array(json.dumps(index))))
        for outdated in set(self._segments) - set(segments):
            (self.folder / outdated).unlink(missing_ok=True)
        self._segments, self._counts, self._which = segments, _counts(draws), _which(progress)

    def load(self) -> Saved | None:
        """The saved state and draws, or None if there is no state that can be read."""
        for _ in range(3):  # a running fit may replace the segments under our feet
            with contextlib.suppress(*UNREADABLE):
                return self._load()
        return None

    def _load(self) -> Saved:
        with np.load(self.state_path) as file:
            index = json.loads(str(file["index"]))
            chains = _unpack(file, index["chains"])
        parts: list[list[Arrays]] = [[] for _ in chains]
        for segment in index["segments"]:
            with np.load(self.folder / Path(segment).name) as file:
                for own, arrays in zip(parts, _unpack(file, len(chains)), strict=True):
                    own += [arrays] if arrays else []
        draws = [
            {k: np.concatenate([p[k] for p in own]) for k in (own or [{}])[0]} for own in parts
        ]
        self._segments, self._which = index["segments"], _which(index["progress"])
        self._counts = _counts(draws)
        return Saved(index["progress"], chains, draws)

    def remove(self) -> None:
        for folder in self.folder.glob("stage-*"):
            Checkpoint(folder).remove()
        for pattern in ("state.npz", "draws-*.npz", "header.h5", atomic.TEMPORARY):
            for file in self.folder.glob(pattern):
                file.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self.folder.rmdir()
