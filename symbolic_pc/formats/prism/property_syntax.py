"""The grammar of PRISM's properties, and cutting a file of them into statements.

Each statement is parsed alone, so that one which is not supported need not stop the others.
"""

from __future__ import annotations

import re
from functools import cache
from typing import TYPE_CHECKING

from ...core.errors import InputError
from ...core.typography import plain_characters
from ...formulas.syntax import Node
from .syntax import GRAMMAR, explanation

if TYPE_CHECKING:
    from lark import Lark

# A time bound is followed at once by a condition, so it has no calls but of the known functions.
_PROPERTIES = r"""
?statement: (constant | formula | label | property)
property: [TITLE] expr ";"?
%extend atom: STRING -> label_name
    | P "[" path [old_filter] "]" -> probability
    | S "[" expr [old_filter] "]" -> long_run
    | T "[" "F" expr "]" -> time
    | R ["{" expr "}"] ASKS "[" reward_path [old_filter] "]" -> reward
    | "filter" "(" NAME "," expr ["," expr] ")" -> filter
old_filter: "{" expr "}" ("{" NAME "}")*
?path: "X" expr -> next
    | "F" [bound] expr -> eventually
    | "G" [bound] expr -> always
    | expr "U" [bound] expr -> until
?reward_path: ("S" | "LRA") -> average
    | "F" expr -> reach
    | "C" "<=" expr -> cumulative
    | "I" "=" expr -> instantaneous
!bound: ("<=" | "<" | ">=" | ">" | "=") bound_sum | "[" expr "," expr "]"
!?bound_sum: bound_product | bound_sum ("+" | "-") bound_product -> binary
!?bound_product: bound_power | bound_product ("*" | "/") bound_power -> binary
!?bound_power: bound_atom | bound_atom "^" bound_power -> binary
?bound_atom: NUMBER -> number
    | NAME -> name
    | MINUS bound_atom -> unary
    | FUNCTION "(" expr ("," expr)* ")" -> call
    | "(" expr ")"
FUNCTION.2: /(min|max|floor|ceil|round|pow|mod|log)(?=\s*\()/
MINUS: "-"
TITLE.2: /"[^"\n]*"\s*:/
P.2: /P\s*(min|max)?\s*=\s*\?/
S.2: /(S|LRA)\s*=\s*\?/
T.2: /T\s*(min|max)?\s*=\s*\?/
R.2: /R(?=\s*(\{|(min|max)?\s*=\s*\?))/
ASKS: /(min|max)?\s*=\s*\?/
"""

_QUERY = re.compile(
    r"=\s*\?|\bfilter\s*\(|\b[PSR]\s*(\{[^}]*\})?\s*[<>]=?[^\[\]]*\[|\b[AE]\s*\[\s*[FGX]\b"
)
_OPERAND = r"(?<=[\w\")])\s+"
_UNSUPPORTED = {
    r"\b[PSR]\s*(\{[^}]*\})?\s*[<>]=?[^\[\]]*\[": "an operator with a bound in place of =?",
    r"\b[AE]\s*\[": "the path quantifiers A and E",
    r"\bmulti\s*\(": "multi",
    r"<<|\[\[": "a strategy operator",
    rf"{_OPERAND}\bW\b": "weak until (W)",
    rf"{_OPERAND}\bR\b(?!\s*[={{])": "release (R)",
    r"\[\s*C\s*\]": "total reward (C with no bound)",
    r"\bX\s*[<>=\[]": "X with a bound",
    r"\bR\b[^\[]*\[\s*F\s*[<>\[]": "a reward to reach with a bound",
    r"\b[FGXU]\b[^\]]*?(?:\][^\]]*?)?\b[FGXU]\b|[(!&|]\s*[FGX]\b": "a nested path formula (LTL)",
    r"\bfilter\s*\(\s*[+&|]": "a filter other than min, max, avg and state",
}
_CONTINUES = re.compile(r"\s*[-+*/&|=<>?:;{\[]")


def looks_like_property(text: str) -> bool:
    """Whether an output's text is meant as a property, supported or not."""
    return bool(_QUERY.search(text))


@cache
def _parser() -> Lark:
    from lark import Lark

    return Lark(GRAMMAR + _PROPERTIES, parser="lalr", start="statement", propagate_positions=True)


def statements(text: str) -> list[str]:
    """Each keeps its line and column, with blanks for what is before. Semicolons are optional."""
    text = re.sub(r"//.*|/\*(?s:.*?)\*/", lambda found: _blank(found[0]), plain_characters(text))
    found, start, depth = [], 0, 0
    for mark in re.finditer(r'"[^"\n]*"|[][(){};\n]|\Z', text):
        depth += (mark[0] in ("(", "[", "{")) - (mark[0] in (")", "]", "}"))
        own = text[start : mark.end()].strip()
        is_whole = depth <= 0 and bool(re.search(r'[])}"\w]\Z', own)) and not is_declaration(own)
        if own and (
            mark[0] in (";", "")
            or (mark[0] == "\n" and is_whole and not _CONTINUES.match(text, mark.end()))
        ):
            if own != ";":
                found.append(_blank(text[:start]) + text[start : mark.end()])
            start, depth = mark.end(), 0
    return found


def _blank(text: str) -> str:
    return re.sub(r"[^\n]", " ", text)


def is_declaration(text: str) -> bool:
    """Whether a statement is a constant, a formula or a label."""
    return re.match(r"\s*(const|formula|label)\b", text) is not None


def parse_statement(text: str) -> Node:
    """A constant, a formula, a label or a property."""
    from lark import UnexpectedInput

    text = plain_characters(text)
    try:
        return _parser().parse(text)
    except UnexpectedInput as error:
        unquoted = re.sub(r'"[^"\n]*"', lambda label: '"' * len(label[0]), text)
        for pattern, name in _UNSUPPORTED.items():
            if found := re.search(pattern, unquoted):
                start = found.end() - len(found[0].lstrip())
                line, column = text.count("\n", 0, start) + 1, start - text.rfind("\n", 0, start)
                raise InputError(
                    f"line {line}, column {column}: {name} is not supported."
                ) from None
        raise InputError(
            f"line {error.line}, column {error.column}: {explanation(text, error, _parser())}"
        ) from None
