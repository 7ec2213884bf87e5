"""PRISM expressions as typed functions of a state, in exact arithmetic.

Values are bools, ints and Fractions, or sympy expressions where they are irrational or symbolic.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy as sp

from ...core.errors import LimitError
from ...core.messages import listing, suggestion
from ...formulas.size import decimal, power
from .syntax import Node, fault

State = tuple[Any, ...]


@dataclass(frozen=True)
class Term:
    kind: str
    """"bool", "int" or "double"."""
    value: Callable[[State], Any]
    reads: frozenset[int] = frozenset()
    """The places of the variables that it depends on."""
    symbolic: frozenset[str] = frozenset()
    """The constants in it that are symbolic or uncertain."""

    @staticmethod
    def constant(kind: str, value: Any, symbolic: frozenset[str] = frozenset()) -> Term:
        return Term(kind, lambda state: value, frozenset(), symbolic)


def plain(value: Any) -> Any:
    """The cheapest exact type for a number."""
    if type(value) is int:
        return value
    if isinstance(value, sp.Rational):
        value = Fraction(int(value.p), int(value.q))
    return value.numerator if type(value) is Fraction and value.denominator == 1 else value


def expect(term: Term, node: Node, kind: str, role: str, *, fixed: bool = False) -> Term:
    """Check a term's type; "double" takes any number. With `fixed` it must not be symbolic."""
    if term.kind != kind and (kind, term.kind) != ("double", "int"):
        wanted = {"bool": "true or false", "int": "an integer", "double": "a number"}[kind]
        raise fault(node, f"{role} must be {wanted}, but this is of type {term.kind}.")
    if fixed and term.symbolic:
        raise fault(
            node,
            f"the constant {listing(repr(name) for name in sorted(term.symbolic))} is uncertain, symbolic or without "
            f"a value, which is not supported in {role}: it would change the states. Give it a number.",
        )
    return term


def _divide(a: Any, b: Any) -> Any:
    if b == 0:  # as in floating point, because models rely on min(1, n/0)
        return math.nan if a == 0 or isinstance(a, sp.Expr) else math.copysign(math.inf, a)
    return Fraction(a, b) if type(a) is int and type(b) is int else a / b


def _power(a: Any, b: Any) -> Any:
    return plain(power(sp.S(a), sp.S(b)))


