"""A sweep's scores in two-way blocks, as the paper lays them out: a by q, a block for each p."""

from dataclasses import dataclass
from typing import Any

from rotcop_cli.answers import runs
from rotcop_cli.answers.sheet import Record, setting
from rotcop_cli.store.run import StoredRun
from rotcop_cli.store.sweep import STALE, Entry

MEASURES = {"lpml": 1, "waic": -1, "lps": 1, "mse": -1}  # with the sign that makes more better
_FAVOURITE_AXES = ("prior.a", "model.lags.ma")


@dataclass(frozen=True)
class Block:
    fixed: str  # the settings that its cells share
    row_key: str
    column_key: str | None
    cells: dict[tuple[str, str], tuple[Record, StoredRun]]  # by row and column

    def axis(self, which: int) -> list[str]:
        values = list(dict.fromkeys(place[which] for place in self.cells))
        return sorted(values, key=lambda v: (not v.isdigit(), int(v) if v.isdigit() else 0))

    def values(self, measure: str) -> dict[tuple[str, str], float]:
        return {at: cell[measure] for at, (cell, _) in self.cells.items() if measure in cell}


def blocks(group: list[tuple[Entry, StoredRun]]) -> list[Block]:
    """Lay out runs of the same data in blocks.

    Cells without the first axis, such as rival models, are left out.
    """
    cells = []
    for entry, run in group:
        scores = {m: (run.totals | runs.out_of_sample(run)).get(m) for m in MEASURES}
        record = {"path": str(entry.path), "stale": entry.stale} | {
            m: v for m, v in scores.items() if v is not None
        }
        cells += [(settings, record, run) for settings in entry.cells]
    seen: dict[str, set[str]] = {}
    for settings, _, _ in cells:
        for key, value in settings.items():
            seen.setdefault(key, set()).add(setting(value))
    varied = [key for key, values in seen.items() if len(values) > 1]
    axes: list[Any] = [*sorted(varied, key=lambda key: (*_FAVOURITE_AXES, key).index(key)), None]
    found: dict[str, Block] = {}
    for settings, record, run in cells:
        if axes[0] in settings:
            rest = [
                f"{runs.short(k)} = {setting(v)}" for k, v in settings.items() if k not in axes[:2]
            ]
            rest += [STALE] if record["stale"] else []
            block = found.setdefault(", ".join(rest), Block(", ".join(rest), axes[0], axes[1], {}))
            place = setting(settings[axes[0]]), setting(settings.get(axes[1], "-"))
            block.cells[place] = settings | record, run
    return list(found.values())
