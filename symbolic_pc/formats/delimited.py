"""Tables of delimited text, as people and spreadsheets save them.

The format is CSV (RFC 4180), read leniently. The *delimiter* between cells may be a tab, a
semicolon, a comma or a bar. The *header* is the row of column headings, and may have a title or
notes above it. The *decimal mark* is a point or a comma, the same throughout a table; the other
of the two may group thousands.

A caller finds the table with `find_table`, picks the cells that should hold numbers, asks
`decimal_mark` about all of them, and gives each to `read_number`.

>>> table = find_table("Repairs\\nday;hours\\n1;2,5", lambda cells: 0 if "hours" in cells else None)
>>> cells = [row.cell(1) for row in table.rows]
>>> read_number(cells[0], decimal_mark(cells, table.delimiter))
Decimal('2.5')
"""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from itertools import accumulate
from typing import NamedTuple

from ..core.errors import InputError
from ..core.files import plain_characters
from ..core.messages import brief
from ..formulas.limits import MAX_NUMERAL_DIGITS

_DELIMITERS = "\t;,|"
"""The possible delimiters. When several fit a text equally well, the earliest wins."""
_BLANKS = ("", "-", "--", "—", "n/a", "na", "#n/a")
_MAX_JOINED_CELLS = 100
"""How many cells ahead to look for a closing bracket. A limit keeps a row of unclosed ones fast."""
_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = re.compile(
    r"""
    (?P<sign>[-+]?)
    (?P<digits>[0-9.,]*[0-9][0-9.,]*)
    (?:
        (?:[eEdD]|[×x*·]10\^?)  # 1e-3, Fortran's 1d-3, or 1×10^-3
        [({]?(?P<exponent>[-+]?[0-9]{1,6})[)}]?
    )?
    (?P<percent>%?)
    """,
    re.VERBOSE,
)
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}(\1[0-9]{3})*")
_TWO_NUMBERS = re.compile(
    r"(?<![0-9]{3})(?<=[0-9])\s+(?=[0-9])(?![0-9]{3}(?![0-9]))|[.,][0-9]{1,2}\s+[0-9]"
)
"""Matches a space that separates two numbers, as in "1 2.5", and does not group thousands."""


class Cell(NamedTuple):
    """A cell's cleaned text, with its line in the file for messages."""

    line: int
    text: str


class Row(NamedTuple):
    """The cleaned texts of one row. Rows may differ in length."""

    line: int
    texts: list[str]

    def cell(self, column: int) -> Cell:
        """The cell in a column, which is empty if the row stops short of it."""
        return Cell(self.line, self.texts[column] if column < len(self.texts) else "")


class DelimitedTable(NamedTuple):
    """A header and all the rows below it, even the empty ones."""

    delimiter: str
    header: Row
    rows: list[Row]


# Rows and cells


def find_table(text: str, header_rank: Callable[[list[str]], int | None]) -> DelimitedTable | None:
    """Find the table under the likeliest header, with any delimiter, or else return None.

    `header_rank` gets a row's texts, and returns None if they cannot be the header. Otherwise the
    lowest rank wins, and among equals the earliest row.
    """
    candidates = [
        (rank, place, delimiter, rows)
        for delimiter, rows in readings_of(text).items()
        for place, row in enumerate(rows)
        if (rank := header_rank(row.texts)) is not None
    ]
    if not candidates:
        return None
    _, place, delimiter, rows = min(candidates, key=lambda candidate: candidate[:2])
    return DelimitedTable(delimiter, rows[place], rows[place + 1 :])


def readings_of(text: str) -> dict[str, list[Row]]:
    """The rows that a text has under each of the possible delimiters."""
    return {delimiter: _rows(text, delimiter) for delimiter in _DELIMITERS}


