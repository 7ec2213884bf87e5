"""Arranging formulas for print, as a paper would have them.

Each formula is put over one denominator and factored, and each factor is written in the nested form
with the fewest symbols and operations. A *group* is a difference that the user wrote, such as 1 −
c, and terms are paired off to bring it back. Integrals, square roots and the long factors that
several denominators share are given names. A ratio such as ρ = λ/μ is brought in if that shortens
the whole.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import permutations
from typing import NamedTuple, TypeAlias

import sympy as sp

from ..arithmetic.rational import (
    Factored,
    Field,
    Polynomial,
    Ratio,
    factors_of,
    product,
    short_factors,
    tidy,
)
from .roots import SumOverRoots
from .symbols import fresh_symbol, symbols_of
from .transforms import InverseTransform

_LONG_INTEGER = 10**30
"""A numerical denominator above this gets a name if several formulas share it."""
_HIGH_POWER = 1000
"""A formula with a whole exponent above this is not multiplied out, since it would be enormous."""
_LONG_FACTOR = 6
"""A factor that several denominators share gets a name if its `size` is above this."""
_MAX_SIZE_FOR_A_RATIO, _MAX_SYMBOLS_FOR_A_RATIO = 4000, 5
"""A ratio is looked for only in formulas with at most this many parts and symbols, because each
pair of symbols takes a factorisation of every formula.
"""
_WORTH_A_RATIO = 0.9
"""A ratio is brought in only if it cuts the formulas to less than this share of their size."""
_ARRIVALS = ("lam", "λ", "arriv", "fail")
"""A parameter whose name starts with one of these goes in the numerator of a ratio, as λ does."""

Line: TypeAlias = tuple[str | sp.Expr, sp.Expr]
"""An equation. Its left side is an output's name, or a symbol that abbreviates a part."""
_MAX_NESTED_TERMS = 60
"""A factor with more terms is printed multiplied out, as the search for nesting is slow."""
_NESTING = 2
"""The most levels of brackets that are tried within a factor."""


class Written(NamedTuple):
    """A formula, and the meanings of any abbreviations in it."""

    formula: sp.Expr
    definitions: Mapping[sp.Expr, sp.Expr] = {}


def differences_in(formulas: Iterable[sp.Expr]) -> set[sp.Expr]:
    """The differences of two terms, such as 1 − c or μ − λ, that occur in these formulas."""
    sums = {part for formula in set(formulas) for part in formula.atoms(sp.Add)}
    return {
        part
        for part in sums
        if len(part.args) == 2 and sum(term.could_extract_minus_sign() for term in part.args) == 1
    }


def for_reading(written: Mapping[str, Written], groups: Iterable[sp.Expr] = ()) -> list[Line]:
    """Equations for the formulas, and then for the symbols that stand for their parts."""
    given = {name: formula for name, (formula, _) in written.items()}
    known = {left: right for _, own in written.values() for left, right in own.items()}
    taken = {*given, *symbols_of([*given.values(), *known.values()])}
    own = {name: f for name, f in given.items() if not (keeps_its_form(f) or f is sp.nan)}
    parts = _named_integrals(own.values(), taken) | _named_radicals(own.values(), taken)
    formulas = [formula.xreplace(parts) for formula in own.values()]
    excluded = {symbol.name for symbol in parts.values()} | {"n", "z"}
    used = symbols_of(formulas).keys()
    groups = [group for group in groups if symbols_of([group]).keys() <= used]
    found = _compacted(formulas, groups, taken)
    ratio, rule = _best_ratio(formulas, excluded, fresh_symbol("rho", taken))
    if ratio:
        factors = (f for g in groups for f in sp.Mul.make_args(sp.factor_terms(g.xreplace(rule))))
        other = _compacted(
            [f.xreplace(rule) for f in formulas], [f for f in factors if f.is_Add], taken
        )
        found, ratio = (
            (other, ratio) if _size(*other) + 2 < _WORTH_A_RATIO * _size(*found) else (found, [])
        )
    lines = given | dict(zip(own, found[0], strict=True))
    meanings = [*known.items(), *((symbol, part) for part, symbol in parts.items())]
    return [
        *lines.items(),
        *found[1],
        *((x, _with_compact_radicands(y)) for x, y in meanings),
        *ratio,
    ]


