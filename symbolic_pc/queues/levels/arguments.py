"""Reading a level queue's capacity, phases, rules, states and conditions from a user."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral

import sympy as sp

from ...core.arguments import require_order, whole_number
from ...core.errors import InputError, SymbolicPCError, UnknownNameError
from ...core.labels import label_text, normal_text
from ...core.messages import brief, suggestion
from ...formulas.exact import exact
from ...formulas.grammar import Scope, expression_of, parse_expression
from ...formulas.predicates import condition_tree, read_condition, require_decided, word_in
from ...formulas.symbols import substitute
from ...formulas.syntax import Node
from ...markov.building.state_labels import as_label
from .cuts import BOTTOM, LEVEL, cuts_of, position_of
from .rules import Rule, Rules

_KEYS = ("from", "to", "step", "to_level", "rate", "when")


def read_capacity(given: object) -> sp.Expr:
    """Read a capacity, which is a whole number, infinity, or a symbol."""
    is_formula = isinstance(given, str | sp.Expr) or given == float("inf")
    capacity = exact(given, "capacity", infinite=True) if is_formula else given
    if isinstance(capacity, sp.Expr) and (capacity.is_Symbol or capacity == sp.oo):
        if str(capacity) == LEVEL.name:
            raise InputError("The capacity cannot be called n, which is the level. Call it N.")
        return capacity
    if isinstance(capacity, sp.Expr) and capacity.free_symbols:
        raise InputError(f"A symbolic capacity must be a single parameter; got {capacity}.")
    return sp.Integer(whole_number(capacity, "capacity", 1))


def read_count(given: object, what: str) -> sp.Expr:
    """Read a number of customers, which is a positive whole number or a symbol."""
    count = exact(given, what) if isinstance(given, str | sp.Expr) else given
    if isinstance(count, sp.Expr) and count.free_symbols:
        if not count.is_Symbol:
            raise InputError(f"A symbolic {what} must be a single parameter; got {count}.")
        return count
    return sp.Integer(whole_number(count, what, 1))


def read_rules(
    capacity: sp.Expr, phases: Iterable[Hashable] | None, rules: object, scope: Scope
) -> Rules:
    """Read and check a queue's phases and rules. `scope` gives the parameters."""
    if isinstance(phases, str) or not isinstance(phases, Iterable | None):
        raise InputError(f"phases must be a list of names; got {brief(repr(phases))}.")
    require_order(phases, "phases")  # the queue starts in the first
    names = (None,) if phases is None else tuple(map(as_label, phases))
    if not names or len(set(map(label_text, names))) < len(names):
        raise InputError(f"phases must be a list of different names; got {brief(list(names))}.")
    if not isinstance(rules, Sequence) or not all(isinstance(rule, Mapping) for rule in rules):
        raise InputError(f"rules must be a list of tables with a rate; got {brief(repr(rules))}.")
    queue = Rules(names, (), capacity, variables=("n",) if phases is None else ("n", "phase"))
    found: list[Rule] = []
    for number, rule in enumerate(rules, 1):
        try:
            found += _read_rule(queue, rule, number, scope)
        except SymbolicPCError as error:
            raise type(error)(f"Rule {number}: {error}") from None
    queue = replace(queue, rules=tuple(found))
    return queue.substitute(queue.symbols)


def _read_rule(queue: Rules, rule: Mapping[str, object], number: int, scope: Scope) -> list[Rule]:
    """Read one of the user's rules, as a `Rule` for each phase to which it applies."""
    if unknown := [key for key in rule if key not in _KEYS]:
        raise InputError(f"'{unknown[0]}' is not a key of a rule.{suggestion(unknown[0], _KEYS)}")
    when, sources = rule.get("when", "true"), rule.get("from")
    step, to_level = _whole(rule, "step", scope) or 0, _whole(rule, "to_level", scope)
    if "rate" not in rule or (step == 0 and "to" not in rule and to_level is None):
        raise InputError("it needs a 'rate', and a 'step', a 'to_level' or a 'to'.")
    if to_level is not None and "step" in rule:
        raise InputError("it may have a 'step' or a 'to_level', but not both.")
    if to_level is not None and (to_level < 0 or (queue.capacity - to_level).is_negative):
        raise InputError(f"its to_level must be from 0 to the capacity; got {to_level}.")
    if not isinstance(when, str):
        raise InputError(f"'when' must be a condition in quotes; got {brief(repr(when))}.")
    listed = (
        queue.phases if sources is None else sources if isinstance(sources, list) else [sources]
    )
    tree, found = condition_tree(when), []
    for source in (phase_number(queue, phase) for phase in listed):
        given = rule["rate"]
        if isinstance(given, str):
            given = parse_expression(given, "its rate", in_phase(queue, source, scope))
        rate = substitute(exact(given, "its rate"), {LEVEL.name: LEVEL})
        target = phase_number(queue, rule["to"]) if "to" in rule else source
        holds = condition_in(tree, queue, source, scope)
        name = f"The rate of rule {number}"
        found.append(Rule(source, target, step, rate, name, holds, to_level))
    return found


