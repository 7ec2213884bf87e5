"""Judging printed numbers against the true values, each at the precision it was printed with.

A *claim* is one cell of a printed table, and its *unit* is that of its last digit. It is right if
the true value rounds to it, and undecided if too few digits of the true value are established.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import asdict, dataclass
from decimal import Decimal
from typing import Literal, NamedTuple

import gmpy2

from ..arithmetic.precise import MAX_DIGITS, Real, log10, precision, real
from ..core.errors import warn
from ..core.frames import Layout, Tabular, records_layout
from ..core.messages import counted, listing
from ..core.tables import Table
from ..models.problem import Problem
from .check.stages import disagreeing_steps
from .presentation import decimal_text
from .statistics import Established, Request, Subset
from .true_values import TrueValues, find_true_values

Verdict = Literal["right", "wrong", "undecided"]

_EXTRA_DIGITS = 5
"""This many digits are sought beyond the longest claim, so that a true value seldom lies too near a
tie to decide.
"""
_LEAST_DIGITS = 8
"""This many are sought however short the claims are, since the true values are shown beside them.
"""
_TIE = 1e-3
"""A true value known to lie within this share of a unit from halfway may be rounded either way."""


@dataclass(frozen=True)
class Claim:
    """One printed cell. `value` keeps its trailing zeros, and is NaN if it says "undefined"."""

    output: str
    statistic: str
    """A moment, "sd", "S" or "ST"."""
    inputs: tuple[str, ...]
    """The inputs of an index, and none for a moment."""
    printed: str
    value: Decimal

    @property
    def heading(self) -> str:
        """The statistic with its inputs, as in "S[x,y]"."""
        return f"{self.statistic}[{','.join(self.inputs)}]" if self.inputs else self.statistic


@dataclass(frozen=True)
class AuditCell:
    """The verdict on one printed number.

    Attributes
    ----------
    output : str
        The output's name.
    statistic : str
        A moment, "sd", or an index such as "S[x]", "ST[x]" or "S[x,y]".
    printed : str
        The number as it was printed.
    verdict : {"right", "wrong", "undecided"}
        Right if the true value rounds to it, and undecided if too little of that is established.
    true : str or None
        The true value to a few more digits, "undefined" if there is none, or None if it is unknown.
    cause : str
        The likely cause of a wrong number, or blank.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("study.toml").write_text('parameters.x = "Uniform(0, 1)"\\noutputs.y = "2*x^2"')
    >>> _ = Path("table.csv").write_text("output,mean\\ny,0.666")
    >>> (cell,) = spc.load_study("study.toml").audit("table.csv").cells
    >>> cell.verdict, cell.true, cell.cause
    ('wrong', '0.666667', 'digits cut off, not rounded')
    """

    output: str
    statistic: str
    printed: str
    verdict: Verdict
    true: str | None
    cause: str


@dataclass(frozen=True, repr=False)
class Audit(Tabular):
    """The result of `Study.audit`: a verdict on each number of a printed table.

    Attributes
    ----------
    cells : tuple of AuditCell
        One for each number.
    warnings : tuple of str
        Why some cells are undecided, if any is, and which columns were not judged.
    ignored : tuple of str
        The headings of those columns.
    proved : bool
        Whether the true values are proved. If not, they are only checked.
    reason : str
        Why they are not proved, or blank.
    notes : tuple of str
        What qualifies them, such as where a law was cut.
    passed : bool
        Whether every cell is right, by a proof if one was demanded.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("study.toml").write_text('parameters.x = "Uniform(0, 1)"\\noutputs.y = "x"')
    >>> _ = Path("table.csv").write_text("output,mean,variance\\ny,0.50,0.289")
    >>> spc.load_study("study.toml").audit("table.csv")
    <Audit: 2 cells: 1 right, 1 wrong>
    """

    cells: tuple[AuditCell, ...]
    warnings: tuple[str, ...]
    proved: bool = False
    reason: str = ""
    notes: tuple[str, ...] = ()
    _needs_proof: bool = False
    ignored: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether every cell is right, by a proof if one was demanded."""
        return self.proved >= self._needs_proof and all(c.verdict == "right" for c in self.cells)

    def __repr__(self) -> str:
        return f"<Audit: {audit_table(self).title}>"

    def _layout(self) -> Layout:
        return records_layout([asdict(cell) for cell in self.cells])

    def _repr_html_(self) -> str:
        return audit_table(self).html()


def audit_table(audit: Audit) -> Table:
    """A row for each cell, under a count of the verdicts."""
    tally = Counter(cell.verdict for cell in audit.cells)
    counts = [f"{tally['right']} right"]
    counts += [
        f"{tally[verdict]} {verdict}" for verdict in ("wrong", "undecided") if tally[verdict]
    ]
    rows = [
        [
            cell.output,
            cell.statistic,
            cell.verdict,
            cell.cause,
            cell.printed,
            cell.true or "unknown",
        ]
        for cell in audit.cells
    ]
    title = f"{len(rows)} {'cell' if len(rows) == 1 else 'cells'}: {', '.join(counts)}"
    title += f"; {counted(len(audit.ignored), 'column')} not judged" * bool(audit.ignored)
    header = ["output", "statistic", "verdict", "likely cause", "printed", "true"]
    how = "proved" if audit.proved else f"checked, not proved: {audit.reason}"
    rule = f"A cell is right if the true value rounds to it. The true values are {how}."
    note = " ".join([rule, *audit.notes])
    return Table(title, header, rows, note, text_columns=4)


