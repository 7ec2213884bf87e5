"""The command `export`: a study's outputs as one function in another language.

A comment above the function gives a point with its true values, at which the user can test it.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from ..arithmetic.kinds import DOUBLE, MPFR
from ..arithmetic.precise import Array, precision
from ..core.errors import DomainError, NoClosedFormError, SymbolicPCError, warn
from ..core.messages import brief, listing
from ..formulas.compiling import IMPLICIT_KINDS, lambdify
from ..formulas.conditions import subtraction_free
from ..formulas.points import Points
from ..formulas.program import Program
from ..formulas.text import readable
from ..models.outputs import Declined, Outputs
from ..study import Study
from .languages import LANGUAGES, source

_BITS = 128
"""The precision of the true values in the comment, which makes them right to a double's last place.
"""
_LOST = 1e-10
"""We warn if the function's relative error in doubles exceeds this. State reduction leaves far
less.
"""
_MAX_CONDITIONS = 12
"""The most conditions on the parameters that the comment lists."""


def exported(study: Study, language: str) -> str:
    """Write the source of a function from the study's symbolic parameters to its outputs."""
    outputs = study.outputs
    program = outputs.program()
    formulas = [*(formula for _, formula in program.assignments), *program.results.values()]
    if undefined := [name for name, f in program.results.items() if f.has(sp.nan, sp.zoo)]:
        raise DomainError(f"{listing(undefined)} is undefined at these rates, so leave it out.")
    if any(formula.has(*IMPLICIT_KINDS) and _is_implicit(formula) for formula in formulas):
        raise NoClosedFormError(
            "The outputs rest on an integral or on the roots of a polynomial, which plain code "
            "cannot evaluate. In Python, outputs.lambdify() gives their numbers."
        )
    known = {symbol.name: symbol for symbol in program.parameters}
    names = list(dict.fromkeys([*study.symbolic, *known]))
    program = replace(program, parameters=tuple(known.get(n, sp.Symbol(n)) for n in names))
    comments = [
        f"The study '{study.name}', exported by symbolic-pc.",
        f"Arguments: {', '.join(names) or 'none'}.",
        *_about_domain(outputs),
        *_test_point(program, outputs, names),
    ]
    return source(program, LANGUAGES[language], comments)


def _is_implicit(formula: sp.Expr) -> bool:
    """Whether a formula has an integral, or a root that varies. A constant root is just rounded."""
    parts = formula.atoms(*IMPLICIT_KINDS)
    return any(isinstance(part, sp.Integral) or not part.is_number for part in parts)


def _about_domain(outputs: Outputs) -> list[str]:
    """The comments that say what the function assumes, since it checks nothing itself."""
    needs = {"positive": "{} > 0", "nonzero": "{} != 0", "whole": "{} is a whole number"}
    conditions = [*outputs.conditions(), *outputs.assumptions(lambda _: True)]
    texts = dict.fromkeys(
        needs.get(c.kind, "{} >= 0").format(brief(readable(c.expression), 200))
        for c in conditions
        if c.expression.free_symbols and not (c.kind != "whole" and subtraction_free(c.expression))
    )
    first = "It checks nothing. " + "Every rate must be positive." * outputs.is_solved
    more = [f"It needs: {listing(texts, _MAX_CONDITIONS)}."] * bool(texts)
    return [first, *more, *(remark.note for remark in outputs.remarks() if remark.note)]


def _test_point(program: Program, outputs: Outputs, names: list[str]) -> list[str]:
    """The comments that give the true outputs at a central point of the inputs' laws.

    The program is also tried in doubles, there and at extreme points, to warn of lost digits.
    """
    size = max(map(len, outputs.typical_points.values()), default=1)
    # A parameter with no value, such as a capacity, gets a small whole number.
    columns = {n: outputs.typical_points.get(n, np.full(size, 10.0)).copy() for n in names}
    for column in columns.values():
        column[0] = float(f"{column[0]:.4g}") if size > 1 and np.ptp(column) else column[0]
    reference, found = outputs.reference(), []
    second = outputs if isinstance(reference, Declined) else reference
    for k in range(size):
        point = Points({n: x[k : k + 1] for n, x in columns.items()}, 1)
        try:
            with precision(_BITS):
                found.append((point, second.evaluate(point.to(MPFR))[:, 0].astype(float)))
        except SymbolicPCError as error:
            if k == 0:
                warn(f"The function has not been tested, and has no test point. {error}")
                return [f"Results: {', '.join(outputs.names)}."]
    _warn_of_lost_digits(program, outputs.names, found)
    arguments = ", ".join(repr(float(columns[name][0])) for name in names)
    values = zip(outputs.names, found[0][1].tolist(), strict=True)
    return [f"At ({arguments}) the true results are, in order:"] + [
        f"    {name} = {value!r}" for name, value in values
    ]


def _warn_of_lost_digits(
    program: Program, names: Sequence[str], found: list[tuple[Points, Array]]
) -> None:
    """Warn if the program, run in doubles as the exported code will be, misses the true values."""
    arguments = [symbol.name for symbol in program.parameters]
    function = lambdify(arguments, list(program.results.values()), DOUBLE, program.assignments)
    for point, true in found:
        with np.errstate(all="ignore"):
            values = np.hstack(function(*point.values.values()))
            is_close = np.isclose(values, true, _LOST, sys.float_info.min, equal_nan=True)
            errors = np.nan_to_num(np.abs(values / true - 1), nan=1)[~is_close]
        if errors.size:
            digits = int(-np.log10(min(errors.max(), 1)))
            warn(
                f"In plain doubles, {listing(np.array(names)[~is_close])} keeps as few as {digits} "
                f"correct digits{point.where(0)}, because a formula cancels or overflows."
            )
            return
