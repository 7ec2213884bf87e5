"""The grammar of the PRISM language."""

from __future__ import annotations

from functools import cache
from typing import Any

from ...core.errors import InputError
from ...core.messages import listing

Node = Any  # a lark Tree or Token

_GRAMMAR = r"""
start: _item*
_item: model_type | constant | formula | label | global | module | renamed | rewards | initial | system | foreign

!model_type: "ctmc" | "stochastic" | "dtmc" | "probabilistic" | "mdp" | "nondeterministic" | "pta" | "pomdp"
           | "popta" | "smg" | "csg" | "lts" | "ctmdp"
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
!?power: signed | power "^" signed -> binary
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


@cache
def _parser() -> Any:
    from lark import Lark

    return Lark(_GRAMMAR, parser="lalr", propagate_positions=True)


def fault(node: Node, message: str) -> InputError:
    place: Any = getattr(node, "meta", node)
    return InputError(f"line {place.line}, column {place.column}: {message}")


def parse(text: str) -> list[Node]:
    """The declarations of a file, in order."""
    from lark import UnexpectedInput

    text = text.translate(str.maketrans("−–’“”", '--\'""'))
    try:
        return list(_parser().parse(text).children)
    except UnexpectedInput as error:
        for node in getattr(getattr(error, "state", None), "value_stack", ()):
            if getattr(node, "data", None) == "foreign" or node in (
                "observables",
                "observable",
                "player",
                "invariant",
            ):
                word = node if isinstance(node, str) else node.children[0]
                raise fault(
                    word, f"'{word}' is not supported: only ctmc and dtmc models are."
                ) from None
        token = getattr(error, "token", None)
        found = (
            "the end of the file"
            if token is not None and token.type == "$END"
            else f"'{token or text[error.pos_in_stream or 0]}'"
        )
        expected = getattr(error, "accepts", None) or getattr(error, "allowed", None) or ()
        patterns = [
            _parser().get_terminal(name).pattern for name in sorted(expected) if name != "$END"
        ]
        words = sorted(
            (f"'{p.value}'" for p in patterns if p.type == "str"), key=lambda word: word != "';'"
        )
        raise fault(
            error, f"did not expect {found}." + (f" Expected {listing(words, 5)}." if words else "")
        ) from None
