"""Parsing the command line: the arguments of each command, their help, and their checks."""

from __future__ import annotations

import argparse
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import numpy as np

from ..core.arguments import whole_number
from ..core.errors import InputError
from ..core.files import Json
from ..core.workers import MAX_WORKERS
from ..laws.base import checked_probabilities
from ..report.render import FORMATS
from ..statistics.sampling.monte_carlo import MAX_SAMPLES
from . import commands
from .commands import comma_separated


def _count(text: str) -> int:
    try:
        return whole_number(int(text) if text.isdecimal() else float(text), "it")
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"must be a whole number that is not negative; got '{text}'"
        ) from None


def _probabilities(text: str) -> list[float]:
    try:
        probabilities = list(dict.fromkeys(map(float, comma_separated(text))))
        checked_probabilities(np.array(probabilities))
    except (ValueError, InputError):
        raise argparse.ArgumentTypeError(
            f"must be probabilities between 0 and 1, such as 0.05,0.5,0.95; got '{text}'"
        ) from None
    return probabilities


class _Parser(argparse.ArgumentParser):
    """A parser that raises `InputError` for a wrong argument, where argparse would exit."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def _argument(explanation: str | None = None, **keywords: Json) -> dict[str, Json]:
    return {"help": explanation, **keywords}


_ARGUMENTS = {
    "study": _argument("a study file, or the name of a bundled example", metavar="STUDY"),
    "values": _argument("such as N=1,2,5 or mu=LOW:HIGH:COUNT", metavar="NAME=VALUES"),
    "table": _argument(
        "a CSV or TSV file with a column 'output' and columns of statistics", metavar="TABLE"
    ),
    "name": _argument(nargs="?", metavar="NAME"),
    "--set": _argument(
        "replace a parameter, or a key of the model; the value may be a law",
        action="append",
        default=[],
        metavar="NAME=VALUE",
    ),
    "--format": _argument("default: table", choices=FORMATS, default="table"),
    "--out": _argument("also write the tables and plots there", type=Path, metavar="DIR"),
    "--seed": _argument("of random draws (default: 0)", type=_count, default=0),
    "--workers": _argument("use N local processes", type=_count, metavar="N"),
    "--scheduler": _argument("use a Dask cluster", metavar="ADDRESS"),
    "--monte-carlo": _argument(
        "show N Monte Carlo samples beside the expansion", type=_count, metavar="N"
    ),
    "--quantiles": _argument(
        "show these quantiles of each output", type=_probabilities, default=(), metavar="P,P"
    ),
    "--screen": _argument(
        "fix unimportant inputs; KEEP is a count or names", nargs="?", const="", metavar="KEEP"
    ),
    "--symbolic": _argument(
        "keep these parameters as symbols too", action="append", default=[], metavar="A,B"
    ),
    "--max-work": _argument(
        "raise or lower the limit on the work of a closed form", type=_count, metavar="N"
    ),
    "--statistics": _argument("add exact moments and indices", action="store_true"),
    "--sensitivity": _argument(
        "add derivatives and elasticities at the inputs' means", action="store_true"
    ),
    "--to": _argument(
        type=str.lower, choices=("python", "c", "julia", "octave", "r"), required=True
    ),
    "--prove": _argument("fail unless the true values are proved", action="store_true"),
    "--digits": _argument("default: 30", type=_count, default=30, metavar="D"),
    "--max-evaluations": _argument(
        "raise or lower the limit on the work", type=_count, metavar="N"
    ),
    "--max-degree": _argument("default: 8", type=_count, default=8, metavar="P"),
    "--table": _argument("show Table N, from 1 to 16", type=_count, metavar="N"),
}
"""The keywords of argparse's `add_argument`, for every argument of any command."""

_ON_STUDY = "study --set --format"
_WITH_FILES = f"{_ON_STUDY} --out --seed --workers --scheduler"
_COMMANDS = {
    "run": (
        commands.run_command,
        "Moments and Sobol' indices",
        f"{_WITH_FILES} --monte-carlo --quantiles --screen",
    ),
    "derive": (
        commands.derive_command,
        "The matrix, the a_k and the outputs in closed form",
        f"{_ON_STUDY} --symbolic --max-work --statistics --sensitivity",
    ),
    "export": (
        commands.export_command,
        "The outputs as a function in another language",
        "study --set --symbolic --max-work --to",
    ),
    "sweep": (
        commands.sweep_command,
        "The statistics at several values of a parameter",
        f"{_WITH_FILES} values",
    ),
    "verify": (
        commands.verify_command,
        "Prove or check the true values, and judge every stage",
        f"{_ON_STUDY} --workers --scheduler --prove --digits --max-evaluations",
    ),
    "audit": (
        commands.audit_command,
        "Judge printed numbers against the true values",
        f"{_ON_STUDY} --workers --scheduler --prove table",
    ),
    "convergence": (
        commands.convergence_command,
        "Correct digits against degree and evaluations",
        f"{_WITH_FILES} --max-degree",
    ),
    "paper": (
        commands.paper_command,
        "Reproduce the source paper",
        "--format --out --seed --table",
    ),
    "examples": (
        commands.examples_command,
        "List the bundled studies, or print one to start from",
        "--format name",
    ),
}
"""Each command's function, its purpose, and the names of the arguments that it takes."""

_RANGES = {
    "--workers": (1, MAX_WORKERS),
    "--monte-carlo": (2, MAX_SAMPLES),
    "--max-degree": (1, 100),
    "--max-evaluations": (1, None),
    "--max-work": (1, None),
}
"""The least and the greatest value of each option that is a count."""


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    """Read and check a command line. The result's `action` is the function of the command."""
    from .. import __doc__ as summary
    from .. import __version__

    # No abbreviated flags: each would become a promise that a later flag could break.
    parser = _Parser(prog="symbolic-pc", description=summary, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (action, purpose, arguments) in _COMMANDS.items():
        command = subparsers.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        command.set_defaults(action=action, out=None)
        either = command.add_mutually_exclusive_group() if "--workers" in arguments else command
        for argument in arguments.split():
            owner = either if argument in ("--workers", "--scheduler") else command
            owner.add_argument(argument, **_ARGUMENTS[argument])
    args = parser.parse_args(argv)
    _check_options(args)
    return args


def _check_options(args: argparse.Namespace) -> None:
    """Refuse, before any work is done, the options that would be wrong for any study."""
    for flag, (least, most) in _RANGES.items():
        count = getattr(args, flag.removeprefix("--").replace("-", "_"), None)
        if count is not None:
            whole_number(count, flag, least, most)
    if args.out is not None:
        _check_folder(args.out)


def _check_folder(folder: Path) -> None:
    # Unlike Path's methods, os.path's do not raise for a name that no file could have.
    nearest = next((path for path in (folder, *folder.parents) if os.path.exists(path)), None)
    if nearest is None:
        return
    if not nearest.is_dir():
        raise InputError(f"--out needs a folder, but {nearest} is a file.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write in {nearest}, as --out would.")
