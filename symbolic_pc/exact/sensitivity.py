"""Local sensitivity: derivatives, elasticities and Taylor polynomials.

The *elasticity* of an output y to a parameter x is (x/y)·∂y/∂x: the relative change in the output
for each relative change in the parameter.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy as sp

from ..arithmetic.constants import decimal_value
from ..arithmetic.kinds import MPFR
from ..arithmetic.rational import product, tidy
from ..core.arguments import whole_number
from ..core.errors import InputError, LimitError, NoClosedFormError, SymbolicPCError, warn
from ..core.frames import Layout, Tabular
from ..core.mappings import Named
from ..core.messages import listing, suggestion
from ..formulas import latex
from ..formulas.arranging import keeps_its_form
from ..formulas.conditions import kinks_of
from ..formulas.exact import FormulaLike, exact
from ..formulas.general import as_derivative, with_derivatives_at_points
from ..formulas.roots import SumOverRoots
from ..formulas.symbols import ByName, by_name, substitute, symbols_of
from ..laws import Law
from ..models.binding import OutputsLike, as_outputs
from ..models.exceptional import failing_outputs
from ..models.outputs import Outputs
from ..polynomials.recurrence import central_value, mean_of
from . import taylor

_MAX_MULTIPLICITY = 12
"""The most times that l'Hôpital's rule is applied to a 0/0 before the value is called undefined."""
_MAX_EXACT_COST, _MAX_EXACT_OPERATIONS = 300, 150
"""Terms above the first order are found exactly only if the model's cost, and the operations in
each closed form, are within these limits. Otherwise differences are used, where they can be.
"""


@dataclass(frozen=True, repr=False)
class Sensitivity(Tabular):
    """The result of `sensitivity`. An entry that is undefined is NaN.

    Attributes
    ----------
    outputs, parameters : tuple of str
        The names of the matrices' rows, and of their columns.
    derivatives : sympy.ImmutableMatrix
        ∂y/∂x, for each output y and parameter x.
    elasticities : sympy.ImmutableMatrix
        (x/y)·∂y/∂x: the relative change in the output for each relative change in the parameter.
    taylor : mapping of str to sympy.Expr
        Each output's Taylor polynomial about the point, in the parameters that were given values.

    Examples
    --------
    >>> result = spc.sensitivity("a^2/b")
    >>> result.parameters, result.elasticities
    (('a', 'b'), Matrix([[2, -1]]))
    """

    outputs: tuple[str, ...]
    parameters: tuple[str, ...]
    derivatives: sp.ImmutableMatrix
    elasticities: sp.ImmutableMatrix
    taylor: Mapping[str, sp.Expr] = field(default_factory=dict, compare=False)

    def __repr__(self) -> str:
        return f"<Sensitivity of {listing(self.outputs, 3)} to {listing(self.parameters)}>"

    def _layout(self) -> Layout:
        index = {
            "output": [name for name in self.outputs for _ in self.parameters],
            "parameter": self.parameters * len(self.outputs),
        }
        return Layout(
            {"derivative": list(self.derivatives), "elasticity": list(self.elasticities)}, index
        )

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {latex.formula(self.derivatives)}$"


def sensitivity(
    outputs: OutputsLike, at: ByName[FormulaLike] | None = None, *, order: int = 1
) -> Sensitivity:
    """Derivatives and elasticities, as formulas or at a point, and Taylor polynomials.

    They are exact where the outputs have closed forms. Where those are refused, or too long for a
    higher order, every parameter needs a value. They then come from differences, with 15 digits.
    So does an entry whose closed form is 0/0 at the point.

    Parameters
    ----------
    outputs : Outputs, formula, mapping or sequence
        As for `expand`, but not a function.
    at : mapping, optional
        Values for some or all of the parameters. The others stay symbols.
    order : int, default 1
        The order of the Taylor polynomials.

    Returns
    -------
    Sensitivity
        Matrices with a row for each output and a column for each parameter. The parameters in `at`
        come first, in its order.

    Examples
    --------
    >>> spc.sensitivity("a/(a + b)", {"a": 1, "b": 3}).elasticities
    Matrix([[3/4, -3/4]])
    """
    given = by_name(at or {}, "at")
    point = {name: exact(value, f"The value of '{name}'") for name, value in given.items()}
    model = as_outputs(outputs, point)
    _check_point(model, point)
    known = getattr(model, "symbols", {})
    point = {name: substitute(value, known) for name, value in point.items()}
    parameters = (*point, *(name for name in model.parameters if name not in point))

    order = whole_number(order, "order", 1)
    if order > 1 and not point:
        raise InputError("A Taylor polynomial needs a point. Give values in at.")
    is_numeric = len(point) == len(parameters) > 0 and all(x.is_number for x in point.values())
    try:
        found = _exactly(model, parameters, point, order, is_numeric)
    except (LimitError, NoClosedFormError):
        if not is_numeric or model.is_opaque:
            raise
        found = _from_terms(taylor.coefficients(model, point, order), point)
    else:
        if is_numeric and not model.is_opaque:
            found = _completed(found, model, point, order)
    derivatives, elasticities, terms = found
    if sp.nan in (*derivatives, *elasticities, *(c for row in terms.values() for c in row)):
        warn(
            "Some sensitivities are undefined, "
            "because an output is zero or has no derivative there, or its formula is 0/0."
        )

    def matrix(columns: list[sp.Expr]) -> sp.ImmutableMatrix:
        return sp.ImmutableMatrix(len(parameters), len(model.names), columns).T

    symbols = known or symbols_of(model.closed_forms().values())
    shifts = [symbols.get(name, sp.Symbol(name)) - value for name, value in point.items()]
    polynomials = {
        name: sp.Add(*(product(row[i], map(pow, shifts, term)) for term, row in terms.items()))
        for i, name in enumerate(model.names)
    }
    matrices = matrix(derivatives), matrix(elasticities)
    return Sensitivity(model.names, parameters, *matrices, Named(polynomials))


def central_point(
    outputs: Outputs, laws: Mapping[str, Law]
) -> tuple[dict[str, sp.Expr], list[str]]:
    """The point at which `derive` takes sensitivities, and the inputs that are not at their means.

    Each input is put at its mean, except that a count whose mean is not whole is put at the nearest
    of its values.
    """
    point = {name: mean_of(law) for name, law in laws.items() if name in outputs.parameters}
    counts = (c.expression for c in outputs.conditions() if c.kind == "whole")
    broken = symbols_of(count for count in counts if substitute(count, point).is_integer is False)
    moved = {name: central_value(laws[name]) for name in broken if name in point}
    return point | moved, [name for name, value in moved.items() if value != point[name]]


class _Found(NamedTuple):
    """The entries of a `Sensitivity`. The two lists run by parameter, and within that by output."""

    derivatives: list[sp.Expr]
    elasticities: list[sp.Expr]
    terms: dict[taylor.Index, list[sp.Expr]]
    """For each term of the Taylor polynomial, every output's coefficient."""


