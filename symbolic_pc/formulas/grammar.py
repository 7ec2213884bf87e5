"""Turning a formula's syntax tree into its value: a sympy expression, a list or a law.

``syntax.py`` builds the tree from the text, and a `Scope` says what the names in it mean.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import sympy as sp

from ..core.errors import InputError, LimitError, SymbolicPCError
from ..core.messages import brief, suggestion
from .limits import (
    MAX_EXPONENT,
    check_depth,
    check_digits,
    check_parts,
    constant_size,
    decimal,
    digits_in,
    power,
)
from .syntax import Node, syntax_tree

_CONSTANTS = {"pi": sp.pi, "inf": sp.oo, "oo": sp.oo}
_NAMED_AS_IN_SYMPY = (
    "exp log sqrt sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh "
    "erf erfc gamma factorial binomial floor ceiling sign Abs Min Max"
).split()
_FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {
    **{name: getattr(sp, name) for name in _NAMED_AS_IN_SYMPY},
    "abs": sp.Abs,
    "min": sp.Min,
    "max": sp.Max,
    "ln": sp.log,
    "ceil": sp.ceiling,
    "arcsin": sp.asin,
    "arccos": sp.acos,
    "arctan": sp.atan,
    "log10": lambda x: sp.log(x, 10),
    "log2": lambda x: sp.log(x, 2),
}
OF_LAWS: dict[str, tuple[Callable[..., sp.Expr], Mapping[str, Callable[..., object]]]] = {}
"""The functions whose last argument is a law, each with the constructors of the laws it accepts."""
_FAST_GROWING = {"exp", "sinh", "cosh", "gamma", "factorial", "binomial", "erfc"}
"""The functions whose arguments are limited, since sympy would compute a huge value in full."""
_PASSING_GROWTH = 10
"""The numbers in a sum or a product may together have this many times the limit on digits, since
the result may cancel to something shorter.
"""


@dataclass(frozen=True)
class Scope:
    """What the names in a formula mean."""

    lookup: Callable[[str], sp.Expr | None] | None = None
    """Gives the value of a name, or None if it has none. Without it, every name is a symbol."""
    known: tuple[str, ...] = ()
    """The declared names, from which a correction is suggested for a misspelling."""
    constructors: Mapping[str, Callable[..., object]] = field(default_factory=dict)
    """The calls that build something other than an expression, such as a law, by name."""
    indexed: Callable[[str, str], sp.Expr] | None = None
    """Gives the value of ``name[text]``, from the name and the text."""
    hint: str = ""
    """Text that is added to the end of the message about an unknown name."""
    queries: Mapping[str, Callable[[list[Node]], sp.Expr]] = field(default_factory=dict)
    """Functions that read the trees of their arguments themselves."""
    on_law: Callable[[object], None] | None = None
    """Is told of each law that a formula names."""


def parse(text: str, what: str, scope: Scope) -> object:
    """The value of a formula: an expression, a list, or what a constructor in the scope builds."""
    try:
        return _Reader(scope, {}).read(syntax_tree(text), 0)
    except SymbolicPCError as error:
        raise type(error)(f"{what}: {error}") from None


def parse_expression(text: str, what: str, scope: Scope | None = None) -> sp.Expr:
    """The value of a formula that must be an expression.

    >>> parse_expression("lambda^2 / (0.1 + E)", "rate")
    lambda**2/(E + 1/10)
    """
    value = parse(text, what, scope or Scope())
    if not isinstance(value, sp.Expr):
        raise InputError(f"{what} must be a number or a formula; got {brief(text)}.")
    return value


def expression_of(node: Node, scope: Scope) -> sp.Expr:
    """The value of part of a formula, which must be an expression."""
    value = _Reader(scope, {}).read(node, 0)
    if not isinstance(value, sp.Expr):
        raise InputError(f"{brief(value)} is not a number or a formula.")
    return value


def is_condition(node: Node) -> bool:
    """Whether a tree is a condition, whose value is true or false and not a number."""
    return node.data in ("either", "both", "negation", "comparison")


@dataclass(frozen=True)
class _Reader:
    """Evaluates a tree. Each rule of the grammar has a method that takes the node's children."""

    scope: Scope
    bound: Mapping[str, sp.Symbol]
    """The variables that an enclosing call has introduced, such as that of a ``Density``."""

    def read(self, node: Node, depth: int) -> object:
        check_depth(depth)
        if node.data == "keyword":
            raise InputError("only a law takes arguments by keyword.")
        if is_condition(node):
            raise InputError(
                "a condition is not a number. On a chain, name it as a set, and use that name."
            )
        value = getattr(self, f"_{node.data}")(node.children, depth + 1)
        if depth == 0 and isinstance(value, sp.Expr):
            check_parts(value)
            if value.has(sp.zoo, sp.nan):
                raise InputError("the formula is undefined; it may divide by zero.")
        return value

    def _expression(self, node: Node, depth: int) -> sp.Expr:
        value = self.read(node, depth)
        if not isinstance(value, sp.Expr):
            raise InputError(
                f"{brief(value)} cannot be part of a formula. "
                "Give a law a name of its own as a parameter."
            )
        return value

    def _number(self, parts: list[Node], depth: int) -> sp.Expr:
        return sp.Rational(*decimal(parts[0]).as_integer_ratio())

    def _string(self, parts: list[Node], depth: int) -> object:
        return self.read(syntax_tree(parts[0][1:-1]), depth)

    def _name(self, parts: list[Node], depth: int) -> sp.Expr:
        name, scope = str(parts[0]), self.scope
        if name in self.bound:
            return self.bound[name]
        value = scope.lookup(name) if scope.lookup else None
        if value is not None:
            return value
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        if scope.lookup is None:
            return sp.Symbol(name)
        raise InputError(f"'{name}' is not defined.{suggestion(name, scope.known)}{scope.hint}")

    def _indexed(self, parts: list[Node], depth: int) -> sp.Expr:
        name, index = parts
        if self.scope.indexed is None:
            raise InputError(f"{name}{index} can be used only in the outputs of a chain.")
        return self.scope.indexed(str(name), index[1:-1])

    def _sequence(self, parts: list[Node], depth: int) -> list[object]:
        return [self.read(part, depth) for part in parts]

    def _signed(self, parts: list[Node], depth: int) -> sp.Expr:
        value = self._expression(parts[1], depth)
        return -value if parts[0] == "-" else value

    def _sum(self, parts: list[Node], depth: int) -> sp.Expr:
        terms = [self._expression(part, depth) for part in parts[::2]]
        denominators = {term.q for term in terms if term.is_Rational}
        check_digits(sum(digits_in(sp.Integer(q)) for q in denominators) / _PASSING_GROWTH)
        signed = zip(["+", *parts[1::2]], terms, strict=True)
        return sp.Add(*(-term if sign == "-" else term for sign, term in signed))

    def _product(self, parts: list[Node], depth: int) -> sp.Expr:
        factors = [self._expression(part, depth) for part in parts[::2]]
        check_digits(sum(digits_in(f.as_coeff_Mul()[0]) for f in factors) / _PASSING_GROWTH)
        signed = zip(["*", *parts[1::2]], factors, strict=True)
        return sp.Mul(*(1 / factor if sign == "/" else factor for sign, factor in signed))

    def _power(self, parts: list[Node], depth: int) -> sp.Expr:
        return power(self._expression(parts[0], depth), self._expression(parts[1], depth))

    def _call(self, parts: list[Node], depth: int) -> object:
        name, nodes = str(parts[0]), parts[1:]
        if name in self.scope.constructors:
            return self._construct(name, nodes, depth)
        if name in self.scope.queries:
            return self.scope.queries[name](nodes)
        if name in OF_LAWS:
            function, laws = OF_LAWS[name]
            if len(nodes) != 3:
                raise InputError(f"write {name}(k, rate, law).")
            reader = _Reader(replace(self.scope, constructors=laws), self.bound)
            return function(*(reader.read(node, depth) for node in nodes))
        if name not in _FUNCTIONS:
            raise InputError(self._not_a_function(name))
        return _apply(name, [self._expression(node, depth) for node in nodes])

    def _not_a_function(self, name: str) -> str:
        if name in self.scope.known:
            return f"'{name}' is not a function. Write {name}*(...) for a product."
        laws = list(self.scope.constructors)
        abbreviated = [law for law in laws if name[0].isupper() and law.startswith(name)]
        advice = suggestion(
            name, abbreviated or [*laws, *self.scope.queries, *OF_LAWS, *_FUNCTIONS]
        )
        return f"'{name}' is not a known function or law.{advice}"

    def _construct(self, name: str, nodes: list[Node], depth: int) -> object:
        positional = [node for node in nodes if node.data != "keyword"]
        keywords = {str(n.children[0]): n.children[1] for n in nodes if n.data == "keyword"}
        if len(positional) + len(keywords) < len(nodes):
            raise InputError(f"{name} is given the same argument twice.")
        constructor, reader = self.scope.constructors[name], self
        # An argument called `variable` binds a name, as the second argument of Density does.
        place = getattr(constructor, "variable_position", None)
        if place is not None:
            node = positional[place] if len(positional) > place else keywords.get("variable")
            if node is not None and node.data in ("name", "string"):
                variable = node.children[0].strip("'\"")
                reader = _Reader(self.scope, {**self.bound, variable: sp.Symbol(variable)})
        law = constructor(
            *(reader.read(node, depth) for node in positional),
            **{key: reader.read(node, depth) for key, node in keywords.items()},
        )
        if self.scope.on_law:
            self.scope.on_law(law)
        return law


def _apply(name: str, arguments: list[sp.Expr]) -> sp.Expr:
    for argument in arguments:
        check_parts(argument)
        size = constant_size(argument)
        if name in _FAST_GROWING and size.is_finite and size > MAX_EXPONENT:
            raise LimitError(f"the argument of {name} is above the limit of {MAX_EXPONENT:,}.")
    # sympy would take a second argument of sqrt for an option.
    if arguments and (name != "sqrt" or len(arguments) == 1):
        try:
            return _FUNCTIONS[name](*arguments)
        except (TypeError, ValueError):
            pass
    raise InputError(f"{name} cannot take the arguments ({brief(arguments)[1:-1]}).")