def _rows(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return [Row(reader.line_num, list(map(clean_cell, _rejoined(raw)))) for raw in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}.") from None


def _rejoined(cells: list[str]) -> Iterator[str]:
    """Put a name such as S[x,y] together again where it was left unquoted.

    A bracket that never closes joins nothing.
    """
    start = 0
    while start < len(cells):
        ahead = cells[start : start + _MAX_JOINED_CELLS]
        depths = accumulate(cell.count("[") - cell.count("]") for cell in ahead)
        length = next((n for n, depth in enumerate(depths, 1) if depth <= 0), 1)
        yield ",".join(ahead[:length])
        start += length


def clean_cell(text: str) -> str:
    """Give a cell plain characters, and remove the spaces and quotes around it.

    A spreadsheet is told to keep a cell as text by writing it as ``="0.50"`` or ``'0.50``.

    >>> clean_cell(" “−1” "), clean_cell('="0.50"'), clean_cell("'0.50")
    ('-1', '0.50', '0.50')
    """
    text = plain_characters(text).strip()
    if formula := re.fullmatch('="(.*)"', text):
        return formula[1].strip()
    text = text.strip('"').strip()
    if text.startswith("'"):
        return text[1:].removesuffix("'").strip()
    return text


def is_blank(text: str) -> bool:
    """Whether a cell is empty, or says that it has no value."""
    return text.casefold() in _BLANKS


# Numbers


def _number_parts(text: str) -> re.Match[str] | None:
    # NFKC turns superscripts and wide digits into ordinary ones.
    plain = plain_characters(unicodedata.normalize("NFKC", text))
    if _TWO_NUMBERS.search(plain):
        return None
    return _NUMBER.fullmatch("".join(plain.split()))


def looks_like_number(text: str) -> bool:
    """Whether a cell has the shape of a number, with either decimal mark."""
    return _number_parts(text) is not None


def decimal_mark(cells: Iterable[Cell], delimiter: str) -> str:
    """Decide whether the cells use a decimal point or a comma, or refuse them as ambiguous.

    A number such as 1,234 does not show which, but the other cells may.
    """
    certain, possible = _evidence_for_marks(cells)
    if len(certain) == 2:
        comma, point = certain[","], certain["."]
        raise InputError(
            f"line {comma.line} implies a decimal comma ({comma.text}), "
            f"but line {point.line} a point ({point.text}). Use one."
        )
    if certain:
        (mark,) = certain
    elif delimiter == ";" and "." not in possible:
        mark = ","  # spreadsheets use semicolons where the comma marks decimals
    else:
        mark = "."
    other = _OTHER_MARK[mark]
    if other in possible:
        cell = possible[other]
        raise InputError(
            f"line {cell.line}: '{cell.text}' is ambiguous, as '{other}' may mark decimals or "
            "thousands. Write it without a thousands separator, and with a decimal point."
        )
    return mark


def _evidence_for_marks(cells: Iterable[Cell]) -> tuple[dict[str, Cell], dict[str, Cell]]:
    """For each mark, find the first cell that proves it decimal, and the first where it may be."""
    certain: dict[str, Cell] = {}
    possible: dict[str, Cell] = {}
    for cell in cells:
        parts = _number_parts(cell.text)
        digits = parts["digits"] if parts else ""
        marks = re.findall("[.,]", digits)
        if not marks:
            continue
        if not _THOUSANDS.fullmatch(digits):
            certain.setdefault(marks[-1], cell)
        elif len(marks) > 1:  # a repeated mark groups thousands
            certain.setdefault(_OTHER_MARK[marks[0]], cell)
        else:
            possible.setdefault(marks[0], cell)
    return certain, possible


def read_number(cell: Cell, mark: str) -> Decimal:
    """Read a cell's exact value, keeping its trailing zeros. `mark` is the decimal mark.

    >>> read_number(Cell(1, "1.234,50"), ","), read_number(Cell(1, "2.50%"), ".")
    (Decimal('1234.50'), Decimal('0.0250'))
    """
    parts = _number_parts(cell.text)
    if parts is not None and len(cell.text) <= MAX_NUMERAL_DIGITS:
        whole, _, fraction = parts["digits"].partition(mark)
        if _THOUSANDS.fullmatch(whole):
            whole = re.sub("[.,]", "", whole)
        exponent = int(parts["exponent"] or 0) - (2 if parts["percent"] else 0)
        if (whole + fraction).isdigit():
            return Decimal(f"{parts['sign']}{whole or 0}.{fraction}e{exponent}")
    raise InputError(f"line {cell.line}: '{brief(cell.text)}' is not a number.")
