"""What each command does with its arguments.

Modules that only one command needs are imported inside its function, so that the others start
quickly.
"""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import NamedTuple, TypeAlias

import sympy as sp

from ..arithmetic.precise import checked_digits
from ..core.arguments import whole_number
from ..core.errors import InputError
from ..core.files import read_text
from ..core.messages import suggestion
from ..core.tables import Table
from ..core.work import work_limit
from ..core.workers import executor_for
from ..formulas.exact import exact
from ..formulas.text import readable
from ..report.document import Report
from ..report.run import run_report
from ..statistics.distributions.choice import distributions
from ..statistics.expansion import expansion_json
from ..statistics.more_data import value_of_more_data
from ..statistics.sampling.monte_carlo import monte_carlo
from ..statistics.screening import screen
from ..statistics.sobol import positions
from ..study import EXAMPLES, Study, examples, load_study

Arguments: TypeAlias = argparse.Namespace

_MAX_VALUES = 10_000
"""The most values in a range for `sweep`."""
_SMALL_SAMPLES = (10, 100)
_LARGE_SAMPLES = (1_000, 10_000, 100_000)
_MAX_SAMPLING_COST = 2e8
"""`convergence` leaves out a large sample that would take more arithmetic operations than this."""


class Outcome(NamedTuple):
    """What a command prints, with a function that makes its further files for --out."""

    report: Report | str
    make_files: Callable[[], dict[str, bytes]] = dict
    study: Study | None = None
    """The study of which --out keeps a copy."""


def comma_separated(text: str) -> list[str]:
    """Split a text at its commas, and drop the blank items."""
    return [item.strip() for item in text.split(",") if item.strip()]


def _assignment(text: str) -> tuple[str, str]:
    """Split NAME=VALUE into its two sides."""
    name, _, value = map(str.strip, text.partition("="))
    if not name or not value:
        raise InputError(f"Write NAME=VALUE, with no spaces or in quotes; got '{text}'.")
    return name, value


def _listed_values(text: str) -> list[str]:
    """Read a list such as 1,2,5, or a range LOW:HIGH:COUNT. Commas within brackets do not split."""
    if ":" not in text:
        values, depth, start = [], 0, 0
        for mark in re.finditer(r"[][(),]|\Z", text):
            depth += (mark[0] in ("(", "[")) - (mark[0] in (")", "]"))
            if not mark[0] or (mark[0] == "," and not depth):
                values.append(text[start : mark.start()].strip())
                start = mark.end()
        return list(filter(None, values))
    parts = [exact(part, "A range's end") for part in text.split(":")]
    if len(parts) != 3 or not all(part.is_number for part in parts):
        raise InputError(f"A range is three numbers, LOW:HIGH:COUNT; got '{text}'.")
    low, high, count = *parts[:2], whole_number(parts[2], "A range's count", 2, _MAX_VALUES)
    return [readable(low + (high - low) * sp.Rational(i, count - 1)) for i in range(count)]


def _needs_blocks(args: Arguments) -> bool:
    """Whether the report is wanted in a format for people. --out writes it in every format."""
    return args.format not in ("json", "csv") or args.out is not None


def _study(args: Arguments, symbolic: Sequence[str] = ()) -> Study:
    return load_study(args.study, symbolic=symbolic, overrides=dict(map(_assignment, args.set)))


def run_command(args: Arguments) -> Outcome:
    study = _study(args)
    keep = None if args.screen is None else _kept_inputs(args.screen, study)
    sampled = screening = None
    with executor_for(args.workers, args.scheduler) as executor:
        expansion = study.expand(rng=args.seed, executor=executor)
        if args.monte_carlo is not None:
            sampled = monte_carlo(
                study.outputs,
                study.inputs,
                samples=args.monte_carlo,
                rng=args.seed,
                sobol=len(study.inputs) > 1,
                executor=executor,
            )
        if args.screen is not None:
            screening = screen(expansion, keep, executor=executor)
        more_data = value_of_more_data(study.outputs, expansion, not study.settings, executor)
    # The quantiles and two plots share the outputs' laws, which are slow to find.
    laws_of = cache(distributions)
    quantiles = (args.quantiles, laws_of(expansion)) if args.quantiles else None

    def make_files() -> dict[str, bytes]:
        from ..report.plots import run_pictures

        saved = {"expansion.json": expansion_json(expansion).encode()}
        return saved | run_pictures(expansion, laws_of, study.model)

    report = run_report(study, expansion, sampled, screening, quantiles, more_data)
    return Outcome(report, make_files, study)