def compact(formula: sp.Expr, groups: Iterable[sp.Expr] = ()) -> sp.Expr:
    """A short form of a formula that stands alone, with no abbreviations.

    A formula that is already shorter, or that is too long to search quickly, is returned as it is.

    >>> a, b, c = sp.symbols("a b c")
    >>> compact((a**2 + 2 * a * b + b**2 + c) / (a - a * c), [1 - c])
    (c + (a + b)**2)/(a*(1 - c))
    """
    if formula.is_Atom or not _is_small([formula]) or keeps_its_form(formula):
        return formula
    used = symbols_of([formula]).keys()
    own = [group for group in groups if symbols_of([group]).keys() <= used]
    (short,), _ = _compacted([_with_compact_radicands(formula)], own, set())
    return min(short, formula, key=size)


def _size(formulas: list[sp.Expr], shared: list[Line]) -> int:
    return sum(map(size, formulas)) + sum(size(right) for _, right in shared)


def _with_compact_radicands(formula: sp.Expr) -> sp.Expr:
    radicals = (p for p in formula.atoms(sp.Pow) if p.exp == sp.S.Half and p.base.is_Add)
    return formula.xreplace({p: _compacted([p.base], [], set())[0][0] ** p.exp for p in radicals})


def keeps_its_form(formula: sp.Expr) -> bool:
    """Whether a formula would read worse over one denominator, as a function of time does."""
    if formula.has(InverseTransform, SumOverRoots, sp.KroneckerDelta, sp.oo):
        return True
    powers = (power.exp for power in formula.atoms(sp.Pow))
    is_high = any(exponent.is_Integer and abs(exponent) > _HIGH_POWER for exponent in powers)
    return is_high or (
        formula.is_Add and (formula.has(sp.exp) or not formula.is_rational_function())
    )


def _named_integrals(formulas: Iterable[sp.Expr], taken: set[str]) -> dict[sp.Expr, sp.Symbol]:
    parts = sorted(
        {part for f in formulas for part in f.atoms(sp.Integral)}, key=sp.default_sort_key
    )
    return {part: fresh_symbol(f"I_{i}", taken) for i, part in enumerate(parts, 1)}


def _named_radicals(formulas: Iterable[sp.Expr], taken: set[str]) -> dict[sp.Expr, sp.Symbol]:
    powers = {power for formula in formulas for power in formula.atoms(sp.Pow)}
    radicals = sorted((p for p in powers if p.exp == sp.S.Half and p.base.is_Add), key=str)
    return dict(zip(radicals, _symbols("Delta", len(radicals), taken), strict=True))


def _symbols(letter: str, count: int, taken: set[str]) -> list[sp.Symbol]:
    names = [letter] if count == 1 else [f"{letter}_{i}" for i in range(1, count + 1)]
    return [fresh_symbol(name, taken) for name in names]


def _length(formulas: list[sp.Expr], also: Iterable[sp.Expr] = ()) -> int:
    field = Field([*also, *formulas])
    return sum(_rough_size(field.ratio(formula)) for formula in formulas)


