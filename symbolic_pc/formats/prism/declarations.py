"""Checking a PRISM file's declarations: resolving every name, and checking every type.

A *command* reads ``[action] guard -> weight : update + weight : update;``. It is *enabled* in the
states where its guard holds. Each *branch* has a *weight*, which is a rate or a probability, and an
*update*, which assigns to some variables. A *measure* is a label or a reward structure.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import NamedTuple

from ...core.errors import InputError, LimitError
from ...core.messages import suggestion
from ...formulas.syntax import Node
from ...markov.building.matrices import check_size
from .names import Names, Renaming, VariableDeclaration, read_modules, variable_declarations
from .syntax import error_at, of_kind
from .terms import State, Term, name_and_operands
from .values import Value

_IS_CONTINUOUS = {"ctmc": True, "stochastic": True, "dtmc": False, "probabilistic": False}
_ONE = Term.constant("int", 1)

_MAX_TRIES = 5_000_000
"""The most partial states in which ``init ... endinit`` is tested. So many take some seconds."""
_COMPARISONS = ("=", "!=", "<", "<=", ">", ">=")
_CONNECTIVES = ("&", "|", "=>", "<=>", "!")


@dataclass(frozen=True)
class Variable:
    """A variable, with the values that it may take. A global one has no module."""

    name: str
    module: str | None
    kind: str
    values: Sequence[Value]
    start: Value


class Assignment(NamedTuple):
    """One part of an update: the new value for the variable at one place of the state."""

    place: int
    term: Term
    node: Node


@dataclass(frozen=True)
class Branch:
    """One outcome of a command: its rate or probability, and its update."""

    weight: Term
    assignments: list[Assignment]
    node: Node


@dataclass(frozen=True)
class Command:
    """A guarded command. Its action is "" if it has none."""

    action: str
    guard: Term
    branches: list[Branch]
    node: Node


@dataclass(frozen=True)
class RewardItem:
    """One line of a reward structure."""

    action: str | None
    """The action whose transitions earn the reward. It is "" for transitions without an action, and
    None if states earn the reward.
    """
    guard: Term
    value: Term
    node: Node


@dataclass(frozen=True)
class Program:
    """A PRISM model that has been checked, and is ready for its states to be found."""

    continuous: bool
    names: Names
    variables: list[Variable]
    modules: list[list[Command]]
    starts: list[State]
    measures: dict[str, list[RewardItem]]
    labels: dict[str, str]
    """For each label, its key in `measures`. The other measures are reward structures."""


def read_program(declarations: list[Node], given: Mapping[str, object]) -> Program:
    """Check a parsed file. The values in `given` override those of the file's constants."""
    continuous = _is_continuous(declarations)
    names = Names(declarations, given)
    modules = read_modules(declarations)
    declared = variable_declarations(declarations, modules)
    for declaration in declared:
        names.add_variable(declaration)
    variables = [_variable(declaration, names) for declaration in declared]
    commands = []
    for name, module in modules.items():
        reader = _CommandReader(name, module.renaming, names, variables)
        commands.append([reader.command(node) for node in of_kind(module.parts, "command")])
    if blocks := of_kind(declarations, "initial"):
        if len(blocks) > 1 or any(own.node.children[2] is not None for own in declared):
            raise error_at(
                blocks[-1], "init ... endinit cannot be combined with other initial values."
            )
        starts = initial_states(blocks[0], names, [variable.values for variable in variables])
    else:
        starts = [tuple(variable.start for variable in variables)]
    actions = {command.action for module in commands for command in module if command.action}
    return Program(
        continuous, names, variables, commands, starts, *_measures(declarations, names, actions)
    )


def _is_continuous(declarations: list[Node]) -> bool:
    types = [node.children[0] for node in of_kind(declarations, "model_type")]
    if not types:
        raise InputError(
            "the file names no model type, so it is an MDP, which is not supported. "
            "Begin it with ctmc or dtmc."
        )
    if types[0] not in _IS_CONTINUOUS:
        kind = "mdp" if types[0] == "nondeterministic" else types[0]
        raise error_at(
            types[0], f"{kind} models ({kind.upper()}s) are not supported: only ctmc and dtmc are."
        )
    if len(types) > 1:
        raise error_at(types[1], "the model type is given twice.")
    return _IS_CONTINUOUS[types[0]]


