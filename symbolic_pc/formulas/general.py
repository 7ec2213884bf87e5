"""The parts of a formula that stand for a *general* law, of which nothing is assumed.

Such a law is known only by a name, such as B. Its transform is the undefined function B(s), and its
moments are the symbols B1, B2, and so on. A formula that holds them has no numerical value.
"""

from __future__ import annotations

from collections.abc import Iterable

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.core.symbol import Str
from sympy.printing.printer import Printer

from ..core.errors import InputError
from ..core.messages import listing

_VARIABLE = sp.Symbol("s", complex=True)
"""The variable of a derivative. Its assumption keeps it apart from a parameter called s."""


def needs_real_law(names: Iterable[str]) -> InputError:
    """The error for a request that the general laws with these names cannot meet."""
    laws = listing(f"General({name})" for name in sorted(set(names)))
    return InputError(
        f"This needs a real law, such as Exponential(2), in place of {laws}. A general law has no "
        "numbers, and serves only to derive formulas."
    )


def refuse_transforms(formulas: Iterable[sp.Basic]) -> None:
    """Refuse formulas that hold an undefined function, as the transform of a general law is."""
    if names := {call.name for formula in formulas for call in formula.atoms(AppliedUndef)}:
        raise InputError(
            f"A formula uses {listing(sorted(names))}, which has no numerical value. If it is the "
            "transform of a General law, give a real law, such as Exponential(2), in its place."
        )


def transform_at(name: str, point: sp.Expr, order: sp.Expr = sp.S.Zero) -> sp.Expr:
    """A general law's transform at a point, or its derivative of some order there."""
    function = sp.Function(name)
    if order == 0:
        return function(point)
    # A derivative by the parameter itself could not be given a value later.
    return sp.Subs(sp.Derivative(function(_VARIABLE), (_VARIABLE, order)), _VARIABLE, point)


def as_derivative(part: sp.Subs | sp.Derivative) -> tuple[AppliedUndef, sp.Expr] | None:
    """The function at its point, and the order, if this is a derivative of an undefined one."""
    inner = part.expr if isinstance(part, sp.Subs) else part
    if not isinstance(inner, sp.Derivative) or not isinstance(inner.expr, AppliedUndef):
        return None
    (variable, order), *others = inner.variable_count
    if others or inner.expr.args != (variable,):
        return None
    at = dict(zip(part.variables, part.point, strict=True)) if inner is not part else {}
    return inner.expr.xreplace(at), order


def with_derivatives_at_points(formula: sp.Expr) -> sp.Expr:
    """Rewrite the derivatives that sympy's ``diff`` leaves, as `transform_at` writes them."""
    found = {}
    for part in formula.atoms(sp.Subs, sp.Derivative):
        if own := as_derivative(part):
            call, order = own
            found[part] = transform_at(call.name, call.args[0], order)
    return formula.xreplace(found)


class Abbreviation(sp.Expr):
    """A formula in a general law's transform that prints as a short name, such as a_0.

    Algebra treats it as one symbol. It turns into the formula itself under ``doit()``, or as soon
    as a real law's transform is put in.
    """

    is_commutative = True
    is_number = False

    def __new__(cls, name: str | Str, value: sp.Expr) -> sp.Expr:
        if not value.has(AppliedUndef):
            return value
        return super().__new__(cls, Str(name) if isinstance(name, str) else name, value)

    @property
    def name(self) -> str:
        return str(self.args[0].name)

    @property
    def value(self) -> sp.Expr:
        return self.args[1]

    def doit(self, **hints: object) -> sp.Expr:
        return self.value.doit(**hints)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return self.value.diff(symbol)

    def _sympystr(self, printer: Printer) -> str:
        return self.name

    def _latex(self, printer: Printer) -> str:
        return str(sp.latex(sp.Symbol(self.name)))


def written_out(formula: sp.Expr) -> sp.Expr:
    """A formula with the value of each `Abbreviation` in its place."""
    return formula.xreplace({part: part.value for part in formula.atoms(Abbreviation)})
