"""Writing users' names, plain text and formulas in LaTeX that pdfLaTeX can compile."""

from __future__ import annotations

import re
import unicodedata

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter, greek_letters_set, tex_greek_dictionary

from ..core.labels import state_in
from .general import as_derivative
from .symbols import OutputName
from .text import ordered_terms

_ESCAPES = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"$\sim$",
    "^": r"\textasciicircum{}",
    "\n": " ",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "−": "$-$",
    "…": r"\dots{}",
    "–": "--",
    "≈": r"$\approx$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "—": "---",
    "·": r"$\cdot$",
    "÷": r"$\div$",
    "→": r"$\to$",
    "∞": r"$\infty$",
    "≠": r"$\ne$",
    "°": r"$^\circ$",
    '"': r"\texttt{\char34}",
    "\u2018": "{`}",
    "\u2019": "{'}",
    "\u201c": "{``}",
    "\u201d": "{''}",
}
_LETTERS = {"Ł": "L", "ł": "l", "Œ": "OE", "œ": "oe", "ı": "i"}
_T1_LETTERS = {"Đ": "DJ", "đ": "dj", "Ð": "DH", "ð": "dh", "Þ": "TH", "þ": "th"}
"""The letters that need the T1 font encoding, as the ogonek accent also does."""
_ACCENTS = {
    "GRAVE ACCENT": "`",
    "ACUTE ACCENT": "'",
    "DOUBLE ACUTE ACCENT": "H",
    "CIRCUMFLEX ACCENT": "^",
    "TILDE": "~",
    "MACRON": "=",
    "BREVE": "u",
    "CARON": "v",
    "DIAERESIS": '"',
    "RING ABOVE": "r",
    "DOT ABOVE": ".",
    "DOT BELOW": "d",
    "CEDILLA": "c",
    "COMMA BELOW": "textcommabelow",
    "OGONEK": "k",
}
"""LaTeX's command for each combining mark, by its name in Unicode."""
_WORDS = r"\mathit", r"\text"
"""How the LaTeX of a name starts if the name is a word, and not a letter."""
_JOINED = re.compile(r"(?<=-)(?=-)|(?<=,)(?=,)|(?<=[!?`])(?=`)|(?<=')(?=')")
"""Matches between two characters that TeX would merge, as it makes a dash of --."""


def _greek(char: str) -> str | None:
    """The LaTeX command for a Greek letter, or None for any other character."""
    name = unicodedata.name(char, "")
    words = name.replace("LAMDA", "LAMBDA").replace("MICRO SIGN", "GREEK SMALL MU").split()
    if words[:1] != ["GREEK"] or words[-1].lower() not in greek_letters_set:
        return None
    letter = words[-1].capitalize() if "CAPITAL" in words else words[-1].lower()
    return str(tex_greek_dictionary.get(letter, f"\\{letter}"))


def _latin(char: str) -> str | None:
    """The LaTeX for a special Latin letter or one with a single accent, or else None."""
    if name := (_LETTERS | _T1_LETTERS).get(char):
        return f"\\{name}{{}}"
    parts = unicodedata.normalize("NFD", char)
    mark = unicodedata.name(parts[-1], "").removeprefix("COMBINING ")
    is_accented = len(parts) == 2 and parts[0].isascii() and mark in _ACCENTS
    return f"\\{_ACCENTS[mark]}{{{parts[0]}}}" if is_accented else None


def _escape_character(char: str) -> str:
    if char in _ESCAPES:
        return _ESCAPES[char]
    if " " <= char <= "~" or ("À" <= char <= "ÿ" and char not in "÷ÐðÞþ"):
        return char
    if latin := _latin(char):
        needs_t1 = char in _T1_LETTERS or r"\k{" in latin
        return rf"{{\fontencoding{{T1}}\selectfont{latin}}}" if needs_t1 else latin
    letter = _greek(char)
    return f"${letter}$" if letter else f"(U+{ord(char):04X})"


def escape(text: str) -> str:
    """Escape text so that pdfLaTeX prints it as it is."""
    # At the start of a table row, these would be read as options of the line break before.
    guard = "{}" if text.startswith(("[", "*")) else ""
    parts = _JOINED.split(unicodedata.normalize("NFC", text))
    return guard + "{}".join("".join(map(_escape_character, part)) for part in parts)