def _best_ratio(
    formulas: list[sp.Expr], excluded: set[str], rho: sp.Symbol
) -> tuple[list[Line], dict[sp.Expr, sp.Expr]]:
    """The ratio or product of two symbols that shortens the formulas most, when it is called `rho`.

    The result is its definition and the substitution that brings it in. Both are empty if no
    candidate saves enough.
    """
    symbols = [s for name, s in symbols_of(formulas).items() if name not in excluded]
    if not 1 < len(symbols) <= _MAX_SYMBOLS_FOR_A_RATIO or not _is_small(formulas):
        return [], {}

    def options() -> Iterator[tuple[sp.Expr, dict[sp.Expr, sp.Expr]]]:
        for x, y in permutations(symbols, 2):
            if x.name.startswith(_ARRIVALS) or not y.name.startswith(_ARRIVALS):
                yield x / y, {x: rho * y}
            if x.name.startswith(_ARRIVALS):  # times a mean time
                yield x * y, {x: rho / y}

    best: tuple[list[Line], dict[sp.Expr, sp.Expr]] = [], {}
    least = _WORTH_A_RATIO * _length(formulas)
    for meaning, rule in options():
        if (length := _length([formula.xreplace(rule) for formula in formulas])) < least:
            best, least = ([(rho, meaning)], rule), length
    return best


def _is_small(formulas: list[sp.Expr]) -> bool:
    parts = (part for formula in formulas for part in sp.preorder_traversal(formula))
    return not any(count > _MAX_SIZE_FOR_A_RATIO for count, _ in enumerate(parts))


def _compacted(
    formulas: list[sp.Expr], groups: list[sp.Expr], taken: set[str]
) -> tuple[list[sp.Expr], list[Line]]:
    """The formulas in short forms, and equations that name their denominators' shared factors."""
    stand_ins = {sp.Dummy(): group for group in sorted(groups, key=sp.default_sort_key)}
    decays = {e for f in formulas for e in f.atoms(sp.exp) if e.args[0].could_extract_minus_sign()}
    growths = [1 / decay for decay in decays]
    if decays and not (_is_small(formulas) and _length(formulas, growths) <= _length(formulas)):
        growths = []
    field = Field([*formulas, *growths, *stand_ins, *stand_ins.values()])
    compactor = _Compactor(field, stand_ins)
    factored = [compactor.oriented(field.ratio(formula)) for formula in formulas]
    written: dict[str, sp.Expr] = {}
    uses: Counter[sp.Expr] = Counter()
    terms = []
    for number, factors in factored:
        own = []
        for factor, power in factors:
            if (key := str(factor)) not in written:
                written[key] = compactor.polynomial(factor)
            own.append((written[key], power))
        if number.q > _LONG_INTEGER:
            own, number = [*own, (sp.Integer(number.q), -1)], sp.Integer(number.p)
        uses.update(factor for factor, power in own if power < 0)
        terms.append((number, own))
    shared = [
        f for f, count in uses.items() if count > 1 and (f.is_Integer or size(f) > _LONG_FACTOR)
    ]
    names = dict(zip(shared, _symbols("D", len(shared), taken), strict=True))
    found = [product(number, (names.get(f, f) ** k for f, k in own)) for number, own in terms]
    return list(map(joined_powers, found)), [(s, joined_powers(f)) for f, s in names.items()]


def joined_powers(formula: sp.Expr) -> sp.Expr:
    """Combine powers of the same base, so that ρ·ρ^N becomes ρ^(N + 1)."""
    if all(power.exp.is_number for power in formula.atoms(sp.Pow)):
        return formula
    return sp.powsimp(formula, combine="exp", deep=True)


def shortest(expression: sp.Expr) -> sp.Expr:
    """The expression as it is, or over one denominator if that is shorter to write."""
    return min(expression, tidy(expression), key=lambda form: len(str(form)))


@lru_cache(maxsize=4096)
def size(expression: sp.Expr) -> int:
    """The number of symbols, numbers and operations in an expression. A long name counts as one."""
    return int(expression is not sp.S.NegativeOne) + sum(map(size, expression.args))


def _rough_size(ratio: Ratio) -> int:
    """An estimate of the `size` of a ratio's factored form, made without writing it out."""
    monomials = (
        m for factor, _ in factors_of(ratio, short_factors).factors for m in factor.monoms()
    )
    return sum(1 + sum(min(int(power), 2) for power in monomial) for monomial in monomials)