class _TrueValue(NamedTuple):
    value: Real
    scale: Real
    """What its digits are measured against."""
    digits: int
    mistakes: dict[str, Real]
    """What is commonly printed in its place, under a description of the mistake."""
    if_undefined: str = "the output is constant, so this is undefined"


def judge(
    problem: Problem,
    claims: Sequence[Claim],
    ignored: Sequence[str],
    executor: Executor | None,
    prove: bool,
) -> Audit:
    """Find the true values to a few more digits than are claimed, and judge each claim."""
    digits = _digits_to_seek(max(map(_digits_claimed, claims)))
    true_values, truths = _find(problem, claims, digits, executor, prove)
    with precision(true_values.reference.bits):
        more = _digits_to_seek(max(map(_digits_for_a_zero, claims, truths)))
    if true_values.digits >= digits and more > digits:
        again = _find(problem, claims, more, executor, prove)
        if again[0].digits >= digits:
            true_values, truths = again

    cells = []
    with precision(true_values.reference.bits):
        if true_values.proof is not None:
            true_values = true_values.despite(disagreeing_steps(true_values.reference, digits))
        for claim, true in zip(claims, truths, strict=True):
            verdict, cause = _verdict(claim.value, true)
            text = _true_text(claim.value, true)
            cells.append(
                AuditCell(claim.output, claim.heading, claim.printed, verdict, text, cause)
            )

    warnings, proved = [], true_values.proof is not None
    if any(cell.verdict == "undecided" for cell in cells):
        warnings.append(
            f"The true values are established to only {counted(true_values.digits, 'digit')}: "
            f"{true_values.established.reason}."
        )
    if prove and not proved:
        warnings.append(f"The true values could not be proved: {true_values.unproved}.")
    if ignored:
        warnings.append(
            f"Not judged: the {'column' if len(ignored) == 1 else 'columns'} "
            f"{listing(map(repr, ignored), 12)}. A column is judged if its heading is a "
            "statistic's."
        )
    for message in warnings:
        warn(message)
    return Audit(
        tuple(cells),
        tuple(warnings),
        proved,
        true_values.unproved,
        true_values.notes,
        prove,
        tuple(ignored),
    )


def _digits_to_seek(claimed: int) -> int:
    return min(max(_LEAST_DIGITS, claimed + _EXTRA_DIGITS), MAX_DIGITS)


def _find(
    problem: Problem, claims: Sequence[Claim], digits: int, executor: Executor | None, prove: bool
) -> tuple[TrueValues, list[_TrueValue]]:
    """Find the true statistics, and pick out the true value of each claim."""
    inputs, outputs = list(problem.laws), problem.outputs.names
    subsets = [tuple(sorted(map(inputs.index, claim.inputs))) for claim in claims]
    interactions = sorted({subset for subset in subsets if len(subset) > 1})
    request = Request.without_coefficients(len(inputs), interactions, digits)
    found = find_true_values(problem, request, executor, insist=prove)
    with precision(found.reference.bits):
        return found, [
            _true_value(found.established, outputs.index(c.output), c.statistic, s, interactions)
            for c, s in zip(claims, subsets, strict=True)
        ]


def _true_value(
    established: Established, row: int, name: str, subset: Subset, interactions: list[Subset]
) -> _TrueValue:
    if subset:
        true = _true_index(established, row, name, subset, interactions)
    else:
        true = _true_moment(established, row, name)
    return _undefined(true, established, row) if gmpy2.is_nan(true.value) else true


def _undefined(true: _TrueValue, established: Established, row: int) -> _TrueValue:
    """Say why a statistic is undefined. If the output is constant, that is known to as many digits
    as its variance of zero.
    """
    if established.values.variance[row] == 0:
        return true._replace(digits=int(established.digits.variance[row]))
    return true._replace(digits=1, if_undefined="this does not exist")


def _digits_claimed(claim: Claim) -> int:
    """A claim's decimal places if its statistic is measured against 1, or else its significant
    digits.
    """
    if not claim.value.is_finite():
        return 0
    _, digits, exponent = claim.value.as_tuple()
    return -int(exponent) if claim.inputs or claim.statistic == "skewness" else len(digits)


def _digits_for_a_zero(claim: Claim, true: _TrueValue) -> int:
    """The digits that would decide an undecided claim whose true value is zero, or else 0. A zero
    has no significant digits, so they are counted against its scale.
    """
    if true.value != 0 or _verdict(claim.value, true)[0] != "undecided":
        return 0
    return _places(claim.value, true.scale) * (2 if claim.statistic == "sd" else 1)


def _places(claimed: Decimal, scale: Real) -> int:
    """The digits of a scale that reach down to a claim's last place."""
    if not claimed.is_finite():
        return 0
    return math.ceil(log10(scale)) - int(claimed.as_tuple().exponent)


