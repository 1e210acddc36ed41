"""Pieces that messages about the input share."""

import difflib
import reprlib
from collections.abc import Iterable

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 70
_SHORT.maxlevel = 3


def shown(value: object) -> str:
    """A user's value, short and with control characters escaped."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and value.bit_length() > 128:
        return "a number of over 38 digits"
    return _SHORT.repr(value)


def closest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` most likely misspells."""
    by_lower_case = {name.lower(): name for name in known}
    lower = word[:60].lower()
    matches = difflib.get_close_matches(lower, by_lower_case, n=1, cutoff=0.7) or [
        name for name in by_lower_case if len(lower) > 2 and name.startswith(lower)
    ]
    return by_lower_case[matches[0]] if matches else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """The likely spelling of `word`, or failing that the choices."""
    choices = list(known)
    if match := closest(word, choices):
        return f"Did you mean {match}?"
    return f"Choose from {', '.join(choices[:60])}."
