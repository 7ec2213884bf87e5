"""The command line, which parses the `arguments`, runs one of the `commands`, and prints."""

from __future__ import annotations

import errno
import gc
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from typing import TextIO

from ..core.context import on_interrupt
from ..core.errors import SymbolicPCError, SymbolicPCWarning
from ..core.messages import brief, printable

UNFORESEEN = "An unforeseen fault in symbolic_pc"
_MAX_PRINTED_DIGITS = 1_000_000
"""Replaces Python's limit on the digits of a printed integer, which exact fractions can exceed."""


def _interrupted() -> int:
    _tell("symbolic-pc: interrupted")
    return 130


def _execute(argv: Sequence[str], owns_process: bool) -> int:
    """Run a command. `owns_process` is false if it was called from another Python program."""
    # The imports take most of a second, and some of them would swallow a KeyboardInterrupt.
    may_exit = owns_process and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    with on_interrupt(lambda *_: os._exit(_interrupted())) if may_exit else nullcontext():
        from ..report.render import render
        from .arguments import parse_arguments

    if owns_process:  # scanning imported objects for garbage would take a tenth of the time
        gc.freeze()
    args = parse_arguments(argv or ["--help"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SymbolicPCWarning)
        report, make_files, study = args.action(args)
        if args.out is not None:
            from ..report.folder import OutputFolder

            folder = OutputFolder(args.out, make_files(), study)
    ours = [str(warning.message) for warning in caught if warning.category is SymbolicPCWarning]
    messages = list(dict.fromkeys(ours))
    text = report if isinstance(report, str) else render(report, args.format, messages)
    if args.out is not None:
        folder.write(report, messages)
    _print(text)
    for message in messages:
        _tell(f"warning: {message}")
    return 0 if isinstance(report, str) or report.passed else 1


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        raise OSError(errno.EBADF, "The stream is closed")
    try:
        stream.write(text)
        stream.flush()
    except OSError:
        # Python flushes the stream again as it exits, and would fail with a status of its own.
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise


def _print(results: str) -> None:
    try:
        _write(sys.stdout, results)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise SymbolicPCError(f"Cannot write the results: {error.strerror or error}.") from None


def _tell(message: str) -> None:
    """Print a message on the standard error stream."""
    with suppress(OSError):  # there is nowhere left to say so
        _write(sys.stderr, printable(message) + "\n")


def _unforeseen(error: Exception) -> str:
    """Describe an unexpected exception in one line. Python's -X dev also prints the traceback."""
    if sys.flags.dev_mode:
        traceback.print_exception(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    return (
        f"{UNFORESEEN}: {type(error).__name__}: {brief(error, 300)} "
        f"({os.path.basename(place.filename)}, line {place.lineno})."
    )


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status.

    That is 0 when it is done, 1 if a check disagreed or fell short, and 2 for bad input or any
    other failure. After an interrupt or a closed pipe it is, as in a shell, 128 plus the number of
    the signal.
    """
    if hasattr(sys.stdout, "reconfigure"):
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(errors="backslashreplace", encoding=encoding)
    longest = sys.get_int_max_str_digits()
    sys.set_int_max_str_digits(_MAX_PRINTED_DIGITS)
    try:
        return _execute(sys.argv[1:] if argv is None else argv, owns_process=argv is None)
    except KeyboardInterrupt:
        return _interrupted()
    except BrokenPipeError:  # the reader, such as head, has seen enough
        return 141
    except Exception as error:
        is_known = isinstance(error, SymbolicPCError | MemoryError)
        message = (str(error) or "Out of memory.") if is_known else _unforeseen(error)
        _tell(f"symbolic-pc: error: {message}")
        return 2
    finally:
        sys.set_int_max_str_digits(longest)
