"""Reading a table of printed statistics, for `audit` to judge.

The table has a column headed "output", and a column for each statistic: a moment, or a Sobol' index
written ``S[x]``, ``S[x,y]`` or ``ST[x]``. Each filled cell under a statistic is judged. Columns of
remarks, comment lines and repeated headers are skipped.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from ..core.errors import InputError
from ..core.messages import brief, listing, suggestion
from ..verification.audit import Claim
from .delimited import (
    Cell,
    DelimitedTable,
    Row,
    clean_cell,
    decimal_mark,
    find_table,
    is_blank,
    looks_like_number,
    read_number,
)

_MOMENTS = ("mean", "variance", "sd", "skewness", "kurtosis")
_VALUE = "value"
"""With no uncertain input, `run` puts this heading over each output's one value."""
_REMARKS = ("error", "meaning", "note", "notes", "comment", "comments")
_UNDEFINED = ("nan", "undefined", "null")


class _Statistic(NamedTuple):
    name: str
    inputs: tuple[str, ...] = ()


def read_printed_numbers(
    text: str, outputs: Sequence[str], inputs: Sequence[str]
) -> tuple[list[Claim], list[str]]:
    """Return the numbers to be judged, and the headings of the columns that were skipped."""
    table = find_table(text, _header_rank)
    if table is None:
        raise InputError(
            "no header row was found. It needs a column 'output', then any of mean, variance, sd, "
            "skewness, kurtosis, S[input], ST[input] and S[input,input], separated by commas, "
            "semicolons or tabs."
        )
    found = _cells_to_judge(table, outputs, inputs)
    ignored = [
        heading
        for column, heading in enumerate(table.header.texts)
        if heading and heading.casefold() != "output" and _holds_remarks(table, column)
        if not all(is_blank(row.cell(column).text) for row in table.rows)
    ]
    if not found:
        passed_over = f" Nothing is judged under {listing(map(repr, ignored))}." * bool(ignored)
        raise InputError(f"the table has no numbers to judge.{passed_over}")
    mark = decimal_mark([cell for _, _, cell in found], table.delimiter)
    printed = [
        Claim(output, statistic.name, statistic.inputs, cell.text, _value(cell, mark))
        for output, statistic, cell in found
    ]
    return printed, ignored


def _value(cell: Cell, mark: str) -> Decimal:
    return Decimal("NaN") if cell.text.casefold() in _UNDEFINED else read_number(cell, mark)


# The header


def _header_rank(texts: list[str]) -> int | None:
    """Rank a row as a header. A title may say "output" too, so one that names a statistic wins."""
    headings = [text.casefold() for text in texts if text]
    if "output" not in headings or len(headings) < 2:
        return None
    return 0 if any(map(_looks_like_statistic, headings)) else 1


def _looks_like_statistic(heading: str) -> bool:
    return heading.casefold() in (*_MOMENTS, _VALUE) or "[" in heading


def _holds_remarks(table: DelimitedTable, column: int) -> bool:
    heading = table.header.texts[column]
    if heading.casefold() in _REMARKS or heading.startswith("errors."):  # as run writes them
        return True
    if _looks_like_statistic(heading):
        return False
    # Numbers under an unknown heading are more likely a misspelt statistic.
    return not any(looks_like_number(row.cell(column).text) for row in table.rows)


def _statistic(heading: str, inputs: Sequence[str], line: int) -> _Statistic:
    if heading.casefold() == _VALUE and not inputs:
        return _Statistic("mean")
    if heading.casefold() in _MOMENTS:
        return _Statistic(heading.casefold())
    index = re.fullmatch(r"(st?)\s*\[(.*)\]", heading, re.IGNORECASE)
    if index is None:
        choices = [*_MOMENTS, *(f"{kind}[{name}]" for kind in ("S", "ST") for name in inputs)]
        raise InputError(
            f"line {line}: the column '{brief(heading)}' is not a statistic."
            f"{suggestion(heading, choices)}"
        )
    kind = index[1].upper()
    problem = f"line {line}: the study has no uncertain input"
    names = tuple(_name_meant(name.strip(), inputs, problem) for name in re.split("[,;]", index[2]))
    if len(set(names)) < len(names) or (kind == "ST" and len(names) > 1):
        raise InputError(f"line {line}: in '{heading}', S takes different inputs and ST takes one.")
    return _Statistic(kind, names)


# The rows


def _cells_to_judge(
    table: DelimitedTable, outputs: Sequence[str], inputs: Sequence[str]
) -> list[tuple[str, _Statistic, Cell]]:
    """List each filled cell under a statistic, with its output and that statistic."""
    headings = table.header.texts
    output_column = [heading.casefold() for heading in headings].index("output")
    statistics = {
        column: _statistic(heading, inputs, table.header.line)
        for column, heading in enumerate(headings)
        if column != output_column and heading and not _holds_remarks(table, column)
    }
    found = []
    for row in table.rows:
        name = row.cell(output_column)
        filled = [
            i for i, text in enumerate(row.texts) if i != output_column and not is_blank(text)
        ]
        if not filled:
            _check_separated(name, outputs)
            continue
        is_comment = row.texts[0].startswith("#") and row.texts[0] not in outputs
        if is_comment or row.texts == headings:
            continue
        _check_headed(table, row, filled)
        output = _name_meant(name.text, outputs, f"line {row.line}: the study has no output")
        found += [(output, statistics[i], row.cell(i)) for i in filled if i in statistics]
    return found


def _check_separated(lone: Cell, outputs: Sequence[str]) -> None:
    """Refuse a row that uses another delimiter, which would otherwise be skipped as a subtitle."""
    if lone.text in outputs:
        return
    rests = (lone.text.removeprefix(name) for name in outputs if lone.text.startswith(name))
    if any(re.search(r"[\s;,|][-+]?[.,]?\d", rest) for rest in rests):
        raise InputError(
            f"line {lone.line}: '{brief(lone.text)}' is one cell. "
            "Separate its cells as the header's are."
        )


def _check_headed(table: DelimitedTable, row: Row, columns: list[int]) -> None:
    stray = [row.texts[i] for i in columns if not table.header.cell(i).text]
    if stray:
        message = f"line {row.line}: the cell '{brief(stray[0])}' has no column heading."
        if table.delimiter == ",":
            message += " If the numbers have decimal commas, separate the cells with semicolons."
        raise InputError(message)


def _name_meant(text: str, names: Sequence[str], problem: str) -> str:
    """Find the name that equals the text, or else the only one that does so but for typography.

    Letter case and spaces count as typography. `problem` starts the message if there is none.
    """
    if text in names:
        return text
    folded = _folded(text)
    near = [name for name in names if _folded(name) == folded]
    if len(near) > 1:
        raise InputError(f"{problem} '{text}' exactly, and it could mean any of {listing(near)}.")
    if not near:
        raise InputError(f"{problem} '{brief(text)}'.{suggestion(text, names)}")
    return near[0]


def _folded(name: str) -> str:
    plain = clean_cell(unicodedata.normalize("NFKC", name)).replace('"', "")
    return "".join(plain.casefold().split())
