"""Bytes to text, for data files and configs alike."""

import charset_normalizer

# A table is mostly digits, which give too little evidence to choose among all code pages.
_GUESSED = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def decode(raw: bytes) -> tuple[str, str] | None:
    """The text and the name of its encoding, or None if it is in neither Unicode nor cp1252.

    Only the start is judged, where the words are. Headings are full of symbols, so the threshold
    for noise is high, and a byte order mark or valid UTF-8 outranks the library's own choice.
    """
    matches = charset_normalizer.from_bytes(raw, steps=1, threshold=0.5, cp_isolation=_GUESSED)
    best = max(matches, key=lambda match: (match.bom, match.encoding == "utf_8"), default=None)
    return None if best is None else (str(best), best.encoding.replace("_", "-"))
