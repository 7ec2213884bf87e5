"""Turning PRISM's properties into outputs of a chain, with the meanings in PRISM's manual.

A property is a formula around *queries*: P=? for a probability, S=? for the long run, T=? for a
time and R=? for a reward. A *filter* takes a query's least, greatest or average value over a set of
starting states.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from ...core.errors import DomainError, InputError, quietly, warn
from ...core.messages import errors_in, in_file, suggestion
from ...core.pickling import DropsCache
from ...formulas.exact import exact
from ...formulas.grammar import Scope
from ...formulas.syntax import Node
from ...markov.definition import ChainDefinition, Dialect, Reading
from ...markov.outputs.chain_reader import ChainReader
from ...markov.quantities.propagation import InitialDistribution, States
from ...markov.quantities.quantity import LONG_RUN
from ...markov.quantities.rewards import Reward
from ...markov.quantities.time_queries import Questions
from .batches import where
from .chain import Explored
from .declarations import Program, read_program
from .moves import Commands
from .syntax import (
    error_at,
    is_declaration,
    looks_like_property,
    of_kind,
    parse,
    parse_statement,
    statements,
)
from .terms import Context, State, Term, compile_term, expect
from .values import plain

_QUERIES = ("probability", "long_run", "time", "reward")
_FILTERS = ("min", "max", "avg", "state")


@dataclass(frozen=True, eq=False)
class Properties(DropsCache, Dialect):
    """The language of PRISM's properties, as a dialect in which a chain's outputs may be written.

    It keeps the files' texts and compiles them again when needed, because a compiled model cannot
    be pickled for a worker.
    """

    model: str
    given: Mapping[str, object]
    file: str = ""
    """The text of a file of properties, whose constants and labels every property may use."""

    @cached_property
    def declarations(self) -> list[Node]:
        """The constants, formulas and labels that the file of properties declares."""
        return list(map(parse_statement, filter(is_declaration, statements(self.file))))

    @cached_property
    def program(self) -> Program:
        with quietly():  # it has been read once
            program = read_program(parse(self.model), self.given)
        program.names.declare(self.declarations)
        return program

    def recognises(self, text: str) -> bool:
        return looks_like_property(text)

    def read(self, name: str, text: str, what: str, reading: Reading) -> dict[str, sp.Expr]:
        with errors_in(what):
            return _Reader(self, reading).outputs(name, parse_statement(text))


def with_properties(
    chain: ChainDefinition,
    properties: Properties,
    name: str,
    parameter: Callable[[str], sp.Expr | None] | None,
) -> ChainDefinition:
    """Make the properties in a file the chain's default outputs.

    One that cannot be read is skipped, with a warning. `name` is that of the file.
    """
    reading, failures = ChainReader(chain, Scope(parameter)), []
    own = (text for text in statements(properties.file) if not is_declaration(text))
    for number, text in enumerate(own, 1):
        try:
            node = parse_statement(text)
            written = node.children[0]
            title = written.rstrip(": \t\n")[1:-1] if written else f"property_{number}"
            if title in reading.formulas:
                raise error_at(node, f"there are two properties called '{title}'.")
            reading.formulas |= _Reader(properties, reading).outputs(
                title, node, must_be_finite=True
            )
        except InputError as error:
            failures.append((in_file(name, error), number))
    if not reading.formulas:
        raise InputError(
            f"{failures[0][0]} No property is left." if failures else f"{name} has no property."
        )
    for message, number in failures:
        warn(f"{message} Property {number} is skipped.")
    rewards = {key: term for key, term in reading.terms.items() if isinstance(term, Reward)}
    return replace(
        chain,
        rewards=rewards,
        measures={**chain.measures, **reading.formulas},
        default_measures=tuple(reading.formulas),
    )


class _Reader:
    """Reads one property, and records its queries in the `reading` of the chain's outputs."""

    def __init__(self, properties: Properties, reading: Reading) -> None:
        self._program, self._reading, self._chain = properties.program, reading, reading.chain
        self._labels = {
            node.children[0][1:-1]: node.children[1]
            for node in of_kind(properties.declarations, "label")
        }
        one = len(self._program.variables) == 1
        self._states: list[State] = [(s,) if one else tuple(s) for s in self._chain.states]  # type: ignore[arg-type]
        self._commands = Commands(self._program)
        self._codes = self._commands.coding.encode(self._states)
        self._batch = self._commands.coding.decode(self._codes)
        self._start: States | None = None
        self._asked: list[Reward] = []
        self._in_condition = False
        self._open_labels: list[str] = []

    def outputs(self, name: str, node: Node, must_be_finite: bool = False) -> dict[str, sp.Expr]:
        """The output for a property, by name.

        If its value depends on which initial state is taken, there are two outputs, for the least
        and the greatest value, as PRISM reports them.
        """
        if node.data != "property":
            raise error_at(node, "a declaration belongs in a file of properties.")
        body = node.children[1]
        found = {name: self._number(body, "a property")}
        if self._has_range():
            if body.data not in _QUERIES:
                raise error_at(
                    body,
                    "the model has several initial states. Put each operator in filter(min, ..., "
                    '"init"), or max or avg.',
                )
            warn(
                f"The model has several initial states, so {name} is a range: {name}_min to "
                f"{name}_max."
            )
            self._asked.clear()
            found = {
                f"{name}_{kind}": self._filtered(kind, body, self._initial_states(), body)
                for kind in ("min", "max")
            }
        for term in self._asked if must_be_finite else ():
            if reason := term.quantity.why_infinite(self._chain.graph):
                raise error_at(body, f"this is infinite, because {reason}.")
        return found

    def _initial_states(self) -> States:
        return frozenset(state for state, _ in self._chain.graph.starts)

    def _has_range(self) -> bool:
        """Whether the queries depend on which of the file's several initial states is taken.

        An initial distribution that the user has given is averaged over, as for any other chain.
        """
        if len(self._program.starts) == 1 or not self._chain.has_own_start:
            return False
        from_start = [
            t.quantity for t in self._asked if InitialDistribution() in t.quantity.with_sources()
        ]
        in_long_run = any(term.quantity == LONG_RUN for term in self._asked)
        return bool(from_start) or (in_long_run and len(self._chain.graph.structure.classes) > 1)

    # Expressions

    def _term(self, node: Node) -> Term:
        return compile_term(node, Context(self._name, {}, self._operator))

    def _name(self, token: Node) -> Term:
        names = self._program.names
        value = None if names.declares(token) else self._reading.parameter(str(token))
        return names.meaning(token, {}) if value is None else _constant(value, str(token))

    def _number(self, node: Node, role: str) -> sp.Expr:
        term = expect(self._term(node), node, "double", role, constant=True)
        return exact(term.value(()), role.capitalize(), infinite=True)

    def _where(self, node: Node) -> States:
        outer, self._in_condition = self._in_condition, True
        condition = expect(self._term(node), node, "bool", "a condition", fixed=True)
        self._in_condition = outer
        return frozenset(where(condition, self._batch).positions.tolist())

    def _operator(self, node: Node) -> Term:
        """Compile a node that only a property may have: a label, a filter or a query."""
        if node.data == "label_name":
            return self._label(node.children[0])
        if self._in_condition:
            raise error_at(
                node, "an operator within a condition (a nested property) is not supported."
            )
        if node.data == "filter":
            kind, inner, where = node.children
            states = frozenset(range(len(self._states))) if where is None else self._where(where)
            return _constant(self._filtered(kind, inner, states, kind), "filter")
        old = node.children[-1]
        if old is not None and old.data == "old_filter":
            where, *kinds = old.children
            if len(kinds) > 1:
                raise error_at(old, "a filter that gives a range is not supported.")
            bare = type(node)(node.data, [*node.children[:-1], None], node.meta)
            only_kind = kinds[0] if kinds else "state"
            return _constant(self._filtered(only_kind, bare, self._where(where), old), "filter")
        question = self._question(node, Questions(self._chain, self._start))
        return _constant(self._symbol(question), "property")

    def _label(self, token: Node) -> Term:
        name = token[1:-1]
        states = self._reading.named_set(name)
        if name in self._open_labels:
            raise error_at(token, f"the label '{name}' is defined in terms of itself.")
        if name in self._labels:
            self._open_labels.append(name)
            states = self._where(self._labels[name])
            self._open_labels.pop()
        elif name == "init":
            states = self._initial_states()
        elif name == "deadlock":
            states = frozenset(self._commands.deadlocks(self._batch).tolist())
        if name in self._reading.formulas and not self._in_condition:
            return _constant(self._reading.formulas[name], name)
        if states is None:
            known = [*self._chain.sets, *self._labels, "init", "deadlock"]
            raise error_at(token, f"there is no label '{name}'.{suggestion(name, known)}")
        members = {self._states[i] for i in states}
        return Term("bool", members.__contains__, frozenset(range(len(self._program.variables))))

    def _symbol(self, term: Reward) -> sp.Expr:
        self._asked.append(term)
        return self._reading.symbol(term)

    def _filtered(self, kind: str, inner: Node, states: States, place: Node) -> sp.Expr:
        """Apply a filter of this `kind` to the formula `inner`, over some starting states."""
        if kind not in _FILTERS:
            raise error_at(
                place, f"the filter '{kind}' is not supported: only min, max, avg and state are."
            )
        if not states or (kind == "state" and len(states) > 1):
            need = "exactly one" if kind == "state" else "at least one"
            raise error_at(place, f"the filter has {len(states):,} states, and needs {need}.")
        if len(states) == 1:
            outer, self._start = self._start, states
            found = self._number(inner, "what is filtered")
            self._start = outer
            return found
        if inner.data not in _QUERIES or getattr(inner.children[-1], "data", "") == "old_filter":
            raise error_at(
                inner,
                "a filter over several states is supported only around a single P, S, R or T.",
            )
        ask = Questions(self._chain, states)
        question = self._question(inner, ask)
        return self._symbol(question if kind == "avg" else ask.extreme(question, kind == "max"))

    # The operators

    def _question(self, node: Node, ask: Questions) -> Reward:
        try:
            if node.data == "long_run":
                return ask.in_long_run(Reward.of_set(self._where(node.children[1])))
            if node.data == "time":
                return ask.time_to(self._where(node.children[1]))
            if node.data == "reward":
                return self._reward(node, ask)
            return self._probability(node.children[1], ask)
        except DomainError as error:
            raise error_at(node, str(error)) from None

    def _probability(self, path: Node, ask: Questions) -> Reward:
        *first, last = path.children
        target = self._where(last)
        if path.data == "next":
            return ask.at_start(self._explored.chance_of_next(target))
        through = self._where(first[0]) if path.data == "until" else ask.everywhere
        if path.data == "always":
            return ask.reaching(
                ask.everywhere - target, through, *self._interval(first[-1]), fails=True
            )
        return ask.reaching(target, through, *self._interval(first[-1]))

    def _interval(self, bound: Node | None) -> tuple[sp.Expr, sp.Expr]:
        """Convert a time bound, such as ``<=5`` or ``[1,2]``, to the ends of a closed interval."""
        if bound is None:
            return sp.S.Zero, sp.oo
        relation = str(bound.children[0])
        first, *second = (self._number(part, "a time") for part in bound.children[1::2])
        if second and (second[0] - first).is_negative:
            raise error_at(bound, f"the interval [{first}, {second[0]}] is empty.")
        if relation == "<" and first == 0:
            raise error_at(bound, "no time is below 0.")
        strict = int(relation in ("<", ">") and not self._chain.continuous)
        if relation[0] in "<>":
            return (sp.S.Zero, first - strict) if relation[0] == "<" else (first + strict, sp.oo)
        return first, next(iter(second), first)

    @cached_property
    def _explored(self) -> Explored:
        with quietly():  # the same moves have been made once
            return Explored(self._commands, self._codes)

    def _reward(self, node: Node, ask: Questions) -> Reward:
        _, which, _, path, _ = node.children
        names = list(self._chain.structures)
        if which is not None and which.data == "label_name":
            name = which.children[0][1:-1]
        else:
            number = 1 if which is None else self._number(which, "a reward structure's number")
            name = dict(enumerate(names, 1)).get(number, str(number))
        if name not in names:
            raise error_at(
                node, f"the model has no reward structure '{name}'.{suggestion(name, names)}"
            )
        earned, in_states = self._chain.structures[name]
        if path.data == "average":
            return ask.in_long_run(earned)
        if path.data == "reach":
            return ask.until(earned, self._where(path.children[0]))
        time = self._number(path.children[0], "a time")
        return ask.by(earned, time) if path.data == "cumulative" else ask.at(in_states, time)


def _constant(value: sp.Expr, name: str) -> Term:
    kind = "int" if value.is_Integer else "double"
    return Term.constant(kind, plain(value), frozenset([name] if value.free_symbols else []))
