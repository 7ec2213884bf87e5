"""Helpers for wording the messages of errors and warnings."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from .errors import SymbolicPCError

_MAX_CANDIDATES = 5000
"""The most names that are searched for a suggestion. More would delay the message noticeably."""
_LIKENESS = 0.65
"""The least similarity for a suggestion, which is difflib's for one wrong letter in three."""
FOR_NUMBERS = "For numbers, use run or expand; verify tells how many of their digits are right."
"""The advice that ends every message which refuses exact statistics."""


def listing(items: Iterable[object], most: int = 6) -> str:
    """Join items for a message, cutting a long list short."""
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most} more"
    return ", ".join(words)


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, adding an s for the plural.

    >>> counted(1, "digit"), counted(0, "digit")
    ('1 digit', '0 digits')
    """
    return f"{count} {noun}{'s' * (count != 1)}"


def in_prose(words: Iterable[str]) -> str:
    """Join words with commas and a final "and".

    >>> in_prose(["a", "b", "c"]), in_prose(["a"])
    ('a, b and c', 'a')
    """
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def brief(value: object, most: int = 80) -> str:
    """A value's text, cut to fit in a message."""
    try:
        text = str(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits
        return "(a very long number)"
    return text if len(text) <= most else text[: most - 1] + "…"


def printable(text: str) -> str:
    """Escape any control characters, which could move the cursor or recolour a terminal."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def nearest(name: object, known: Iterable[str]) -> str | None:
    """The known name of which `name` is most likely a misspelling, if there is one."""
    folded = {choice.casefold(): choice for choice in list(known)[:_MAX_CANDIDATES]}
    near = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=_LIKENESS)
    return folded[near[0]] if near else None


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence to follow an unknown name. It gives the nearest known one, or else the choices."""
    choices = list(dict.fromkeys(known))
    near = nearest(name, choices)
    if near is not None:
        return f" Did you mean '{near}'?"
    return f" The choices are: {listing(map(repr, choices), 12)}." if choices else ""


def in_file(name: object, error: Exception) -> str:
    """An error's message, preceded by the name of the file that it is about."""
    separator = ", " if str(error).startswith("line ") else ": "
    return f"{name}{separator}{error}"


@contextmanager
def errors_in(name: object) -> Iterator[None]:
    """Put the name of a file before the message of any of our errors in a ``with`` block."""
    try:
        yield
    except SymbolicPCError as error:
        raise type(error)(in_file(name, error)) from None
