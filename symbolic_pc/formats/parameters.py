"""A study's [parameters]: numbers, formulas of one another, and laws."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Any

import sympy as sp

from ..core.errors import InputError, LimitError
from ..core.messages import listing, suggestion
from ..formulas.exact import exact
from ..formulas.grammar import Scope, parse
from ..formulas.size import MAX_DEPTH
from ..laws import Deterministic, Law
from ..laws.registry import LAWS


class Parameters:
    """Each name stands for its exact value, or for a symbol if it is uncertain or asked to be symbolic."""

    def __init__(self, table: Mapping[str, Any], symbolic: Collection[str]) -> None:
        self._table, self._symbolic = table, symbolic
        self._values: dict[str, Any] = {}
        self._open: list[str] = []
        self.used: set[str] = set()
        """The names that some formula has referred to."""
        for name in table:
            if not re.fullmatch(r"[^\W\d]\w*", name):
                raise InputError(
                    f"parameters.{name}: a name must be letters, digits and _, and not start with a digit."
                )
        names = tuple(dict.fromkeys([*table, *symbolic]))
        self.scope = Scope(
            self._lookup, names, LAWS, hint=" Parameters are declared under [parameters]."
        )
        values = {name: self._definition(name) for name in table}
        self.laws: dict[str, Law] = {
            name: value for name, value in values.items() if isinstance(value, Law)
        }
        self.fixed = {
            name: value
            for name, value in values.items()
            if name not in self.laws and name not in symbolic
        }
        for name, law in self.laws.items():
            if law.symbols.keys() & self.laws.keys():
                raise InputError(
                    f"parameters.{name}: {law} depends on an uncertain parameter. Inputs must be independent."
                )

    def _definition(self, name: str) -> Any:
        if name not in self._values:
            if name in self._open:
                raise InputError(
                    f"{listing(self._open[self._open.index(name) :])} is defined in terms of itself."
                )
            if len(self._open) > MAX_DEPTH // 3:
                raise LimitError(
                    f"parameters are defined through more than {MAX_DEPTH // 3} later ones. Put those first."
                )
            self._open.append(name)
            raw = self._table[name]
            value = raw if isinstance(raw, bool) else self.read(raw, f"parameters.{name}")
            if isinstance(value, list):
                raise InputError(
                    f"parameters.{name} must be a number, a formula or a law, not a list."
                )
            self._values[name] = value.value if isinstance(value, Deterministic) else value
            self._open.pop()
        return self._values[name]

    def meaning(self, name: str) -> Any:
        value = self._definition(name) if name in self._table else None
        return sp.Symbol(name) if name in self._symbolic or isinstance(value, Law) else value

    def _lookup(self, name: str) -> Any:
        self.used.add(name)
        if isinstance(self.meaning(name), bool):
            raise InputError(f"'{name}' is true or false, and cannot be used in a formula.")
        return self.meaning(name)

    def read(self, value: Any, what: str) -> Any:
        """A TOML value as an exact expression, a law or a list of them."""
        found = parse(value, what, self.scope) if isinstance(value, str) else value
        return found if isinstance(found, Law | list) else exact(found, what)

    def check_symbolic(self, others: Collection[str] = ()) -> None:
        for name in self._symbolic:
            if name not in self._table and name not in others:
                raise InputError(
                    f"there is no parameter '{name}' to keep symbolic.{suggestion(name, [*self._table, *others])}"
                )
