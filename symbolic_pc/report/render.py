"""Rendering a report as text for a terminal, JSON, CSV, Markdown or LaTeX.

Users' names are escaped in every format, so that they never act as markup or as formulas.
"""

from __future__ import annotations

import csv
import io
import json
import re
import textwrap
from collections.abc import Callable, Sequence

import sympy as sp

from ..core.messages import printable
from ..core.tables import Table
from ..formulas.breaking import breakable_equations
from ..formulas.text import for_people
from .document import JSON_FORMAT, Block, Equations, Matrix, Report
from .typeset import document, matrix_latex

FORMATS = ("table", "json", "csv", "markdown", "latex")
_LINE_WIDTH = 100
_MAX_MATRIX_WIDTH = 120
"""A matrix that is wider than this many characters is listed entry by entry."""
_MARKDOWN_MARKUP = re.compile(
    r"""
    [\\`*|<>&$~]
    | (?<=\])[(\[:]  # what would make a link of the brackets before it
    | (?<![^\W_])_ | _(?![^\W_])  # an underscore, except within a word
    | ^[#+=]
    """,
    re.VERBOSE,
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
"""A spreadsheet runs a cell as a formula if it starts with one of these."""


def render(report: Report, form: str, warnings: Sequence[str] = ()) -> str:
    """Render a report in one of the `FORMATS`. Only JSON includes the warnings."""
    if form == "json":
        data = {"format": JSON_FORMAT, **report.data, "warnings": list(warnings)}
        return json.dumps(data, indent=1, allow_nan=False) + "\n"
    if form == "csv":
        return _csv(report.sheet)
    blocks = [
        block.listed() if isinstance(block, Matrix) and block.entries.has(sp.Integral) else block
        for block in report.blocks
    ]
    if form == "latex":
        return document(blocks)
    render_block = _markdown if form == "markdown" else _terminal
    return "\n\n".join(map(render_block, blocks)) + "\n"


def _width(text: str) -> int:
    """The columns that a text takes in a terminal."""
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def _aligned(table: Table, escape: Callable[[str], str]) -> list[list[str]]:
    """The header and the rows, padded so that text is flush left and numbers are flush right."""
    rows = [list(map(escape, row)) for row in (table.header, *table.rows)]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        for i, cell in enumerate(row):
            padding = " " * (widths[i] - _width(cell))
            row[i] = cell + padding if i < table.text_columns else padding + cell
    return rows


# The terminal


def _terminal(block: Block) -> str:
    if isinstance(block, str):
        return _paragraph(block)
    if isinstance(block, Equations):
        lines = [printable(f"  {left} = {for_people(right)}") for left, right in block.lines]
        return "\n".join([_paragraph(block.title), *lines])
    return _terminal_table(_matrix_table(block) if isinstance(block, Matrix) else block)


def _paragraph(text: str) -> str:
    text = printable(text)
    return textwrap.fill(text, _LINE_WIDTH, break_long_words=False, break_on_hyphens=False)


def _matrix_table(matrix: Matrix) -> Table:
    rows = [[label, *map(str, matrix.entries.row(i))] for i, label in enumerate(matrix.labels)]
    square = Table(matrix.title, ["", *matrix.labels], rows)
    header = _aligned(square, str)[0]
    if len("  ".join(header)) <= _MAX_MATRIX_WIDTH:
        return square
    rows = [[source, target, str(entry)] for source, target, entry in matrix.nonzero_entries()]
    return Table(matrix.title, ["from", "to", "entry"], rows, text_columns=3)


def _terminal_table(table: Table) -> str:
    """Lay out a table in plain columns. It is never cropped, since a cut number would be wrong."""
    header, *rows = _aligned(table, printable)
    rule = ["-" * min(_width(cell), _LINE_WIDTH) for cell in header]
    lines = [("  " + "  ".join(row)).rstrip() for row in (header, rule, *rows)]
    return "\n".join(filter(None, [_paragraph(table.title), *lines, _paragraph(table.note)]))


# Markdown


def _markdown(block: Block) -> str:
    if isinstance(block, str):
        return _escaped(block)
    if isinstance(block, Equations):
        body = "\n\n".join(f"$$ {line} $$" for line in breakable_equations(block.lines))
    elif isinstance(block, Matrix):
        states = _escaped(", ".join(block.labels))
        body = f"States in order: {states}.\n\n$$ {matrix_latex(block.entries)} $$"
    else:
        body = _markdown_table(block)
    return f"**{_escaped(block.title)}**\n\n{body}"


def _escaped(text: str) -> str:
    return _MARKDOWN_MARKUP.sub(r"\\\g<0>", printable(text))


def _markdown_table(table: Table) -> str:
    header, *rows = _aligned(table, _escaped)
    rule = []
    for i, heading in enumerate(header):
        dashes = "-" * max(len(heading) - 1, 2)
        rule.append(f":{dashes}" if i < table.text_columns else f"{dashes}:")
    lines = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
    return f"{lines}\n\n{_escaped(table.note)}" if table.note else lines


# CSV


def _csv(table: Table) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert_name, table.header))
    for row in table.rows:
        names, values = row[: table.text_columns], row[table.text_columns :]
        writer.writerow([*map(_inert_name, names), *map(_inert_value, values)])
    return text.getvalue()


def _inert_name(cell: str) -> str:
    """Escape a name so that a spreadsheet will not run it as a formula."""
    return f"'{cell}" if cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell


def _inert_value(cell: str) -> str:
    """Escape a value so that a spreadsheet will not run it, but a program can still parse it."""
    if cell.startswith("-"):
        is_number = re.fullmatch(r"-[0-9.,]+([eE][-+]?[0-9]+)?%?", cell)
        return cell if is_number else f"({cell})"
    if cell.startswith("+") and re.fullmatch(r"\+[0-9.,e+-]+", cell):
        return cell
    return _inert_name(cell)
