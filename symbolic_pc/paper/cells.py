"""Recomputing and judging every number of the paper's Tables 2 to 16.

`printed.csv` has a row for each *cell* of those tables. A cell's *method* is "pc" for polynomial
chaos, "pc-one-input" for that with a single input left uncertain, or "mc-N" for N Monte Carlo
samples.

Each cell is computed twice: from the paper's equations as written, and under a *set-up*, which is
the study changed in the way that the paper's own computation seems to have been. The set-ups were
inferred by fitting, and the authors have not confirmed them. They are built here from the public
interface, and are deliberately not options of the queues.
"""

from __future__ import annotations

import csv
import math
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import NamedTuple, cast

import gmpy2
import sympy as sp

from ..arithmetic.precise import Array
from ..laws import Law, Normal, Uniform
from ..markov.chain import DTMC
from ..models.outputs import Outputs
from ..queues.mg1.queue import MG1Queue
from ..statistics.expand import expand
from ..statistics.expansion import Expansion
from ..statistics.sampling.monte_carlo import MonteCarlo, monte_carlo
from ..statistics.screening import Screening, screen
from ..study import load_study
from ..verification.audit import likely_cause

# The paper gives no degree for its four-input study; these reproduce it.
_DEGREE = 4
_NODES = 6
SOBOL_TABLES = {10: "first-order indices", 11: "second-order indices", 12: "total indices"}

_AS_WRITTEN = "as written"
_FIRST_ROW = "first row"
_FASTER_SERVICE = "mu = 7.39"
DESCRIPTIONS = {
    _FIRST_ROW: (
        "the matrix's first row starts at a_1, not a_0, and theta = 0.5 + 0.288 e, not 0.5 + 0.28 e"
    ),
    _FASTER_SERVICE: "the mean service rate is 7.39, not 7.3",
}

_STANDARD_ERRORS = 3 * math.sqrt(2)
"""How many standard errors a Monte Carlo cell may differ from ours. The difference of two
independent runs has a standard deviation of √2 standard errors, and we allow three times that.
"""


# The set-ups


def _setup_name(study: str, table: int) -> str:
    """The name of the set-up that reproduces one of the paper's tables."""
    if study != "threshold":
        return _FIRST_ROW
    return _FASTER_SERVICE if table in SOBOL_TABLES else _AS_WRITTEN


def _build(study_name: str, setup: str) -> tuple[Outputs, Mapping[str, Law]]:
    """The outputs and the inputs of a bundled study, under the named set-up."""
    study = load_study(study_name)
    if setup == _FASTER_SERVICE:
        return study.outputs, {**study.inputs, "mu": Normal(7.39, 0.02)}
    if setup == _FIRST_ROW:
        queue = cast(MG1Queue, study.model)
        matrix = sp.Matrix(queue.matrix)
        shifted = [queue.arrivals(k) for k in range(1, matrix.cols)]
        matrix[0, :] = sp.Matrix([[*shifted, 1 - sum(shifted)]])
        return DTMC(matrix).stationary(), {"theta": Uniform(0.212, 0.788)}
    return study.outputs, study.inputs


# The cells


@dataclass(frozen=True)
class Cell:
    """A printed number beside ours. Values are in the printed units, 10^power_of_ten."""

    table: int
    study: str
    output: str
    statistic: str
    method: str
    printed: str
    power_of_ten: int
    as_written: float
    """Our value from the paper's equations."""
    reproduced: float
    """Our value under the set-up."""
    standard_error: float | None
    """The standard error of `as_written`, or None unless it comes from Monte Carlo."""
    agrees: bool
    """Whether `as_written` matches the printed number."""
    reproduces: bool
    """Whether `reproduced` matches the printed number."""
    setup: str
    remark: str
    """A likely mistake in printing, such as a lost sign, if the number is not reproduced."""


class _Estimate(NamedTuple):
    value: float
    standard_error: float | None

    def matches(self, printed: float, last_place: float) -> bool:
        noise = _STANDARD_ERRORS * (self.standard_error or 0)
        return abs(self.value - printed) <= last_place / 2 + noise


class _Results:
    """Our results for the paper's studies. Many cells share each, so it is computed once."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._setup = cache(_build)
        self._expansion = cache(self._expand)
        self._result = cache(self._compute)

    def estimate(self, row: Mapping[str, str], setup: str) -> _Estimate:
        """Our value for a row of `printed.csv`, in its units."""
        result = self._result(row["study"], setup, row["method"])
        place = self._setup(row["study"], setup)[0].names.index(row["output"])
        unit = 10.0 ** int(row["power_of_ten"])
        if isinstance(result, Expansion):
            values = _statistic(result, row["statistic"])
        else:
            values = getattr(result, row["statistic"])
        error = None
        if isinstance(result, MonteCarlo):
            error = float(getattr(result.standard_error, row["statistic"])[place] / unit)
        return _Estimate(float(values[place] / unit), error)

    def _expand(self, study: str, setup: str) -> Expansion:
        return expand(*self._setup(study, setup), degree=_DEGREE, nodes=_NODES)

    def _compute(self, study: str, setup: str, method: str) -> Expansion | MonteCarlo | Screening:
        if method.startswith("mc-"):
            samples = int(method.removeprefix("mc-"))
            return monte_carlo(*self._setup(study, setup), samples=samples, rng=self._seed)
        expansion = self._expansion(study, setup)
        if method == "pc-one-input":  # the paper keeps each output's most important input
            return screen(expansion, keep=1)
        return expansion


def recompute(seed: int) -> list[Cell]:
    """Compute all the cells, in the paper's order. `seed` is for the Monte Carlo runs."""
    text = (Path(__file__).parent / "printed.csv").read_text(encoding="utf-8")
    rows = csv.DictReader(line for line in text.splitlines() if not line.startswith("#"))
    results = _Results(seed)
    return [_judged(row, results) for row in rows]


def _judged(row: Mapping[str, str], results: _Results) -> Cell:
    table = int(row["table"])
    setup = _setup_name(row["study"], table)
    as_written = results.estimate(row, _AS_WRITTEN)
    reproduced = results.estimate(row, setup)
    printed = float(row["printed"])
    last_place = 10.0 ** int(Decimal(row["printed"]).as_tuple().exponent)
    reproduces = reproduced.matches(printed, last_place)
    remark = ""
    if not reproduces and not as_written.standard_error:
        true = gmpy2.mpfr(reproduced.value)
        remark = likely_cause(gmpy2.mpfr(printed), gmpy2.mpfr(last_place), true, {})
    return Cell(
        table=table,
        study=row["study"],
        output=row["output"],
        statistic=row["statistic"],
        method=row["method"],
        printed=row["printed"],
        power_of_ten=int(row["power_of_ten"]),
        as_written=as_written.value,
        reproduced=reproduced.value,
        standard_error=as_written.standard_error,
        agrees=as_written.matches(printed, last_place),
        reproduces=reproduces,
        setup=setup,
        remark=remark,
    )


def _statistic(expansion: Expansion, name: str) -> Array:
    """A moment, or an index such as S[x,y] or ST[x], of every output."""
    kind, _, inputs = name.rstrip("]").partition("[")
    if kind == "ST":
        return expansion.sobol.group_total(*inputs.split(","))
    if kind == "S":
        return expansion.sobol.interaction(*inputs.split(","))
    return getattr(expansion, name)
