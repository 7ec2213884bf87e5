"""Reading formulas with a grammar. No text is ever evaluated as Python."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache
from itertools import accumulate
from typing import Any

import sympy as sp

from ..core.errors import InputError, LimitError, SymbolicPCError, brief, suggestion

MAX_LENGTH = 100_000
MAX_DEPTH = 100
MAX_EXPONENT = 10_000
MAX_DIGITS = 4_000

_GRAMMAR = r"""
?start: sum
?sum: product (ADD product)*
?product: unary (MUL unary)*
?unary: power | ADD unary -> signed
?power: atom (("^" | "**") unary)?
?atom: NUMBER -> number
     | NAME -> name
     | STRING -> string
     | NAME "(" (argument ("," argument)* ","?)? ")" -> call
     | NAME INDEX -> indexed
     | "(" sum ")"
     | "(" sum ("," sum)+ ","? ")" -> sequence
     | "[" sum ("," sum)* ","? "]" -> sequence
?argument: sum | NAME "=" sum -> keyword
ADD: "+" | "-"
MUL: /\*(?!\*)/ | "/"
NAME: /[^\W\d]\w*/
INDEX: /\[[^\[\]]*\]/
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?/
STRING: /'[^']*'|"[^"]*"/
%ignore /\s+/
"""

_TYPOGRAPHY = str.maketrans(
    {
        "−": "-",
        "–": "-",
        "‐": "-",
        "‑": "-",
        "×": "*",
        "·": "*",
        "÷": "/",
        "\u200b": "",
        "\ufeff": "",
    }
    | {"∞": "inf", "²": "^2", "³": "^3"}
)

_CONSTANTS = {"pi": sp.pi, "inf": sp.oo, "oo": sp.oo}
_PLAIN = "exp log sqrt sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh"
_SPECIAL = "erf erfc gamma factorial binomial floor ceiling sign Abs Min Max"
_FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {
    **{name: getattr(sp, name) for name in f"{_PLAIN} {_SPECIAL}".split()},
    **{"abs": sp.Abs, "min": sp.Min, "max": sp.Max, "ln": sp.log, "ceil": sp.ceiling},
    **{"arcsin": sp.asin, "arccos": sp.acos, "arctan": sp.atan},
    "log10": lambda x: sp.log(x, 10),
    "log2": lambda x: sp.log(x, 2),
}
# sympy would set out to compute these in full for a huge argument.
_EXPLOSIVE = {"exp", "sinh", "cosh", "gamma", "factorial", "binomial", "erfc"}


@dataclass(frozen=True)
class Scope:
    """What the names in a formula mean."""

    lookup: Callable[[str], Any] | None = None
    """The value of a name, or None if it has none. Without it every name is a symbol."""
    known: tuple[str, ...] = ()
    constructors: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    indexed: Callable[[str, str], sp.Expr] | None = None
    hint: str = ""


def parse(text: str, what: str, scope: Scope) -> Any:
    """The value of a formula: an expression, or whatever a constructor in the scope builds."""
    try:
        return _Reader(scope, {}).read(_tree(text), 0)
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


def decimal(text: str) -> Fraction:
    """The exact value of a decimal numeral, within the limits."""
    mantissa, _, exponent = text.lower().partition("e")
    if len(mantissa) > MAX_DIGITS or len(exponent) > 8 or abs(int(exponent or 0)) > MAX_DIGITS:
        raise LimitError(f"the number {brief(text, 30)} has more than {MAX_DIGITS:,} digits.")
    return Fraction(text)


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """base ** exponent, refused before it is computed if it would be enormous."""
    constant = abs(exponent if exponent.is_number else exponent.as_coeff_Add()[0])
    if constant.is_finite:
        inner = base.as_base_exp()[1]
        if constant * (abs(inner) if inner.is_Rational else 1) > MAX_EXPONENT:
            raise LimitError(f"an exponent is above the limit of {MAX_EXPONENT:,}.")
        _check_digits(_digits(base) * float(constant))
    return base**exponent


def _digits(value: sp.Expr) -> float:
    sizes = (max(abs(number.p), number.q).bit_length() - 1 for number in value.atoms(sp.Rational))
    return float(0.30103 * max(sizes, default=0))


def _check_digits(digits: float) -> None:
    if digits > MAX_DIGITS:
        raise LimitError(f"a number in it has more than {MAX_DIGITS:,} digits.")


def _check_size(value: sp.Expr) -> None:
    """Parameters defined through one another can double a formula at each step."""
    stack, count = [value], 0
    while stack:
        node = stack.pop()
        count += 1
        if count > MAX_LENGTH:
            raise LimitError(f"written out in full, it has more than {MAX_LENGTH:,} parts.")
        if node.is_Rational:
            _check_digits(_digits(node))
        stack.extend(node.args)


@cache
def _parser() -> Any:
    from lark import Lark

    return Lark(_GRAMMAR, parser="lalr", maybe_placeholders=False)


def _tree(text: str) -> Any:
    from lark import UnexpectedInput

    if len(text) > MAX_LENGTH:
        raise LimitError(
            f"the formula has {len(text):,} characters, and the limit is {MAX_LENGTH:,}."
        )
    text = unicodedata.normalize("NFC", text).translate(_TYPOGRAPHY)
    if max(accumulate((char in "([") - (char in ")]") for char in text), default=0) > MAX_DEPTH:
        raise LimitError(f"the formula is nested more than {MAX_DEPTH} deep.")
    if not text.strip():
        raise InputError("the formula is empty.")
    try:
        return _parser().parse(text)
    except UnexpectedInput as error:
        token = getattr(error, "token", None)
        if token is not None and token.type == "$END":
            raise InputError(
                f"'{brief(text)}' ends too early. Is a bracket or a term missing?"
            ) from None
        at = error.pos_in_stream or 0
        advice = ""
        if text[at] == "," and text[at + 1 : at + 2].isdigit():
            advice = " Write decimals with a point."
        elif text[at].isalnum() or text[at] == "(":
            advice = " Write * for multiplication."
        raise InputError(
            f"cannot read '{brief(text)}': unexpected '{text[at]}' at character {at + 1}.{advice}"
        ) from None


@dataclass(frozen=True)
class _Reader:
    scope: Scope
    bound: Mapping[str, sp.Symbol]

    def read(self, node: Any, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise LimitError(f"the formula is nested more than {MAX_DEPTH} deep.")
        if node.data == "keyword":
            raise InputError("only a law takes arguments by keyword.")
        value = getattr(self, f"_{node.data}")(node.children, depth + 1)
        if depth == 0 and isinstance(value, sp.Expr):
            _check_size(value)
            if value.has(sp.zoo, sp.nan):
                raise InputError("the formula is undefined; it may divide by zero.")
        return value

    def _expression(self, node: Any, depth: int) -> sp.Expr:
        value = self.read(node, depth)
        if not isinstance(value, sp.Expr):
            raise InputError(
                f"{brief(value)} cannot be part of a formula. Give a law a name of its own as a parameter."
            )
        return value

    def _number(self, parts: list[Any], depth: int) -> sp.Expr:
        return sp.Rational(*decimal(parts[0]).as_integer_ratio())

    def _string(self, parts: list[Any], depth: int) -> Any:
        return self.read(_tree(parts[0][1:-1]), depth)

    def _name(self, parts: list[Any], depth: int) -> Any:
        name, lookup = str(parts[0]), self.scope.lookup
        if name in self.bound:
            return self.bound[name]
        value = lookup(name) if lookup else None
        if value is not None:
            return value
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        if lookup is None:
            return sp.Symbol(name)
        raise InputError(
            f"'{name}' is not defined.{suggestion(name, self.scope.known)}{self.scope.hint}"
        )

    def _indexed(self, parts: list[Any], depth: int) -> sp.Expr:
        if self.scope.indexed is None:
            raise InputError(f"{parts[0]}{parts[1]} can be used only in the outputs of a chain.")
        return self.scope.indexed(str(parts[0]), parts[1][1:-1])

    def _sequence(self, parts: list[Any], depth: int) -> list[Any]:
        return [self.read(part, depth) for part in parts]

    def _signed(self, parts: list[Any], depth: int) -> sp.Expr:
        value = self._expression(parts[1], depth)
        return -value if parts[0] == "-" else value

    def _sum(self, parts: list[Any], depth: int) -> sp.Expr:
        terms = [self._expression(part, depth) for part in parts[::2]]
        _check_digits(
            sum(_digits(sp.Integer(q)) for q in {t.q for t in terms if t.is_Rational}) / 10
        )
        return sp.Add(
            *(-t if s == "-" else t for s, t in zip(["+", *parts[1::2]], terms, strict=True))
        )

    def _product(self, parts: list[Any], depth: int) -> sp.Expr:
        factors = [self._expression(part, depth) for part in parts[::2]]
        _check_digits(sum(_digits(factor.as_coeff_Mul()[0]) for factor in factors) / 10)
        return sp.Mul(
            *(1 / f if s == "/" else f for s, f in zip(["*", *parts[1::2]], factors, strict=True))
        )

    def _power(self, parts: list[Any], depth: int) -> sp.Expr:
        return power(self._expression(parts[0], depth), self._expression(parts[1], depth))

    def _call(self, parts: list[Any], depth: int) -> Any:
        name, nodes = str(parts[0]), parts[1:]
        if name in self.scope.constructors:
            return self._construct(name, nodes, depth)
        if name not in _FUNCTIONS:
            if name in self.scope.known:
                raise InputError(f"'{name}' is not a function. Write {name}*(...) for a product.")
            laws = [
                law for law in self.scope.constructors if name[0].isupper() and law.startswith(name)
            ]
            choices = laws or [*self.scope.constructors, *_FUNCTIONS]
            raise InputError(f"'{name}' is not a known function or law.{suggestion(name, choices)}")
        arguments = [self._expression(node, depth) for node in nodes]
        for argument in arguments:
            _check_size(argument)
            size = abs(argument if argument.is_number else argument.as_coeff_Add()[0])
            if name in _EXPLOSIVE and size.is_finite and size > MAX_EXPONENT:
                raise LimitError(f"the argument of {name} is above the limit of {MAX_EXPONENT:,}.")
        try:
            if not arguments or (name == "sqrt" and len(arguments) > 1):
                raise TypeError
            return _FUNCTIONS[name](*arguments)
        except (TypeError, ValueError):
            raise InputError(
                f"{name} cannot take the arguments ({brief(arguments)[1:-1]})."
            ) from None

    def _construct(self, name: str, nodes: list[Any], depth: int) -> Any:
        positional = [node for node in nodes if node.data != "keyword"]
        keywords = {
            str(node.children[0]): node.children[1] for node in nodes if node.data == "keyword"
        }
        if len(positional) + len(keywords) < len(nodes):
            raise InputError(f"{name} is given the same argument twice.")
        # An argument called `variable` binds a name, as the second argument of Density does.
        constructor, reader = self.scope.constructors[name], self
        place = getattr(constructor, "variable_position", None)
        if place is not None:
            node = positional[place] if len(positional) > place else keywords.get("variable")
            if node is not None and node.data in ("name", "string"):
                variable = node.children[0].strip("'\"")
                reader = _Reader(self.scope, {**self.bound, variable: sp.Symbol(variable)})
        arguments = [reader.read(node, depth) for node in positional]
        return constructor(
            *arguments, **{key: reader.read(node, depth) for key, node in keywords.items()}
        )
