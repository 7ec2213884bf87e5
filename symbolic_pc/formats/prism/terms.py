"""PRISM expressions, compiled to typed functions of a state.

A *state* is a tuple with the value of each variable, and a variable's *place* is its index there.
A *term* is a compiled expression.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from ...core.errors import LimitError
from ...core.messages import listing, suggestion
from ...formulas.size import decimal
from ...formulas.syntax import Node
from .operations import FUNCTIONS, OPERATORS, Operation, Value, plain
from .syntax import error_at

State: TypeAlias = tuple[Value, ...]
Evaluator: TypeAlias = Callable[[State], Value]

_TYPES_IN_WORDS = {"bool": "true or false", "int": "an integer", "double": "a number"}
_SHORT_CIRCUITS: dict[str, Callable[[Evaluator, Evaluator], Evaluator]] = {
    "&": lambda a, b: lambda state: a(state) and b(state),
    "|": lambda a, b: lambda state: a(state) or b(state),
    "=>": lambda a, b: lambda state: not a(state) or b(state),
}


@dataclass(frozen=True)
class Term:
    """An expression's type, its value in any state, and what that depends on."""

    kind: str
    """One of "bool", "int" and "double"."""
    value: Evaluator
    reads: frozenset[int] = frozenset()
    """The places of the variables in it."""
    symbolic: frozenset[str] = frozenset()
    """The constants in it that are symbolic or uncertain."""

    @staticmethod
    def constant(kind: str, value: Value, symbolic: frozenset[str] = frozenset()) -> Term:
        """A term with the same value in every state."""
        return Term(kind, lambda state: value, frozenset(), symbolic)


def expect(term: Term, node: Node, kind: str, role: str, *, fixed: bool = False) -> Term:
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
    return term


def compile_term(node: Node, lookup: Callable[[Node], Term]) -> Term:
    """The term for an expression's tree. `lookup` gives the meaning of a name."""
    if node.data == "name":
        return lookup(node.children[0])
    if node.data in ("true", "false"):
        return Term.constant("bool", node.data == "true")
    if node.data == "number":
        (text,) = node.children
        return Term.constant("int" if text.isdigit() else "double", plain(decimal(text)))
    name, operands = _name_and_operands(node)
    terms = [compile_term(operand, lookup) for operand in operands]
    if node.data == "conditional":
        return _conditional(terms, operands)
    role = f"an operand of {name}"
    if name in _SHORT_CIRCUITS:
        _common_kind("bool", terms, operands, role)
        return _combined("bool", _SHORT_CIRCUITS[name](terms[0].value, terms[1].value), terms)
    operation = _function(node, name, len(terms)) if node.data == "call" else OPERATORS[name]
    kind = _common_kind(operation.operands, terms, operands, role)
    if operation.result == "bool":
        for term, operand in zip(terms, operands, strict=True):
            expect(term, operand, term.kind, "a guard or a comparison", fixed=True)
    result = kind if operation.result == "same" else operation.result
    return _combined(result, _applied(node, operation.function, terms), terms)


def _name_and_operands(node: Node) -> tuple[str, list[Node]]:
    """An operator or a function's name is the only token among a tree's children."""
    parts = node.children
    if node.data == "call" and parts[0] == "func" and parts[1].data == "name":
        return str(parts[1].children[0]), parts[2:]  # func(min, a, b) is min(a, b)
    name = next((str(part) for part in parts if isinstance(part, str)), "")
    return name, [part for part in parts if not isinstance(part, str)]


def _conditional(terms: Sequence[Term], operands: Sequence[Node]) -> Term:
    expect(terms[0], operands[0], "bool", "a condition", fixed=True)
    kind = _common_kind("alike", terms[1:], operands[1:], "an alternative")
    test, yes, no = (term.value for term in terms)
    return _combined(kind, lambda state: yes(state) if test(state) else no(state), terms)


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


def _applied(node: Node, function: Callable[..., Value], terms: Sequence[Term]) -> Evaluator:
    operands = [term.value for term in terms]

    def value(state: State) -> Value:
        arguments = [operand(state) for operand in operands]
        try:
            return function(*arguments)
        except (ArithmeticError, TypeError, ValueError, LimitError) as error:
            reason = f" ({error})" if isinstance(error, LimitError) else ""
            message = f"this is undefined for the values {listing(arguments)}{reason}."
            raise error_at(node, message) from None

    return value


def _combined(kind: str, value: Evaluator, terms: Sequence[Term]) -> Term:
    """A term that depends on whatever its operands do."""
    reads = frozenset().union(*(term.reads for term in terms))
    symbolic = frozenset().union(*(term.symbolic for term in terms))
    return Term(kind, value if reads else _evaluated_once(value), reads, symbolic)


def _evaluated_once(value: Evaluator) -> Evaluator:
    """On first use and no sooner, because a branch that is never taken may be undefined."""
    known: list[Value] = []

    def remembered(state: State) -> Value:
        if not known:
            known.append(plain(value(state)))
        return known[0]

    return remembered
