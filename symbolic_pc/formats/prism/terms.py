"""Compiling PRISM expressions to functions of a state, and checking their types.

A *state* is a tuple with the value of each variable, and a variable's *place* is its index in that
tuple. A *term* is a compiled expression.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import NamedTuple, TypeAlias

from ...core.errors import LimitError
from ...core.messages import listing, suggestion
from ...formulas.limits import decimal
from ...formulas.syntax import Node
from .syntax import error_at, warn_at
from .values import FUNCTIONS, OPERATORS, Operation, Value, in_each_case, plain

State: TypeAlias = tuple[Value, ...]
Evaluator: TypeAlias = Callable[[State], Value]

_TYPES_IN_WORDS = {"bool": "true or false", "int": "an integer", "double": "a number"}
_CONNECTIVES = ("&", "|", "=>")

tentative: ContextVar[bool] = ContextVar("tentative", default=False)
"""True while the search evaluates states that may be unreachable. Errors and warnings in such
states must not be reported.
"""


@dataclass(frozen=True, eq=False)
class Term:
    """A compiled expression: its type, a function for its value, and what that depends on."""

    kind: str
    """The type, which is "bool", "int" or "double"."""
    value: Evaluator
    reads: frozenset[int] = frozenset()
    """The places of the variables that the expression uses."""
    symbolic: frozenset[str] = frozenset()
    """The names of the symbolic or uncertain constants that the expression uses."""
    operators: tuple[str, ...] = ()
    """Either one operator that takes all the `operands`, or one between each two of them. The
    operands of "?" are each test followed by its value, and then the value if no test holds.
    """
    operands: tuple[Term, ...] = ()
    place: int | None = None
    """If the expression is a single variable, the place of that variable."""

    @staticmethod
    def constant(kind: str, value: Value, symbolic: frozenset[str] = frozenset()) -> Term:
        """Make a term that has the same value in every state."""
        return Term(kind, lambda state: value, frozenset(), symbolic)


def expect(
    term: Term, node: Node, kind: str, role: str, *, fixed: bool = False, constant: bool = False
) -> Term:
    """Check that a term has the type `kind`, and return it. An int may stand for a double.

    With `fixed`, it must use no symbolic constant. With `constant`, it must use no variable. `role`
    is what error messages call it.
    """
    if term.kind != kind and (kind, term.kind) != ("double", "int"):
        wanted = _TYPES_IN_WORDS[kind]
        raise error_at(node, f"{role} must be {wanted}, but this is of type {term.kind}.")
    if fixed and term.symbolic:
        raise error_at(
            node,
            f"the constant {listing(map(repr, sorted(term.symbolic)))} is uncertain, symbolic or "
            f"without a value, which is not supported in {role}: it would change the states. "
            "Give it a number.",
        )
    if constant and term.reads:
        raise error_at(node, f"{role} must not depend on a variable.")
    return term


class Context(NamedTuple):
    """What the compiler needs to know about the names in an expression."""

    lookup: Callable[[Node], Term]
    """Gives the term that a name stands for."""
    renaming: Mapping[str, str]
    """The replacements of a renamed module, which apply to the names of functions too."""
    other: Callable[[Node], Term] | None = None
    """Compiles the kinds of node that occur only in properties."""


def compile_term(node: Node, context: Context) -> Term:
    """Compile the syntax tree of an expression.

    Generated models join hundreds of operands, so a run of operators is handled by a loop, where
    recursion would overflow the stack.
    """
    if node.data == "name":
        return context.lookup(node.children[0])
    if node.data in ("true", "false"):
        return Term.constant("bool", node.data == "true")
    if node.data == "number":
        (text,) = node.children
        return Term.constant("int" if text.isdigit() else "double", plain(decimal(text)))
    if node.data == "conditional":
        return _conditional(node, context)
    if node.data == "binary":
        return _run_of_operators(node, context)
    if context.other is not None and node.data not in ("unary", "call"):
        return context.other(node)
    name, operands = name_and_operands(node)
    terms = [compile_term(operand, context) for operand in operands]
    name = context.renaming.get(name, name)
    operation = _function(node, name, len(terms)) if node.data == "call" else OPERATORS[name]
    kind, apply = _checked(node, name, operation, terms, operands)
    values = [term.value for term in terms]
    return _combined(kind, lambda state: apply(*[value(state) for value in values]), terms, name)


def _run_of_operators(node: Node, context: Context) -> Term:
    """Compile a first operand and the binary operators that follow it, from left to right."""
    run = []
    while node.data == "binary":
        run.append(node)
        node = node.children[0]
    so_far = compile_term(node, context)
    first, terms = so_far.value, [so_far]
    steps: list[tuple[str, Callable[..., Value] | None, Evaluator]] = []
    for link in reversed(run):
        name, operands = name_and_operands(link)
        pair = [so_far, compile_term(operands[1], context)]
        if name in _CONNECTIVES:
            kind, apply = _common_kind("bool", pair, operands, f"an operand of {name}"), None
        else:
            kind, apply = _checked(link, name, OPERATORS[name], pair, operands)
        steps.append((name, apply, pair[1].value))
        terms.append(pair[1])
        so_far = _combined(kind, first, pair)  # only its type and what it reads are used

    def value(state: State) -> Value:
        result = first(state)
        for name, apply, operand in steps:
            if apply is not None:
                result = apply(result, operand(state))
            elif name == "|":
                result = result or operand(state)
            else:
                result = operand(state) if result else name == "=>"
        return result

    return _combined(so_far.kind, value, terms, *(name for name, _, _ in steps))


def _checked(
    node: Node, name: str, operation: Operation, terms: Sequence[Term], operands: Sequence[Node]
) -> tuple[str, Callable[..., Value]]:
    """Check an operation's operands. Return the result's type, and a function to compute it."""
    kind = _common_kind(operation.operands, terms, operands, f"an operand of {name}")
    if operation.result == "bool":
        for term, operand in zip(terms, operands, strict=True):
            expect(term, operand, term.kind, "a guard or a comparison", fixed=True)
    function = operation.function
    if any(term.symbolic for term in terms):
        function = partial(in_each_case, function)
    pending_checks = [operation.prism_differs] if operation.prism_differs else []
    varies = any(term.reads for term in terms)

    def apply(*arguments: Value) -> Value:
        try:
            result = function(*arguments)
        except (ArithmeticError, TypeError, ValueError, LimitError) as error:
            reason = f" ({error})" if isinstance(error, LimitError) else ""
            message = f"this is undefined for the values {listing(arguments)}{reason}."
            raise error_at(node, message) from None
        if not pending_checks or (varies and tentative.get()):
            return result
        if what := pending_checks[0](kind, *arguments):
            pending_checks.clear()  # once is enough
            warn_at(node, f"PRISM itself {what}. For {listing(arguments)} it is {result} here.")
        return result

    return kind if operation.result == "same" else operation.result, apply


def name_and_operands(node: Node) -> tuple[str, list[Node]]:
    """Split a node into the name of its operator or function, and its operands."""
    parts = node.children
    if node.data == "call" and parts[0] == "func" and parts[1].data == "name":
        return str(parts[1].children[0]), parts[2:]  # func(min, a, b) is min(a, b)
    name = next((str(part) for part in parts if isinstance(part, str)), "")
    return name, [part for part in parts if not isinstance(part, str)]


def _conditional(node: Node, context: Context) -> Term:
    """Compile ``a ? x : b ? y : z``, with any number of tests."""
    tests, nodes = [], []
    while node.data == "conditional":
        test, if_true, node = node.children
        tests.append(expect(compile_term(test, context), test, "bool", "a condition", fixed=True))
        nodes.append(if_true)
    nodes.append(node)
    choices = [compile_term(choice, context) for choice in nodes]
    kind = _common_kind("alike", choices, nodes, "an alternative")

    def value(state: State) -> Value:
        for test, choice in zip(tests, choices, strict=False):
            if test.value(state):
                return choice.value(state)
        return choices[-1].value(state)

    pairs = zip(tests, choices, strict=False)
    return _combined(kind, value, [*chain.from_iterable(pairs), choices[-1]], "?")


def _function(node: Node, name: str, argument_count: int) -> Operation:
    if name not in FUNCTIONS:
        raise error_at(
            node, f"'{name}' is not a function of the PRISM language.{suggestion(name, FUNCTIONS)}"
        )
    counts, operation = FUNCTIONS[name]
    if argument_count not in counts:
        raise error_at(node, f"{name} cannot take {argument_count} arguments.")
    return operation


def _common_kind(wanted: str, terms: Sequence[Term], nodes: Sequence[Node], role: str) -> str:
    """Check the operands' types, and return the narrowest type that holds them all."""
    if wanted == "alike":
        wanted = "bool" if terms[0].kind == "bool" else "double"
    kinds = {expect(term, node, wanted, role).kind for term, node in zip(terms, nodes, strict=True)}
    return kinds.pop() if len(kinds) == 1 else "double"


def _combined(kind: str, value: Evaluator, terms: Sequence[Term], *operators: str) -> Term:
    """Make a term that depends on all the variables and constants of its operands."""
    reads = frozenset().union(*(term.reads for term in terms))
    symbolic = frozenset().union(*(term.symbolic for term in terms))
    value = value if reads else _evaluated_once(value)
    return Term(kind, value, reads, symbolic, operators, tuple(terms))


def _evaluated_once(value: Evaluator) -> Evaluator:
    """Cache a constant's value at its first use. It may be undefined if it is never used."""
    known: list[Value] = []

    def remembered(state: State) -> Value:
        if not known:
            known.append(plain(value(state)))
        return known[0]

    return remembered
