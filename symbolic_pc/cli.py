"""The command line: argument parsing and printing. Each command imports what only it needs."""

from __future__ import annotations

import argparse
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from .arithmetic.precise import checked_digits
from .core.arguments import whole_number
from .core.errors import InputError, SymbolicPCError, SymbolicPCWarning
from .core.files import read_text
from .core.messages import suggestion
from .core.tables import Table
from .core.workers import executor_for
from .report.document import Report
from .report.render import FORMATS, printable, render
from .report.run import run_report
from .statistics.monte_carlo import monte_carlo
from .statistics.screening import screen
from .study import EXAMPLES, examples, load_study

Arguments = argparse.Namespace
Outcome = tuple[Report | str, Callable[[], dict[str, bytes]]]
"""What to print, and how to make the further files for --out."""


def _run(args: Arguments) -> Outcome:
    study = load_study(args.study)
    with executor_for(args.workers, args.scheduler) as executor:
        expansion, sampled, screening = study.expand(rng=args.seed, executor=executor), None, None
        if args.monte_carlo is not None:
            options = {
                "samples": args.monte_carlo,
                "rng": args.seed,
                "sobol": len(study.inputs) > 1,
            }
            sampled = monte_carlo(study.outputs, study.inputs, executor=executor, **options)
        if args.screen is not None:
            keep = int(args.screen) if args.screen.isdecimal() else _names(args.screen) or None
            screening = screen(expansion, keep, executor=executor)
    report = run_report(study, expansion, sampled, screening, args.quantiles)

    def files() -> dict[str, bytes]:
        from .report.folder import run_files

        return run_files(study, expansion, args.out)

    return report, files


def _derive(args: Arguments) -> Outcome:
    from .report.derive import derive_report

    study = load_study(
        args.study, symbolic=[name for text in args.symbolic for name in _names(text)]
    )
    return derive_report(study, args.statistics, args.sensitivity), dict


def _verify(args: Arguments) -> Outcome:
    from .report import checks
    from .verification.verify import verify

    digits, study = checked_digits(args.digits), load_study(args.study)
    with executor_for(args.workers, args.scheduler) as executor:
        check = verify(
            study.expand(executor=executor),
            digits,
            max_evaluations=args.max_evaluations,
            executor=executor,
        )
    return checks.verify_report(study, check), dict


def _audit(args: Arguments) -> Outcome:
    from .report import checks

    study = load_study(args.study)
    with executor_for(args.workers, args.scheduler) as executor:
        return checks.audit_report(study.audit(args.table, executor=executor)), dict


def _convergence(args: Arguments) -> Outcome:
    from .report import checks, folder
    from .verification.convergence import convergence

    study, degrees = (
        load_study(args.study),
        range(1, whole_number(args.max_degree, "--max-degree", 1, 100) + 1),
    )
    sizes = [10**k for k in range(1, 6) if k < 3 or 10**k * study.outputs.cost < 2e8]
    with executor_for(args.workers, args.scheduler) as executor:
        options = {"method": study.settings.get("method"), "rng": args.seed, "executor": executor}
        result = convergence(study.outputs, study.inputs, degrees=degrees, samples=sizes, **options)
    return checks.convergence_report(result), lambda: folder.convergence_files(
        study, result, args.out
    )


def _paper(args: Arguments) -> Outcome:
    from .paper.report import figures, paper_report

    if args.table is not None and not 1 <= args.table <= 16:
        raise InputError(f"The paper has Tables 1 to 16; there is no Table {args.table}.")
    return paper_report(args.table, args.seed), figures


def _examples(args: Arguments) -> Outcome:
    if args.name is None:
        summaries = {
            name: read_text(path).partition("\n")[0].lstrip("# ")
            for name, path in examples().items()
        }
        note = "Run one with: symbolic-pc run NAME. Start from one with: symbolic-pc examples NAME > study.toml"
        table = Table(
            "Bundled studies", ["name", "what it shows"], list(summaries.items()), note, 2
        )
        return Report([table], {"examples": summaries}, table), dict
    files = examples() | {path.name: path for path in sorted(EXAMPLES.iterdir())}
    if args.name not in files:
        raise InputError(f"There is no example '{args.name}'.{suggestion(args.name, examples())}")
    return read_text(files[args.name]), dict


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _count(text: str) -> int:
    try:
        return whole_number(int(text) if text.isdecimal() else float(text), "it")
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"must be a whole number that is not negative; got '{text}'"
        ) from None


