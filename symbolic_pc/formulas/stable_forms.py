"""Rewriting formulas so that they keep their digits when others evaluate them in plain doubles.

This package evaluates a formula again in more precision wherever it cancels. A reader who copies it
into C, or gives it to ``sympy.lambdify``, has no such help. So a formula that is to be shown is
first tried at some typical points, with a running error bound. If it loses its digits at one, it is
factored, and each factor is expanded about an origin near that point: a probability near 1 is
written through 1 − p, and a rate that is near another through their difference.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import reduce
from itertools import compress
from typing import TypeAlias

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from ..arithmetic.kinds import DOUBLE
from ..arithmetic.precise import Array
from ..arithmetic.rational import (
    Field,
    Polynomial,
    factors_of,
    product,
)
from ..core.errors import SymbolicPCError
from ..core.messages import counted, listing
from .arranging import Group, Line, Written, for_reading
from .compiling import IMPLICIT_KINDS
from .conditions import subtraction_free
from .evaluation import Formulas
from .points import Points
from .rounding import Bounded, running_error
from .symbols import OutputName, substitute, symbols_of

Places: TypeAlias = Mapping[str, Array]
"""Each parameter's values at a few points. The first is the middle of the inputs' laws, which
matters most, and the others are corners of the laws.
"""

ENOUGH_DIGITS = 10
"""A formula that is sure to keep this many digits at the first point is left as it is. Asking for
more would be too strict, since long sums lose three or four anyway.
"""
_ENOUGH_AT_CORNERS = 6
"""The digits that a formula must keep at the corners. The inputs are seldom there, so a formula is
not made longer for the sake of its last digits.
"""
_MAX_TERMS = 3000
"""A longer polynomial is not rewritten, since each trial takes about a second at this size."""
_NEAR = 0.5
"""Two values are near each other if they differ by less than this share of either."""


def digits_kept(formula: sp.Expr, places: Places) -> Array:
    """How many digits of a formula are sure to be right at each point, if doubles evaluate it.

    The count is infinite where no digit can be lost, as when the value is zero or undefined.
    """
    names, size = symbols_of([formula]), max(map(len, places.values()), default=1)
    kept = np.full(size, np.inf)
    if formula.is_Atom or not names.keys() <= places.keys():
        return kept
    points = Points({name: places[name] for name in names}, size)
    if subtraction_free(formula) and all((places[name] > 0).all() for name in names):
        with suppress(OverflowError), np.errstate(all="ignore"):
            plain = _plain_value(formula, places)
            if np.all((plain > 0) & np.isfinite(plain)):
                return kept
    if formula.has(AppliedUndef, *IMPLICIT_KINDS):  # no one evaluates those by plain code
        return kept
    # An irrational constant is rounded too, and then cancels like a parameter.
    constants = {part: sp.Dummy() for part in _irrational_parts(formula)}
    given = {name: Bounded(places[name]) for name in names}
    with suppress(SymbolicPCError), np.errstate(all="ignore"):  # a function may have no values
        for constant, symbol in constants.items():
            rounded = Formulas([constant])(Points({}, 1))[0]
            given[symbol.name] = Bounded(rounded, np.abs(rounded) * DOUBLE.epsilon / 2)
        value, error = running_error(formula.xreplace(constants), given)
        relative = np.broadcast_to(np.where(np.isfinite(value), error / abs(value), 1), size)
        some, none = np.flatnonzero(relative < 1), np.flatnonzero(~(relative < 1))
        kept[some] = -np.log10(np.maximum(relative[some], DOUBLE.epsilon))
        if none.size:
            true = abs(Formulas([formula])(points.take(none))[0])
            kept[none[(true > 0) & np.isfinite(true)]] = 0
    return kept


def _plain_value(formula: sp.Expr, places: Places) -> Array:
    """Evaluate a formula that never subtracts. It can only fail by leaving the range of doubles."""
    if formula.is_Atom:
        return places[formula.name] if formula.is_Symbol else np.array(formula.p / formula.q)
    operation = np.add if formula.is_Add else np.multiply if formula.is_Mul else np.power
    return reduce(operation, (_plain_value(part, places) for part in formula.args))


def _irrational_parts(formula: sp.Basic) -> Iterator[sp.Expr]:
    """The constants in a formula, such as exp(−2), that are not arithmetic on other constants."""
    is_arithmetic = formula.is_Add or formula.is_Mul or (formula.is_Pow and formula.exp.is_Integer)
    if isinstance(formula, sp.Expr) and not is_arithmetic and formula.is_number:
        yield from () if formula.is_Number else (formula,)
    else:
        for part in formula.args:
            yield from _irrational_parts(part)


def stable_form(formula: sp.Expr, places: Places) -> sp.Expr:
    """An equal formula that keeps its digits at more of the points, or else the formula itself."""
    losing = _loses(formula, places)
    if not losing.any():
        return formula
    point = {name: column[[losing.argmax()]] for name, column in places.items()}
    field = Field([formula])
    ratio = field.ratio(formula)
    if max(len(ratio.numerator), len(ratio.denominator)) > _MAX_TERMS:
        return formula
    number, factors = factors_of(ratio)
    rewritten = product(number, (_stable_factor(f, field, point) ** power for f, power in factors))
    still = _loses(rewritten, places)
    return rewritten if (still[0], still.sum()) < (losing[0], losing.sum()) else formula


def _loses(formula: sp.Expr, places: Places) -> Array:
    """Flag the points at which a formula keeps too few digits."""
    return _too_few(digits_kept(formula, places))


def _too_few(kept: Array) -> Array:
    """Flag the counts of digits that are too low. The points are along the last axis."""
    return np.asarray(kept < [ENOUGH_DIGITS] + [_ENOUGH_AT_CORNERS] * (kept.shape[-1] - 1))


def _stable_factor(factor: Polynomial, field: Field, point: Places) -> sp.Expr:
    """Write one factor so that it cancels less at the point.

    Each variable in turn is replaced by its distance from 1 or from a nearby variable, if that does
    not lose digits.
    """
    factor, meanings = _with_products_joined(factor, list(field.generators))
    best = _written(factor, meanings)
    digits = digits_kept(best, point)[0]
    if digits >= ENOUGH_DIGITS + 2:  # two spare digits, as the factor may be raised to a power
        return best
    variables, degrees = factor.context().gens(), factor.degrees()
    used = [i for i in range(len(meanings)) if degrees[i]]
    at = Points(dict(point), 1)
    values = dict(zip(used, Formulas(meanings[i] for i in used)(at)[:, 0], strict=True))
    for i in used:
        origins = [(field.one, sp.S.One, 1.0)]
        origins += [(variables[j], meanings[j], values[j]) for j in values if j != i]
        for origin, meaning, value in sorted(origins, key=lambda o: abs(o[2] - values[i]))[:2]:
            if abs(value - values[i]) < _NEAR * min(abs(value), abs(values[i])):
                moved = factor.compose(*variables[:i], origin - variables[i], *variables[i + 1 :])
                others = [*meanings[:i], _difference(meaning, meanings[i]), *meanings[i + 1 :]]
                form = _written(moved, others) if len(moved) <= _MAX_TERMS else best
                if form is not best and (kept := digits_kept(form, point)[0]) >= digits:
                    factor, meanings, best, digits = moved, others, form, kept
                    del values[i]
                    break
    return best


def _with_products_joined(
    polynomial: Polynomial, meanings: list[sp.Expr]
) -> tuple[Polynomial, list[sp.Expr]]:
    """Merge variables that occur only as their product, such as two chances of success."""
    columns = list(zip(*polynomial.monoms(), strict=True))
    for i, column in enumerate(columns[: len(meanings)]):
        if any(column) and (first := columns.index(column)) < i:
            polynomial, meanings[first] = polynomial.subs({i: 1}), meanings[first] * meanings[i]
    return polynomial, meanings


def _difference(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    """Write a − b. For two exponentials it uses tanh, which unlike expm1 every language has."""
    if isinstance(b, sp.exp) and (a == 1 or isinstance(a, sp.exp)):
        x, y = sp.S.Zero if a == 1 else a.args[0], b.args[0]
        return (a + b) * sp.tanh((x - y) / 2)
    return a - b


def _written(polynomial: Polynomial, meanings: list[sp.Expr]) -> sp.Expr:
    terms = (
        product(sp.Integer(int(c)), (x ** int(k) for x, k in zip(meanings, powers, strict=False)))
        for powers, c in polynomial.terms()
    )
    return sp.Add(*terms)


def lost_digits_warnings(formulas: Mapping[str, sp.Expr], places: Places) -> list[str]:
    """A list with one warning if any of these formulas loses digits in doubles, or else empty."""
    if not formulas:
        return []
    kept = np.array([digits_kept(formula, places) for formula in formulas.values()])
    short = _too_few(kept)
    for k in np.flatnonzero(short.any(axis=0)):
        losing = dict(compress(formulas.items(), short[:, k]))
        point = {name: places[name][k] for name in symbols_of(losing.values())}
        where = f" at {listing(f'{name} = {x:.6g}' for name, x in point.items())}" * bool(point)
        least = int(kept[:, k].min())
        if not least and (undefined := [n for n, f in losing.items() if _is_undefined(f, point)]):
            if k:  # a corner may lie on a line such as λ = μ, which the laws as a whole miss
                continue
            return [
                f"The formula for {listing(undefined)} is 0/0{where}. For its value there, derive "
                "it again with those numbers in place, or use run or lambdify()."
            ]
        left = f"only {counted(least, 'digit')}" if least else "no digit"
        return [
            f"In double precision, the formula for {listing(losing)} may keep {left}{where}. "
            "Evaluate it in exact fractions or with sympy's evalf, or take the numbers from run or "
            "lambdify()."
        ]
    return []


def _is_undefined(formula: sp.Expr, point: Mapping[str, float]) -> bool:
    exact = {name: sp.Rational(repr(float(x))) for name, x in point.items()}
    return bool(substitute(formula, exact).has(sp.nan, sp.zoo))


def stable_lines(
    written: Mapping[str, Written], groups: Iterable[Group], places: Places
) -> list[Line]:
    """Arrange formulas as `for_reading` does, but use a stable form where that loses digits."""
    groups = list(groups)
    lines = for_reading(written, groups)
    meanings = [(left, right) for left, right in lines if isinstance(left, sp.Symbol)]
    kept = {}
    as_shown: dict[sp.Expr, sp.Expr] = {}
    as_given: dict[sp.Expr, sp.Expr] = {}
    for name, (_, formula) in zip(written, lines, strict=False):
        for left, right in meanings:  # each is defined in terms of the later ones only
            formula = formula.xreplace({left: right})
        formula, given = formula.xreplace(as_shown), written[name].formula.xreplace(as_given)
        if not written[name].definitions and (losing := _loses(formula, places).sum()):
            stable = stable_form(given, places)
            if _loses(stable, places).sum() < losing:
                kept[name] = formula = stable
        if not written[name].definitions:
            as_shown[OutputName(name)], as_given[OutputName(name)] = formula, given
    if not kept:
        return lines
    others = {name: own for name, own in written.items() if name not in kept}
    rest = for_reading(others, groups) if others else []
    shown = {**dict(rest[: len(others)]), **kept}
    return [*((name, shown[name]) for name in written), *rest[len(others) :]]
