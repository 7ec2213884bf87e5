"""Arranging formulas for print, as a paper would have them.

Each formula is put over one denominator and factored, and `nesting` writes each factor. A sum stays
a sum if that is no longer. Integrals, square roots and the long factors that several denominators
share are given names. One of the model's `loads` is called ρ if that shortens the whole.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple, TypeAlias

import sympy as sp

from ..arithmetic.rational import Field, factors_of, product, short_factors, tidy
from .general import Abbreviation, written_out
from .loads import Load
from .nesting import Nester, size
from .roots import SumOverRoots
from .symbols import OutputName, fresh_symbol, generating_variables, symbols_of
from .transforms import InverseTransform

_LONG_INTEGER = 10**30
"""A numerical denominator above this gets a name if several formulas share it."""
_HIGH_POWER = 1000
"""A formula with a whole exponent above this is not multiplied out, since it would be enormous."""
_LONG_FACTOR = 6
"""A factor that several denominators share gets a name if its `size` is above this."""
_MAX_SEARCHED_SIZE = 4000
"""Several forms are tried only for formulas with at most this many parts, to save time."""
_WORTH_A_LOAD = 0.9
"""A load is brought in only if it cuts the formulas to less than this share of their size."""

Line: TypeAlias = tuple[str | sp.Expr, sp.Expr]
"""An equation. Its left side is an output's name, or a symbol that abbreviates a part."""
Group: TypeAlias = sp.Expr | Load
"""A part that the reader would like to see: a difference such as 1 − c or μ − λ, which is shown
with the sign that it has here, or a load.
"""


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


def for_reading(written: Mapping[str, Written], groups: Iterable[Group] = ()) -> list[Line]:
    """Equations for the formulas, and then for the symbols that stand for their parts."""
    given, groups = [formula for formula, _ in written.values()], list(groups)
    known = {left: right for _, own in written.values() for left, right in own.items()}
    taken = {*written, *symbols_of([*given, *known, *known.values()])}
    parts = _named_integrals(given, taken) | _named_radicals(given, taken)
    parts |= _named_abbreviations(given, taken)
    formulas = [formula.xreplace(parts) for formula in given]
    differences = [group.xreplace(parts) for group in groups if not isinstance(group, Load)]
    loads = [group for group in groups if isinstance(group, Load)]
    found, shared, load = _with_best_load(formulas, differences, loads, taken)
    meanings = [(left, compact(right, groups)) for left, right in known.items()]
    meanings += [
        (symbol, _with_compact_insides(written_out(part))) for part, symbol in parts.items()
    ]
    lines = [*zip(written, found, strict=True), *shared]
    sums = _named_sums([formula for _, formula in lines], taken)
    lines = [(left, right.xreplace(sums)) for left, right in lines]
    return [*lines, *((name, part) for part, name in sums.items()), *meanings, *load]


def compact(formula: sp.Expr, groups: Iterable[Group] = ()) -> sp.Expr:
    """A short form of a formula that stands alone, with no abbreviations.

    A formula that is already shorter, or that is too long to search quickly, is returned as it is.

    >>> a, b, c = sp.symbols("a b c")
    >>> compact((a**2 + 2 * a * b + b**2 + c) / (a - a * c), [1 - c])
    (c + (a + b)**2)/(a*(1 - c))
    """
    if formula.is_Atom or not _is_small([formula]):
        return formula
    (short,), _ = _arranged([formula], [g for g in groups if not isinstance(g, Load)], set())
    # Collecting by powers of z is wanted even where it is longer.
    return short if generating_variables([formula]) else min(short, formula, key=size)


def shortest(expression: sp.Expr) -> sp.Expr:
    """The expression as it is, or over one denominator if that is shorter to write."""
    return min(expression, tidy(expression), key=lambda form: len(str(form)))


