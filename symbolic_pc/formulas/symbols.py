"""Finding and replacing parameters by name.

sympy treats Symbol("mu") and Symbol("mu", positive=True) as different. In this package they are one
parameter, so every lookup and substitution goes by the name alone.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from operator import attrgetter
from typing import Any, TypeAlias, TypeVar, cast

import sympy as sp

from ..core.errors import InputError
from ..core.frames import named_entries
from ..core.messages import brief, listing, suggestion

T = TypeVar("T")

Name: TypeAlias = str | sp.Symbol
ByName: TypeAlias = Mapping[Any, T]
"""A mapping whose keys are names. A narrower type of key would turn away a ``dict[str, T]``."""


class OutputName(sp.Symbol):
    """Stands for an earlier output, within a formula that is shown to a reader."""


def name_of(key: object) -> str:
    """The name of a parameter given as a symbol or as text."""
    if isinstance(key, sp.Symbol):
        return str(key.name)
    if isinstance(key, str):
        return key
    raise InputError(f"A parameter is named by a sympy symbol or a string; got {brief(repr(key))}.")


def by_name(mapping: ByName[T], what: str = "inputs") -> dict[str, T]:
    """Rekey by name, so that Symbol("mu"), Symbol("mu", positive=True) and "mu" are one."""
    if not isinstance(mapping, Mapping) and (entries := named_entries(mapping)) is not None:
        return cast(dict[str, T], entries)
    if not isinstance(mapping, Mapping):
        raise InputError(f"{what} must map names or symbols to values; got {brief(repr(mapping))}.")
    result: dict[str, T] = {}
    for key, value in mapping.items():
        name = name_of(key)
        if name in result:
            raise InputError(f"'{name}' is given twice in {what}. Keep one.")
        result[name] = value
    return result


def require(needed: Iterable[str], given: Iterable[str], what: str) -> None:
    """Refuse a missing parameter, pointing at the given name that may be its misspelling."""
    needed, given = list(needed), list(given)
    missing = [name for name in needed if name not in given]
    if not missing:
        return
    message = f"No {what} is given for {listing(map(repr, missing))}."
    extra = [name for name in given if name not in needed]
    if extra:
        message += f" '{extra[0]}' is given but not used.{suggestion(extra[0], missing)}"
    raise InputError(message)


def symbols_of(expressions: Iterable[sp.Basic]) -> dict[str, sp.Symbol]:
    """One symbol for each name in the expressions, sorted by name.

    If several symbols share a name, the one with the most assumptions is taken.
    """
    found: set[sp.Symbol] = set()
    for expression in expressions:
        found |= expression.free_symbols
    for symbol in found:
        if not symbol.is_Symbol or not isinstance(symbol, sp.Symbol):
            raise InputError(f"{symbol} is not a plain symbol. Use sympy.Symbol for parameters.")
    named = {s.name: s for s in sorted(found, key=attrgetter("name"))}
    if len(named) < len(found):
        named |= {s.name: s for s in sorted(found, key=lambda s: len(s.assumptions0))}
    return named


def substitute(expression: sp.Expr, values: Mapping[str, sp.Expr]) -> sp.Expr:
    """Replace symbols by name."""
    rule = {s: values[s.name] for s in expression.free_symbols if s.name in values}
    return expression.xreplace(rule) if rule else expression


def generating_variables(expressions: Iterable[sp.Basic]) -> list[sp.Symbol]:
    """A list with the variable of a generating function, if the expressions seem to have one.

    It is called z, with underscores added if a parameter has that name.
    """
    found = {s for e in expressions for s in e.free_symbols if str(s).rstrip("_") == "z"}
    return sorted(found, key=str)[-1:]


def fresh_symbol(name: str, taken: Iterable[str], **assumptions: bool) -> sp.Symbol:
    """A symbol for a bound variable that cannot be mistaken in print for a user's."""
    used = set(taken)
    while name in used:
        name += "_"
    return sp.Symbol(name, **assumptions)
