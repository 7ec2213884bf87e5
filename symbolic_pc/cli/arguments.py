"""The arguments of each command, and its help."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

import numpy as np

from ..core.arguments import whole_number
from ..core.errors import InputError
from ..laws.base import checked_probabilities
from ..report.render import FORMATS
from .commands import (
    Arguments,
    Outcome,
    audit_command,
    comma_separated,
    convergence_command,
    derive_command,
    examples_command,
    export_command,
    paper_command,
    run_command,
    sweep_command,
    verify_command,
)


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
    """Reports a wrong argument like any other bad input, instead of exiting."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def command_parser() -> argparse.ArgumentParser:
    """It gives each command's function as the argument `action`."""
    from .. import __doc__ as summary
    from .. import __version__

    # No abbreviated flags: each would become a promise that a later flag could break.
    parser = _Parser(prog="symbolic-pc", description=summary, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, action: Callable[[Arguments], Outcome], purpose: str) -> _Parser:
        added = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        added.set_defaults(action=action, out=None)
        return added

    _run_arguments(command("run", run_command, "Moments and Sobol' indices"))
    _derive_arguments(
        command("derive", derive_command, "The matrix, the a_k and the outputs in closed form")
    )
    _export_arguments(
        command("export", export_command, "The outputs as a function in another language")
    )
    _sweep_arguments(
        command("sweep", sweep_command, "The statistics at several values of a parameter")
    )
    _verify_arguments(
        command("verify", verify_command, "Prove or check the true values, and judge every stage")
    )
    _audit_arguments(
        command("audit", audit_command, "Judge printed numbers against the true values")
    )
    _convergence_arguments(
        command("convergence", convergence_command, "Correct digits against degree and evaluations")
    )
    _paper_arguments(command("paper", paper_command, "Reproduce the source paper"))
    _examples_arguments(
        command(
            "examples", examples_command, "List the bundled studies, or print one to start from"
        )
    )
    return parser


def _shared_arguments(
    command: _Parser,
    *,
    study: bool = False,
    out: bool = False,
    formats: bool = True,
    workers: bool = False,
) -> None:
    add = command.add_argument
    if study:
        add("study", metavar="STUDY", help="a study file, or the name of a bundled example")
        add(
            "--set",
            action="append",
            default=[],
            metavar="NAME=VALUE",
            help="replace a parameter, or a key of the model; the value may be a law",
        )
    if formats:
        add("--format", choices=FORMATS, default="table", help="default: table")
    if out:
        add("--out", type=Path, metavar="DIR", help="also write the tables and plots there")
        add("--seed", type=_count, default=0, help="of random draws (default: 0)")
    if workers:
        where = command.add_mutually_exclusive_group()
        where.add_argument("--workers", type=_count, metavar="N", help="use N local processes")
        where.add_argument("--scheduler", metavar="ADDRESS", help="use a Dask cluster")


def _run_arguments(command: _Parser) -> None:
    _shared_arguments(command, study=True, out=True, workers=True)
    command.add_argument(
        "--monte-carlo",
        type=_count,
        metavar="N",
        help="show N Monte Carlo samples beside the expansion",
    )
    command.add_argument(
        "--quantiles",
        type=_probabilities,
        default=(),
        metavar="P,P",
        help="show these quantiles of each output",
    )
    command.add_argument(
        "--screen",
        nargs="?",
        const="",
        metavar="KEEP",
        help="fix unimportant inputs; KEEP is a count or names",
    )


def _symbolic_arguments(command: _Parser) -> None:
    command.add_argument(
        "--symbolic",
        action="append",
        default=[],
        metavar="A,B",
        help="keep these parameters as symbols too",
    )
    command.add_argument(
        "--max-work",
        type=_count,
        metavar="N",
        help="raise or lower the limit on the work of a closed form",
    )


def _derive_arguments(command: _Parser) -> None:
    _shared_arguments(command, study=True)
    _symbolic_arguments(command)
    command.add_argument("--statistics", action="store_true", help="add exact moments and indices")
    command.add_argument(
        "--sensitivity",
        action="store_true",
        help="add derivatives and elasticities at the inputs' means",
    )


def _export_arguments(command: _Parser) -> None:
    _shared_arguments(command, study=True, formats=False)
    _symbolic_arguments(command)
    languages = "python", "c", "julia", "octave", "r"
    command.add_argument("--to", type=str.lower, choices=languages, required=True)


def _sweep_arguments(command: _Parser) -> None:
    _shared_arguments(command, study=True, out=True, workers=True)
    command.add_argument(
        "values", metavar="NAME=VALUES", help="such as N=1,2,5 or mu=LOW:HIGH:COUNT"
    )


def _verify_arguments(command: _Parser) -> None:
    _shared_arguments(command, study=True, workers=True)
    _prove_argument(command)
    command.add_argument("--digits", type=_count, default=30, metavar="D", help="default: 30")
    command.add_argument(
        "--max-evaluations", type=_count, metavar="N", help="raise or lower the limit on the work"
    )


def _prove_argument(command: _Parser) -> None:
    command.add_argument(
        "--prove", action="store_true", help="fail unless the true values are proved"
    )


def _audit_arguments(command: _Parser) -> None:
    _shared_arguments(command, study=True, workers=True)
    _prove_argument(command)
    command.add_argument(
        "table",
        metavar="TABLE",
        help="a CSV or TSV file with a column 'output' and columns of statistics",
    )


def _convergence_arguments(command: _Parser) -> None:
    _shared_arguments(command, study=True, out=True, workers=True)
    command.add_argument("--max-degree", type=_count, default=8, metavar="P", help="default: 8")


def _paper_arguments(command: _Parser) -> None:
    _shared_arguments(command, out=True)
    command.add_argument("--table", type=_count, metavar="N", help="show Table N, from 1 to 16")


def _examples_arguments(command: _Parser) -> None:
    _shared_arguments(command)
    command.add_argument("name", nargs="?", metavar="NAME")