def joined_powers(formula: sp.Expr) -> sp.Expr:
    """Combine powers of the same base, and turn over a fraction that has a negative exponent.

    >>> rho, n = sp.symbols("rho n")
    >>> joined_powers(rho * rho**n), joined_powers(sp.Rational(7, 5) ** (-n - 1))
    (rho**(n + 1), (5/7)**(n + 1))
    """
    has_pairs = formula.has(sp.exp) and any(
        sum(isinstance(factor, sp.exp) for factor in part.args) > 1
        for part in formula.atoms(sp.Mul)
    )
    if not has_pairs and all(power.exp.is_number for power in formula.atoms(sp.Pow)):
        return formula

    def is_upside_down(part: sp.Basic) -> bool:
        if not (part.is_Pow and part.exp.free_symbols and sp.denom(part.base) != 1):
            return False
        terms = sp.Add.make_args(part.exp.as_coeff_Add()[1])
        can_turn = part.base.is_positive or part.exp.is_integer
        return bool(can_turn) and all(term.could_extract_minus_sign() for term in terms)

    joined = sp.powsimp(formula, combine="exp", deep=True)
    return joined.replace(is_upside_down, lambda power: (1 / power.base) ** -power.exp)


def keeps_its_form(formula: sp.Expr) -> bool:
    """Whether a formula would read worse over one denominator, as a function of time does."""
    return _cannot_be_expanded(formula) or (
        formula.is_Add and (formula.has(sp.exp) or not formula.is_rational_function())
    )


def _cannot_be_expanded(formula: sp.Expr) -> bool:
    # An infinite limit of a sum or an integral does no harm.
    bound = formula.atoms(sp.Sum, sp.Integral)
    outside = formula.xreplace({part: sp.Dummy() for part in bound}) if bound else formula
    if outside.has(InverseTransform, SumOverRoots, sp.KroneckerDelta, sp.oo, -sp.oo, sp.nan):
        return True
    exponents = (power.exp for power in formula.atoms(sp.Pow))
    return any(exponent.is_Integer and abs(exponent) > _HIGH_POWER for exponent in exponents)


def _is_small(formulas: list[sp.Expr]) -> bool:
    parts = (part for formula in formulas for part in sp.preorder_traversal(formula))
    return not any(count > _MAX_SEARCHED_SIZE for count, _ in enumerate(parts))


# Names for parts


def _free_parts(formulas: Iterable[sp.Expr], kind: type) -> set[sp.Expr]:
    """The parts of one kind that can be named, because no sum or transform binds their symbols."""
    return {
        part
        for formula in formulas
        for free in [formula.free_symbols]
        for part in formula.atoms(kind)
        if part.free_symbols <= free
    }


def _named_integrals(formulas: Iterable[sp.Expr], taken: set[str]) -> dict[sp.Expr, sp.Symbol]:
    parts = sorted(_free_parts(formulas, sp.Integral), key=sp.default_sort_key)
    return {part: fresh_symbol(f"I_{i}", taken) for i, part in enumerate(parts, 1)}


def _named_abbreviations(formulas: list[sp.Expr], taken: set[str]) -> dict[sp.Expr, sp.Symbol]:
    parts = sorted(_free_parts(formulas, Abbreviation), key=lambda x: (len(x.name), x.name))
    return {part: fresh_symbol(part.name, taken) for part in parts}


def _named_sums(formulas: list[sp.Expr], taken: set[str]) -> dict[sp.Expr, sp.Symbol]:
    """Names for the sums and the hypergeometric series that occur more than once."""
    found: dict[sp.Expr, sp.Symbol] = {}
    for kind, letter in ((sp.Sum, "S"), (sp.hyper, "F")):
        parts = sorted(_free_parts(formulas, kind), key=sp.default_sort_key)
        repeated = [part for part in parts if sum(f.count(part) for f in formulas) > 1]
        found |= dict(zip(repeated, _symbols(letter, len(repeated), taken), strict=True))
    return found


