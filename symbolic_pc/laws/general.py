"""A law of which nothing is assumed, for formulas that hold whatever the law is."""

from __future__ import annotations

import re

import sympy as sp

from ..core.errors import InputError
from ..core.messages import brief
from ..formulas.general import needs_real_law, transform_at
from ..formulas.symbols import Name
from .base import Law
from .registry import register

_RESERVED = ("n", "z", "pi", "Subs", "Derivative")
"""Names that mean something else in a queue's formulas, besides those of sympy's functions."""


@register
class General(Law):
    """Any law of a time, known only by a name.

    For the name B, formulas hold ``B(s)``, an undefined sympy function, for the Laplace–Stieltjes
    transform E(exp(−sX)), and the symbols ``B1``, ``B2``, … for the moments. It serves as a service
    time or a vacation, and in `poisson_count` and `poisson_tail`. Whatever needs numbers asks for a
    real law.

    Parameters
    ----------
    name : str or sympy.Symbol
        One or more letters.

    Examples
    --------
    >>> spc.General("B").variance
    -B1**2 + B2
    >>> spc.poisson_count(0, "a", spc.General("B"))
    B(a)
    """

    fields = ("name",)
    variable_position = 0
    """The position of the argument that the formula parser must not take for a parameter."""
    name: str

    def __init__(self, name: Name) -> None:
        text = name.name if isinstance(name, sp.Symbol) else name
        # With a digit in the name, B1 and B11 could each be a moment of two laws.
        if not isinstance(text, str) or not re.fullmatch(r"[^\W\d_]+", text):
            raise InputError(
                f"General takes a name of letters, as in General(B); got {brief(name)}."
            )
        if text in _RESERVED or text in sp.functions.__all__:
            raise InputError(f"In a formula, {text} means something else. Write General(B).")
        vars(self)["name"] = text

    def transform(self, s: sp.Expr, order: sp.Expr = sp.S.Zero) -> sp.Expr:
        """Return the transform at s, or its derivative of some order there."""
        return transform_at(self.name, s, order)

    def moment_formula(self, order: int) -> sp.Expr:
        return sp.Symbol(f"{self.name}{order}") if order else sp.S.One

    def has_moment_called(self, name: str) -> bool:
        """Whether a name is that of one of the moments."""
        return bool(re.fullmatch(rf"{self.name}[1-9][0-9]*", name))

    def in_words(self) -> str:
        """Return a sentence that says what the law's names mean in a formula."""
        name = self.name
        return (
            f"{name}(s) is the Laplace–Stieltjes transform of {self}, and {name}1, {name}2, … are "
            "its moments."
        )

    def density_formula(self, x: sp.Symbol) -> sp.Expr:
        raise needs_real_law([self.name])

    def require_numbers(self) -> None:
        raise needs_real_law([self.name])

    def __repr__(self) -> str:
        return f"General({self.name})"
