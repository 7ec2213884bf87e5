"""What the names in a PRISM file mean: its modules, variables, constants and formulas.

A *module* has variables and the commands that change them. A *renamed* module is a copy of another
with some names replaced. A *global* variable belongs to no module. A *formula* is an abbreviation
for an expression. Constants and formulas may be declared in any order, so each is compiled when it
is first used.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from operator import itemgetter
from typing import NamedTuple, TypeAlias

import sympy as sp

from ...core.errors import InputError
from ...core.messages import suggestion
from ...formulas.exact import exact
from ...formulas.syntax import Node
from .syntax import error_at, of_kind, warn_at
from .terms import Context, Term, compile_term, expect
from .values import Value, plain

Renaming: TypeAlias = Mapping[str, str]

_IMPLIED_TYPES = {"const": "int", "rate": "double", "prob": "double"}
"""The type of a constant whose declaration ends with one of these keywords."""


# Modules


class Module(NamedTuple):
    """A module's variables and commands as written, and the names to replace in them."""

    parts: list[Node]
    renaming: Renaming


class VariableDeclaration(NamedTuple):
    """A variable's declaration, with the name of its module, or None if it is global."""

    node: Node
    module: str | None
    renaming: Renaming

    @property
    def name(self) -> str:
        """The variable's name after its module's renaming."""
        written = str(self.node.children[0])
        return self.renaming.get(written, written)

    @property
    def kind(self) -> str:
        """The variable's type in expressions, "int" or "bool"."""
        return "int" if self.node.children[1].data == "range" else "bool"


def read_modules(declarations: list[Node]) -> dict[str, Module]:
    """Collect the modules by name: first those that are written out, then the renamed ones."""
    written: dict[str, Node] = {}
    for node in (*of_kind(declarations, "module"), *of_kind(declarations, "renamed")):
        name = node.children[0]
        if name in written:
            raise error_at(name, f"there are two modules called '{name}'.")
        written[str(name)] = node
    formulas = {str(node.children[0]) for node in of_kind(declarations, "formula")}
    for node in of_kind(declarations, "renamed"):
        for old in (pair.children[0] for pair in node.children[2:]):
            if old in formulas:
                warn_at(
                    old,
                    f"PRISM itself rejects renaming the formula '{old}'. That has no effect here: "
                    "the formula is expanded first, and the names in it are renamed.",
                )
    modules = {name: _module(node, written, ()) for name, node in written.items()}
    if not modules:
        raise InputError("the file has no module.")
    for node in of_kind(declarations, "system"):
        _check_system(node, modules)
    return modules


def _module(node: Node, written: Mapping[str, Node], copies: tuple[str, ...]) -> Module:
    """Follow a module's renamings back to its original. `copies` has the names met on the way."""
    if node.data == "module":
        return Module(node.children[1:], {})
    name, original, *pairs = node.children
    if name in copies:
        raise error_at(name, f"the module '{name}' is renamed from itself.")
    if original not in written:
        raise error_at(
            original, f"there is no module '{original}' to rename.{suggestion(original, written)}"
        )
    renaming = {str(pair.children[0]): str(pair.children[1]) for pair in pairs}
    if len(renaming) < len(pairs):
        raise error_at(node, "a name is renamed twice.")
    parts, earlier = _module(written[original], written, (*copies, name))
    return Module(parts, renaming | {old: renaming.get(new, new) for old, new in earlier.items()})


def _check_system(node: Node, modules: Mapping[str, Module]) -> None:
    """Accept a system block only if it puts all modules in parallel, as is the default."""
    text = re.sub(r"//.*|[()]", " ", node.children[0])
    words = text.replace("||", " || ").split()[1:-1]
    names, operators = words[::2], words[1::2]
    if sorted(names) != sorted(modules) or set(operators) - {"||"}:
        raise error_at(
            node, "system ... endsystem is supported only when it joins all the modules with ||."
        )


def variable_declarations(
    declarations: list[Node], modules: Mapping[str, Module]
) -> list[VariableDeclaration]:
    """List the variables in the order of the file, which is also their order in a state."""
    found = []
    for node in declarations:
        if node.data == "global":
            found.append(VariableDeclaration(node.children[0], None, {}))
        elif node.data in ("module", "renamed"):
            name = str(node.children[0])
            parts, renaming = modules[name]
            found += [VariableDeclaration(v, name, renaming) for v in of_kind(parts, "variable")]
    return found


# The symbol table


class Names:
    """A file's symbol table. The values in `given` override those of the file's constants."""

    def __init__(self, declarations: list[Node], given: Mapping[str, object]) -> None:
        self._given = given
        self._declared: dict[str, Node] = {}
        self._compiled: dict[Hashable, Term] = {}
        self._being_compiled: set[Hashable] = set()
        self.places: dict[str, int] = {}
        """Each variable's index in a state."""
        self.constants: list[str] = []
        self.declare(declarations)

    def declare(self, declarations: list[Node]) -> None:
        """Add the constants and formulas among some declarations."""
        for node in of_kind(declarations, "constant"):
            self._declare(node.children[1], node)
            self.constants.append(str(node.children[1]))
        for node in of_kind(declarations, "formula"):
            self._declare(node.children[0], node)

    def add_variable(self, variable: VariableDeclaration) -> None:
        """Declare a variable, in the next place of the state."""
        self._declare(variable.node.children[0].update(value=variable.name), variable.node)
        place = self.places[variable.name] = len(self.places)
        term = Term(variable.kind, itemgetter(place), frozenset([place]), place=place)
        self._compiled[variable.name,] = term

    def term(self, node: Node, renaming: Renaming) -> Term:
        """Compile an expression, with a module's renaming applied to its names."""
        return compile_term(node, Context(lambda token: self.meaning(token, renaming), renaming))

    def typed_term(
        self, node: Node, renaming: Renaming, kind: str, role: str, **checks: bool
    ) -> Term:
        """Compile an expression, and check it with `expect`, which takes the `checks`."""
        return expect(self.term(node, renaming), node, kind, role, **checks)

    def guard(self, node: Node, renaming: Renaming) -> Term:
        """Compile a condition on the state, which must not use symbolic constants."""
        return self.typed_term(node, renaming, "bool", "a guard", fixed=True)

    def constant_value(self, name: str) -> Value:
        """Evaluate one of the `constants`."""
        return self.meaning(self._declared[name].children[1], {}).value(())

    def _declare(self, token: Node, node: Node) -> None:
        if token in self._declared:
            raise error_at(
                token,
                f"'{token}' is declared twice. A renamed module must rename all its variables.",
            )
        self._declared[str(token)] = node

    def declares(self, name: str) -> bool:
        """Whether the file declares this name."""
        return name in self._declared

    def meaning(self, token: Node, renaming: Renaming) -> Term:
        """The term that a name stands for, which is compiled now if this is its first use."""
        name = str(token)
        # PRISM expands formulas before it renames, so the renaming passes to the names inside one.
        is_formula = name in self._declared and self._declared[name].data == "formula"
        if not is_formula:
            name = renaming.get(name, name)
            renaming = {}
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
            term = self.typed_term(definition, {}, kind, f"the constant '{name}'", constant=True)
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