def _true_index(
    established: Established, row: int, name: str, subset: Subset, interactions: list[Subset]
) -> _TrueValue:
    values, digits = established.values, established.digits
    if len(subset) > 1:
        place = row, interactions.index(subset)
        return _TrueValue(values.interactions[place], real(1), int(digits.interactions[place]), {})
    place = row, subset[0]
    if name == "S":
        mistakes = {"the total index in place of the first-order one": values.total[place]}
        return _TrueValue(values.first[place], real(1), int(digits.first[place]), mistakes)
    mistakes = {"the first-order index in place of the total one": values.first[place]}
    return _TrueValue(values.total[place], real(1), int(digits.total[place]), mistakes)


def _true_moment(established: Established, row: int, name: str) -> _TrueValue:
    values, digits = established.values, established.digits
    variance = values.variance[row]
    sd = gmpy2.sqrt(variance)
    if name == "sd":
        scale = gmpy2.sqrt(values.scale("variance")[row])
        mistakes = {"the variance in place of the sd": variance}
        return _TrueValue(sd, scale, int(digits.variance[row] / (1 if sd else 2)), mistakes)
    mistakes = {}
    if name == "variance":
        mistakes["the sd in place of the variance"] = sd
    if name == "kurtosis":
        mistakes["excess kurtosis (3 less)"] = values.kurtosis[row] - 3
    value, known = getattr(values, name)[row], int(getattr(digits, name)[row])
    return _TrueValue(value, values.scale(name)[row], known, mistakes)


def _verdict(claimed: Decimal, true: _TrueValue) -> tuple[Verdict, str]:
    """The verdict and its likely cause."""
    if true.digits < 1:
        return "undecided", ""
    if claimed.is_nan():
        return ("right" if gmpy2.is_nan(true.value) else "wrong"), ""
    if gmpy2.is_nan(true.value):
        return "wrong", true.if_undefined

    printed = gmpy2.mpfr(str(claimed))
    unit = gmpy2.exp10(int(claimed.as_tuple().exponent))
    beyond_rounding = abs(true.value - printed) - unit / 2
    doubt = true.scale * gmpy2.exp10(-true.digits)
    if abs(beyond_rounding) <= doubt:
        return ("right" if doubt < unit * _TIE else "undecided"), ""
    if beyond_rounding < 0:
        return "right", ""

    cause = likely_cause(printed, unit, true.value, true.mistakes)
    return "wrong", cause or near_miss(printed, unit, true.value, true.scale)


def _true_text(claimed: Decimal, true: _TrueValue) -> str | None:
    """The true value to three more digits than the claim and at least six, as far as known."""
    if true.digits and gmpy2.is_nan(true.value):
        return "undefined"
    shown = max(len(claimed.as_tuple().digits) + 3, 6)
    if true.value == 0:
        shown = max(shown, _places(claimed, true.scale) + 3)
    elif gmpy2.is_finite(true.value):
        leading_zeros = max(0, -math.floor(log10(true.value / true.scale)) - 1)
        shown += leading_zeros
    return decimal_text(true.value, true.scale, min(shown, true.digits))


_NEAR_MISS = 1e-3
"""A wrong number within this relative error may be put down to inaccuracy."""


def likely_cause(printed: Real, unit: Real, true: Real, others: dict[str, Real]) -> str:
    """The common slip that would turn the true value into the printed one, or blank.

    `others` holds values that may have been printed in its place, each under its description.
    """

    def rounds_to_printed(value: Real) -> bool:
        return bool(abs(value - printed) <= unit / 2)

    def truncates_to_printed(value: Real) -> bool:
        return bool(value * printed >= 0 and 0 <= abs(value) - abs(printed) < unit)

    if truncates_to_printed(true):
        return "digits cut off, not rounded"
    if not printed:  # any small value would match a zero
        return ""
    candidates = {"wrong sign": -true, **others, **_power_of_ten_slip(printed, unit, true)}
    for cause, value in candidates.items():
        if rounds_to_printed(value):
            return cause
    for cause, value in candidates.items():
        if truncates_to_printed(value):
            return f"{cause}, and digits cut off"
    return ""


def _power_of_ten_slip(printed: Real, unit: Real, true: Real) -> dict[str, Real]:
    """The true value with its point moved to where the printed one has it, if that is elsewhere."""
    has_two_digits = abs(printed) >= 9.5 * unit  # one digit matches some power of ten too easily
    if not true or not has_two_digits:
        return {}
    power = int(gmpy2.rint(gmpy2.log10(abs(printed / true))))
    if power == 0:
        return {}
    size = "large" if power > 0 else "small"
    return {f"power of ten: 10^{abs(power)} too {size}": true * gmpy2.exp10(power)}


def near_miss(printed: Real, unit: Real, true: Real, scale: Real) -> str:
    """A phrase that says how far off a number is, or blank if it is too far for a near miss."""
    if abs(true - printed) > _NEAR_MISS * scale:
        return ""
    units = float(abs(true - printed) / unit)
    return f"a near miss: off by {units:,.{int(units < 9.95)}f} in its last place"