def _from_terms(terms: dict[taylor.Index, list[sp.Expr]], point: dict[str, sp.Expr]) -> _Found:
    """Read the derivatives and the elasticities off numerical Taylor coefficients."""
    values, *slopes = list(terms.values())[: 1 + len(point)]
    elasticities = [
        sp.nan if y == 0 else decimal_value(slope * x / y, taylor.DIGITS)
        for x, row in zip(point.values(), slopes, strict=True)
        for slope, y in zip(row, values, strict=True)
    ]
    return _Found([slope for row in slopes for slope in row], elasticities, terms)


def _completed(found: _Found, model: Outputs, point: dict[str, sp.Expr], order: int) -> _Found:
    """Use differences for the entries at which a closed form is 0/0 but its output is smooth."""
    if not any(_is_undefined(c) for row in found.terms.values() for c in row):
        return found
    try:
        differences = taylor.coefficients(model, point, order)
    except SymbolicPCError:  # the exact entries still stand
        return found
    kinked = symbols_of(kink for kink in model.kinks() if substitute(kink, point) == 0)
    terms = {term: list(row) for term, row in found.terms.items()}
    for term, row in terms.items():
        lower = [terms[*term[:i], k - 1, *term[i + 1 :]] for i, k in enumerate(term) if k]
        at_kink = any(k and name in kinked for name, k in zip(point, term, strict=True))
        for i, estimate in enumerate(differences[term]):
            # Two opposite steps can miss a kink in a higher term, and take a faint one for zero.
            is_sure = not at_kink or (sum(term) == 1 and estimate != 0)
            if _is_undefined(row[i]) and is_sure and not any(_is_undefined(r[i]) for r in lower):
                row[i] = estimate

    filled = _from_terms(terms, point)
    pairs = zip(found.elasticities, filled.elasticities, strict=True)
    return filled._replace(elasticities=[new if old is sp.nan else old for old, new in pairs])