def symbol(name: str) -> str:
    """A parameter's name in math mode. `lambda` and `mu1` become Greek; other words stay words."""
    match = re.fullmatch(r"([^\W\d_]+?)(?:([0-9]*)|_([0-9A-Za-z]+))", name)
    if match:
        stem, index = match[1], match[2] or match[3]
        letter = _greek(stem) if len(stem) == 1 else None
        if stem in greek_letters_set or stem == "Delta" or (len(stem) == 1 and stem.isascii()):
            letter = sp.latex(sp.Symbol(stem))
        if letter:
            return f"{letter}_{{{_subscript(index)}}}" if index else letter
    if re.fullmatch(r"\w+", name, re.ASCII):
        return r"\mathit{" + name.replace("_", r"\_") + "}"
    return rf"\text{{{escape(name)}}}"


def _subscript(text: str) -> str:
    """The text of a subscript, in which a word is set upright and a number or a letter is not."""
    return (
        text if len(text) == 1 or text.isdecimal() else r"\mathrm{" + text.replace("_", r"\_") + "}"
    )


def probability(name: str) -> str | None:
    r"""π with a subscript, if an output is named for the probability of a plainly named state.

    >>> print(probability("pi[0,1]"), probability("pi[2,up]"), probability("pi[a & b]"))
    \pi_{0,1} \pi_{2,\mathrm{up}} None
    """
    state = state_in(name)
    if not state or not re.fullmatch(r"[0-9A-Za-z]\w*(,\w+)*", state, re.ASCII):
        return None
    return f"\\pi_{{{','.join(map(_subscript, state.split(',')))}}}"


class _Printer(LatexPrinter):
    def _as_ordered_terms(self, expr: sp.Add, order: str | None = None) -> list[sp.Expr]:
        return ordered_terms(expr)

    def _print_Subs(self, expr: sp.Subs) -> str:
        """Write the derivative of a general law's transform with primes, or with its order."""
        if (found := as_derivative(expr)) is None:
            return str(super()._print_Subs(expr))
        call, order = found
        mark = "'" * order if order in (1, 2) else f"^{{({self._print(order)})}}"
        return rf"{symbol(call.name)}{mark}\left({self._print(call.args[0])}\right)"

    def _print_AppliedUndef(self, expr: AppliedUndef, exp: str | None = None) -> str:
        """Put a power after the argument, where it cannot be read as a derivative's order."""
        text = str(self._print_Function(expr))
        return text if exp is None else f"{text}^{{{exp}}}"

    def _print_Mul(self, expr: sp.Mul) -> str:
        """Write a tall factor after the fraction, since it would shrink within the numerator."""
        tall = [factor for factor in expr.args if _is_tall(factor)]
        rest = sp.Mul(*(f for f in expr.args if not _is_tall(f)), evaluate=False)
        if len(tall) != 1 or all(sp.denom(factor) == 1 for factor in sp.Mul.make_args(rest)):
            return str(super()._print_Mul(expr))
        return f"{self._print(rest)} {self._print(tall[0])}"


def _is_tall(factor: sp.Expr) -> bool:
    """Whether a factor is an integral, a sum with limits, or a fraction to a symbolic power."""
    if factor.is_Pow and factor.exp.free_symbols and not factor.exp.could_extract_minus_sign():
        return bool(sp.denom(factor.base) != 1)
    return isinstance(factor, sp.Integral | sp.Sum)


def formula(expression: sp.Basic, **settings: object) -> str:
    """An expression or a matrix in LaTeX. The settings are those of ``sympy.latex``."""
    names = {
        s: left_side(s.name) if isinstance(s, OutputName) else symbol(s.name)
        for s in expression.free_symbols
    }
    # Words side by side would read as one.
    if any(name.startswith(_WORDS) for name in names.values()):
        settings = {"mul_symbol": "dot", **settings}
    return str(_Printer({"symbol_names": names, **settings}).doprint(expression))


def left_side(name: str | sp.Expr) -> str:
    """The left side of an equation, which is an output's name or an abbreviation's symbol."""
    if not isinstance(name, str):
        return formula(name)
    if name == "E(z^n)":
        return r"\operatorname{E}(z^n)"
    if not (letter := symbol(name)).startswith(_WORDS):
        return letter
    return probability(name) or f"\\text{{{escape(name)}}}"


def aligned(lines: list[tuple[str, sp.Expr]]) -> str:
    """Equations for a notebook, each from a left side in LaTeX and an expression."""
    body = " \\\\ ".join(f"{left} &= {formula(right)}" for left, right in lines)
    return f"$\\displaystyle \\begin{{aligned}}{body}\\end{{aligned}}$"
