"""The laws by name, and the ways in which a user may give one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeAlias, TypeVar

import sympy as sp

from ..core.errors import InputError
from ..core.messages import brief
from ..formulas.grammar import Scope, parse
from .base import Law

L = TypeVar("L", bound=type[Law])


class ScipyLaw(Protocol):
    """A law of scipy's, such as ``stats.norm(2, 0.04)`` or ``stats.Normal(mu=2, sigma=0.04)``."""

    def median(self) -> object: ...


LawLike: TypeAlias = Law | str | ScipyLaw | sp.Expr
"""One of our laws, its text, a scipy.stats distribution or a sympy.stats variable."""

LAWS: dict[str, type[Law]] = {}
"""The laws that a formula may name."""
TRANSLATORS: list[Callable[[object, str], Law | None]] = []
"""Functions that each turn one library's laws into ours, and return None for anything else."""


def register(law: L) -> L:
    """A class decorator that lets formulas, study files and saved expansions name a law."""
    LAWS[law.__name__] = law
    return law


def is_law(value: object) -> bool:
    """Whether a value is meant as a law, and not as a number or a formula."""
    if isinstance(value, str):
        return value.partition("(")[0].strip() in LAWS
    if isinstance(value, Law) or hasattr(value, "dist") or hasattr(value, "ppf"):
        return True
    return type(value).__module__.startswith(("scipy.stats", "sympy.stats"))


def as_law(value: object, what: str) -> Law:
    """Convert anything that is `LawLike` to one of our laws. `what` names it in messages."""
    if isinstance(value, Law):
        return value
    if isinstance(value, str) and is_law(value):
        return as_law(parse(value, what, Scope(constructors=LAWS)), what)
    for translate in TRANSLATORS:
        law = translate(value, what)
        if law is not None:
            return law
    raise InputError(
        f"{what} must be a law such as Exponential(2), a scipy.stats distribution or a "
        f"sympy.stats variable; got {brief(repr(value))}."
    )
