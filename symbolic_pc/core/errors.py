"""The errors and warnings of the package."""

from __future__ import annotations

import inspect
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from .context import setting

_PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__))
_is_quiet: ContextVar[bool] = ContextVar("is_quiet", default=False)


class SymbolicPCError(Exception):
    """Base class of every error that the package raises on purpose.

    Examples
    --------
    >>> try:
    ...     spc.Normal(0, -1)
    ... except spc.SymbolicPCError as error:
    ...     print(error)
    Normal's sd must be positive; got -1.
    """


class SymbolicPCWarning(UserWarning):
    """A result is undefined, or less accurate than it may look.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=spc.SymbolicPCWarning):
    ...     constant = spc.expand("2", {"x": spc.Uniform(0, 1)}, degree=1)
    """


class InputError(SymbolicPCError, ValueError):
    """An argument or a file makes no sense.

    Examples
    --------
    >>> try:
    ...     spc.CTMC([[-1, 1]])
    ... except spc.InputError as error:
    ...     print(error)
    The matrix must be square: it has 1 rows, but row 0 has 2 entries.
    """


class UnknownNameError(InputError, KeyError):
    """A state, output or parameter does not exist.

    Examples
    --------
    >>> chain = spc.CTMC([[-1, 1], [9, -9]], states=["up", "down"])
    >>> try:
    ...     chain.stationary()["dwon"]
    ... except spc.UnknownNameError as error:
    ...     print(error)
    The chain has no state dwon. Did you mean 'down'?
    """

    def __str__(self) -> str:
        return str(self.args[0])  # KeyError would show the message in quotes


class DomainError(InputError):
    """The model was asked for a value where it is not defined.

    Examples
    --------
    >>> try:
    ...     spc.expand("log(x)", {"x": spc.Uniform(-1, 2)})
    ... except spc.DomainError:
    ...     print("x can be negative")
    x can be negative
    """


class MomentError(InputError):
    """A law lacks the moments that a computation needs.

    Examples
    --------
    >>> try:
    ...     spc.gauss_rule(spc.Density("x^-3", "x", 1, "inf"), 2)
    ... except spc.MomentError:
    ...     print("two nodes need a third moment")
    two nodes need a third moment
    """


class LimitError(SymbolicPCError):
    """A problem is larger than a stated limit.

    Examples
    --------
    >>> try:
    ...     spc.gauss_rule(spc.Normal(0, 1), 5000)
    ... except spc.LimitError as error:
    ...     print(error)
    n is 5000, and the limit is 1,000.
    """


class PrecisionError(SymbolicPCError, ArithmeticError):
    """The digits asked for could not be established.

    Examples
    --------
    >>> try:
    ...     spc.expand("abs(x)", {"x": spc.Uniform(-1, 2)}, degree=2, digits=30)
    ... except spc.PrecisionError:
    ...     print("Gauss rules converge slowly across a kink")
    Gauss rules converge slowly across a kink
    """


class NoClosedFormError(SymbolicPCError):
    """An exact answer was asked for where none is known.

    Examples
    --------
    >>> try:
    ...     spc.exact_statistics("exp(x)", {"x": spc.Gamma(2, 3)})
    ... except spc.NoClosedFormError:
    ...     print("use verify")
    use verify
    """


@contextmanager
def quietly() -> Iterator[None]:
    """Drop our warnings in this thread. Python's own filters would drop those of every thread."""
    with setting(_is_quiet, True):
        yield


def warn(message: str) -> None:
    """Issue a warning that points at the user's line, however deep in the package it arises."""
    if _is_quiet.get():
        return
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_back is not None and _is_ours(frame):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, SymbolicPCWarning, stacklevel=level)


def _is_ours(frame: FrameType) -> bool:
    """Whether a frame is in this package, or in functools, through which cached properties pass."""
    in_package = frame.f_code.co_filename.startswith(_PACKAGE_FOLDER)
    return in_package or frame.f_globals.get("__name__") == "functools"
