"""What the names in a PRISM file mean: its constants, its formulas and its variables.

A *formula* is an abbreviation for an expression. Constants and formulas may be declared in any
order, so each is compiled when it is first used.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from operator import itemgetter

import sympy as sp

from ...core.messages import suggestion
from ...formulas.exact import exact
from ...formulas.syntax import Node
from .modules import Renaming, VariableDeclaration
from .syntax import error_at, of_kind
from .terms import Context, Term, compile_term, expect
from .values import Value, plain

_IMPLIED_TYPES = {"const": "int", "rate": "double", "prob": "double"}


class Names:
    """A file's symbol table. `given` values take the place of its constants' own."""

    def __init__(self, declarations: list[Node], given: Mapping[str, object]) -> None:
        self._given = given
        self._declared: dict[str, Node] = {}
        self._variables: dict[str, Term] = {}
        self._compiled: dict[Hashable, Term] = {}
        self._being_compiled: set[Hashable] = set()
        self.places: dict[str, int] = {}
        """Each variable's index in a state."""
        self.constants: list[str] = []
        self.declare(declarations)

    def declare(self, declarations: list[Node]) -> None:
        """Add constants and formulas."""
        for node in of_kind(declarations, "constant"):
            self._declare(node.children[1], node)
            self.constants.append(str(node.children[1]))
        for node in of_kind(declarations, "formula"):
            self._declare(node.children[0], node)

    def add_variable(self, variable: VariableDeclaration) -> None:
        """Declare a variable, in the next place of the state."""
        self._declare(variable.node.children[0].update(value=variable.name), variable.node)
        place = len(self.places)
        self.places[variable.name] = place
        term = Term(variable.kind, itemgetter(place), frozenset([place]), place=place)
        self._variables[variable.name] = term

    def term(self, node: Node, renaming: Renaming) -> Term:
        """An expression, compiled."""
        return compile_term(node, Context(lambda token: self.meaning(token, renaming), renaming))

    def typed_term(
        self, node: Node, renaming: Renaming, kind: str, role: str, *, fixed: bool = False
    ) -> Term:
        """An expression, compiled and checked as by `expect`."""
        return expect(self.term(node, renaming), node, kind, role, fixed=fixed)

    def guard(self, node: Node, renaming: Renaming) -> Term:
        """A condition on the state."""
        return self.typed_term(node, renaming, "bool", "a guard", fixed=True)

    def constant_term(
        self, node: Node, renaming: Renaming, kind: str, role: str, *, fixed: bool = False
    ) -> Term:
        """A typed expression that has no variable in it."""
        term = self.typed_term(node, renaming, kind, role, fixed=fixed)
        if term.reads:
            raise error_at(node, f"{role} must not depend on a variable.")
        return term

    def constant_value(self, name: str) -> Value:
        """The value of one of the `constants`."""
        return self.meaning(self._declared[name].children[1], {}).value(())

    def _declare(self, token: Node, node: Node) -> None:
        if token in self._declared:
            raise error_at(
                token,
                f"'{token}' is declared twice. A renamed module must rename all its variables.",
            )
        self._declared[str(token)] = node

    def declares(self, name: str) -> bool:
        """Whether a name has a meaning."""
        return name in self._declared

    def meaning(self, token: Node, renaming: Renaming) -> Term:
        """What a name stands for."""
        name = str(token)
        # PRISM expands formulas before it renames, so the renaming passes to the names inside one.
        is_formula = name in self._declared and self._declared[name].data == "formula"
        if not is_formula:
            name = renaming.get(name, name)
            renaming = {}
        if name in self._variables:
            return self._variables[name]
        if name not in self._declared:
            raise error_at(token, f"'{name}' is not declared.{suggestion(name, self._declared)}")
        key = (name, *renaming.items())
        if key not in self._compiled:
            if key in self._being_compiled:
                raise error_at(token, f"'{name}' is defined in terms of itself.")
            self._being_compiled.add(key)
            node = self._declared[name]
            if node.data == "formula":
                self._compiled[key] = self.term(node.children[1], renaming)
            else:
                self._compiled[key] = self._constant(node)
            self._being_compiled.remove(key)
        return self._compiled[key]

    def _constant(self, node: Node) -> Term:
        keywords, token, definition = node.children
        name = str(token)
        last_keyword = str(keywords.children[-1])
        kind = _IMPLIED_TYPES.get(last_keyword, last_keyword)
        if name in self._given:
            return _given_constant(node, name, kind, self._given[name])
        if definition is not None:
            term = self.constant_term(definition, {}, kind, f"the constant '{name}'")
            return Term.constant(kind, plain(term.value(())), term.symbolic)
        if kind == "double":
            return _given_constant(node, name, kind, sp.Symbol(name))
        raise error_at(
            node, f"the constant '{name}' has no value. Give it one, in a study under [parameters]."
        )


def _given_constant(node: Node, name: str, kind: str, value: Value) -> Term:
    if (kind == "bool") != isinstance(value, bool):
        raise error_at(node, f"the constant '{name}' is of type {kind}, but is given {value}.")
    if kind == "bool":
        return Term.constant(kind, value)
    value = plain(exact(value, f"The constant '{name}'"))
    if getattr(value, "free_symbols", None):
        return Term.constant(kind, value, frozenset([name]))
    if kind == "int" and type(value) is not int:
        raise error_at(node, f"the constant '{name}' is of type int, but is given {value}.")
    return Term.constant(kind, value)
