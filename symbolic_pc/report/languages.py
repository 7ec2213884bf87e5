"""Printing a `Program` as one function, ``model``, in each language that `export` offers."""

from __future__ import annotations

import keyword
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp
from sympy.printing.c import C99CodePrinter
from sympy.printing.codeprinter import CodePrinter
from sympy.printing.julia import JuliaCodePrinter
from sympy.printing.octave import OctaveCodePrinter
from sympy.printing.pycode import PythonCodePrinter
from sympy.printing.rcode import RCodePrinter

from ..arithmetic.constants import decimal_value
from ..core.errors import LimitError, NoClosedFormError
from ..core.messages import brief, printable
from ..formulas.program import Program

_TAKEN = set(
    """model outputs parameters math varargout nargout num2cell double const void int long short
    char signed unsigned float auto static extern register volatile restrict inline struct union
    enum typedef sizeof goto switch case default do end function elseif otherwise until repeat next
    begin let local macro module quote using export catch true false nothing pi e Inf NaN NA NULL
    TRUE FALSE c exp expm1 log log1p sqrt cbrt pow abs fabs min max fmin fmax floor ceil ceiling
    sign sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh erf erfc tgamma ifelse
    endif endfor endwhile endswitch endfunction persistent baremodule INFINITY NAN zeros asm
    typeof bool linux unix classdef parfor endparfor spmd endspmd endarguments endclassdef
    endenumeration endevents endmethods endproperties end_try_catch unwind_protect
    unwind_protect_cleanup end_unwind_protect ccall cglobal""".split()
).union(keyword.kwlist)
"""Words that one of the languages reserves, or that the code itself uses."""
_LEGAL_NAME = re.compile(r"(?!(M|FP|HUGE|MATH|math|NA)_)[A-Za-z][A-Za-z0-9_]*")
"""The excluded prefixes are those of the macros in C's math.h, and of R's missing values."""


class _Doubles(CodePrinter):
    """Prints every constant as a double, since a language's integers could overflow."""

    lacking: tuple[type[sp.Function], ...] = ()
    """Functions that sympy would print, but that the language does not have built in."""

    def _print(self, expr: object, **settings: object) -> str:
        if isinstance(expr, self.lacking) and not expr.is_number:
            raise NotImplementedError(f"Unsupported: {type(expr).__name__}")
        if not isinstance(expr, sp.Expr) or not expr.is_number or not expr.is_finite:
            return str(super()._print(expr, **settings))
        value = float(decimal_value(expr, 20))
        if math.isinf(value) or (value == 0) != (expr == 0):
            raise LimitError(f"The constant {brief(sp.N(expr, 3))} is beyond the range of doubles.")
        return repr(value) if expr.is_Number else f"({value!r})"


class _Python(_Doubles, PythonCodePrinter):
    def _print_expm1(self, expr: sp.Expr) -> str:
        return f"math.expm1({self._print(expr.args[0])})"

    def _print_log1p(self, expr: sp.Expr) -> str:
        return f"math.log1p({self._print(expr.args[0])})"


class _C(_Doubles, C99CodePrinter):
    pass


class _Julia(_Doubles, JuliaCodePrinter):
    lacking = (sp.erf, sp.erfc, sp.gamma, sp.loggamma)


class _Octave(_Doubles, OctaveCodePrinter):
    pass


class _R(_Doubles, RCodePrinter):
    pass


class Language(NamedTuple):
    """A language's printer, and templates for the parts of a function.

    In the templates, {names} is the list of arguments, {index} counts from 0 and {number} from 1.
    """

    printer: type[CodePrinter]
    comment: str
    head: str
    assignment: str
    result: str
    tail: str
    argument: str = ""
    """The line that prepares each argument, if the language needs one."""


LANGUAGES = {
    "python": Language(
        _Python,
        "#",
        "def model({names}):\n    import math\n\n    outputs = []",
        "{name} = {value}",
        "outputs.append({value})",
        "    return outputs",
    ),
    "c": Language(
        _C,
        "//",
        "#include <math.h>\n\nvoid model(const double *parameters, double *outputs)\n{{",
        "const double {name} = {value};",
        "outputs[{index}] = {value};",
        "}}",
        "const double {name} = parameters[{index}];",
    ),
    "julia": Language(
        _Julia,
        "#",
        "function model({names})\n    outputs = zeros({count})",
        "{name} = {value}",
        "outputs[{number}] = {value}",
        "    return outputs\nend",
        "{name} = float({name})",
    ),
    "octave": Language(
        _Octave,
        "%",
        "function varargout = model({names})\n    outputs = zeros(1, {count});",
        "{name} = {value};",
        "outputs({number}) = {value};",
        "    if nargout > 1\n        varargout = num2cell(outputs);\n    else\n"
        "        varargout = {{outputs}};\n    end\nend",
    ),
    "r": Language(
        _R,
        "#",
        "model <- function({names}) {{\n    outputs <- numeric({count})",
        "{name} <- {value}",
        "outputs[{number}] <- {value}",
        "    outputs\n}}",
    ),
}


def source(program: Program, language: Language, comments: Sequence[str]) -> str:
    """Write the function in a language, under some lines of comment."""
    renamed = _identifiers(program)
    functions = {"expm1": "expm1", "log1p": "log1p"}
    printer = language.printer({"strict": True, "user_functions": functions})

    def code(expression: sp.Expr) -> str:
        try:
            return " ".join(printer.doprint(expression.xreplace(renamed)).split())
        except NotImplementedError as error:
            unknown = str(error).split("\n")[0].rpartition(": ")[2]
            raise NoClosedFormError(
                f"The model uses {brief(unknown)}, which that language does not have built in."
            ) from None

    names = [renamed[symbol].name for symbol in program.parameters]
    body = [language.argument.format(name=name, index=k) for k, name in enumerate(names)]
    body += [language.assignment.format(name=x, value=code(f)) for x, f in program.assignments]
    body += [
        language.result.format(index=k, number=k + 1, value=code(formula))
        for k, formula in enumerate(program.results.values())
    ]
    # A user's names may hold anything, and must not end a comment or run it on to the next line.
    safe = (printable(" ".join(line.splitlines())).rstrip("\\ ") for line in comments)
    lines = [f"{language.comment} {line}".rstrip() for line in safe]
    lines.append(language.head.format(names=", ".join(names), count=len(program.results)))
    lines += [f"    {line}" for line in body if line]
    return "\n".join([*lines, language.tail.format(), ""])


def _identifiers(program: Program) -> dict[sp.Symbol, sp.Symbol]:
    """Give each parameter a name that is legal in every language, and close to its own."""
    taken, found = _TAKEN | {symbol.name for symbol, _ in program.assignments}, {}
    if any(
        f.has(sp.gamma) for f in (*program.results.values(), *dict(program.assignments).values())
    ):
        taken.add("gamma")
    for k, symbol in enumerate(program.parameters, 1):
        name = symbol.name if _LEGAL_NAME.fullmatch(symbol.name) else f"x{k}"
        while name in taken:
            name += "_"
        taken.add(name)
        found[symbol] = sp.Symbol(name)
    return found
