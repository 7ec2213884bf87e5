"""Writing an output in terms of the earlier outputs that its definition contains.

Definitions are held with the earlier outputs already written out, so W = L/λ is recognised and not
remembered. That also finds the relations between a model's own measures, such as Little's law.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping

import sympy as sp

from ..arithmetic.rational import Field
from .arranging import Written, compact
from .loads import is_arrival
from .nesting import size
from .symbols import OutputName, symbols_of

_MAX_OUTPUTS = 60
"""Relations are not sought among more outputs than this, since every pair is tried."""
_MAX_DIVIDED_SIZE = 200
"""A longer definition is not divided by others, since that multiplies it out."""
_PLAIN_NAME = re.compile(r"[^\W\d]\w*(\[[\w,]+\])?")
"""A name that reads as one thing within a formula, as L and pi[0,1] do."""


def in_terms_of_earlier(
    written: Mapping[str, Written],
    definitions: Mapping[str, sp.Expr],
    solved: Callable[[sp.Expr], sp.Expr | None] = lambda formula: formula,
) -> dict[str, Written]:
    """The outputs, each in terms of earlier ones if that is shorter than its own formula.

    `solved` replaces whatever a definition holds besides parameters, or gives None if it cannot.

    >>> x, y = sp.symbols("x y")
    >>> formulas = {"f": x**2 + y, "g": 3 * x**2 + 3 * y + 1}
    >>> in_terms_of_earlier({n: Written(f) for n, f in formulas.items()}, formulas)["g"].formula
    3*f + 1
    """
    found = dict(written)
    if not 1 < len(definitions) <= _MAX_OUTPUTS:
        return found
    parameters = symbols_of([*definitions.values(), *(own.formula for own in written.values())])
    earlier: dict[sp.Expr, sp.Expr] = {}
    for name, definition in definitions.items():
        formula, parts = written[name]
        if formula.is_Atom:  # no name is shorter than a number or a parameter
            continue
        forms = (solved(form) for form in _relations(definition, earlier))
        best = min((compact(f) for f in forms if f is not None), key=size, default=None)
        if best is not None and size(best) < size(compact(formula)) + sum(
            map(size, parts.values())
        ):
            found[name] = Written(best)
        is_parameter = name in parameters and parameters[name] != definition
        if _PLAIN_NAME.fullmatch(name) and not is_parameter:
            earlier[OutputName(name)] = definition
    return found


def _relations(definition: sp.Expr, earlier: Mapping[sp.Expr, sp.Expr]) -> Iterator[sp.Expr]:
    """Formulas that equal a definition, and that hold the names of earlier ones."""
    replaced = definition
    for name, part in sorted(earlier.items(), key=lambda pair: -size(pair[1])):
        replaced = _replaced(replaced, part, name)
    if replaced != definition:
        yield replaced
    if size(definition) <= _MAX_DIVIDED_SIZE:
        small = {n: part for n, part in earlier.items() if size(part) <= _MAX_DIVIDED_SIZE}
        yield from _quotients(definition, small)


def _replaced(formula: sp.Expr, part: sp.Expr, name: sp.Expr) -> sp.Expr:
    """Put a name for a part. sympy multiplies out a number times a sum, so that is sought too."""
    if formula == part:
        return name
    if not part.is_Add:
        # subs rebuilds a formula even if it finds nothing, and the next part might then be missed.
        return found if (found := formula.subs(part, name)).has(name) else formula
    constant, varying = part.as_coeff_Add()
    wanted = varying.as_coefficients_dict()

    def within(whole: sp.Expr) -> sp.Expr:
        present = whole.as_coefficients_dict()
        multiples = {present.get(term, 0) / c for term, c in wanted.items()}
        if len(multiples) > 1 or (constant and not whole.as_coeff_Add()[0]):
            return whole
        multiple = multiples.pop()
        return whole - multiple * part + multiple * name

    return formula.replace(lambda node: node.is_Add, within)


def _quotients(definition: sp.Expr, earlier: Mapping[sp.Expr, sp.Expr]) -> Iterator[sp.Expr]:
    """The definition as an earlier output over a rate or over another output, as in Little's law.

    Something may have cancelled in such a quotient, and then `_replaced` does not find it.
    """
    if any(f.has(sp.nan, sp.zoo, sp.oo) for f in (definition, *earlier.values())):
        return
    field = Field([definition, *earlier.values()])
    if not (whole := field.ratio(definition)):
        return
    ratios = {name: field.ratio(part) for name, part in earlier.items()}
    for name, ratio in ratios.items():
        if not ratio or ratio.numerator.gcd(whole.numerator).is_constant():
            continue
        divisor = ratio / whole
        for other, own in ratios.items():
            if other != name and (multiple := field.quotient(own / divisor)).is_Rational:
                yield multiple * name / other
        # Dividing by a parameter of any other kind would fail where that is zero.
        rate = field.factored_quotient(divisor)
        divides_anyway = sp.numer(rate).free_symbols <= sp.denom(definition).free_symbols
        if divides_anyway or (rate.is_Symbol and is_arrival(rate)):
            yield name / rate
