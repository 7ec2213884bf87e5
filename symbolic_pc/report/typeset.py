"""A report as a LaTeX document that compiles as it stands.

Its tables use booktabs, and can be lifted into a paper.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import sympy as sp

from ..core.tables import Table
from ..formulas.breaking import breakable_equations, width
from ..formulas.latex import escape, formula, probability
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

# Widths are in digits. A line of the page holds about 100.
_MAX_MATRIX_WIDTH = 180
"""A matrix this wide would be unreadable once shrunk, so it is listed entry by entry."""
_MAX_TABLE_WIDTH = 1500
"""A wider table would exceed the largest box that TeX can measure, so it is listed cell by cell."""
_COLUMN_GAP = 3
_MAX_ROWS_ON_A_PAGE = 40
"""A table with more rows than this may run over several pages."""


def document(blocks: Sequence[Block]) -> str:
    """Write a report's blocks as a whole LaTeX file."""
    return _PREAMBLE + "\n" + "\n\n".join(map(_block, blocks)) + "\n\n\\end{document}\n"


def _block(block: Block) -> str:
    if isinstance(block, str):
        return escape(block)
    title = f"\\subsubsection*{{{escape(block.title)}}}\n"
    if isinstance(block, Table):
        return f"{title}{_table(block)}\n\n{escape(block.note)}".rstrip()
    return title + (_matrix(block) if isinstance(block, Matrix) else _equations(block))


# Formulas


def _equations(equations: Equations) -> str:
    lines = (f"\\hangindent=2em $\\displaystyle {x}$" for x in breakable_equations(equations.lines))
    return "{\\raggedright\\lineskip=1ex\n" + "\n\n".join(lines) + "\\par}"


# Matrices


def matrix_latex(entries: sp.MatrixBase) -> str:
    """Write a matrix in LaTeX, in round brackets."""
    return formula(entries, mat_str="pmatrix", mat_delim="")


def _matrix(matrix: Matrix) -> str:
    columns = (matrix.entries.col(j) for j in range(matrix.entries.cols))
    if sum(max(map(width, column)) + _COLUMN_GAP for column in columns) < _MAX_MATRIX_WIDTH:
        states = escape(", ".join(matrix.labels))
        return f"States in order: {states}.\n\n\\fit{{${matrix_latex(matrix.entries)}$}}"
    return _equations(matrix.listed())


# Tables


def _table(table: Table) -> str:
    widths = (sum(len(cell) + _COLUMN_GAP for cell in row) for row in (table.header, *table.rows))
    if max(widths) > _MAX_TABLE_WIDTH:
        return _cell_by_cell(table)
    columns = "l" * table.text_columns + "r" * (len(table.header) - table.text_columns)
    head = f"\\toprule\n{_row(table.header, len(table.header))}\n\\midrule\n"
    body = "\n".join(_row(row, table.text_columns) for row in table.rows)
    if len(table.rows) > _MAX_ROWS_ON_A_PAGE:
        return (
            f"{{\\footnotesize\\begin{{longtable}}{{{columns}}}\n{head}\\endhead\n"
            f"{body}\n\\bottomrule\n\\end{{longtable}}}}"
        )
    return f"\\fit{{\\begin{{tabular}}{{{columns}}}\n{head}{body}\n\\bottomrule\n\\end{{tabular}}}}"


def _cell_by_cell(table: Table) -> str:
    paragraphs = []
    for name, *cells in table.rows:
        for heading, cell in zip(table.header[1:], cells, strict=True):
            pieces = "\\allowbreak ".join(map(escape, re.findall(".{1,20}", cell)))
            paragraphs.append(f"{escape(name)}, {escape(heading)}: {pieces}")
    return "{\\raggedright " + "\n\n".join(paragraphs) + "\\par}"


def _row(cells: Sequence[str], text_columns: int) -> str:
    typeset = [*map(_text_cell, cells[:text_columns]), *map(_number_cell, cells[text_columns:])]
    return " & ".join(typeset) + r" \\"


def _text_cell(text: str) -> str:
    symbol = probability(text)
    return f"${symbol}$" if symbol else escape(text)


def _number_cell(text: str) -> str:
    if not re.fullmatch(r"-?[0-9][0-9.e+-]*( ± [0-9.e+-]+)?", text):
        return _text_cell(text)
    with_powers = re.sub(r"e\+?(-?)0*([0-9]+)", r" \\times 10^{\1\2}", text)
    return "$" + with_powers.replace("±", r"\pm") + "$"
