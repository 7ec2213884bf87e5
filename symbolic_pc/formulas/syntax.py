"""Parsing the text of a formula into a syntax tree. No text is ever evaluated as Python."""

from __future__ import annotations

import re
import unicodedata
from functools import cache
from itertools import accumulate
from typing import TYPE_CHECKING, Any, TypeAlias

from ..core.errors import InputError, LimitError
from ..core.files import plain_characters
from ..core.messages import brief
from .limits import MAX_LENGTH, check_depth

if TYPE_CHECKING:
    from lark import Lark, UnexpectedInput

Node: TypeAlias = Any
"""A lark tree or token. The grammar decides which, so a type checker cannot."""

_GRAMMAR = r"""
?start: either
?either: both (_OR both)*
?both: literal (_AND literal)*
?literal: comparison | _NOT literal -> negation
?comparison: sum (RELATION sum)*
?sum: product (ADD product)*
?product: unary (MUL unary)*
?unary: power | ADD unary -> signed
?power: atom (("^" | "**") unary)?
?atom: NUMBER -> number
     | NAME -> name
     | STRING -> string
     | NAME "(" (argument ("," argument)* ","?)? ")" -> call
     | NAME INDEX -> indexed
     | "(" either ")"
     | "(" either ("," sum)+ ","? ")" -> sequence
     | "[" sum ("," sum)* ","? "]" -> sequence
?argument: either | NAME "=" either -> keyword
_OR: /or\b|\|\|?/
_AND: /and\b|&&?/
_NOT.2: /not\b(?=\s*[\w("'!])|!(?!=)/
RELATION: /[<>]=?|[=!]=/
ADD: "+" | "-"
MUL: /\*(?!\*)/ | "/"
NAME: /[^\W\d]\w*/
INDEX: /\[[^\[\]]*\]/
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?/
STRING: /'[^']*'|"[^"]*"/
%ignore /\s+/
"""

_LONE_NAME = re.compile(r"[A-Za-z_]\w*")
_PRINTED_OPERATORS = str.maketrans(
    {
        "×": "*",
        "·": "*",
        "÷": "/",
        "∞": "inf",
        "≤": "<=",
        "≥": ">=",
        "≠": "!=",
        "²": "^2",
        "³": "^3",
    }
)
"""The typographic signs that a formula copied from a document may hold, with their plain forms."""


@cache
def _parser() -> Lark:
    from lark import Lark

    return Lark(_GRAMMAR, parser="lalr", maybe_placeholders=False)


def syntax_tree(text: str) -> Node:
    """Parse a formula into a tree. Raises InputError, with the position, if it cannot be read."""
    from lark import Token, Tree, UnexpectedInput

    if len(text) > MAX_LENGTH:
        raise LimitError(
            f"the formula has {len(text):,} characters, and the limit is {MAX_LENGTH:,}."
        )
    text = plain_characters(unicodedata.normalize("NFC", text)).translate(_PRINTED_OPERATORS)
    check_depth(max(accumulate((char in "([") - (char in ")]") for char in text), default=0))
    if not text.strip():
        raise InputError("the formula is empty.")
    if _LONE_NAME.fullmatch(text):  # the commonest formula need not wait for the parser's tables
        return Tree("name", [Token("NAME", text, 0)])
    try:
        return _parser().parse(text)
    except UnexpectedInput as error:
        raise InputError(_explanation(text, error)) from None


def _explanation(text: str, error: UnexpectedInput) -> str:
    token = getattr(error, "token", None)
    if token is not None and token.type == "$END":
        return f"'{brief(text)}' ends too early. Is a bracket or a term missing?"
    at = error.pos_in_stream or 0
    message = f"cannot read '{brief(text)}': unexpected '{text[at]}' at character {at + 1}."
    if text[at] == "," and text[at + 1 : at + 2].isdigit():
        return f"{message} Write decimals with a point."
    if text[at].isalnum() or text[at] == "(":
        return f"{message} Write * for multiplication."
    return message
