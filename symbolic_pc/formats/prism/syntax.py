"""Parsing the PRISM language: from the text of a model or of a property to syntax trees.

The grammar also accepts some things that we do not support, such as the keywords of an MDP, so that
they can be refused by name. A file of properties is cut into *statements*, and each is parsed
alone, so that an unsupported one need not stop the others.
"""

from __future__ import annotations

import re
from functools import cache
from typing import TYPE_CHECKING

from ...core.errors import InputError, warn
from ...core.files import plain_characters
from ...core.messages import listing
from ...formulas.syntax import Node

if TYPE_CHECKING:
    from lark import Lark, UnexpectedInput

_GRAMMAR = r"""
start: _item*
_item: model_type | constant | formula | label | global | module | renamed | rewards | initial
     | system | foreign

!model_type: "ctmc" | "stochastic" | "dtmc" | "probabilistic" | "mdp" | "nondeterministic" | "pta"
           | "pomdp" | "popta" | "smg" | "csg" | "lts" | "ctmdp"
!foreign: "observables" | "observable" | "player"
constant: const_type NAME ["=" expr] ";"
!const_type: "const" ("int" | "double" | "bool" | "rate" | "prob")? | "rate" | "prob"
formula: "formula" NAME "=" expr ";"
label: "label" STRING "=" expr ";"
global: "global" variable
variable: NAME ":" (range | type) ["init" expr] ";"
range: "[" expr ".." expr "]"
!type: "bool" | "int" | "clock" | "double"
module: "module" NAME (variable | command)* "endmodule"
renamed: "module" NAME "=" NAME "[" renaming ("," renaming)* "]" "endmodule"
renaming: NAME "=" NAME
command: "[" [NAME] "]" expr "->" (branch ("+" branch)* | certain) ";"
branch: expr ":" update
certain: update
update: assignment ("&" assignment)* | "true"
assignment: "(" PRIMED "=" expr ")"
rewards: "rewards" [STRING] (state_reward | move_reward)* "endrewards"
state_reward: expr ":" expr ";"
move_reward: "[" [NAME] "]" expr ":" expr ";"
initial: "init" expr "endinit"
system: SYSTEM

?expr: implies | implies "?" implies ":" expr -> conditional
!?implies: iff | iff "=>" implies -> binary
!?iff: or | iff "<=>" or -> binary
!?or: and | or "|" and -> binary
!?and: not | and "&" not -> binary
!?not: equality | "!" not -> unary
!?equality: relation | equality ("=" | "!=") relation -> binary
!?relation: sum | relation ("<" | "<=" | ">" | ">=") sum -> binary
!?sum: product | sum ("+" | "-") product -> binary
!?product: power | product ("*" | "/") power -> binary
!?power: signed | signed "^" power -> binary
!?signed: atom | "-" signed -> unary
?atom: NUMBER -> number
     | "true" -> true
     | "false" -> false
     | NAME -> name
     | NAME "(" expr ("," expr)* ")" -> call
     | "(" expr ")"

SYSTEM.3: /system\b[\s\S]*?\bendsystem\b/
PRIMED.2: /[^\W\d]\w*\s*'/
NAME: /[^\W\d]\w*/
NUMBER: /([0-9]*\.[0-9]+|[0-9]+)([eE][+-]?[0-9]+)?/
STRING: /"[^"\n]*"/
%ignore /\s+/
%ignore /\/\/[^\n]*/
"""
_UNSUPPORTED_WORDS = ("observables", "observable", "player", "invariant")

