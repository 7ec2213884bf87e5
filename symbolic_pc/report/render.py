"""A report in each format. Users' names stay text in all of them."""

from __future__ import annotations

import csv
import io
import json
import re
import textwrap
import unicodedata
from collections.abc import Sequence

from ..core.tables import Table
from ..formulas.text import plain_text
from .document import JSON_FORMAT, Block, Equations, Matrix, Report
from .typeset import document, flowing, left_side, matrix_latex

FORMATS = ("table", "json", "csv", "markdown", "latex")
_WIDTH = 100


def render(report: Report, form: str, warnings: Sequence[str] = ()) -> str:
    if form == "json":
        data = {"format": JSON_FORMAT, **report.data, "warnings": list(warnings)}
        return json.dumps(data, indent=1, allow_nan=False) + "\n"
    if form == "csv":
        return _csv(report.sheet)
    if form == "latex":
        return document(report.blocks)
    return "\n\n".join(map(_markdown if form == "markdown" else _terminal, report.blocks)) + "\n"


def printable(text: str) -> str:
    """Text with no control character, which could move the cursor or recolour a terminal."""
    return (
        text
        if text.isprintable()
        else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    )


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )


def _aligned(rows: Sequence[Sequence[str]], text_columns: int) -> list[list[str]]:
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    pads = [
        [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        for row in rows
    ]
    return [
        [
            cell + pad if i < text_columns else pad + cell
            for i, (cell, pad) in enumerate(zip(row, padding, strict=True))
        ]
        for row, padding in zip(rows, pads, strict=True)
    ]


def _paragraph(text: str) -> str:
    return textwrap.fill(printable(text), _WIDTH, break_long_words=False, break_on_hyphens=False)


def _terminal(block: Block) -> str:
    """Plain columns, never cropped to the window: a cut number would be a wrong one."""
    if isinstance(block, str):
        return _paragraph(block)
    if isinstance(block, Equations):
        return "\n".join(
            [
                _paragraph(block.title),
                *(printable(f"  {left} = {plain_text(right)}") for left, right in block.lines),
            ]
        )
    if isinstance(block, Matrix):
        rows = [[label, *map(str, block.entries.row(i))] for i, label in enumerate(block.labels)]
        table = Table(block.title, ["", *block.labels], rows)
        if len("  ".join(_aligned([table.header, *rows], 1)[0])) > 1.2 * _WIDTH:
            cells = sorted(block.entries.todok().items())
            table = Table(
                block.title,
                ["from", "to", "entry"],
                [[block.labels[i], block.labels[j], str(v)] for (i, j), v in cells],
                "",
                3,
            )
        return _terminal(table)
    header, *rows = _aligned(
        [list(map(printable, row)) for row in (block.header, *block.rows)], block.text_columns
    )
    rule = ["-" * min(_width(cell), _WIDTH) for cell in header]
    lines = [("  " + "  ".join(row)).rstrip() for row in (header, rule, *rows)]
    return "\n".join(filter(None, [_paragraph(block.title), *lines, _paragraph(block.note)]))


def _escaped(text: str) -> str:
    return re.sub(
        r"[\\`*|<>&$~]|(?<=\])[(\[:]|(?<![^\W_])_|_(?![^\W_])|^[#+=]",
        lambda m: "\\" + m[0],
        printable(text),
    )


def _markdown(block: Block) -> str:
    if isinstance(block, str):
        return _escaped(block)
    title = f"**{_escaped(block.title)}**\n\n"
    if isinstance(block, Equations):
        return title + "\n\n".join(
            f"$$ {left_side(left)} = {flowing(right)} $$" for left, right in block.lines
        )
    if isinstance(block, Matrix):
        return f"{title}States in order: {_escaped(', '.join(block.labels))}.\n\n$$ {matrix_latex(block.entries)} $$"
    header, *rows = _aligned(
        [list(map(_escaped, row)) for row in (block.header, *block.rows)], block.text_columns
    )
    rule = [
        ":" + "-" * max(len(c) - 1, 2) if i < block.text_columns else "-" * max(len(c) - 1, 2) + ":"
        for i, c in enumerate(header)
    ]
    lines = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
    return title + lines + (f"\n\n{_escaped(block.note)}" if block.note else "")


def _csv(table: Table) -> str:
    def inert(cell: str, is_name: bool) -> str:
        """A spreadsheet runs a cell that starts like a formula."""
        if not cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")):
            return cell
        if is_name or not cell.startswith("-"):
            return cell if not is_name and re.fullmatch(r"\+[0-9.,e+-]+", cell) else f"'{cell}"
        return cell if re.fullmatch(r"-[0-9.,]+([eE][-+]?[0-9]+)?%?", cell) else f"({cell})"

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(inert(cell, True) for cell in table.header)
    writer.writerows(
        [inert(cell, i < table.text_columns) for i, cell in enumerate(row)] for row in table.rows
    )
    return text.getvalue()