def _extreme(numeric: Callable[..., Any], symbolic: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: (
        plain(symbolic(*values)) if any(isinstance(v, sp.Expr) for v in values) else numeric(values)
    )


def _whole(numeric: Callable[[Any], int], symbolic: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda value: plain(symbolic(value)) if isinstance(value, sp.Expr) else numeric(value)


_floor = _whole(math.floor, sp.floor)
# Each has the type of its operands, the type of its result ("same" is int if all operands are), and a function.
_OPERATORS: dict[str, tuple[str, str, Callable[..., Any]]] = {
    "+": ("double", "same", operator.add),
    "-": ("double", "same", lambda a, b=None: -a if b is None else a - b),
    "*": ("double", "same", operator.mul),
    "/": ("double", "double", _divide),
    "^": ("double", "same", _power),
    "<": ("double", "bool", lambda a, b: bool(a < b)),
    "<=": ("double", "bool", lambda a, b: bool(a <= b)),
    ">": ("double", "bool", lambda a, b: bool(a > b)),
    ">=": ("double", "bool", lambda a, b: bool(a >= b)),
    "=": ("alike", "bool", operator.eq),
    "!=": ("alike", "bool", operator.ne),
    "!": ("bool", "bool", operator.not_),
    "<=>": ("bool", "bool", operator.eq),
}
_FUNCTIONS: dict[str, tuple[range, tuple[str, str, Callable[..., Any]]]] = {
    "min": (range(2, 1000), ("double", "same", _extreme(min, sp.Min))),
    "max": (range(2, 1000), ("double", "same", _extreme(max, sp.Max))),
    "floor": (range(1, 2), ("double", "int", _floor)),
    "ceil": (range(1, 2), ("double", "int", _whole(math.ceil, sp.ceiling))),
    "round": (range(1, 2), ("double", "int", lambda value: _floor(value + Fraction(1, 2)))),
    "pow": (range(2, 3), _OPERATORS["^"]),
    "mod": (range(2, 3), ("int", "int", operator.mod)),
    "log": (range(2, 3), ("double", "double", lambda value, base: plain(sp.log(value, base)))),
}
_SHORT_CIRCUITS: dict[str, Callable[[Any, Any], Callable[[State], bool]]] = {
    "&": lambda a, b: lambda state: a(state) and b(state),
    "|": lambda a, b: lambda state: a(state) or b(state),
    "=>": lambda a, b: lambda state: not a(state) or b(state),
}


def compile_term(node: Node, lookup: Callable[[Node], Term]) -> Term:
    """`lookup` gives the meaning of a name."""
    parts = node.children
    if node.data == "name":
        return lookup(parts[0])
    if node.data in ("true", "false"):
        return Term.constant("bool", node.data == "true")
    if node.data == "number":
        return Term.constant("int" if parts[0].isdigit() else "double", plain(decimal(parts[0])))
    if node.data == "call" and parts[0] == "func" and parts[1].data == "name":
        parts = [parts[1].children[0], *parts[2:]]
    name = next((str(part) for part in parts if isinstance(part, str)), "?")
    nodes = [part for part in parts if not isinstance(part, str)]
    terms = [compile_term(operand, lookup) for operand in nodes]
    if name == "?":
        expect(terms[0], nodes[0], "bool", "a condition", fixed=True)
        test, yes, no = (term.value for term in terms)
        kind = _operand_kind("alike", terms[1:], nodes[1:], "an alternative")
        return _combined(kind, lambda state: yes(state) if test(state) else no(state), terms)
    if name in _SHORT_CIRCUITS:
        _operand_kind("bool", terms, nodes, f"an operand of {name}")
        return _combined("bool", _SHORT_CIRCUITS[name](terms[0].value, terms[1].value), terms)
    if node.data == "call":
        if name not in _FUNCTIONS:
            raise fault(
                node,
                f"'{name}' is not a function of the PRISM language.{suggestion(name, _FUNCTIONS)}",
            )
        if len(terms) not in _FUNCTIONS[name][0]:
            raise fault(node, f"{name} cannot take {len(terms)} arguments.")
    wanted, result, function = _FUNCTIONS[name][1] if node.data == "call" else _OPERATORS[name]
    kind = _operand_kind(wanted, terms, nodes, f"an operand of {name}")
    for term, operand in zip(terms, nodes, strict=True):
        expect(term, operand, term.kind, "a guard or a comparison", fixed=result == "bool")
    return _combined(kind if result == "same" else result, _applied(node, function, terms), terms)


def _operand_kind(wanted: str, terms: Sequence[Term], nodes: Sequence[Node], role: str) -> str:
    wanted = wanted if wanted != "alike" else "bool" if terms[0].kind == "bool" else "double"
    kinds = {expect(term, node, wanted, role).kind for term, node in zip(terms, nodes, strict=True)}
    return kinds.pop() if len(kinds) == 1 else "double"


def _applied(
    node: Node, function: Callable[..., Any], terms: Sequence[Term]
) -> Callable[[State], Any]:
    operands = [term.value for term in terms]

    def value(state: State) -> Any:
        arguments = [operand(state) for operand in operands]
        try:
            return function(*arguments)
        except (ArithmeticError, TypeError, ValueError, LimitError) as error:
            reason = f" ({error})" if isinstance(error, LimitError) else ""
            raise fault(
                node, f"this is undefined for the values {listing(arguments)}{reason}."
            ) from None

    return value


def _combined(kind: str, value: Callable[[State], Any], terms: Sequence[Term]) -> Term:
    reads, symbolic = (
        frozenset().union(*(t.reads for t in terms)),
        frozenset().union(*(t.symbolic for t in terms)),
    )
    if reads:
        return Term(kind, value, reads, symbolic)
    known: list[Any] = []

    def once(
        state: State,
    ) -> Any:  # not at once, because a branch that is never taken may be undefined
        if not known:
            known.append(plain(value(state)))
        return known[0]

    return Term(kind, once, reads, symbolic)
