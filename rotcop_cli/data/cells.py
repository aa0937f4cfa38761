"""Columns of text cells. They are Arrow arrays, so that a million of them take no Python loop."""

import datetime
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rotcop_cli.numerics import Array

Cells = Any  # an array of strings without nulls; an empty cell is ""


def of(texts: Any) -> Cells:
    if isinstance(texts, pa.ChunkedArray):
        texts = texts.combine_chunks()
    if isinstance(texts, np.ndarray) and texts.dtype.kind == "U":
        return of(pa.array(texts))
    if not isinstance(texts, pa.Array):
        texts = pa.array([text.encode("utf-8", "replace") for text in texts], pa.string())
    return pc.fill_null(texts.cast(pa.string()), "")


def repeated(text: str, count: int) -> Cells:
    return pa.repeat(pa.scalar(text, pa.string()), count)


def stacked(parts: Iterable[Cells]) -> Cells:
    return pa.concat_arrays(list(parts))


def mask(condition: Any) -> Array:
    return np.asarray(condition.to_numpy(zero_copy_only=False), bool)


def among(cells: Cells, texts: Iterable[str]) -> Array:
    return mask(pc.is_in(cells, of(texts)))


def matching(cells: Cells, pattern: str) -> Array:
    return mask(pc.match_substring_regex(cells, pattern))


def filled(cells: Cells) -> Array:
    return mask(pc.not_equal(cells, ""))


def end_bytes(cells: Cells) -> tuple[Array, Array]:
    """The first and the last byte of each filled cell; those beyond ASCII are negative."""
    _, offsets, content = cells.buffers()
    ends = np.frombuffer(offsets or b"", np.int32)[cells.offset :][: len(cells) + 1]
    if not (used := ends[1:] > ends[:-1]).all():
        ends = np.r_[ends[:1], ends[1:][used]]
    text = np.frombuffer(content or b"", np.int8)
    return text[ends[:-1]], text[ends[1:] - 1]


def trimmed(cells: Cells) -> Cells:
    padded = any((end <= ord(" ")).any() for end in end_bytes(cells))
    return pc.utf8_trim_whitespace(cells) if padded else cells


def blanked(cells: Cells, where: Array) -> Cells:
    return pc.if_else(pa.array(where), "", cells) if where.any() else cells


def encoded(cells: Cells) -> tuple[Cells, Array]:
    """The distinct cells, in the order of their first rows, and which of them each row holds."""
    found = pc.dictionary_encode(cells)
    return found.dictionary, found.indices.to_numpy()


def distinct(cells: Cells) -> list[str]:
    """The distinct cells, without the empty one."""
    return [text for text in pc.unique(cells).to_pylist() if text]


def mapped(cells: Cells, function: Callable[[str], str]) -> Cells:
    texts, which = encoded(cells)
    return of([function(text) for text in texts.to_pylist()]).take(which)


def combined(columns: Sequence[Cells], function: Callable[[list[str]], str]) -> Cells:
    """Make one cell from each row's several. `function` is called once for each distinct row."""
    return mapped(
        pc.binary_join_element_wise(*columns, "\x1f"), lambda t: function(t.split("\x1f"))
    )


def as_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace").strip()
    if hasattr(value, "freqstr") and hasattr(value, "start_time"):  # a period of pandas
        value = value if value.freqstr[0] in "YAQM" else value.start_time
    if isinstance(value, datetime.date):
        return value.isoformat()
    return str(value).strip()
