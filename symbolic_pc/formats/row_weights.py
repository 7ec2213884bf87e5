"""What each row of a file of durations counts for: whether it ended in an event, and how often.

A duration is *censored* if watching stopped before the event. It adds to the time, but not to the
events. A row with a *count* stands for so many equal rows.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from ..core.errors import InputError
from ..core.files import Json
from ..core.messages import brief
from .delimited import Cell, decimal_mark, is_blank, read_number
from .number_column import Column, is_number

KEYS = ("event", "censored", "count")
"""Each names a column, or is false to say that there is none."""

_TRUTHS = {
    **dict.fromkeys(("1", "1.0", "1,0", "true", "yes", "y"), True),
    **dict.fromkeys(("0", "0.0", "0,0", "false", "no", "n"), False),
}
_CENSORED_HEADING = re.compile(r"(?i)cens|suspend|ongoing|running|surviv|alive|withdrawn")
_EVENT_HEADING = re.compile(
    r"(?i)event|fail|status|observed|complete|ended|dead|died|outcome|delta"
)
_DESCRIBING_HEADING = re.compile(r"(?i)mode|cause|reason")
_COUNT_HEADING = re.compile(r"(?i)count(?!r|y)|quantit|qty|freq|multiplicit|occurrence|weights?$")
_NUMBER_HEADING = re.compile(r"(?i)^(n|num|number|times|units)(\b|_)")
"""Such a column may count the rows' units, or only number the rows."""
_INITIALS = ({"t", "f"}, {"f", "s"}, {"f", "c"}, {"e", "c"})
"""For true and false, and for failed, suspended, censored and event."""
_MOST_KINDS = 3
"""A column with more different words than this describes its rows, and does not flag them."""
_MAX_COUNT = 10**15


class Weight(NamedTuple):
    """What one row counts for: whether it ended in an event, and how many rows it stands for."""

    is_event: bool
    times: int


def read_weights(table: Mapping[str, Json], column: Column, rows: Sequence[int]) -> list[Weight]:
    """The weights of some rows, from the columns that `event`, `censored` and `count` name."""

    def cells(key: str) -> list[Cell]:
        whole = column.beside(table[key]) if table.get(key) else []
        return [whole[row] for row in rows] if whole else []

    events = [_truth(cell, "event") for cell in cells("event")]
    events = events or [not _truth(cell, "censored") for cell in cells("censored")]
    mark = decimal_mark([c for c in cells("count") if is_number(c.text)], column.delimiter)
    counts = [_count(cell, mark) for cell in cells("count")]
    return list(map(Weight, events or [True] * len(rows), counts or [1] * len(rows)))


def _truth(cell: Cell, key: str) -> bool:
    if cell.text.casefold() not in _TRUTHS:
        raise InputError(
            f"line {cell.line}: the {key} column has '{brief(cell.text)}'. It needs 1, true or "
            "yes, or else 0, false or no."
        )
    return _TRUTHS[cell.text.casefold()]


def _count(cell: Cell, mark: str) -> int:
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell.text):
        raise InputError(
            f"line {cell.line}: the count '{cell.text}' is ambiguous, as its mark may separate "
            "decimals or thousands. Write only its digits."
        )
    is_plain = is_number(cell.text) and "%" not in cell.text
    value = read_number(cell, mark) if is_plain else Decimal(-1)
    if not 0 <= value <= _MAX_COUNT or value != int(value):
        raise InputError(f"line {cell.line}: the count '{brief(cell.text)}' is not a whole number.")
    return int(value)


def unused_columns(table: Mapping[str, Json], column: Column, rows: Sequence[int]) -> Iterator[str]:
    """A sentence about each column that looks as if it would change the answer, were it named."""
    named = [column.beside(table[key]) for key in KEYS if table.get(key)]
    for heading, whole in column.others:
        texts = [whole[row].text.casefold() for row in rows]
        if any(whole is cells for cells in named):
            continue
        if not {"event", "censored"} & table.keys() and _looks_like_flags(heading, set(texts)):
            yield (
                f"the column '{heading}' looks like a flag, but every duration is taken to have "
                f'ended in an event. Add event = "{heading}" if it marks those that did, '
                f'censored = "{heading}" if it marks those that did not, or else censored = false.'
                + " It must hold 1 and 0, or yes and no."
                * (not set(texts) <= _TRUTHS.keys())
            )
        elif "count" not in table and _looks_like_counts(heading, texts):
            yield (
                f"the column '{heading}' looks like a count, but each row is taken once. Add "
                f'count = "{heading}", or else count = false.'
            )


def _is_named_a_count(heading: str) -> bool:
    return bool(_COUNT_HEADING.search(heading) or _NUMBER_HEADING.search(heading))


def _looks_like_flags(heading: str, texts: set[str]) -> bool:
    filled = {text for text in texts if not is_blank(text)}
    is_named_so = _CENSORED_HEADING.search(heading) or _EVENT_HEADING.search(heading)
    are_truths = filled <= _TRUTHS.keys()
    if _is_named_a_count(heading) and all(map(is_number, filled)):
        return bool(is_named_so) and are_truths and len(filled) > 1
    if are_truths and len(truths := {_TRUTHS.get(text) for text in texts}) > 1:
        return True
    if filled == texts and are_truths:  # it matters only if it denies every event
        return bool((_CENSORED_HEADING if True in truths else _EVENT_HEADING).search(heading))
    if filled in _INITIALS or any(map(_CENSORED_HEADING.search, filled)):
        return True
    describes = _DESCRIBING_HEADING.search(heading) and filled == texts
    return bool(is_named_so) and not describes and 1 < len(texts) <= _MOST_KINDS


def _looks_like_counts(heading: str, texts: Sequence[str]) -> bool:
    numbers = [text.removesuffix(".0") for text in texts if not is_blank(text)]
    if not (_is_named_a_count(heading) and all(map(is_number, numbers)) and {*numbers} - {"1"}):
        return False
    numbers_the_rows = numbers == [str(k + 1) for k in range(len(numbers))]
    return bool(_COUNT_HEADING.search(heading)) or not numbers_the_rows