def _is_undefined(value: sp.Expr) -> bool:
    return bool(value.has(sp.nan, sp.zoo))


def _exactly(
    model: Outputs,
    parameters: tuple[str, ...],
    point: dict[str, sp.Expr],
    order: int,
    can_use_differences: bool,
) -> _Found:
    """Differentiate the closed forms."""
    if order > 1 and can_use_differences and model.is_solved and _is_expensive(model):
        raise LimitError("The derivatives of these outputs would be too long.")
    lowest = taylor.indices(len(point), 1)
    higher = {}
    if order > 1:
        formulas = _formulas_near(model, point)
        higher = _higher_terms(formulas, point, order)
    found = (
        _at_point(f, name, point) for name, f in _formulas_by_parameter(model, parameters, point)
    )
    values, derivatives, elasticities = (
        map(list, zip(*found, strict=True)) if parameters else ([], [], [])
    )
    size = len(model.names)
    rows = [values[:size] or list(model.closed_forms().values())]
    rows += [derivatives[i * size : (i + 1) * size] for i in range(len(point))]
    return _Found(derivatives, elasticities, dict(zip(lowest, rows, strict=True)) | higher)


def _is_expensive(model: Outputs) -> bool:
    return model.cost(MPFR) > _MAX_EXACT_COST or any(
        sp.count_ops(formula) > _MAX_EXACT_OPERATIONS for formula in model.closed_forms().values()
    )


def _higher_terms(
    formulas: list[sp.Expr], point: dict[str, sp.Expr], order: int
) -> dict[taylor.Index, list[sp.Expr]]:
    """The exact Taylor coefficients of the second order and above."""
    symbols = [symbols_of(formulas).get(name, sp.Symbol(name)) for name in point]
    (constant, *terms), found = taylor.indices(len(point), order), {}
    scaled = {constant: formulas}
    for term in terms:
        i = next(i for i, power in enumerate(term) if power)
        lower = scaled[*term[:i], term[i] - 1, *term[i + 1 :]]
        scaled[term] = [_derivative(formula, symbols[i]) / term[i] for formula in lower]
        if sum(term) > 1:
            moved = [x for x, k in zip(symbols, term, strict=True) if k]
            found[term] = [
                sp.nan
                if any(_is_not_smooth(g, x, point) for g in (f, own, below) for x in moved)
                else _simplest(_value_at(own, symbols[i], point))
                for f, own, below in zip(formulas, scaled[term], lower, strict=True)
            ]
    return found


def _is_not_smooth(formula: sp.Expr, x: sp.Symbol, point: dict[str, sp.Expr]) -> bool:
    """Whether the formula has a kink in x at the point, or a power such as (−½)^x.

    Such a power is real only for a whole x, so it has no derivative.
    """
    bases = (power.base for power in formula.atoms(sp.Pow) if power.exp.has(x))
    if any(substitute(base, point).is_negative for base in bases):
        return True
    return any(kink.has(x) and substitute(kink, point) == 0 for kink in kinks_of(formula))


def _check_point(outputs: Outputs, point: dict[str, sp.Expr]) -> None:
    unknown = [name for name in point if name not in outputs.parameters]
    if unknown:
        hint = suggestion(unknown[0], outputs.parameters)
        raise InputError(f"'{unknown[0]}' is not a parameter of the outputs.{hint}")
    outputs.substitute(point)  # refuses a point outside the domain


