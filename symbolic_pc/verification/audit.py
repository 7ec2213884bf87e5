"""Judging printed numbers against the true values, each at the precision it was printed with."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

import gmpy2
import numpy as np

from ..arithmetic.precise import MAX_DIGITS, Real, log10, precision, real
from ..core.errors import warn
from ..core.tables import Table
from ..models.problem import Problem
from .check.statistics import Request, Statistics
from .check.true_values import find_true_values
from .verify import decimal_text


@dataclass(frozen=True)
class Claim:
    """One printed cell. `value` keeps its trailing zeros, and is NaN if it says "undefined"."""

    output: str
    statistic: str
    """A moment, "sd", "S" or "ST"."""
    inputs: tuple[str, ...]
    printed: str
    value: Decimal

    @property
    def heading(self) -> str:
        return f"{self.statistic}[{','.join(self.inputs)}]" if self.inputs else self.statistic


@dataclass(frozen=True)
class AuditCell:
    output: str
    statistic: str
    printed: str
    verdict: Literal["right", "wrong", "undecided"]
    true: str | None
    cause: str


@dataclass(frozen=True, repr=False)
class Audit:
    """A finding for each printed cell."""

    cells: tuple[AuditCell, ...]
    warnings: tuple[str, ...]

    @property
    def passed(self) -> bool:
        return all(cell.verdict == "right" for cell in self.cells)

    def __repr__(self) -> str:
        return f"<Audit: {audit_table(self).title}>"

    def _repr_html_(self) -> str:
        return audit_table(self).html()


def audit_table(audit: Audit) -> Table:
    verdicts = Counter(cell.verdict for cell in audit.cells)
    counts = ", ".join(
        f"{verdicts[v]} {v}" for v in ("right", "wrong", "undecided") if verdicts[v] or v == "right"
    )
    rows = [
        [c.output, c.statistic, c.verdict, c.cause, c.printed, c.true or "unknown"]
        for c in audit.cells
    ]
    header = ["output", "statistic", "verdict", "likely cause", "printed", "true"]
    note = "A cell is right if the true value rounds to it."
    return Table(
        f"{len(rows)} cell{'s' * (len(rows) != 1)}: {counts}", header, rows, note, text_columns=4
    )


def judge(model: Problem, claims: Sequence[Claim], executor: Executor | None = None) -> Audit:
    names = list(model.laws)
    groups = [tuple(sorted(names.index(name) for name in claim.inputs)) for claim in claims]
    subsets = sorted({group for group in groups if len(group) > 1})
    digits = min(max(8, *(_digits_needed(claim) + 5 for claim in claims)), MAX_DIGITS)
    truth = find_true_values(
        model, Request(np.zeros((1, len(names)), int), subsets, digits), executor
    )
    rows = {name: i for i, name in enumerate(truth.oracle.model.outputs.names)}
    findings = []
    with precision(truth.bits):
        for claim, group in zip(claims, groups, strict=True):
            true, scale, others = _true_values(
                truth.statistics, rows[claim.output], claim, group, subsets
            )
            findings.append(_finding(claim, true, scale, truth.digits, others))
    undecided = any(finding.verdict == "undecided" for finding in findings)
    messages = [
        f"The true values are established to only {truth.digits} digits: {truth.reason}."
    ] * undecided
    for message in messages:
        warn(message)
    return Audit(tuple(findings), tuple(messages))


def _digits_needed(claim: Claim) -> int:
    _, digits, exponent = claim.value.as_tuple()
    against_one = claim.inputs or claim.statistic == "skewness"
    return 0 if isinstance(exponent, str) else -exponent if against_one else len(digits)


def _true_values(
    s: Statistics, row: int, claim: Claim, group: tuple[int, ...], subsets: list[tuple[int, ...]]
) -> tuple[Real, Real, dict[str, Real]]:
    """The true value, what its digits are measured against, and the things it is commonly mistaken for."""
    sd = gmpy2.sqrt(s.variance[row])
    if len(group) > 1:
        return s.interactions[row, subsets.index(group)], real(1), {}
    if group:
        first, total = s.first[row, group[0]], s.total[row, group[0]]
        if claim.statistic == "S":
            return first, real(1), {"the total index in place of the first-order one": total}
        return total, real(1), {"the first-order index in place of the total one": first}
    if claim.statistic == "sd":
        return (
            sd,
            gmpy2.sqrt(s.scale("variance")[row]),
            {"the variance in place of the sd": s.variance[row]},
        )
    others = {
        "variance": {"the sd in place of the variance": sd},
        "kurtosis": {"excess kurtosis (3 less)": s.kurtosis[row] - 3},
    }
    return (
        getattr(s, claim.statistic)[row],
        s.scale(claim.statistic)[row],
        others.get(claim.statistic, {}),
    )


def _finding(
    claim: Claim, true: Real, scale: Real, digits: int, others: dict[str, Real]
) -> AuditCell:
    def found(verdict: Literal["right", "wrong", "undecided"], cause: str = "") -> AuditCell:
        shown = max(len(claim.value.as_tuple().digits) + 3, 6)
        if gmpy2.is_finite(true) and true:
            shown += max(0, -math.floor(log10(true / scale)) - 1)
        text = (
            "undefined"
            if digits and gmpy2.is_nan(true)
            else decimal_text(true, scale, min(shown, digits))
        )
        return AuditCell(claim.output, claim.heading, claim.printed, verdict, text, cause)

    if digits < 1:
        return found("undecided")
    if claim.value.is_nan() or gmpy2.is_nan(true):
        cause = "the output is constant, so this is undefined" if not claim.value.is_nan() else ""
        return (
            found("right") if claim.value.is_nan() and gmpy2.is_nan(true) else found("wrong", cause)
        )
    printed, unit = gmpy2.mpfr(str(claim.value)), gmpy2.exp10(int(claim.value.as_tuple().exponent))
    miss, doubt = abs(true - printed) - unit / 2, scale * gmpy2.exp10(-digits)
    if abs(miss) <= doubt:  # either rounding of a tie is right
        return found("right" if doubt < unit * 1e-3 else "undecided")
    if miss < 0:
        return found("right")
    close = int(-log10((true - printed) / scale))
    return found(
        "wrong",
        likely_cause(printed, unit, true, others)
        or (f"only {close} digits are right" if close >= 3 else ""),
    )


def likely_cause(printed: Real, unit: Real, true: Real, others: dict[str, Real]) -> str:
    def rounds(value: Real) -> bool:
        return bool(abs(value - printed) <= unit / 2)

    def cuts(value: Real) -> bool:
        return bool(value * printed >= 0 and 0 <= abs(value) - abs(printed) < unit)

    if cuts(true):
        return "digits cut off, not rounded"
    candidates = {"wrong sign": -true, **others}
    if true and abs(printed) >= 9.5 * unit:  # a single digit matches some power of ten too easily
        power = int(gmpy2.rint(gmpy2.log10(abs(printed / true))))
        if power:
            size = "large" if power > 0 else "small"
            candidates[f"power of ten: 10^{abs(power)} too {size}"] = true * gmpy2.exp10(power)
    for test, remark in ((rounds, ""), (cuts, ", and digits cut off")):
        for cause, value in candidates.items():
            if printed and test(value):
                return cause + remark
    return ""