# A time bound is followed at once by a condition, so it has no calls but of the known functions.
_PROPERTY_GRAMMAR = r"""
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
"""Matches text that is meant as a property, whether or not we support it."""
_OPERAND = r"(?<=[\w\")])\s+"
_UNSUPPORTED_PROPERTIES = {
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
"""Patterns that explain why a property failed to parse, each with the name of the feature."""
_CONTINUES = re.compile(r"\s*[-+*/&|=<>?:;{\[]")
"""Matches the start of a line that can only continue the statement on the line before."""


@cache
def _parser(of_properties: bool) -> Lark:
    from lark import Lark

    grammar = _GRAMMAR + _PROPERTY_GRAMMAR if of_properties else _GRAMMAR
    start = "statement" if of_properties else "start"
    return Lark(grammar, parser="lalr", start=start, propagate_positions=True)


def error_at(node: Node, message: str) -> InputError:
    """Make an error whose message starts with the line and column of a tree or a token."""
    place: Node = getattr(node, "meta", node)
    return InputError(f"line {place.line}, column {place.column}: {message}")


def warn_at(node: Node, message: str) -> None:
    """Issue a warning that gives the line and column of a tree or a token."""
    warn(f"The PRISM model, {error_at(node, message)}")


def without_comments(text: str) -> str:
    """Remove the comments, in which the file's code page does not matter."""
    return re.sub(r"//.*", "", text)


def parse(text: str) -> list[Node]:
    """Parse a model's file into a tree for each of its declarations, in order."""
    return list(_tree(text, of_properties=False).children)


def parse_statement(text: str) -> Node:
    """Parse one statement of a file of properties: a constant, formula, label or property."""
    return _tree(text, of_properties=True)


def _tree(text: str, of_properties: bool) -> Node:
    from lark import UnexpectedInput

    text, parser = plain_characters(text), _parser(of_properties)
    try:
        return parser.parse(text)
    except UnexpectedInput as error:
        refusal = _unsupported_property(text) if of_properties else _unsupported_model(error)
        raise refusal or error_at(error, _explanation(text, error, parser)) from None


def _unsupported_property(text: str) -> InputError | None:
    """An error that names the unsupported feature in a property, if it has one that we know."""
    unquoted = re.sub(r'"[^"\n]*"', lambda label: '"' * len(label[0]), text)
    for pattern, name in _UNSUPPORTED_PROPERTIES.items():
        if found := re.search(pattern, unquoted):
            start = found.end() - len(found[0].lstrip())
            line, column = text.count("\n", 0, start) + 1, start - text.rfind("\n", 0, start)
            return InputError(f"line {line}, column {column}: {name} is not supported.")
    return None


def _unsupported_model(error: UnexpectedInput) -> InputError | None:
    """An error that names a keyword of another kind of model, if the parser has read one."""
    for node in getattr(getattr(error, "state", None), "value_stack", ()):
        word = node.children[0] if getattr(node, "data", None) == "foreign" else node
        if word in _UNSUPPORTED_WORDS:
            return error_at(word, f"'{word}' is not supported: only ctmc and dtmc models are.")
    return None


def _explanation(text: str, error: UnexpectedInput, parser: Lark) -> str:
    """Describe a syntax error: what the parser met, and what it expected."""
    token = getattr(error, "token", None)
    if token is not None and token.type == "$END":
        message = "did not expect the end of the file."
    else:
        message = f"did not expect '{token or text[error.pos_in_stream or 0]}'."
    expected = getattr(error, "accepts", None) or getattr(error, "allowed", None) or ()
    patterns = [parser.get_terminal(name).pattern for name in sorted(expected) if name != "$END"]
    words = [f"'{pattern.value}'" for pattern in patterns if pattern.type == "str"]
    words.sort(key=lambda word: word != "';'")  # the likeliest omission comes first
    return f"{message} Expected {listing(words, 5)}." if words else message


def of_kind(nodes: list[Node], kind: str) -> list[Node]:
    """Select the trees that were made by the grammar's rule named `kind`."""
    return [node for node in nodes if node.data == kind]


# Properties


def looks_like_property(text: str) -> bool:
    """Whether an output's text is meant as a PRISM property, supported or not."""
    return bool(_QUERY.search(text))


def statements(text: str) -> list[str]:
    """Cut a file of properties into statements. The semicolons between them are optional.

    Each statement is padded with blanks, so that its errors have the lines and columns of the file.
    """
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
    """Whether a statement declares a constant, a formula or a label."""
    return re.match(r"\s*(const|formula|label)\b", text) is not None