class _Compactor:
    """Writes the ratios of a field in short forms.

    `groups` maps a stand-in symbol to each group, and the field must hold both.
    """

    def __init__(self, field: Field, groups: dict[sp.Symbol, sp.Expr]) -> None:
        self._field, self._meanings = field, groups
        self._groups = [
            (field.ratio(symbol).numerator, field.ratio(group).numerator)
            for symbol, group in groups.items()
            if field.ratio(group).denominator.is_one()
        ]
        self._known: dict[tuple[str, int], sp.Expr] = {}

    def oriented(self, ratio: Ratio) -> Factored:
        """Factor a ratio, and choose the sign of each factor for easy reading.

        A factor gets the sign that makes it a group, or else that of most of its terms. If that
        leaves a minus sign in front of the whole, one factor with mixed signs absorbs it.
        """
        number, factors = factors_of(ratio, short_factors)
        signs = [self._sign(factor) for factor, _ in factors]
        for (sign, _), (_, power) in zip(signs, factors, strict=True):
            number *= sign ** abs(power)
        mixed = [i for i, (_, doubt) in enumerate(signs) if doubt and factors[i][1] % 2]
        if number < 0 and mixed:
            place = max(mixed, key=lambda i: signs[i][1])
            signs[place], number = (-signs[place][0], 0), -number
        return Factored(number, [(s * f, k) for (s, _), (f, k) in zip(signs, factors, strict=True)])

    def _sign(self, factor: Polynomial) -> tuple[int, float]:
        """The better sign for a factor, and the share of its terms that are then negative."""
        for sign in (1, -1):
            if any(sign * factor == group for _, group in self._groups):
                return sign, 0.01
        signs = [1 if c > 0 else -1 for c in factor.coeffs()]
        sign = signs[-1] if sum(signs) == 0 else 1 if sum(signs) > 0 else -1
        return sign, signs.count(-sign) / len(signs)

    def polynomial(self, polynomial: Polynomial) -> sp.Expr:
        """Write one factor in the shortest form that is found."""
        if not 2 < len(polynomial) <= _MAX_NESTED_TERMS:
            return self._field.expression(polynomial)
        paired = polynomial
        for symbol, group in self._groups:
            paired = _paired(paired, symbol, group) if len(group) == 2 else paired
        forms = [self._product(paired, _NESTING)] * (paired != polynomial)
        return min([*forms, self._nested(polynomial, _NESTING)], key=size).xreplace(self._meanings)

    def _nested(self, polynomial: Polynomial, depth: int) -> sp.Expr:
        """Collect a polynomial by the powers of whichever generator gives the shortest form."""
        key = str(polynomial), depth
        if key not in self._known:
            forms = [self._field.expression(polynomial)]
            for x, degree in zip(polynomial.context().gens(), polynomial.degrees(), strict=True):
                if depth and degree > 0 and len(polynomial) > 2:
                    parts = (polynomial // x**k % x * x**k for k in range(degree + 1))
                    forms.append(sp.Add(*(self._product(p, depth - 1) for p in parts if p != 0)))
            self._known[key] = min(forms, key=size)
        return self._known[key]

    def _product(self, polynomial: Polynomial, depth: int) -> sp.Expr:
        number, factors = self.oriented(Ratio(polynomial, self._field.one))
        return product(number, (self._nested(f, depth) ** k for f, k in factors))


def _paired(polynomial: Polynomial, symbol: Polynomial, group: Polynomial) -> Polynomial:
    """Rewrite each pair of terms that is a multiple of the group as a multiple of its symbol."""
    context = polynomial.context()
    (first, a), (second, b) = group.terms()
    while True:
        terms = dict(polynomial.terms())
        for powers, c in terms.items():
            rest = tuple(p - q for p, q in zip(powers, first, strict=True))
            other = terms.get(tuple(p + q for p, q in zip(rest, second, strict=True)), 0)
            times = min(abs(c) // abs(a), abs(other) // abs(b))
            if min(rest) >= 0 and times and (c * a > 0) == (other * b > 0):
                multiple = context.from_dict({rest: times if c * a > 0 else -times})
                polynomial = polynomial + multiple * (symbol - group)
                break
        else:
            return polynomial
