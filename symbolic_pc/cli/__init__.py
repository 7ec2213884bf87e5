"""The command line: running one of the `commands` on its `arguments`, and printing."""

from __future__ import annotations

import gc
import os
import sys
import warnings
from collections.abc import Sequence

from ..core.errors import SymbolicPCError, SymbolicPCWarning
from ..report.render import printable, render
from .arguments import command_parser
from .commands import check_options

_MAX_PRINTED_DIGITS = 1_000_000
"""Exact fractions can have more digits than Python prints by default."""


def _execute(argv: Sequence[str]) -> int:
    args = command_parser().parse_args(argv or ["--help"])
    check_options(args)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SymbolicPCWarning)
        report, make_files, study = args.action(args)
        if args.out is not None:
            from ..report.folder import place_files
            from ..report.output_folder import OutputFolder

            write = place_files(OutputFolder(args.out), make_files(), study)
    ours = [str(warning.message) for warning in caught if warning.category is SymbolicPCWarning]
    messages = list(dict.fromkeys(ours))
    text = report if isinstance(report, str) else render(report, args.format, messages)
    if args.out is not None:
        write(report, messages)
    sys.stdout.write(text)
    sys.stdout.flush()
    for message in messages:
        print(f"warning: {printable(message)}", file=sys.stderr)
    return 0 if isinstance(report, str) or report.passed else 1


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status.

    That is 0 when it is done, 1 if a check disagreed or fell short, and 2 for bad input. After an
    interrupt or a closed pipe it is, as in a shell, 128 plus the number of the signal.
    """
    if argv is None:  # the process is ours, and searching the imports for garbage is a tenth of it
        gc.freeze()
    if hasattr(sys.stdout, "reconfigure"):
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(errors="backslashreplace", encoding=encoding)
    longest = sys.get_int_max_str_digits()
    sys.set_int_max_str_digits(_MAX_PRINTED_DIGITS)
    try:
        return _execute(sys.argv[1:] if argv is None else argv)
    except (SymbolicPCError, MemoryError) as error:
        print(f"symbolic-pc: error: {printable(str(error)) or 'Out of memory.'}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("symbolic-pc: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    finally:
        sys.set_int_max_str_digits(longest)
