"""Finding where a formula is defined, where it is smooth, and what kind of formula it is.

A *condition* is something that the parameters must satisfy, such as a rate not being negative. A
*kink* is a place where a formula or its slope jumps, as that of abs(x) does at 0.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import sympy as sp

from ..core.errors import DomainError
from ..core.messages import brief
from .text import readable

Kind = Literal["nonnegative", "positive", "nonzero", "whole"]

_NEEDS = {"nonnegative": "must not be negative", "positive": "must be positive"}
_MAX_SHOWN_OPERATIONS = 40
"""A part with this many operations or more is too long to quote in a message."""


@dataclass(frozen=True)
class Condition:
    """Something that a formula of the parameters must satisfy for the model to be defined."""

    expression: sp.Expr
    what: str
    """The formula's name in a message, worded so that it can start a sentence."""
    kind: Kind = "nonnegative"
    remedy: str = ""
    """Advice for the user, which only a condition such as a queue's stability has.

    If it is given, `what` is a whole sentence about the failure, and even the tail of a law must
    not break the condition.
    """

    @property
    def is_sign(self) -> bool:
        """Whether the condition fails on one side of a zero, and not only at it."""
        return self.kind in ("nonnegative", "positive")

    @property
    def fault(self) -> str:
        """The word, "negative" or "zero", for the formula's value where the condition fails."""
        return "negative" if self.is_sign else "zero"

    def check(self) -> None:
        """Raise DomainError if the condition fails whatever values its symbols take."""
        value = self.expression
        if value.has(sp.zoo, sp.nan) or value.is_extended_real is False:
            raise DomainError(f"{self.what} is undefined.")
        may_be_zero = self.kind in ("nonnegative", "whole")
        if (self.is_sign and value.is_negative) or (value.is_zero and not may_be_zero):
            if self.remedy:
                raise DomainError(f"{self.what}. {self.remedy}")
            need = _NEEDS.get(self.kind, "must not be zero")
            raise DomainError(f"{self.what} {need}; got {brief(readable(value))}.")


def domain_of(expression: sp.Expr, owner: str) -> Iterator[Condition]:
    """The conditions that keep a formula real and finite. `owner` names it in messages.

    Nothing within a Piecewise is examined, since each branch applies only in part of the domain.
    """
    if not expression.args or not expression.free_symbols or isinstance(expression, sp.Piecewise):
        return
    if _binds_a_variable(expression):  # what holds within it is no condition on the parameters
        return
    for argument in expression.args:
        yield from domain_of(argument, owner)
    for part, role, kind in own_requirements(expression):
        if part.free_symbols:
            shown = brief(part) if sp.count_ops(part) < _MAX_SHOWN_OPERATIONS else "…"
            yield Condition(part, f"The {role} {shown} in {owner}", kind)


def _binds_a_variable(expression: sp.Basic) -> bool:
    """Whether the outermost operation has a variable of its own, as an integral or a root has."""
    if isinstance(expression, sp.RootSum):  # its arguments hide the variable
        return True
    if not isinstance(expression, sp.Expr) or isinstance(expression, sp.Add | sp.Mul | sp.Pow):
        return False
    return any(part.free_symbols - expression.free_symbols for part in expression.args)


def own_requirements(expression: sp.Expr) -> Iterator[tuple[sp.Expr, str, Kind]]:
    """What the outermost operation needs of its argument.

    Each requirement is a formula, its role in words, and the kind of condition on it.
    """
    argument = expression.args[0]
    if expression.is_Pow:
        if not expression.exp.is_integer:
            yield argument, "base", "nonnegative"
        if expression.exp.is_negative:
            yield argument, "denominator", "nonzero"
    elif isinstance(expression, sp.log):
        yield argument, "logarithm's argument", "positive"
    elif isinstance(expression, sp.asin | sp.acos | sp.atanh):
        yield 1 - argument**2, f"margin for {expression.func}", "nonnegative"
    elif isinstance(expression, sp.acosh):
        yield argument - 1, "margin for acosh", "nonnegative"
    elif isinstance(expression, sp.tan):
        yield sp.cos(argument), "denominator", "nonzero"


def kinks_of(expression: sp.Expr) -> set[sp.Expr]:
    """Formulas whose zeros are the kinks and jumps of an expression."""
    if not expression.args:
        return set()
    found = {atom.args[0] for atom in expression.atoms(sp.Abs, sp.sign, sp.Heaviside)}
    found |= {atom.lhs - atom.rhs for atom in expression.atoms(sp.Rel)}
    found |= {sp.sin(sp.pi * atom.args[0]) for atom in expression.atoms(sp.floor, sp.ceiling)}
    for atom in expression.atoms(sp.Min, sp.Max):
        found |= {a - b for i, a in enumerate(atom.args) for b in atom.args[:i]}
    return {formula for formula in found if formula.free_symbols}


def degree_bound(expression: sp.Expr, names: set[str]) -> float:
    """A bound on the total degree in the named symbols, or infinity if it is no polynomial."""
    if not any(symbol.name in names for symbol in expression.free_symbols):
        return 0.0
    if expression.is_Add or expression.is_Mul:
        degrees = [degree_bound(argument, names) for argument in expression.args]
        return max(degrees) if expression.is_Add else sum(degrees)
    if expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
        return degree_bound(expression.base, names) * int(expression.exp)
    return 1.0 if expression.is_Symbol else math.inf


def subtraction_free(expression: sp.Expr) -> bool:
    """Whether a formula only adds, multiplies and divides its symbols and positive numbers."""
    if expression.is_Add or expression.is_Mul:
        return all(subtraction_free(argument) for argument in expression.args)
    if expression.is_Pow:
        return bool(expression.exp.is_Rational) and subtraction_free(expression.base)
    return bool(expression.is_Symbol or (expression.is_Rational and expression.p >= 0))