def _kept_inputs(text: str, study: Study) -> int | list[str] | None:
    """Read the value of --screen. It is checked now, so that a mistake wastes no expansion."""
    if not study.inputs:
        raise InputError("Screening needs uncertain inputs, and there are none.")
    if text.isdecimal():
        return whole_number(int(text), "--screen", 1)
    if names := comma_separated(text):
        positions(names, tuple(study.inputs))
    return names or None


def derive_command(args: Arguments) -> Outcome:
    from ..report.derive import derive_report

    with _symbolic_study(args) as study:
        return Outcome(derive_report(study, args.statistics, args.sensitivity, _needs_blocks(args)))


def export_command(args: Arguments) -> Outcome:
    from ..report.export import exported

    with _symbolic_study(args) as study:
        return Outcome(exported(study, args.to))


@contextmanager
def _symbolic_study(args: Arguments) -> Iterator[Study]:
    """Load the study with the symbols of --symbolic, and apply the limit of --max-work."""
    symbolic = [name for text in args.symbolic for name in comma_separated(text)]
    with nullcontext() if args.max_work is None else work_limit(args.max_work):
        yield _study(args, symbolic)


def sweep_command(args: Arguments) -> Outcome:
    from ..report.sweep import sweep_pictures, sweep_report

    name, text = _assignment(args.values)
    values, study = _listed_values(text), _study(args)
    with executor_for(args.workers, args.scheduler) as executor:
        result = study.sweep(name, values, rng=args.seed, executor=executor)
    laws_of = cache(distributions)  # the medians and the plot share them
    report = sweep_report(study.name, result, laws_of, _needs_blocks(args))
    return Outcome(report, lambda: sweep_pictures(result, laws_of), study)


def verify_command(args: Arguments) -> Outcome:
    from ..report.checks import verify_report
    from ..verification.verify import verify

    digits = checked_digits(args.digits)
    study = _study(args)
    with executor_for(args.workers, args.scheduler) as executor:
        expansion = study.expand(executor=executor)
        check = verify(
            expansion,
            digits,
            prove=args.prove,
            max_evaluations=args.max_evaluations,
            executor=executor,
        )
    return Outcome(verify_report(study, check))


def audit_command(args: Arguments) -> Outcome:
    from ..report.checks import audit_report

    study = _study(args)
    with executor_for(args.workers, args.scheduler) as executor:
        return Outcome(audit_report(study.audit(args.table, prove=args.prove, executor=executor)))


def convergence_command(args: Arguments) -> Outcome:
    from ..report.checks import convergence_report
    from ..report.plots import convergence_pictures
    from ..verification.convergence import convergence

    study = _study(args)
    affordable = [
        size for size in _LARGE_SAMPLES if size * study.outputs.cost() < _MAX_SAMPLING_COST
    ]
    with executor_for(args.workers, args.scheduler) as executor:
        result = convergence(
            study.outputs,
            study.inputs,
            degrees=range(1, args.max_degree + 1),
            samples=[*_SMALL_SAMPLES, *affordable],
            method=study.settings.get("method"),
            rng=args.seed,
            executor=executor,
        )
    return Outcome(convergence_report(result), lambda: convergence_pictures(result), study)


def paper_command(args: Arguments) -> Outcome:
    from ..paper.report import TABLE_COUNT, figures, paper_report

    if args.table is not None and not 1 <= args.table <= TABLE_COUNT:
        raise InputError(
            f"The paper has Tables 1 to {TABLE_COUNT}; there is no Table {args.table}."
        )
    return Outcome(paper_report(args.table, args.seed), figures)


def examples_command(args: Arguments) -> Outcome:
    if args.name is None:
        return Outcome(_examples_report())
    files = examples() | {path.name: path for path in sorted(EXAMPLES.iterdir())}
    if args.name not in files:
        raise InputError(f"There is no example '{args.name}'.{suggestion(args.name, examples())}")
    return Outcome(read_text(files[args.name]))


def _examples_report() -> Report:
    """List the bundled studies, each with the comment on its first line."""
    summaries = {
        name: read_text(path).partition("\n")[0].lstrip("# ") for name, path in examples().items()
    }
    note = (
        "Run one with: symbolic-pc run NAME. "
        "Start from one with: symbolic-pc examples NAME > study.toml"
    )
    rows = list(summaries.items())
    table = Table("Bundled studies", ["name", "what it shows"], rows, note, text_columns=2)
    return Report([table], {"examples": summaries}, table)
