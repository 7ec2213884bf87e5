"""PRISM expressions, compiled to typed functions of a state.

A *state* is a tuple with the value of each variable, and a variable's *place* is its index there.
A *term* is a compiled expression.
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
from ...formulas.size import decimal
from ...formulas.syntax import Node
from .syntax import error_at, warn_at
from .values import FUNCTIONS, OPERATORS, Operation, Value, in_each_case, plain

State: TypeAlias = tuple[Value, ...]
Evaluator: TypeAlias = Callable[[State], Value]

_TYPES_IN_WORDS = {"bool": "true or false", "int": "an integer", "double": "a number"}
_CONNECTIVES = ("&", "|", "=>")

tentative: ContextVar[bool] = ContextVar("tentative", default=False)
"""Whether the states may be out of reach, so that nothing wrong in them is to be reported."""


@dataclass(frozen=True, eq=False)
class Term:
    """An expression's type, its value in any state, and what that depends on."""

    kind: str
    """One of "bool", "int" and "double"."""
    value: Evaluator
    reads: frozenset[int] = frozenset()
    """The places of the variables in it."""
    symbolic: frozenset[str] = frozenset()
    """The constants in it that are symbolic or uncertain."""
    operators: tuple[str, ...] = ()
    """One that takes all the `operands`, or one between each two. "?" takes tests and values."""
    operands: tuple[Term, ...] = ()
    place: int | None = None
    """That of the variable, if the term is just one."""

    @staticmethod
    def constant(kind: str, value: Value, symbolic: frozenset[str] = frozenset()) -> Term:
        """A term with the same value in every state."""
        return Term(kind, lambda state: value, frozenset(), symbolic)


def expect(
    term: Term, node: Node, kind: str, role: str, *, fixed: bool = False, constant: bool = False
) -> Term:
    """Check a term's type; "double" takes any number. With `fixed` it must not be symbolic."""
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
    """What the words in an expression mean."""

    lookup: Callable[[Node], Term]
    """The meaning of a name."""
    renaming: Mapping[str, str]
    """It applies to functions too."""
    other: Callable[[Node], Term] | None = None
    """Compiles what only a property may have."""


def compile_term(node: Node, context: Context) -> Term:
    """The term for an expression's tree.

    Generated models join hundreds of operands, so a run of operators is a loop and no recursion.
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
    """An operand, and the operators that are applied to it in turn, from the left."""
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
    """The type of an operation's result, and the function that computes it."""
    kind = _common_kind(operation.operands, terms, operands, f"an operand of {name}")
    if operation.result == "bool":
        for term, operand in zip(terms, operands, strict=True):
            expect(term, operand, term.kind, "a guard or a comparison", fixed=True)
    function = operation.function
    if any(term.symbolic for term in terms):
        function = partial(in_each_case, function)
    objections = [operation.objection] if operation.objection else []
    varies = any(term.reads for term in terms)

    def apply(*arguments: Value) -> Value:
        try:
            result = function(*arguments)
        except (ArithmeticError, TypeError, ValueError, LimitError) as error:
            reason = f" ({error})" if isinstance(error, LimitError) else ""
            message = f"this is undefined for the values {listing(arguments)}{reason}."
            raise error_at(node, message) from None
        if not objections or (varies and tentative.get()):
            return result
        if what := objections[0](kind, *arguments):
            objections.clear()  # once is enough
            warn_at(node, f"PRISM itself {what}. For {listing(arguments)} it is {result} here.")
        return result

    return kind if operation.result == "same" else operation.result, apply


def name_and_operands(node: Node) -> tuple[str, list[Node]]:
    """An operator or a function's name is the only token among a tree's children."""
    parts = node.children
    if node.data == "call" and parts[0] == "func" and parts[1].data == "name":
        return str(parts[1].children[0]), parts[2:]  # func(min, a, b) is min(a, b)
    name = next((str(part) for part in parts if isinstance(part, str)), "")
    return name, [part for part in parts if not isinstance(part, str)]


def _conditional(node: Node, context: Context) -> Term:
    """A run of conditions, each with its value, and the value if none holds."""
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
    """Check the operands' types, and give the narrowest that holds them all."""
    if wanted == "alike":
        wanted = "bool" if terms[0].kind == "bool" else "double"
    kinds = {expect(term, node, wanted, role).kind for term, node in zip(terms, nodes, strict=True)}
    return kinds.pop() if len(kinds) == 1 else "double"


def _combined(kind: str, value: Evaluator, terms: Sequence[Term], *operators: str) -> Term:
    """A term that depends on whatever its operands do."""
    reads = frozenset().union(*(term.reads for term in terms))
    symbolic = frozenset().union(*(term.symbolic for term in terms))
    value = value if reads else _evaluated_once(value)
    return Term(kind, value, reads, symbolic, operators, tuple(terms))


def _evaluated_once(value: Evaluator) -> Evaluator:
    """On first use and no sooner, because a branch that is never taken may be undefined."""
    known: list[Value] = []

    def remembered(state: State) -> Value:
        if not known:
            known.append(plain(value(state)))
        return known[0]

    return remembered