def _named_radicals(formulas: Iterable[sp.Expr], taken: set[str]) -> dict[sp.Expr, sp.Symbol]:
    powers = _free_parts((f for f in formulas if not _cannot_be_expanded(f)), sp.Pow)
    radicals = sorted((p for p in powers if _is_radical(p) and not p.has(OutputName)), key=str)
    return dict(zip(radicals, _symbols("Delta", len(radicals), taken), strict=True))


def _is_radical(part: sp.Basic) -> bool:
    return bool(part.is_Pow and part.exp == sp.S.Half and part.base.is_Add)


def _symbols(letter: str, count: int, taken: set[str]) -> list[sp.Symbol]:
    names = [letter] if count == 1 else [f"{letter}_{i}" for i in range(1, count + 1)]
    return [fresh_symbol(name, taken) for name in names]


# The load


def _with_best_load(
    formulas: list[sp.Expr], groups: list[sp.Expr], loads: list[Load], taken: set[str]
) -> tuple[list[sp.Expr], list[Line], list[Line]]:
    """Arrange formulas, with ρ for whichever load shortens them most, if any does so enough.

    The result is that of `_arranged`, and then the equation for ρ if there is one.
    """
    plain, used = _arranged(formulas, groups, taken), symbols_of(formulas).keys()
    loads = [load for load in loads if symbols_of([load.value]).keys() <= used]
    if not loads or not _is_small(formulas):
        return *plain, []
    rho = fresh_symbol("rho", taken)
    # A model that writes its formulas with 1 − ρ has chosen its load.
    chosen = [load for load in loads if any(f.has(1 - load.value) for f in formulas)]

    def changed(substitution: Callable[[sp.Expr], sp.Expr]) -> list[sp.Expr]:
        forms = ((f, substitution(f)) for f in formulas)
        return [min(pair, key=size) if _may_do_without_load(pair[0]) else pair[1] for pair in forms]

    def removes_a_symbol(load: Load, forms: list[sp.Expr]) -> bool:
        left = symbols_of(form for form in forms if not _may_do_without_load(form))
        return not symbols_of([load.value]).keys() <= left.keys()

    # Otherwise ρ must take the place of a parameter, and not be one more symbol beside it.
    options = [
        (load, substitution, forms)
        for load in sorted(chosen or loads, key=lambda load: sp.default_sort_key(load.value))
        for substitution in load.substitutions(rho)
        for forms in [changed(substitution)]
        if chosen or removes_a_symbol(load, forms)
    ]
    if options and not chosen:  # arranging is slow, so an estimate picks one
        option = min(options, key=lambda option: _rough_size(option[2]))
        options = [option] if _rough_size(option[2]) < _WORTH_A_LOAD * _rough_size(formulas) else []
    best: tuple[list[sp.Expr], list[Line], list[Line]] = (*plain, [])
    least = sp.oo if chosen else _WORTH_A_LOAD * _total_size(*plain) - 2
    for load, substitution, forms in options:
        found, shared = _arranged(forms, list(map(substitution, groups)), taken)
        if (total := _total_size(found, shared)) < least:
            best, least = (found, shared, [(rho, sp.factor_terms(load.value))]), total
    return best


def _may_do_without_load(formula: sp.Expr) -> bool:
    """Whether a formula takes ρ only if that shortens it. L/λ reads better than L/(μ·ρ)."""
    return bool(formula.has(OutputName)) or _cannot_be_expanded(formula)


def _total_size(formulas: list[sp.Expr], shared: list[Line]) -> int:
    return sum(map(size, formulas)) + sum(size(right) for _, right in shared)


def _rough_size(formulas: list[sp.Expr], also: Iterable[sp.Expr] = ()) -> int:
    """An estimate of the `size` of some formulas' factored forms, made without writing them out."""
    own = [formula for formula in formulas if not _cannot_be_expanded(formula)]
    field = Field([*also, *own])
    factors = (f for x in own for f, _ in factors_of(field.ratio(x), short_factors).factors)
    monomials = (monomial for factor in factors for monomial in factor.monoms())
    sizes = list(map(size, field.generators))
    return sum(
        1 + sum(own + (power > 1) for own, power in zip(sizes, monomial, strict=False) if power)
        for monomial in monomials
    )


