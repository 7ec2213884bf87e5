"""A PRISM file's declarations, with every name resolved and every type checked."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, product
from operator import itemgetter
from typing import Any

import sympy as sp

from ...core.errors import InputError
from ...core.messages import suggestion
from ...formulas.exact import exact
from .syntax import Node, fault
from .terms import State, Term, compile_term, expect, plain

_CONTINUOUS = {"ctmc": True, "stochastic": True, "dtmc": False, "probabilistic": False}

Renaming = Mapping[str, str]


@dataclass(frozen=True)
class Variable:
    name: str
    module: str | None
    values: Sequence[Any]
    start: Any


@dataclass(frozen=True)
class Branch:
    weight: Term
    assignments: list[tuple[int, Term, Node]]
    node: Node


@dataclass(frozen=True)
class Command:
    action: str
    guard: Term
    branches: list[Branch]
    node: Node


@dataclass(frozen=True)
class RewardItem:
    action: str | None
    """None for a state reward, and "" for transitions without an action."""
    guard: Term
    value: Term
    node: Node


class Program:
    def __init__(self, declarations: list[Node], given: Mapping[str, Any], strict: bool) -> None:
        self._by_kind: dict[str, list[Node]] = defaultdict(list)
        for node in declarations:
            self._by_kind[node.data].append(node)
        self.continuous = self._model_type()
        self._given = given
        self._declared: dict[str, Node] = {}
        self._open: list[tuple[str, int]] = []
        self._terms: dict[tuple[str, int], Term] = {}
        for node in (*self._by_kind["constant"], *self._by_kind["formula"]):
            self._declare(node.children[-2], node)
        self.constants = [str(node.children[1]) for node in self._by_kind["constant"]]
        for name in given.keys() - set(self.constants) if strict else ():
            raise InputError(
                f"the model has no constant '{name}'.{suggestion(name, self.constants)}"
            )
        bodies = self._module_bodies()
        found = list(self._variable_declarations(declarations, bodies))
        self._places: dict[str, tuple[int, str]] = {}
        for place, (node, _, renaming) in enumerate(found):
            name = renaming.get(node.children[0], str(node.children[0]))
            self._declare(node.children[0].update(value=name), node)
            self._places[name] = place, "int" if node.children[1].data == "range" else "bool"
        self.variables = [
            self._variable(name, *declared)
            for name, declared in zip(self._places, found, strict=True)
        ]
        self.modules = [
            [
                self._command(part, name, renaming)
                for part in body.children[1:]
                if part.data == "command"
            ]
            for name, (body, renaming) in bodies.items()
        ]
        self.start = self._initial_state(any(node.children[2] is not None for node, _, _ in found))
        self.measures = self._measures()

    def _model_type(self) -> bool:
        types = [node.children[0] for node in self._by_kind["model_type"]]
        if not types:
            raise InputError(
                "the file names no model type, so it is an MDP, which is not supported. Begin it with ctmc or dtmc."
            )
        if types[0] not in _CONTINUOUS:
            kind = "mdp" if types[0] == "nondeterministic" else types[0]
            raise fault(
                types[0],
                f"{kind} models ({kind.upper()}s) are not supported: only ctmc and dtmc are.",
            )
        if len(types) > 1:
            raise fault(types[1], "the model type is given twice.")
        return _CONTINUOUS[types[0]]

    def _declare(self, name: Node, node: Node) -> None:
        if name in self._declared:
            raise fault(
                name, f"'{name}' is declared twice. A renamed module must rename all its variables."
            )
        self._declared[str(name)] = node

    def _module_bodies(self) -> dict[str, tuple[Node, Renaming]]:
        written = {str(node.children[0]): node for node in self._by_kind["module"]}
        bodies: dict[str, tuple[Node, Renaming]] = {}
        for node in (*self._by_kind["module"], *self._by_kind["renamed"]):
            name, *rest = node.children
            if name in bodies:
                raise fault(name, f"there are two modules called '{name}'.")
            if node.data == "renamed" and rest[0] not in written:
                raise fault(
                    rest[0],
                    f"there is no module '{rest[0]}' to rename.{suggestion(rest[0], written)}",
                )
            pairs = (
                [tuple(map(str, pair.children)) for pair in rest[1:]]
                if node.data == "renamed"
                else []
            )
            if len(dict(pairs)) < len(pairs):  # type: ignore[arg-type]
                raise fault(node, "a name is renamed twice.")
            bodies[str(name)] = (written[rest[0]] if pairs else node), dict(pairs)  # type: ignore[arg-type]
        if not bodies:
            raise InputError("the file has no module.")
        for node in self._by_kind["system"]:
            words = re.sub(r"//.*|[()]", " ", node.children[0]).replace("||", " || ").split()[1:-1]
            if sorted(words[::2]) != sorted(bodies) or set(words[1::2]) - {"||"}:
                raise fault(
                    node,
                    "system ... endsystem is supported only when it joins all the modules with ||.",
                )
        return bodies

    def _variable_declarations(
        self, declarations: list[Node], bodies: dict[str, tuple[Node, Renaming]]
    ) -> Iterator[tuple[Node, str | None, Renaming]]:
        for node in declarations:
            if node.data == "global":
                yield node.children[0], None, {}
            elif node.data in ("module", "renamed"):
                body, renaming = bodies[node.children[0]]
                yield from (
                    (part, str(node.children[0]), renaming)
                    for part in body.children[1:]
                    if part.data == "variable"
                )

    def term(self, node: Node, renaming: Renaming | None = None) -> Term:
        return compile_term(node, lambda name: self._meaning(name, renaming or {}))

    def constant(self, name: str) -> Any:
        return self._meaning(self._declared[name].children[1], {}).value(())

    def _meaning(self, token: Node, renaming: Renaming) -> Term:
        # PRISM expands formulas before it renames, so the names inside a formula are renamed too.
        is_formula = token in self._declared and self._declared[token].data == "formula"
        name, renaming = (
            (str(token), renaming) if is_formula else (renaming.get(token, str(token)), {})
        )
        if name in self._places:
            return Term(
                self._places[name][1],
                itemgetter(self._places[name][0]),
                frozenset([self._places[name][0]]),
            )
        if name not in self._declared:
            raise fault(token, f"'{name}' is not declared.{suggestion(name, self._declared)}")
        key, node = (name, id(renaming) if renaming else 0), self._declared[name]
        if key not in self._terms:
            if key in self._open:
                raise fault(token, f"'{name}' is defined in terms of itself.")
            self._open.append(key)
            self._terms[key] = (
                self.term(node.children[1], renaming)
                if node.data == "formula"
                else self._constant(node)
            )
            self._open.pop()
        return self._terms[key]

    def _constant(self, node: Node) -> Term:
        words, name, definition = node.children[0].children, str(node.children[1]), node.children[2]
        kind = {"const": "int", "rate": "double", "prob": "double"}.get(words[-1], str(words[-1]))
        if name not in self._given and definition is not None:
            term = self._without_variables(definition, kind, f"the constant '{name}'", {})
            return Term.constant(kind, plain(term.value(())), term.symbolic)
        if name not in self._given and kind != "double":
            raise fault(
                node,
                f"the constant '{name}' has no value. Give it one, in a study under [parameters].",
            )
        value = self._given.get(name, sp.Symbol(name))
        if (kind == "bool") != isinstance(value, bool):
            raise fault(node, f"the constant '{name}' is of type {kind}, but is given {value}.")
        value = value if kind == "bool" else plain(exact(value, f"The constant '{name}'"))
        symbolic = bool(getattr(value, "free_symbols", None))
        if kind == "int" and not symbolic and type(value) is not int:
            raise fault(node, f"the constant '{name}' is of type int, but is given {value}.")
        return Term.constant(kind, value, frozenset([name] * symbolic))

    def _without_variables(
        self, node: Node, kind: str, role: str, renaming: Renaming, fixed: bool = False
    ) -> Term:
        term = expect(self.term(node, renaming), node, kind, role, fixed=fixed)
        if term.reads:
            raise fault(node, f"{role} must not depend on a variable.")
        return term

    def _variable(self, name: str, node: Node, module: str | None, renaming: Renaming) -> Variable:
        _, domain, start = node.children
        if domain.data == "range":
            low, high = (
                self._without_variables(end, "int", "a variable's range", renaming, True).value(())
                for end in domain.children
            )
            values: Sequence[Any] = range(low, high + 1)
            if not values:
                raise fault(domain, f"the range of '{name}' is empty: {low}..{high}.")
        elif domain.children[0] == "bool":
            values = (False, True)
        else:
            raise fault(
                domain,
                f"'{name}' is of type {domain.children[0]}, which is not supported. Give it a range [low..high].",
            )
        if start is None:
            return Variable(name, module, values, values[0])
        value = self._without_variables(
            start, self._places[name][1], "an initial value", renaming, True
        ).value(())
        if value not in values:
            raise fault(start, f"the initial value {value} of '{name}' is outside its range.")
        return Variable(name, module, values, value)

    def _command(self, node: Node, module: str, renaming: Renaming) -> Command:
        label, guard, *alternatives = node.children
        action, branches = renaming.get(label, str(label or "")), []
        for alternative in alternatives:
            *weight, update = alternative.children
            assignments: list[tuple[int, Term, Node]] = []
            for assignment in update.children:
                written, value = assignment.children[0].rstrip("' \t\n"), assignment.children[1]
                name = renaming.get(written, written)
                if name not in self._places:
                    raise fault(
                        assignment, f"'{name}' is not a variable.{suggestion(name, self._places)}"
                    )
                place, kind = self._places[name]
                owner = self.variables[place].module
                if owner != module and (owner or action):
                    rule = (
                        f"belongs to module '{owner}'"
                        if owner
                        else "is global, and this command has an action"
                    )
                    raise fault(assignment, f"'{name}' cannot be updated here: it {rule}.")
                if any(place == other for other, _, _ in assignments):
                    raise fault(assignment, f"'{name}' is updated twice.")
                assignments.append(
                    (
                        place,
                        expect(self.term(value, renaming), value, kind, "an update", fixed=True),
                        assignment,
                    )
                )
            rate = (
                expect(self.term(weight[0], renaming), weight[0], "double", "a rate or probability")
                if weight
                else Term.constant("int", 1)
            )
            branches.append(Branch(rate, assignments, alternative))
        return Command(action, self._guard(guard, renaming), branches, node)

    def _guard(self, node: Node, renaming: Renaming | None = None) -> Term:
        return expect(self.term(node, renaming), node, "bool", "a guard", fixed=True)

    def _initial_state(self, has_starts: bool) -> State:
        if not self._by_kind["initial"]:
            return tuple(variable.start for variable in self.variables)
        node = self._by_kind["initial"][-1]
        if has_starts or len(self._by_kind["initial"]) > 1:
            raise fault(node, "init ... endinit cannot be combined with other initial values.")
        candidates = [v.values for v in self.variables]
        whole, pending = self._guard(node.children[0]), [node.children[0]]
        while pending:
            part = pending.pop()
            if part.data == "binary" and part.children[1] == "&":
                pending += part.children[::2]
            elif len((term := self.term(part)).reads) == 1:
                (place,) = term.reads
                candidates[place] = [
                    v for v in candidates[place][:100_000] if term.value((v,) * len(candidates))
                ]
        found = (
            list(islice(filter(whole.value, product(*candidates)), 2))
            if math.prod(map(len, candidates)) <= 10**6
            else []
        )
        if len(found) != 1:
            raise fault(
                node,
                "init ... endinit is supported only when it plainly describes exactly one state.",
            )
        return found[0]

    def _measures(self) -> dict[str, list[RewardItem]]:
        """Labels and reward structures in the order written. A label is a reward of 1 where it holds."""
        actions = {command.action for module in self.modules for command in module} | {""}
        named = [node.children[0] for node in self._by_kind["rewards"]]
        measures: dict[str, list[RewardItem]] = {}
        for node in sorted(
            (*self._by_kind["label"], *self._by_kind["rewards"]), key=lambda n: n.meta.start_pos
        ):
            title, *parts = node.children
            if node.data == "label":
                name = f"label_{title[1:-1]}" if title in named else title[1:-1]
                items = [RewardItem(None, self._guard(parts[0]), Term.constant("int", 1), node)]
            else:
                name = (
                    title[1:-1]
                    if title
                    else f"reward_{[n is node for n in self._by_kind['rewards']].index(True) + 1}"
                )
                items = []
                for part in parts:
                    *label, guard, value = part.children
                    action = str(label[0] or "") if label else None
                    if action is not None and action not in actions:
                        raise fault(
                            part,
                            f"no command has the action '{action}'.{suggestion(action, actions - {''})}",
                        )
                    items.append(
                        RewardItem(
                            action,
                            self._guard(guard),
                            expect(self.term(value), value, "double", "a reward"),
                            part,
                        )
                    )
            if name in measures:
                raise fault(node, f"'{name}' is declared twice.")
            measures[name] = items
        return measures