def _formulas_by_parameter(
    outputs: Outputs, parameters: tuple[str, ...], point: dict[str, sp.Expr]
) -> Iterator[tuple[str, sp.Expr]]:
    """Pairs of a parameter and an output's formula, in which that parameter is still a symbol."""
    formulas = [] if point else list(outputs.closed_forms().values())
    # A value such as ρ·μ is substituted last, or the derivative by μ would act on it too.
    free_standing = {
        name: value
        for name, value in point.items()
        if symbols_of([value]).keys().isdisjoint(parameters)
    }
    for name in parameters:
        if point:
            # With the others given values first, even a large chain has a closed form.
            others = {other: value for other, value in free_standing.items() if other != name}
            rest = {other: value for other, value in point.items() if other not in others}
            formulas = _formulas_near(outputs.substitute(others), rest)
        for formula in formulas:
            yield name, formula


def _formulas_near(outputs: Outputs, point: dict[str, sp.Expr]) -> list[sp.Expr]:
    """The closed forms, with NaN in place of any that gives a wrong value at the point.

    Such an output jumps at the point, and so has no derivative there.
    """
    failing = failing_outputs(outputs, point)
    return [
        sp.nan if name in failing and not _is_undefined(substitute(formula, point)) else formula
        for name, formula in outputs.closed_forms().items()
    ]


def _at_point(formula: sp.Expr, name: str, point: dict[str, sp.Expr]) -> tuple[sp.Expr, ...]:
    """A formula's value, and its derivative and elasticity to one parameter."""
    if name in point:  # with a positive symbol, sympy would slowly test every polynomial's sign
        formula = substitute(formula, {name: sp.Symbol(name)})
    x = symbols_of([formula]).get(name, sp.Symbol(name))
    slope = _derivative(formula, x)
    derivative, value = (_value_at(f, x, point) for f in (slope, formula))
    if formula.has(sp.nan) or formula.is_infinite:
        return value, sp.nan, sp.nan
    # The kink of √(x²) shows only in its slope.
    if _is_not_smooth(formula, x, point) or _is_not_smooth(slope, x, point):
        derivative = sp.nan
    elasticity = sp.nan if value == 0 else derivative * substitute(x, point) / value
    return value, _simplest(derivative), _simplest(elasticity)


def _value_at(formula: sp.Expr, x: sp.Symbol, point: dict[str, sp.Expr]) -> sp.Expr:
    """A formula's value at the point, by l'Hôpital's rule in x if necessary.

    The rule is needed where two eigenvalues meet, which makes a function of time 0/0.
    """
    # A derivative that sympy did not find, as for a step in a number of steps, has no value.
    if not all(map(as_derivative, formula.atoms(sp.Derivative))):
        return sp.nan
    value = substitute(formula, point)
    if not value.has(sp.nan, sp.zoo) or not formula.has(sp.exp) or kinks_of(formula):
        return value
    above, below = sp.fraction(sp.together(formula))
    for _ in range(_MAX_MULTIPLICITY):
        top, bottom = (sp.expand(substitute(part, point)) for part in (above, below))
        if top != 0 or bottom != 0:
            return top / bottom
        above, below = above.diff(x), below.diff(x)
    return sp.nan


def _derivative(formula: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """The derivative away from kinks and jumps: steps are held constant, and symbols are real."""
    # sympy's own sum over roots would hold the roots still as the coefficients move.
    moving = (part for part in formula.atoms(sp.RootSum) if part.poly.free_symbols_in_domain)
    formula = formula.xreplace({part: _following_its_roots(part) for part in moving})
    steps = formula.atoms(sp.floor, sp.ceiling, sp.sign, sp.Heaviside)
    stand_ins = {step: sp.Dummy() for step in steps}
    is_rational = formula.is_rational_function()
    for symbol in formula.free_symbols:
        if is_rational:  # with a real symbol, sympy would slowly test every polynomial's sign
            stand_ins[symbol] = sp.Dummy()
        elif not symbol.is_real:
            stand_ins[symbol] = sp.Dummy(real=True)
    derivative = with_derivatives_at_points(formula.xreplace(stand_ins).diff(stand_ins.get(x, x)))
    return derivative.xreplace({dummy: part for part, dummy in stand_ins.items()})


def _following_its_roots(total: sp.RootSum) -> sp.Expr:
    """The same sum over roots, in a form whose derivative allows for the movement of the roots."""
    root = sp.Dummy("r")
    return SumOverRoots(total.poly.as_expr(root), root, total.fun(root))


def _simplest(value: sp.Expr) -> sp.Expr:
    return sp.nan if _is_undefined(value) else value if keeps_its_form(value) else tidy(value)