# Short forms


def _arranged(
    formulas: list[sp.Expr], groups: list[sp.Expr], taken: set[str]
) -> tuple[list[sp.Expr], list[Line]]:
    """The formulas in short forms, and equations that name their denominators' shared factors."""
    used = symbols_of(formulas).keys()
    groups = [group for group in groups if symbols_of([group]).keys() <= used]
    variables = generating_variables(formulas)
    found = list(map(_with_compact_insides, formulas))
    fractions = []
    for i, formula in enumerate(found):
        if _cannot_be_expanded(formula):
            continue
        if not formula.is_Add:
            fractions.append(i)
        elif (terms := _term_by_term(formula, groups, variables)) is not None:
            found[i] = terms
        else:
            fractions.append(i)
    short, shared = _as_fractions([found[i] for i in fractions], groups, variables, taken)
    for i, formula in zip(fractions, short, strict=True):
        found[i] = formula
    return found, shared


def _term_by_term(
    formula: sp.Expr, groups: list[sp.Expr], variables: Collection[sp.Expr]
) -> sp.Expr | None:
    """A sum with each term in a short form, or None if one fraction would be shorter."""
    if not _is_small([formula]):
        return None if formula.is_rational_function() else formula
    if formula.is_polynomial():
        return None
    # An exponent such as −(λ + μ)·t is hidden, so that it is not multiplied out.
    hidden = {part: sp.Dummy() for part in _free_parts([formula], sp.exp)}
    parts = (_as_fractions([t.xreplace(hidden)], groups, variables, set()) for t in formula.args)
    terms = sp.Add(*(term for (term,), _ in parts)).xreplace({x: e for e, x in hidden.items()})
    if keeps_its_form(formula):
        return joined_powers(terms)
    (whole,), _ = _as_fractions([formula], groups, variables, set())
    return terms if size(terms) <= size(whole) else None


def _with_compact_insides(formula: sp.Expr) -> sp.Expr:
    """Shorten what lies under square roots and symbolic powers, and within inverse transforms."""

    def short(part: sp.Expr, *variables: sp.Expr) -> sp.Expr:
        return _as_fractions([part], [], variables, set())[0][0]

    powers = (p for p in formula.atoms(sp.Pow) if _is_radical(p) or p.exp.free_symbols)
    bases = {p: p.base for p in powers if p.base.has(sp.Add) and not _cannot_be_expanded(p.base)}
    inside = {p: min(short(base), base, key=size) ** p.exp for p, base in bases.items()}
    for part in formula.atoms(InverseTransform):
        transform, variable, time = part.args
        inside[part] = part.func(short(transform, variable), variable, time)
    return formula.xreplace(inside)


def _as_fractions(
    formulas: list[sp.Expr], groups: list[sp.Expr], variables: Collection[sp.Expr], taken: set[str]
) -> tuple[list[sp.Expr], list[Line]]:
    """Each formula over one denominator, and equations that name the factors that those share."""
    stand_ins = {sp.Dummy(): group for group in sorted(groups, key=sp.default_sort_key)}
    decays = {e for f in formulas for e in f.atoms(sp.exp) if e.args[0].could_extract_minus_sign()}
    growths = [1 / decay for decay in decays]
    if decays and not (
        _is_small(formulas) and _rough_size(formulas, growths) <= _rough_size(formulas)
    ):
        growths = []
    field = Field([*formulas, *growths, *stand_ins, *stand_ins.values()])
    nester = Nester(field, stand_ins, variables)
    written: dict[str, sp.Expr] = {}
    uses: Counter[sp.Expr] = Counter()
    terms = []
    for number, factors in (nester.oriented(field.ratio(formula)) for formula in formulas):
        own = []
        for factor, power in factors:
            if (key := str(factor)) not in written:
                written[key] = nester.polynomial(factor)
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