def _whole(rule: Mapping[str, object], key: str, scope: Scope) -> int | None:
    """A rule's whole number, if it has that key. It may be a formula of fixed parameters."""
    given = rule.get(key)
    value = parse_expression(given, f"its {key}", scope) if isinstance(given, str) else given
    if isinstance(value, bool) or not isinstance(value, Integral | sp.Integer | None):
        raise InputError(f"its {key} must be a fixed whole number; got {brief(repr(given))}.")
    return None if value is None else int(value)


def in_phase(queue: Rules, phase: int, scope: Scope) -> Scope:
    """The scope of a formula in one phase: the parameters, n, and the phase if it is a number."""
    value = queue.phases[phase]

    def lookup(name: str) -> sp.Expr | None:
        if name == LEVEL.name:
            return LEVEL
        if name in queue.variables:
            if not isinstance(value, int):
                raise InputError(f"{name} is a word here. Compare it with == or != to a phase.")
            return sp.Integer(value)
        found = scope.lookup(name) if scope.lookup else None
        return queue.capacity if str(found) == str(queue.capacity) else found

    return replace(scope, lookup=lookup, known=(*queue.variables, *scope.known))


def phase_number(queue: Rules, phase: object) -> int:
    """The position of a phase, which is given by its label or by the text of its label."""
    numbers, text = queue.phase_numbers, normal_text(label_text(as_label(phase)))
    if text not in numbers:
        raise UnknownNameError(f"There is no phase '{text}'.{suggestion(text, numbers)}")
    return numbers[text]


def named_state(queue: Rules, label: object, scope: Scope | None = None) -> tuple[sp.Expr, int]:
    """The level and the phase that a label names. The level may be one such as N − 1."""
    parts = normal_text(label_text(as_label(label))).strip("()").split(",")
    if len(parts) != len(queue.variables):
        raise UnknownNameError(f"A state is {','.join(queue.variables)}; got {','.join(parts)}.")
    text = parts.pop(queue.variables.index("n")).strip()
    phase = phase_number(queue, parts[0]) if parts else 0
    level = parse_expression(text, "A level", scope)
    origin, offset = position_of(substitute(level, queue.symbols)) or (BOTTOM, sp.nan)
    if not offset.is_Integer or (
        offset < 0 if origin == BOTTOM else origin == queue.capacity and offset > 0
    ):
        raise UnknownNameError(f"A level is a whole number that is not negative; got {text}.")
    return origin + offset, phase


def condition_in(
    node: Node,
    queue: Rules,
    phase: int,
    scope: Scope,
    named: Callable[[str], sp.Basic | None] = lambda name: None,
) -> sp.Basic:
    """A condition on the state, as a condition on the level within one phase.

    `named` gives the condition of any other set that it names.
    """

    def of_word(word: str) -> sp.Basic:
        if word in ("true", "false"):
            return sp.true if word == "true" else sp.false
        return sp.S(phase_number(queue, word) == phase) if (own := named(word)) is None else own

    def compared(left: Node, right: Node, test: str) -> sp.Basic:
        for one, other in ((left, right), (right, left)):
            is_word = word_in(one) == "phase" and isinstance(queue.phases[phase], str)
            if is_word and test in ("==", "!="):
                return sp.S((phase_number(queue, word_in(other)) == phase) == (test == "=="))
        own = in_phase(queue, phase, scope)
        difference = expression_of(left, own) - expression_of(right, own)
        comparison = sp.Rel(difference, 0, test)
        # A parameter that stands for a level, as in n >= q, may stay a symbol.
        thresholds = cuts_of(comparison) if difference.has(LEVEL) else None
        require_decided(difference, map(str, [LEVEL, queue.capacity, *(thresholds or ())]))
        return comparison

    return read_condition(node, compared, of_word)
