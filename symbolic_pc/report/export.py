"""The command `export`: a study's outputs as one function in another language.

A comment above the function gives a point with its true values, at which the user can test it.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import cast

import numpy as np
import sympy as sp

from ..arithmetic.kinds import DOUBLE, MPFR
from ..arithmetic.precise import precision
from ..core.errors import DomainError, NoClosedFormError, SymbolicPCError, warn
from ..core.messages import brief, listing
from ..formulas.compiling import IMPLICIT_KINDS, lambdify
from ..formulas.conditions import subtraction_free
from ..formulas.exact import exact
from ..formulas.general import refuse_transforms
from ..formulas.points import Points
from ..formulas.program import Program
from ..formulas.symbols import substitute
from ..formulas.text import readable
from ..laws import Law
from ..models.exceptional import cases_of
from ..models.outputs import Declined, Outputs
from ..study import Study
from .languages import LANGUAGES, source

_BITS = 128
"""The precision of the comment's true values, which makes them right to a double's last place."""
_LOST = 1e-10
"""A larger relative error in doubles draws a warning. State reduction leaves far less."""
_MAX_CASES = 20
"""The most combinations of discrete values that are tried. Their number can be exponential."""
_MAX_CONDITIONS = 12
"""The most conditions on the parameters that the comment lists."""


def exported(study: Study, language: str) -> str:
    """Write the source of a function from the study's symbolic parameters to its outputs."""
    outputs = study.outputs
    outputs.require_real_laws()
    program = outputs.program()
    formulas = [*(formula for _, formula in program.assignments), *program.results.values()]
    refuse_transforms(formulas)
    if undefined := [name for name, f in program.results.items() if f.has(sp.nan, sp.zoo)]:
        raise DomainError(f"{listing(undefined)} is undefined at these rates, so leave it out.")
    if any(formula.has(*IMPLICIT_KINDS) and _is_implicit(formula) for formula in formulas):
        raise NoClosedFormError(
            "The outputs rest on an integral, a series or the roots of a polynomial, which plain "
            "code cannot evaluate. In Python, outputs.lambdify() gives their numbers."
        )
    known = {symbol.name: symbol for symbol in program.parameters}
    names = list(dict.fromkeys([*study.symbolic, *known]))
    program = replace(program, parameters=tuple(known.get(n, sp.Symbol(n)) for n in names))
    comments = [
        f"The study '{study.name}', exported by symbolic-pc.",
        f"Arguments: {', '.join(names) or 'none'}.",
        *_about_domain(outputs),
        *_near_singularities(outputs),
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


def _near_singularities(outputs: Outputs) -> list[str]:
    """Warn of the places where a formula is 0/0, which no trial point is likely to be near."""
    found = [
        f
        for remark in outputs.remarks()
        for f in cast(list[sp.Expr], remark.data.get("singular", []))
    ]
    if not found:
        return []
    places = listing(f"{readable(formula)} = 0" for formula in found)
    message = (
        f"In plain doubles the function may lose all its digits near {places}, where its formulas "
        "are 0/0. One that is exported with a number for the capacity keeps them."
    )
    warn(message)
    return [message]


def _test_point(program: Program, outputs: Outputs, names: list[str]) -> list[str]:
    """The comments that give a point with its true outputs, and any points where the code fails.

    The program is tried in doubles, as the exported code will run, at each of the `_trial_points`.
    """
    function = lambdify(names, list(program.results.values()), DOUBLE, program.assignments)
    reference = outputs.reference()
    independent = outputs if isinstance(reference, Declined) else reference
    usable, failures, losses, refusals = [], [], [], []
    for values in _trial_points(outputs, names):
        point = Points({name: np.array([x]) for name, x in values.items()}, 1)
        try:
            with precision(_BITS):
                true = independent.evaluate(point.to(MPFR))[:, 0].astype(float)
        except SymbolicPCError as error:
            refusals.append(error)
            continue
        with np.errstate(all="ignore"):
            found = np.hstack(function(*point.values.values()))
            is_wrong = ~np.isclose(found, true, _LOST, sys.float_info.min, equal_nan=True)
            errors = np.nan_to_num(np.abs(found / true - 1), nan=1)[is_wrong]
        wrong = listing(np.array(outputs.names)[is_wrong])
        if wrong and _is_exceptional(outputs, values):
            failures.append(
                f"The function does not give {wrong}{point.where(0)}, where the chain is a "
                "different one. For that case, export again with those values in --set."
            )
            continue
        usable.append((values, true))
        if wrong:
            digits = int(-np.log10(min(errors.max(), 1)))
            losses.append(
                f"In plain doubles, {wrong} keeps as few as {digits} correct digits"
                f"{point.where(0)}, because a formula cancels or overflows."
            )
    cautions = failures[:1] + losses[:1]
    for message in cautions:
        warn(message)
    if not usable:
        if not failures:
            warn(f"The function has not been tested, and has no test point. {refusals[0]}")
        return [*cautions, f"Results: {', '.join(outputs.names)}."]
    values, true = usable[0]
    return [
        *cautions,
        f"At ({', '.join(map(repr, values.values()))}) the true results are, in order:",
        *(f"    {name} = {x!r}" for name, x in zip(outputs.names, true.tolist(), strict=True)),
    ]


def _trial_points(outputs: Outputs, names: list[str]) -> Iterator[dict[str, float]]:
    """Yield the middle of the laws, their corners, and discrete values that change the model."""
    size = max(map(len, outputs.typical_points.values()), default=1)
    # A parameter with no value, such as a capacity, gets a small whole number.
    columns = {n: outputs.typical_points.get(n, np.full(size, 10.0)).tolist() for n in names}
    laws = {name: law for name, law in outputs.setting.items() if isinstance(law, Law)}
    # A short number is easier to type, but a discrete law's value must stay as it is.
    middle = {
        name: float(f"{column[0]:.4g}") if name in laws and not laws[name].atoms else column[0]
        for name, column in columns.items()
    }
    yield middle
    yield from ({name: column[k] for name, column in columns.items()} for k in range(1, size))
    for name, law in laws.items():
        if name in middle and law.atoms and 0 in law.atoms[0]:
            yield middle | {name: 0.0}
    with suppress(SymbolicPCError):  # the model is undefined there, so no result is expected
        for case in islice(cases_of(outputs, laws), _MAX_CASES):
            if case.values:
                yield middle | {name: float(x) for name, x in case.values.items()}


def _is_exceptional(outputs: Outputs, values: Mapping[str, float]) -> bool:
    """Whether a point breaks an assumption of the program, such as that no rate is zero."""
    if outputs.is_solved and 0 in values.values():  # a reduction divides where a formula need not
        return True
    numbers = {name: exact(x, name) for name, x in values.items()}
    return bool(outputs.assumptions(lambda formula: substitute(formula, numbers) == 0))