# Variables and the initial state


def _variable(declaration: VariableDeclaration, names: Names) -> Variable:
    name, kind = declaration.name, declaration.kind
    _, domain, initial = declaration.node.children

    def evaluate(node: Node, role: str) -> Value:
        term = names.typed_term(node, declaration.renaming, kind, role, fixed=True, constant=True)
        return term.value(())

    values: Sequence[Value]
    if domain.data == "range":
        low, high = (evaluate(end, "a variable's range") for end in domain.children)
        values = range(low, high + 1)
        if not values:
            raise error_at(domain, f"the range of '{name}' is empty: {low}..{high}.")
    elif domain.children[0] == "bool":
        values = (False, True)
    else:
        raise error_at(
            domain,
            f"'{name}' is of type {domain.children[0]}, which is not supported. "
            "Give it a range [low..high].",
        )
    start = values[0] if initial is None else evaluate(initial, "an initial value")
    if start not in values:
        raise error_at(initial, f"the initial value {start} of '{name}' is outside its range.")
    return Variable(name, declaration.module, kind, values, start)


# Commands


@dataclass(frozen=True)
class _CommandReader:
    """Reads the commands of one module."""

    module: str
    renaming: Renaming
    names: Names
    variables: list[Variable]

    def command(self, node: Node) -> Command:
        label, guard, *alternatives = node.children
        action = self.renaming.get(label, str(label or ""))
        branches = [self._branch(alternative, action) for alternative in alternatives]
        return Command(action, self.names.guard(guard, self.renaming), branches, node)

    def _branch(self, node: Node, action: str) -> Branch:
        assignments: list[Assignment] = []
        for assignment in node.children[-1].children:
            place = self._assigned_place(assignment, action)
            variable = self.variables[place]
            if any(place == earlier.place for earlier in assignments):
                raise error_at(assignment, f"'{variable.name}' is updated twice.")
            value = assignment.children[1]
            term = self.names.typed_term(
                value, self.renaming, variable.kind, "an update", fixed=True
            )
            assignments.append(Assignment(place, term, assignment))
        if node.data == "certain":
            return Branch(_ONE, assignments, node)
        role = "a rate or probability"
        weight = self.names.typed_term(node.children[0], self.renaming, "double", role)
        return Branch(weight, assignments, node)

    def _assigned_place(self, assignment: Node, action: str) -> int:
        written = assignment.children[0].rstrip("' \t\n")
        name = self.renaming.get(written, written)
        places = self.names.places
        if name not in places:
            raise error_at(assignment, f"'{name}' is not a variable.{suggestion(name, places)}")
        owner = self.variables[places[name]].module
        refusal = f"'{name}' cannot be updated here"
        if owner is None and action:
            raise error_at(assignment, f"{refusal}: it is global, and this command has an action.")
        if owner not in (None, self.module):
            raise error_at(assignment, f"{refusal}: it belongs to module '{owner}'.")
        return places[name]


# Labels and rewards


def _measures(
    declarations: list[Node], names: Names, actions: Collection[str]
) -> tuple[dict[str, list[RewardItem]], dict[str, str]]:
    """Read the labels and reward structures, as `Program.measures` and `Program.labels`.

    A label is treated as a reward of 1 in the states where it holds.
    """
    reward_titles = [node.children[0] for node in of_kind(declarations, "rewards")]
    measures: dict[str, list[RewardItem]] = {}
    labels, reward_count = {}, 0
    for node in declarations:
        if node.data == "label":
            title, condition = node.children
            name = f"label_{title[1:-1]}" if title in reward_titles else title[1:-1]
            items = [RewardItem(None, names.guard(condition, {}), _ONE, node)]
            labels[title[1:-1]] = name
        elif node.data == "rewards":
            reward_count += 1
            title, *lines = node.children
            name = title[1:-1] if title else f"reward_{reward_count}"
            items = [_reward_item(line, names, actions) for line in lines]
        else:
            continue
        if name in measures:
            raise error_at(node, f"'{name}' is declared twice.")
        measures[name] = items
    return measures, labels


