"""One column of numbers from a table of delimited text, and the columns beside it.

With a heading to look for, the table may have any other columns. Without one it must have a single
column, and needs no header. A row that would be miscounted is refused, never guessed at.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import compress, pairwise
from typing import NamedTuple

from ..core.errors import InputError
from ..core.messages import brief, listing, suggestion
from .delimited import Cell, Row, clean_cell, is_blank, looks_like_number, readings_of

_COMMENT = re.compile(r"#+\s+\D")
"""Not "#" or "#12", which number the rows, nor a spreadsheet's "#DIV/0!"."""
_SUMMARY = re.compile(r"(?i)(grand |sub-?)?(totals?|sum|mean|average|median):?")
_SPOILT_NUMBER = re.compile(
    r"(?i)[-+.,<>~]*[0-9]|#[a-z]|.*[0-9][.,][0-9]|(nan|-?inf|null|none|\?)$"
)
_UNIT_HEADING = re.compile(r"(?i)(\w+[ _])?(second|minute|hour|day|time|duration)s?")


class Column(NamedTuple):
    """A column's cells in every row that is not empty. Some may be blank."""

    cells: list[Cell]
    delimiter: str
    is_headed: bool = True
    others: Sequence[tuple[str, list[Cell]]] = ()
    """The heading of each other column, with its cells in the same rows."""

    def beside(self, heading: str) -> list[Cell]:
        """The other column of this heading, in any letter case."""
        found = [cells for own, cells in self.others if _folded(own) == _folded(heading)]
        if len(found) > 1:
            raise InputError(f"there is more than one column '{heading}'.")
        if not found:
            advice = suggestion(heading, [own for own, _ in self.others])
            raise InputError(f"there is no other column '{brief(heading)}'.{advice}")
        return found[0]

    def without_blanks(self) -> Column:
        """The same columns, with only the rows in which this one is not blank."""
        kept = [not is_blank(cell.text) for cell in self.cells]
        others = [(heading, list(compress(cells, kept))) for heading, cells in self.others]
        return self._replace(cells=list(compress(self.cells, kept)), others=others)


def find_column(text: str, heading: str | None) -> Column:
    """The column under a heading, in any letter case; or the only one."""
    readings = {d: list(filter(_has_content, rows)) for d, rows in readings_of(text).items()}
    return _only_column(readings) if heading is None else _named_column(readings, heading)


def is_number(text: str) -> bool:
    """Whether a cell is one number. A comma at an end is more likely a delimiter than a mark."""
    return looks_like_number(text) and "," not in (text[0], text[-1])


def _filled(row: Row) -> list[str]:
    return [text for text in row.texts if text]


def _has_content(row: Row) -> bool:
    return any(row.texts) and not _COMMENT.match(_filled(row)[0])


def _has_number(row: Row) -> bool:
    return any(map(is_number, row.texts))


# Under a heading


def _named_column(readings: dict[str, list[Row]], heading: str) -> Column:
    name = _folded(heading)
    tables = {d: table for d, rows in readings.items() if (table := _from_header(rows, name))}
    if not tables:
        advice = suggestion(heading, _headings(readings)) or " Leave it out if there is no header."
        raise InputError(f"there is no column '{brief(heading)}'.{advice}")

    def numbers(delimiter: str) -> int:
        header, *rows = tables[delimiter]
        place = _places(header, name)[0]
        return sum(is_number(row.cell(place).text) for row in rows)

    delimiter = max(tables, key=numbers)
    header, *rows = tables[delimiter]
    place, *others = _places(header, name)
    if others:
        raise InputError(f"line {header.line}: there is more than one column '{heading}'.")
    rows = [row for row in rows if _filled(row) != _filled(header)]  # as in logs that were joined
    for row in rows:
        _check_row(row, header, delimiter)
    columns = [(text, [row.cell(i) for row in rows]) for i, text in enumerate(header.texts)]
    _, cells = columns.pop(place)
    return Column(cells, delimiter, others=[column for column in columns if column[0]])


def _folded(heading: str) -> str:
    return " ".join(clean_cell(heading).casefold().split())


def _places(row: Row, name: str) -> list[int]:
    return [place for place, text in enumerate(row.texts) if _folded(text) == name]


def _from_header(rows: Sequence[Row], name: str) -> list[Row]:
    """The header and the rows below. A title may hold the name too, so the last to do so wins."""
    start = None
    for i, row in enumerate(rows):
        # pandas heads a column 0, and then numbers its first row so too.
        if _places(row, name) and not (start is not None and is_number(name)):
            start = i
        elif start is not None and _has_number(row):
            break
    return [] if start is None else list(rows[start:])


def _check_row(row: Row, header: Row, delimiter: str) -> None:
    named = max(place for place, text in enumerate(header.texts) if text) + 1
    if len(row.texts) > len(header.texts) and any(row.texts[named:]):
        raise InputError(
            f"line {row.line}: the row has more cells than the header. Put quotes around any "
            f"cell that holds {delimiter!r}."
        )
    label = _filled(row)[0]
    if _SUMMARY.fullmatch(label):
        raise InputError(f"line {row.line}: '{label}' marks a summary. Remove that row.")


def _headings(readings: dict[str, list[Row]]) -> list[str]:
    """The likeliest: the most cells in a row that has no number, and comes just before one."""
    candidates = [
        _filled(row)
        for rows in readings.values()
        for row, following in pairwise(rows)
        if _has_number(following) and not _has_number(row)
    ]
    return max(candidates, key=len, default=[])


# Alone


def _is_lone_number(row: Row) -> bool:
    return len(_filled(row)) == 1 and _has_number(row)


def _only_column(readings: dict[str, list[Row]]) -> Column:
    delimiter = max(readings, key=lambda d: sum(map(_is_lone_number, readings[d])))
    rows = readings[delimiter]
    start = next((i for i, row in enumerate(rows) if _is_lone_number(row)), None)
    if start is None:
        if any(_has_number(row) for rows in readings.values() for row in rows):
            raise _several_columns(readings)
        return Column([], delimiter)
    place = rows[start].texts.index(_filled(rows[start])[0])
    start = _first_data_row([_filled(row)[0] for row in rows[:start]])
    header, rows = _filled(rows[start - 1]) if start else [], rows[start:]
    rows = [row for row in rows if _filled(row) != header]
    cells = [row.cell(place) for row in rows]
    # Under "day,hours", the row "1,2" is two numbers.
    split_by_commas = any("," in cell.text for cell in cells) and "," in "".join(header).strip(",")
    if len(header) > 1 or split_by_commas:
        raise _several_columns(readings)
    for row, cell in zip(rows, cells, strict=True):
        if _filled(row) != [cell.text]:
            raise InputError(f"line {row.line}: {_several_columns(readings)}")
    return Column(cells, delimiter, is_headed=bool(start))


def _first_data_row(above: Sequence[str]) -> int:
    """Given the rows above the first number. A spoilt first cell must not pass for the heading."""
    headings = [i for i, text in enumerate(above) if _UNIT_HEADING.fullmatch(text)]
    if headings:
        return headings[-1] + 1
    start = len(above)
    while start and (is_blank(above[start - 1]) or _SPOILT_NUMBER.match(above[start - 1])):
        start -= 1
    return start


def _several_columns(readings: dict[str, list[Row]]) -> InputError:
    headings = _headings(readings)
    if len(headings) < 2:
        return InputError('there are several columns. Head them, and name one: column = "...".')
    return InputError(
        f'there are several columns: {listing(map(repr, headings), 12)}. Name one: column = "...".'
    )
