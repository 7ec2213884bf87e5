"""Formulas that keep their digits when others evaluate them in plain doubles.

This package evaluates a formula again in more precision wherever it cancels. A reader who copies it
into C, or gives it to ``sympy.lambdify``, has no such help. So a formula that is to be shown is
first tried at a typical point, with a running error bound. If it loses its digits there, it is
factored, and each factor is expanded about a place that lies near the point: a probability near 1
is written through 1 − p, and a rate that is near another through their difference.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import TypeAlias

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from ..arithmetic.kinds import DOUBLE
from ..arithmetic.rational import Field, Polynomial, irreducible_factors, product
from ..core.errors import SymbolicPCError
from ..core.messages import counted, listing
from .arranging import Line, Written, for_reading
from .compiling import IMPLICIT_KINDS
from .conditions import subtraction_free
from .evaluation import Formulas
from .points import Points
from .rounding import Bounded, running_error
from .symbols import symbols_of

Point: TypeAlias = Mapping[str, float]

ENOUGH_DIGITS = 10
"""A formula that is sure to keep so many is left as it is. Long sums lose three or four anyway."""
_MAX_TERMS = 3000
"""A longer polynomial is not rewritten, since each trial takes about a second at this size."""
_NEAR = 0.5
"""Two values are near each other if they differ by less than this share of either."""


def digits_kept(formula: sp.Expr, point: Point) -> float:
    """Those that doubles are sure to keep. It is infinite if there is no value there to lose."""
    names = symbols_of([formula])
    if formula.is_Atom or not names.keys() <= point.keys():
        return math.inf
    if subtraction_free(formula) and min((point[name] for name in names), default=1) > 0:
        with suppress(OverflowError, ZeroDivisionError):
            if 0 < _plain_value(formula, point) < math.inf:
                return math.inf
    if formula.has(AppliedUndef, *IMPLICIT_KINDS):  # no one evaluates those by plain code
        return math.inf
    # An irrational constant is rounded too, and then cancels like a parameter.
    constants = {part: sp.Dummy() for part in _irrational_parts(formula)}
    given = {name: Bounded(np.array([point[name]]), np.array(0.0)) for name in names}
    try:
        for constant, symbol in constants.items():
            rounded = Formulas([constant])(Points({}, 1))[0]
            given[symbol.name] = Bounded(rounded, np.abs(rounded) * DOUBLE.epsilon / 2)
        value, error = map(np.ravel, running_error(formula.xreplace(constants), given))
        if np.isfinite(value[0]) and error[0] < abs(value[0]):
            return -math.log10(max(error[0] / abs(value[0]), DOUBLE.epsilon))
        true = Formulas([formula])(Points({name: given[name].value for name in names}, 1))[0, 0]
    except SymbolicPCError:  # it holds a function that has no numerical value
        return math.inf
    return 0.0 if 0 < abs(true) < math.inf else math.inf


def _plain_value(formula: sp.Expr, point: Point) -> float:
    """Of a formula that never subtracts. It can only go wrong by leaving the range of doubles."""
    if formula.is_Atom:
        return point[formula.name] if formula.is_Symbol else formula.p / formula.q
    parts = [_plain_value(part, point) for part in formula.args]
    if formula.is_Pow:
        return math.pow(*parts)
    return sum(parts) if formula.is_Add else math.prod(parts)


def _irrational_parts(formula: sp.Basic) -> Iterator[sp.Expr]:
    is_arithmetic = formula.is_Add or formula.is_Mul or (formula.is_Pow and formula.exp.is_Integer)
    if isinstance(formula, sp.Expr) and not is_arithmetic and formula.is_number:
        yield from () if formula.is_Number else (formula,)
    else:
        for part in formula.args:
            yield from _irrational_parts(part)


def stable_form(formula: sp.Expr, point: Point) -> sp.Expr:
    """The formula, or if that loses its digits, an equal one that keeps them if there is any."""
    if digits_kept(formula, point) >= ENOUGH_DIGITS:
        return formula
    field = Field([formula])
    ratio, number, powers = field.ratio(formula), sp.S.One, []
    if max(len(ratio.numerator), len(ratio.denominator)) > _MAX_TERMS:
        return formula
    for polynomial, side in ((ratio.numerator, 1), (ratio.denominator, -1)):
        content, factors = irreducible_factors(polynomial)
        number *= content**side
        powers += [_stable_factor(f, field, point) ** (side * power) for f, power in factors]
    rewritten = product(number, powers)
    return rewritten if digits_kept(rewritten, point) >= ENOUGH_DIGITS else formula


def _stable_factor(factor: Polynomial, field: Field, point: Point) -> sp.Expr:
    """Each variable in turn is moved to a new origin, if that does not lose digits."""
    factor, meanings = _joined(factor, list(field.generators))
    best = _written(factor, meanings)
    digits = digits_kept(best, point)
    if digits >= ENOUGH_DIGITS + 2:  # some are left for its power
        return best
    variables, degrees = factor.context().gens(), factor.degrees()
    used = [i for i in range(len(meanings)) if degrees[i]]
    at = Points({name: np.array([value]) for name, value in point.items()}, 1)
    values = dict(zip(used, Formulas(meanings[i] for i in used)(at)[:, 0], strict=True))
    for i in used:
        origins = [(field.one, sp.S.One, 1.0)]
        origins += [(variables[j], meanings[j], values[j]) for j in values if j != i]
        for origin, meaning, value in sorted(origins, key=lambda o: abs(o[2] - values[i]))[:2]:
            if abs(value - values[i]) < _NEAR * min(abs(value), abs(values[i])):
                moved = factor.compose(*variables[:i], origin - variables[i], *variables[i + 1 :])
                others = [*meanings[:i], _difference(meaning, meanings[i]), *meanings[i + 1 :]]
                form = _written(moved, others) if len(moved) <= _MAX_TERMS else best
                if form is not best and (kept := digits_kept(form, point)) >= digits:
                    factor, meanings, best, digits = moved, others, form, kept
                    del values[i]
                    break
    return best


def _joined(polynomial: Polynomial, meanings: list[sp.Expr]) -> tuple[Polynomial, list[sp.Expr]]:
    """Variables that only occur as their product, such as two chances of success, become one."""
    columns = list(zip(*polynomial.monoms(), strict=True))
    for i, column in enumerate(columns[: len(meanings)]):
        if any(column) and (first := columns.index(column)) < i:
            polynomial, meanings[first] = polynomial.subs({i: 1}), meanings[first] * meanings[i]
    return polynomial, meanings


def _difference(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    """a − b. Between exponentials it is a sinh, which unlike expm1 every language has."""
    if isinstance(b, sp.exp) and (a == 1 or isinstance(a, sp.exp)):
        x, y = sp.S.Zero if a == 1 else a.args[0], b.args[0]
        return 2 * sp.exp((x + y) / 2) * sp.sinh((x - y) / 2)
    return a - b


def _written(polynomial: Polynomial, meanings: list[sp.Expr]) -> sp.Expr:
    terms = (
        product(sp.Integer(int(c)), (x ** int(k) for x, k in zip(meanings, powers, strict=False)))
        for powers, c in polynomial.terms()
    )
    return sp.Add(*terms)


def lost_digits_warnings(formulas: Mapping[str, sp.Expr], point: Point) -> list[str]:
    """A sentence, if some of these formulas lose their digits in doubles."""
    kept = {name: digits_kept(formula, point) for name, formula in formulas.items()}
    losing = [name for name, digits in kept.items() if digits < ENOUGH_DIGITS]
    if not losing:
        return []
    least = int(min(kept.values()))
    left = f"only {counted(least, 'digit')}" if least else "no digit"
    names = symbols_of(formulas[name] for name in losing)
    where = f" at {listing(f'{name} = {point[name]:.6g}' for name in names)}" * bool(names)
    return [
        f"In double precision, the formula for {listing(losing)} may keep {left}{where}. Evaluate "
        "it in exact fractions or with sympy's evalf, or take the numbers from run or lambdify()."
    ]


def stable_lines(
    written: Mapping[str, Written], groups: Iterable[sp.Expr], point: Point
) -> list[Line]:
    """`for_reading`, except for any formula that would thereby lose digits that it now keeps."""
    lines = for_reading(written, groups)
    meanings = [(left, right) for left, right in lines if isinstance(left, sp.Symbol)]
    kept = {}
    for name, formula in lines[: len(written)]:
        for left, right in meanings:  # each is defined in terms of the later ones only
            formula = formula.xreplace({left: right})
        if digits_kept(formula, point) < ENOUGH_DIGITS:
            stable = stable_form(written[str(name)].formula, point)
            if not written[str(name)].definitions and digits_kept(stable, point) >= ENOUGH_DIGITS:
                kept[name] = stable
    if not kept:
        return lines
    others = {name: own for name, own in written.items() if name not in kept}
    rest = for_reading(others, groups) if others else []
    shown = {**dict(rest[: len(others)]), **kept}
    return [*((name, shown[name]) for name in written), *rest[len(others) :]]