def _probabilities(text: str) -> list[float]:
    try:
        return list(dict.fromkeys(map(float, _names(text))))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"must be probabilities such as 0.05,0.5,0.95; got '{text}'"
        ) from None


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def _parser() -> argparse.ArgumentParser:
    from . import __doc__ as summary
    from . import __version__

    # No abbreviated flags: each would become a promise that a later flag could break.
    parser = _Parser(prog="symbolic-pc", description=summary, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(
        action: Callable[[Arguments], Outcome], purpose: str, *features: str
    ) -> Callable[..., Any]:
        sub = commands.add_parser(
            action.__name__[1:], help=purpose, description=purpose, allow_abbrev=False
        )
        sub.set_defaults(action=action, out=None)
        if "study" in features:
            sub.add_argument(
                "study", metavar="STUDY", help="a study file, or the name of a bundled example"
            )
        sub.add_argument("--format", choices=FORMATS, default="table", help="default: table")
        if "out" in features:
            sub.add_argument(
                "--out", type=Path, metavar="DIR", help="also write the tables and plots there"
            )
            sub.add_argument("--seed", type=_count, default=0, help="of random draws (default: 0)")
        if "workers" in features:
            where = sub.add_mutually_exclusive_group()
            where.add_argument("--workers", type=_count, metavar="N", help="use N local processes")
            where.add_argument("--scheduler", metavar="ADDRESS", help="use a Dask cluster")
        return sub.add_argument

    add = command(_run, "Moments and Sobol' indices", "study", "out", "workers")
    add(
        "--monte-carlo",
        type=_count,
        metavar="N",
        help="show N Monte Carlo samples beside the expansion",
    )
    add(
        "--quantiles",
        type=_probabilities,
        default=(),
        metavar="P,P",
        help="show these quantiles of each output",
    )
    add(
        "--screen",
        nargs="?",
        const="",
        metavar="KEEP",
        help="fix unimportant inputs; KEEP is a count or names",
    )
    add = command(_derive, "The matrix, the a_k and the outputs in closed form", "study")
    add(
        "--symbolic",
        action="append",
        default=[],
        metavar="A,B",
        help="keep these parameters as symbols too",
    )
    add("--statistics", action="store_true", help="add exact moments and indices")
    add(
        "--sensitivity",
        action="store_true",
        help="add derivatives and elasticities at the inputs' means",
    )
    add = command(_verify, "Check every stage in high precision", "study", "workers")
    add("--digits", type=_count, default=30, metavar="D", help="default: 30")
    add("--max-evaluations", type=_count, metavar="N", help="raise or lower the limit on the work")
    add = command(_audit, "Judge printed numbers against the true values", "study", "workers")
    add(
        "table",
        metavar="TABLE",
        help="a CSV or TSV file with a column 'output' and columns of statistics",
    )
    add = command(
        _convergence, "Correct digits against degree and evaluations", "study", "out", "workers"
    )
    add("--max-degree", type=_count, default=8, metavar="P", help="default: 8")
    add = command(_paper, "Reproduce the source paper", "out")
    add("--table", type=_count, metavar="N", help="show Table N, from 1 to 16")
    add = command(_examples, "List the bundled studies, or print one to start from")
    add("name", nargs="?", metavar="NAME")
    return parser


def _execute(argv: Sequence[str]) -> int:
    args = _parser().parse_args(argv or ["--help"])
    if args.out is not None and args.out.exists() and not args.out.is_dir():
        raise InputError(f"--out needs a folder, but {args.out} is a file.")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SymbolicPCWarning)
        report, make_files = args.action(args)
        files = {} if args.out is None else make_files()
    messages = list(
        dict.fromkeys(str(w.message) for w in caught if w.category is SymbolicPCWarning)
    )
    text = report if isinstance(report, str) else render(report, args.format, messages)
    if args.out is not None:
        from .report.folder import write_folder

        write_folder(args.out, report, messages, files)
    sys.stdout.write(text)
    sys.stdout.flush()
    for message in messages:
        print(f"warning: {printable(message)}", file=sys.stderr)
    return 0 if isinstance(report, str) or report.passed else 1


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0 done, 1 a check disagreed or fell short, 2 bad input."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(
            errors="backslashreplace", encoding=None if sys.stdout.isatty() else "utf-8"
        )
    longest = sys.get_int_max_str_digits()
    sys.set_int_max_str_digits(1_000_000)  # exact fractions can have thousands of digits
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
