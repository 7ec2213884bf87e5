"""A report as a LaTeX document that compiles as it stands, with tables that can be lifted into a paper."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import islice

import sympy as sp

from ..core.tables import Table
from ..formulas.latex import escape, formula
from .document import Block, Equations, Matrix

_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath,amssymb,booktabs,graphicx,longtable}
\setcounter{MaxMatrixCols}{60}
\setlength{\parindent}{0pt}
\setlength{\parskip}{1ex}
% Shrinks its argument to the width of the line, if it is wider.
\newsavebox{\fitted}
\newcommand{\fit}[1]{\sbox{\fitted}{#1}%
  \ifdim\wd\fitted>\linewidth\resizebox{\linewidth}{!}{\usebox{\fitted}}\else\usebox{\fitted}\fi}
\begin{document}
"""
_SHORT = 110


def document(blocks: Sequence[Block]) -> str:
    return _PREAMBLE + "\n" + "\n\n".join(map(_block, blocks)) + "\n\n\\end{document}\n"


def left_side(name: str | sp.Expr) -> str:
    if not isinstance(name, str):
        return formula(name)
    state = re.fullmatch(r"pi\[([0-9,]+)\]", name)
    return f"\\pi_{{{state[1]}}}" if state else f"\\text{{{escape(name)}}}"


def flowing(expression: sp.Expr) -> str:
    """A formula that TeX can break across lines, which it cannot do inside a fraction or tall brackets."""

    def bracketed(part: sp.Expr) -> str:
        return (
            f"\\bigl({flowing(part)}\\bigr)"
            if part.is_Add or part.could_extract_minus_sign()
            else flowing(part)
        )

    if expression.is_Integer:
        return "\\allowbreak ".join(re.findall(".{1,30}", str(expression)))
    if _is_short(expression) and not expression.has(sp.RootSum):
        return formula(expression)
    if expression.is_Add:
        terms = expression.as_ordered_terms()
        signed = (
            f"- {flowing(-t)}" if t.as_coeff_Mul()[0] < 0 and not (-t).is_Add else f"+ {flowing(t)}"
            for t in terms
        )
        return "\n".join(signed).removeprefix("+ ")
    numerator, denominator = sp.fraction(expression)
    if denominator != 1:
        below = (
            f"\\bigl({flowing(denominator)}\\bigr)"
            if denominator.is_Mul
            else bracketed(denominator)
        )
        return f"{bracketed(numerator)} \\mathbin{{\\big/}} {below}"
    if expression.is_Mul:
        return " \\cdot ".join(map(bracketed, expression.as_ordered_factors()))
    if expression.is_Pow:
        return f"\\bigl({flowing(expression.base)}\\bigr)^{{{formula(expression.exp)}}}"
    if isinstance(expression, sp.RootSum):
        root, zeros = (
            expression.fun.variables[0],
            flowing(expression.poly.as_expr(expression.fun.variables[0])),
        )
        return f"\\sum_{{{formula(root)}}} \\bigl[{flowing(expression.fun.expr)} \\;\\bigm|\\; {zeros} = 0\\bigr]"
    return formula(expression)


def _is_short(expression: sp.Expr) -> bool:
    return (
        len(list(islice(sp.preorder_traversal(expression), _SHORT)))
        < _SHORT
        >= len(str(expression))
    )


def matrix_latex(entries: sp.MatrixBase) -> str:
    return formula(entries, mat_str="pmatrix", mat_delim="")


def _cell(text: str, is_number: bool) -> str:
    if re.fullmatch(r"pi\[[0-9,]+\]", text):
        return f"${left_side(text)}$"
    if not is_number or not re.fullmatch(r"-?[0-9][0-9.e+-]*( ± [0-9.e+-]+)?", text):
        return escape(text)
    return (
        "$" + re.sub(r"e\+?(-?)0*([0-9]+)", r" \\times 10^{\1\2}", text).replace("±", r"\pm") + "$"
    )


def _table(table: Table) -> str:
    def line(row: Sequence[str], numbers: bool = True) -> str:
        return (
            " & ".join(
                _cell(cell, numbers and i >= table.text_columns) for i, cell in enumerate(row)
            )
            + r" \\"
        )

    widest = max(sum(map(len, row)) + 3 * len(row) for row in (table.header, *table.rows))
    if widest > 1500:  # beyond the largest box that TeX can measure
        pairs = (
            f"{escape(row[0])}, {escape(h)}: "
            + "\\allowbreak ".join(map(escape, re.findall(".{1,20}", c)))
            for row in table.rows
            for h, c in zip(table.header[1:], row[1:], strict=True)
        )
        return "{\\raggedright " + "\n\n".join(pairs) + "\\par}"
    columns = "l" * table.text_columns + "r" * (len(table.header) - table.text_columns)
    head, body = (
        f"\\toprule\n{line(table.header, False)}\n\\midrule\n",
        "\n".join(map(line, table.rows)),
    )
    if len(table.rows) > 40:
        return (
            f"{{\\footnotesize\\begin{{longtable}}{{{columns}}}\n{head}\\endhead\n"
            f"{body}\n\\bottomrule\n\\end{{longtable}}}}"
        )
    return f"\\fit{{\\begin{{tabular}}{{{columns}}}\n{head}{body}\n\\bottomrule\n\\end{{tabular}}}}"


def _block(block: Block) -> str:
    if isinstance(block, str):
        return escape(block)
    title = f"\\subsubsection*{{{escape(block.title)}}}\n"
    if isinstance(block, Table):
        return f"{title}{_table(block)}\n\n{escape(block.note)}".rstrip()
    if isinstance(block, Matrix):
        cells = block.entries.todok()
        if (
            sum(
                max(len(str(entry)) for entry in block.entries.col(j)) + 3
                for j in range(block.entries.cols)
            )
            < 350
        ):
            states = escape(", ".join(block.labels))
            return f"{title}States in order: {states}.\n\n\\fit{{${matrix_latex(block.entries)}$}}"
        block = Equations(
            block.title,
            [(f"{block.labels[i]} to {block.labels[j]}", cells[i, j]) for i, j in sorted(cells)],
        )
    lines = (
        f"\\hangindent=2em $\\displaystyle {left_side(left)} = {flowing(right)}$"
        for left, right in block.lines
    )
    return title + "{\\raggedright\\lineskip=1ex\n" + "\n\n".join(lines) + "\\par}"