def _reward_item(node: Node, names: Names, actions: Collection[str]) -> RewardItem:
    action = str(node.children[0] or "") if node.data == "move_reward" else None
    if action and action not in actions:
        raise error_at(node, f"no command has the action '{action}'.{suggestion(action, actions)}")
    guard = names.guard(node.children[-2], {})
    value = names.typed_term(node.children[-1], {}, "double", "a reward")
    return RewardItem(action, guard, value, node)


# The states that satisfy init ... endinit


def initial_states(block: Node, names: Names, ranges: Sequence[Sequence[Value]]) -> list[State]:
    """Find all the states that satisfy an init block. `ranges` has each variable's values."""
    (condition,) = block.children
    names.guard(condition, {})
    search = _InitialSearch(block, names, ranges)
    for conjunct in _conjuncts(condition):
        search.require(conjunct)
    states = []
    for state in search.completions(()):
        states.append(state)
        check_size(len(states))
    if not states:
        raise error_at(block, "no state satisfies init ... endinit.")
    return states


class _InitialSearch:
    """A backtracking search, which gives values to the variables in turn.

    Each conjunct of the condition is tested as soon as all its variables have values.
    """

    def __init__(self, block: Node, names: Names, ranges: Sequence[Sequence[Value]]) -> None:
        self._block, self._names, self._tries = block, names, 0
        self._intervals = [[values] for values in ranges]
        """For each variable, the intervals of its range that are still possible."""
        self._tests: list[list[Term]] = [[] for _ in range(len(ranges) + 1)]
        """At index k, the conjuncts that can be tested once the first k variables have values."""

    def require(self, conjunct: Node) -> None:
        """Add a conjunct. If it only bounds one variable, narrow that variable's range at once."""
        term = self._names.term(conjunct, {})
        bounds = self._bounds(conjunct) if len(term.reads) == 1 else None
        if bounds is None:
            self._tests[max(term.reads, default=-1) + 1].append(term)
            return
        # The conjunct can change only at a bound, so one value decides for a whole interval.
        (place,) = term.reads
        pieces = (piece for interval in self._intervals[place] for piece in _cut(interval, bounds))
        self._intervals[place] = [
            interval for interval in pieces if term.value((interval[0],) * len(self._intervals))
        ]

    def _bounds(self, condition: Node) -> list[Value] | None:
        """The numbers with which a condition compares a variable, or None if it does more."""
        bounds, pending = [], [condition]
        while pending:
            node = pending.pop()
            operator, operands = name_and_operands(node)
            if operator in _CONNECTIVES:
                pending += operands
                continue
            others = [part for part in operands if not self._is_variable(part)]
            if operator not in _COMPARISONS or len(others) != 1:
                return None
            if (term := self._names.term(others[0], {})).reads:
                return None
            bounds.append(term.value(()))
        return bounds

    def _is_variable(self, node: Node) -> bool:
        return node.data == "name" and node.children[0] in self._names.places

    def completions(self, known: State) -> Iterator[State]:
        """Yield every satisfying state whose first variables have the values in `known`."""
        self._tries += 1
        if self._tries > _MAX_TRIES:
            message = (
                f"init ... endinit was tried in {_MAX_TRIES:,} states, which is the limit. "
                "Give each variable a condition of its own, joined by &."
            )
            raise LimitError(str(error_at(self._block, message)))
        if not all(test.value(known) for test in self._tests[len(known)]):
            return
        if len(known) == len(self._intervals):
            yield known
            return
        for value in chain.from_iterable(self._intervals[len(known)]):
            yield from self.completions((*known, value))


def _cut(interval: Sequence[Value], bounds: list[Value]) -> list[Sequence[Value]]:
    """Cut an interval into pieces, in each of which all values compare alike with every bound."""
    if not isinstance(interval, range):
        return [(value,) for value in interval]
    finite = (math.floor(bound) for bound in bounds if not isinstance(bound, float))
    cuts = {cut for whole in finite for cut in (whole, whole + 1) if cut in interval}
    return [
        range(low, high) for low, high in pairwise(sorted({interval.start, *cuts, interval.stop}))
    ]


def _conjuncts(condition: Node) -> list[Node]:
    """Split a condition into the parts that & joins, in order."""
    found, pending = [], [condition]
    while pending:
        part = pending.pop()
        if part.data == "binary" and part.children[1] == "&":
            pending += part.children[::-2]
        else:
            found.append(part)
    return found
