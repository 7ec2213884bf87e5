"""LaTeX for users' names and for formulas that contain them."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

import sympy as sp
from sympy.printing.latex import greek_letters_set, tex_greek_dictionary

_ESCAPES = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"$\sim$", "^": r"\textasciicircum{}", "\n": " "},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
    **{"±": r"$\pm$", "×": r"$\times$", "−": "$-$", "…": r"\dots{}", "–": "--", "≈": r"$\approx$"},
}


def _greek(char: str) -> str | None:
    words = (
        unicodedata.name(char, "")
        .replace("LAMDA", "LAMBDA")
        .replace("MICRO SIGN", "GREEK SMALL MU")
        .split()
    )
    if words[:1] != ["GREEK"] or words[-1].lower() not in greek_letters_set:
        return None
    name = words[-1].capitalize() if "CAPITAL" in words else words[-1].lower()
    return str(tex_greek_dictionary.get(name, f"\\{name}"))


def escape(text: str) -> str:
    """Text that pdfLaTeX prints as it is."""

    def one(char: str) -> str:
        if char in _ESCAPES:
            return _ESCAPES[char]
        if " " <= char <= "~" or ("À" <= char <= "ÿ" and char not in "÷ÐðÞþ"):
            return char
        letter = _greek(char)
        return f"${letter}$" if letter else f"(U+{ord(char):04X})"

    # At the start of a table row, these would be read as options of the line break before.
    return "{}" * text.startswith(("[", "*")) + "".join(map(one, text))


def symbol(name: str) -> str:
    """A parameter in mathematics: `lambda` and `mu1` as Greek letters, any other word as itself."""
    match = re.fullmatch(r"([^\W\d_]+?)_?([0-9]*)", name)
    if match:
        stem, index = match.groups()
        letter = _greek(stem) if len(stem) == 1 else None
        if stem in greek_letters_set or (len(stem) == 1 and stem.isascii()):
            letter = sp.latex(sp.Symbol(stem))
        if letter:
            return f"{letter}_{{{index}}}" if index else letter
    if re.fullmatch(r"\w+", name, re.ASCII):
        return r"\mathit{" + name.replace("_", r"\_") + "}"
    return rf"\text{{{escape(name)}}}"


def formula(expression: Any, **settings: Any) -> str:
    """An expression or a matrix in LaTeX."""
    names = {s: symbol(s.name) for s in expression.free_symbols}
    return str(sp.latex(expression, symbol_names=names, **settings))
