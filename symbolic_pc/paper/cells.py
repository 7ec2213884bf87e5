"""Every number of Tables 2 to 16, recomputed and judged."""

from __future__ import annotations

import csv
import math
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Any

import gmpy2

from ..statistics.expand import expand
from ..statistics.monte_carlo import monte_carlo
from ..statistics.screening import screen
from ..verification.audit import likely_cause
from .setups import SETTINGS, build, setup_name

# Two independent runs differ by √2 standard errors; three times that is a fair limit.
STANDARD_ERRORS = 3 * math.sqrt(2)


@dataclass(frozen=True)
class Cell:
    """Values are in the printed units, 10^power_of_ten."""

    table: int
    study: str
    output: str
    statistic: str
    method: str
    printed: str
    power_of_ten: int
    as_written: float
    reproduced: float
    standard_error: float | None
    agrees: bool
    reproduces: bool
    setup: str
    remark: str


def recompute(seed: int) -> list[Cell]:
    problem = cache(build)

    @cache
    def result(study: str, setup: str, method: str) -> Any:
        if method.startswith("mc-"):
            return monte_carlo(*problem(study, setup), samples=int(method[3:]), rng=seed)
        if method == "pc-one-input":  # the paper keeps each output's most important input
            return screen(result(study, setup, "pc"), keep=1)
        return expand(*problem(study, setup), **SETTINGS)

    def judge(row: dict[str, str]) -> Cell:
        table, study, method, power = (
            int(row["table"]),
            row["study"],
            row["method"],
            int(row["power_of_ten"]),
        )
        setup, printed = setup_name(study, table), float(row["printed"])
        unit, found = 10.0 ** int(Decimal(row["printed"]).as_tuple().exponent), []
        for name in ("as written", setup):
            computed, place = (
                result(study, name, method),
                problem(study, name).outputs.names.index(row["output"]),
            )
            value = _statistic(computed, row["statistic"])[place] / 10.0**power
            error = (
                _statistic(computed.standard_error, row["statistic"])[place] / 10.0**power
                if method.startswith("mc-")
                else None
            )
            found.append(
                (
                    float(value),
                    error and float(error),
                    bool(abs(value - printed) <= unit / 2 + STANDARD_ERRORS * (error or 0)),
                )
            )
        (as_written, error, agrees), (reproduced, _, reproduces) = found
        slip = likely_cause(gmpy2.mpfr(printed), gmpy2.mpfr(unit), gmpy2.mpfr(reproduced), {})
        remark = "" if reproduces or error else slip
        return Cell(
            table,
            study,
            row["output"],
            row["statistic"],
            method,
            row["printed"],
            power,
            as_written,
            reproduced,
            error,
            agrees,
            reproduces,
            setup,
            remark,
        )

    lines = (Path(__file__).parent / "printed.csv").read_text(encoding="utf-8").splitlines()
    return [
        judge(row) for row in csv.DictReader(line for line in lines if not line.startswith("#"))
    ]


def _statistic(result: Any, name: str) -> Any:
    kind, _, inputs = name.rstrip("]").partition("[")
    if not inputs:
        return getattr(result, name)
    return (result.sobol.group_total if kind == "ST" else result.sobol.interaction)(
        *inputs.split(",")
    )
