"""Finding one column of numbers in delimited text, together with the columns beside it.

If the column's heading is given, the table may have any other columns. Otherwise it must have a
single column, and needs no header. A row that might be miscounted is refused, and never guessed at.
The *readings* of a text are its rows under each possible delimiter.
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
"""Matches a comment, but not "#" or "#12", which number rows, nor a spreadsheet's "#DIV/0!"."""
_SUMMARY = re.compile(r"(?i)(grand |sub-?)?(totals?|sum|mean|average|median):?")
_MALFORMED_NUMBER = re.compile(
    r"(?i)[-+.,<>~]*[0-9]|#[a-z]|.*[0-9][.,][0-9]|(nan|-?inf|null|none|\?)$"
)
"""Matches a cell that was meant as a number, such as "<5" or "NaN", and is no heading."""
_UNIT_HEADING = re.compile(r"(?i)(\w+[ _])?(second|minute|hour|day|time|duration)s?")


class Column(NamedTuple):
    """A column's cells, one from every row that is not empty. Some of them may be blank."""

    cells: list[Cell]
    delimiter: str
    is_headed: bool = True
    others: Sequence[tuple[str, list[Cell]]] = ()
    """The heading of each other column, with its cells in the same rows."""

    def beside(self, heading: str) -> list[Cell]:
        """The cells of the other column that has this heading, in any letter case."""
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
    """Find the column under a heading, in any letter case, or with None the only column."""
    readings = {d: list(filter(_has_content, rows)) for d, rows in readings_of(text).items()}
    return _only_column(readings) if heading is None else _named_column(readings, heading)


def is_number(text: str) -> bool:
    """Whether a cell is one number. A comma at either end counts as a delimiter."""
    return looks_like_number(text) and "," not in (text[0], text[-1])


def _filled(row: Row) -> list[str]:
    return [text for text in row.texts if text]


def _has_content(row: Row) -> bool:
    return any(row.texts) and not _COMMENT.match(_filled(row)[0])


def _has_number(row: Row) -> bool:
    return any(map(is_number, row.texts))


# A column with a given heading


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
    """The header that has this name in it, and the rows below; or no rows, if there is none.

    A title may contain the name too, so the header is the last such row before the numbers.
    """
    start = None
    for i, row in enumerate(rows):
        # pandas heads a column 0, and then numbers its first row so too.
        if _places(row, name) and not (start is not None and is_number(name)):
            start = i
        elif start is not None and _has_number(row):
            break
    return [] if start is None else list(rows[start:])


def _check_row(row: Row, header: Row, delimiter: str) -> None:
    """Refuse a row that is longer than the header, or that holds a total or an average."""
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
    """Guess the headings, for a message: the longest row of words just above a row with numbers."""
    candidates = [
        _filled(row)
        for rows in readings.values()
        for row, following in pairwise(rows)
        if _has_number(following) and not _has_number(row)
    ]
    return max(candidates, key=len, default=[])


# The only column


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
    """The index at which the data start, given the first cells of the rows above the first number.

    A malformed first number must count as data, so that it is refused and not taken for a heading.
    """
    headings = [i for i, text in enumerate(above) if _UNIT_HEADING.fullmatch(text)]
    if headings:
        return headings[-1] + 1
    start = len(above)
    while start and (is_blank(above[start - 1]) or _MALFORMED_NUMBER.match(above[start - 1])):
        start -= 1
    return start


def _several_columns(readings: dict[str, list[Row]]) -> InputError:
    headings = _headings(readings)
    if len(headings) < 2:
        return InputError('there are several columns. Head them, and name one: column = "...".')
    return InputError(
        f'there are several columns: {listing(map(repr, headings), 12)}. Name one: column = "...".'
    )
