"""The errors that a user sees. Each message names the cause and the fix."""

import difflib
from collections.abc import Iterable


class RotcopError(Exception):
    """A run failed."""

    exit_status = 1


class InputError(RotcopError):
    """The command, the config or the data cannot be used as given."""

    exit_status = 2


class TooLarge(InputError):
    """The input passes one of the limits on size."""


class Interrupted(RotcopError):
    """The work was asked to stop, and did so after saving what it could."""

    exit_status = 130


def listing(items: Iterable[object], most: int = 40) -> str:
    """Join items with commas, leaving out the middle of a long list."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 2], f"... ({len(words)} in all) ...", *words[-2:]]
    return ", ".join(words)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A hint that starts with a space, or nothing if no choice is close to `word`."""
    close = difflib.get_close_matches(word, list(choices), n=1)
    return f" (did you mean {close[0]}?)" if close else ""


def no_such(kind: str, word: object, choices: Iterable[object]) -> InputError:
    """The error for a step, corner, column or table that does not exist."""
    names = [str(choice) for choice in choices]
    return InputError(f"There is no {kind} {str(word)!r}. Choose from: {listing(names, 70)}.")
