"""The errors and warnings of the package, and helpers for wording them."""

from __future__ import annotations

import difflib
import numbers
import os
import sys
import warnings
from collections.abc import Iterable


class SymbolicPCError(Exception):
    """Base class of every error that the package raises on purpose."""


class SymbolicPCWarning(UserWarning):
    """A result is undefined, or less accurate than it may look."""


class InputError(SymbolicPCError, ValueError):
    """An argument or a file makes no sense."""


class UnknownNameError(InputError, KeyError):
    """A state, output or parameter does not exist."""

    def __str__(self) -> str:
        return str(self.args[0])  # KeyError would show the message in quotes


class DomainError(InputError):
    """The model was asked for a value where it is not defined."""


class MomentError(InputError):
    """A law lacks the moments that a computation needs."""


class LimitError(SymbolicPCError):
    """A problem is larger than a stated limit."""


class PrecisionError(SymbolicPCError, ArithmeticError):
    """The digits asked for could not be established."""


class NoClosedFormError(SymbolicPCError):
    """An exact answer was asked for where none is known."""


def warn(message: str) -> None:
    """Issue a warning that points at the caller's line, however deep in the package it arises."""
    package = os.path.dirname(os.path.dirname(__file__))
    level, frame = 2, sys._getframe(1)
    while frame.f_back and (
        frame.f_code.co_filename.startswith(package)
        or frame.f_globals.get("__name__") == "functools"
    ):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, SymbolicPCWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 6) -> str:
    """Join items for a message, cutting a long list short."""
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most} more"
    return ", ".join(words)


def brief(value: object, most: int = 80) -> str:
    """A value's text, cut to fit in a message."""
    try:
        text = str(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits
        return "(a very long number)"
    return text if len(text) <= most else text[: most - 1] + "…"


def suggestion(name: object, known: Iterable[str]) -> str:
    """The sentence that follows an unknown name: the nearest known one, or else the choices."""
    choices = list(known)
    folded = {choice.casefold(): choice for choice in choices[:5000]}
    near = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.65)
    if near:
        return f" Did you mean '{folded[near[0]]}'?"
    return f" The choices are: {listing(map(repr, choices), 12)}." if choices else ""


def in_file(name: object, error: Exception) -> str:
    """An error's message, headed by the file that it is about."""
    return f"{name}{', ' if str(error).startswith('line ') else ': '}{error}"


def whole_number(value: object, what: str, least: int = 0, most: int | None = None) -> int:
    """Check a count. Floats such as 1e6 are welcome when they are whole."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if (
        isinstance(value, bool)
        or not isinstance(value, (int, numbers.Integral))
        or int(value) < least
    ):
        raise InputError(
            f"{what} must be a whole number, at least {least}; got {brief(repr(value))}."
        )
    if most is not None and int(value) > most:
        raise LimitError(f"{what} is {brief(value)}, and the limit is {most:,}.")
    return int(value)
