"""A rate from a file of durations: ``mu = { durations = "repairs.csv", column = "hours" }``.

Of n exponential durations, only n and their sum say anything about the rate. So the law is
``ObservedRate(n, sum)``, and it is only as good as the assumption that they are exponential.

A duration is *censored* if observation stopped before the event. It adds to the sum, but not to n.
A row with a *count* stands for that many equal rows.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import compress, dropwhile
from pathlib import Path
from typing import TypeVar

import numpy as np
import sympy as sp

from ..core.errors import InputError, warn
from ..core.files import Json, file_in, read_text
from ..core.messages import brief, errors_in, listing
from ..formulas.text import readable
from ..laws import ObservedRate
from ..statistics.exponentiality import FALSE_ALARMS, is_clearly_not_exponential
from .delimited import Cell, decimal_mark, is_blank, read_number
from .number_column import Column, find_column, is_number
from .study_file import check_keys

T = TypeVar("T")

_MAX_EXPONENT = 100
"""Durations must lie within 10^±100, which suits any unit and lets doubles hold their squares."""
_LEAST_FOR_TOTAL = 6
"""The fewest rows for which we warn that the last is the sum of the rest. Among fewer whole
numbers, that happens too often by chance.
"""
_LEAST_FOR_ORDER = 5
"""The fewest distinct durations for which we warn that they are in ascending order. For five, that
happens by chance once in 120 times.
"""
_MAX_TESTED = 1_000_000
"""The most durations that the test of exponentiality gets. Larger counts are scaled down."""

_COLUMN_KEYS = ("event", "censored", "count")
"""The keys that name a further column. Each may instead be false, to say that there is none."""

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
"""Matches the heading of a column that may hold counts, or may only number the rows."""
_INITIALS = ({"t", "f"}, {"f", "s"}, {"f", "c"}, {"e", "c"})
"""Pairs of initials used as flags, for true, false, failed, suspended, censored and event."""
_MOST_KINDS = 3
"""A column with more different words than this is taken for a description, and not for flags."""
_MAX_COUNT = 10**15


def read_durations(table: Mapping[str, Json], what: str, folder: Path) -> tuple[ObservedRate, str]:
    """Return the law of the rate that a parameter's table describes, and the text of its file.

    `what` names the parameter in messages. The file's path is relative to `folder`.
    """
    _check_table(table, what)
    name = table["durations"]
    # Only its numbers are used, and they are the same in every code page.
    text = read_text(file_in(folder, name), meaning=len)
    where = f"{what}: {name}"
    with errors_in(where):
        whole = find_column(text, table.get("column"))
        column = whole.without_blanks()
        written = _numbers(column.cells, column.delimiter, _duration)
        is_event, counts = _event_flags(table, column), [1] * len(written)
        if table.get("count"):
            counts = _numbers(column.beside(table["count"]), column.delimiter, _count)
        law = _law_of(written, is_event, counts)
    _warn_of_gaps(whole.cells, where)
    for message in _unused_columns(table, column):
        warn(f"{where}: {message}")
    if not column.is_headed and column.cells[0].text == "0":
        warn(
            f"{where}, line {column.cells[0].line} is counted as a duration of 0. If it is the "
            'heading that pandas writes, add column = "0".'
        )
    _warn_unless_separate(
        written, counts if table.get("count") else None, column.cells[-1].line, where
    )
    if all(is_event):  # the test does not hold for censored durations
        _warn_unless_exponential(written, counts, where)
    return law, text


def _check_table(table: Mapping[str, Json], what: str) -> None:
    check_keys(table, what, ("durations", "column", *_COLUMN_KEYS), ["durations"])
    for key, given in table.items():
        is_text = isinstance(given, str) and given.strip()
        if not (is_text or (key in _COLUMN_KEYS and given is False)):
            meaning = "a path" if key == "durations" else "a heading"
            raise InputError(f"{what}.{key} must be {meaning} in quotes; got {brief(repr(given))}.")
    if table.get("event") and table.get("censored"):
        raise InputError(f"{what} has both event and censored, which say the same thing. Keep one.")


def _law_of(
    written: Sequence[Decimal], is_event: Sequence[bool], counts: Sequence[int]
) -> ObservedRate:
    time = sum(Fraction(duration) * count for duration, count in zip(written, counts, strict=True))
    events = sum(compress(counts, is_event))
    if not time:
        raise InputError(
            "the durations are all zero." if any(counts) else "there are no durations."
        )
    if not events:
        raise InputError(
            "no duration ended in an event, so the rate needs a prior. For Jeffreys', write "
            f'"ObservedRate(0, {readable(sp.Rational(time))}, prior_events=0.5)".'
        )
    return ObservedRate(events, time)


def _numbers(cells: Sequence[Cell], delimiter: str, read: Callable[[Cell, str], T]) -> list[T]:
    """Give each cell of a column to `read`, with the decimal mark that the column uses."""
    mark = decimal_mark([cell for cell in cells if is_number(cell.text)], delimiter)
    return [read(cell, mark) for cell in cells]


def _duration(cell: Cell, mark: str) -> Decimal:
    if not is_number(cell.text) or "%" in cell.text:
        raise InputError(f"line {cell.line}: '{brief(cell.text)}' is not a number.")
    value = read_number(cell, mark)
    if value < 0:
        raise InputError(f"line {cell.line}: the duration {brief(cell.text)} is negative.")
    if abs(value.adjusted()) > _MAX_EXPONENT:
        raise InputError(f"line {cell.line}: the duration {brief(cell.text)} is out of range.")
    return value


def _warn_of_gaps(cells: Sequence[Cell], where: str) -> None:
    """Warn of blanks within a column. Those at its end only mean that other columns are longer."""
    within = list(dropwhile(lambda cell: not cell.text, reversed(cells)))[::-1]
    lines = [cell.line for cell in within if is_blank(cell.text)]
    if lines:
        warn(f"{where} has no duration on line {listing(lines)}. That is left out of the count.")


def _warn_unless_separate(
    written: Sequence[Decimal], counts: Sequence[int] | None, last_line: int, where: str
) -> None:
    """Warn if the column seems to end in a total, or to hold a clock's readings.

    Either would count the same time more than once.
    """
    values = list(map(Fraction, written))
    is_total = [2 * column[-1] == sum(column) for column in (values, counts) if column]
    if len(values) >= _LEAST_FOR_TOTAL and any(is_total):
        warn(f"{where}, line {last_line} is the sum of the rest. If it is a total, remove it.")
    # A table of counts is usually sorted.
    elif not counts and len(set(values)) >= _LEAST_FOR_ORDER and values == sorted(values):
        warn(
            f"{where}: the durations only ever rise. That is harmless if they have been sorted. "
            "If they are the times at which events happened, give their differences."
        )


def _warn_unless_exponential(written: Sequence[Decimal], counts: Sequence[int], where: str) -> None:
    """Warn if a statistical test finds that the durations are clearly not exponential."""
    times = np.array(counts, dtype=float)
    if times.sum() > max(_MAX_TESTED, len(times)):  # keep the shape of the counts
        times = np.round(times * _MAX_TESTED / times.sum())
    values = np.repeat(np.array(written, dtype=float), times.astype(int))
    if values.any() and is_clearly_not_exponential(values, _step(written)):
        warn(
            f"{where}: the {sum(counts):,} durations are clearly not "
            f"exponential (a test with at most {FALSE_ALARMS:.0%} of false alarms). Their standard "
            f"deviation is {values.std(ddof=1) / values.mean():.2f} times their mean, against 1 "
            "for an exponential law. The rate's law, and a model that assumes exponential times, "
            "may both mislead. Consider phases, or a Discrete service time."
        )


def _step(written: Sequence[Decimal]) -> float:
    """The coarsest step to which the durations could have been rounded."""
    distinct = set(map(Fraction, written))
    denominator = math.lcm(*(value.denominator for value in distinct))
    step = math.gcd(*(int(value * denominator) for value in distinct)) / denominator
    if len(distinct) == 1:  # a constant is a multiple of itself, so go by its last written digit
        return min(step, 10.0 ** int(written[0].as_tuple().exponent))
    return step


# Censored rows, and rows with a count


def _event_flags(table: Mapping[str, Json], column: Column) -> list[bool]:
    """For each row, whether its duration ended in an event. By default they all did."""
    if table.get("event"):
        return [_truth(cell, "event") for cell in column.beside(table["event"])]
    if table.get("censored"):
        return [not _truth(cell, "censored") for cell in column.beside(table["censored"])]
    return [True] * len(column.cells)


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


def _unused_columns(table: Mapping[str, Json], column: Column) -> Iterator[str]:
    """Yield a warning for each column that looks like flags or counts, but that the study omits."""
    named = [column.beside(table[key]) for key in _COLUMN_KEYS if table.get(key)]
    for heading, cells in column.others:
        texts = [cell.text.casefold() for cell in cells]
        if any(cells is own for own in named):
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
    """Whether a column's heading and distinct texts suggest that it marks censored rows."""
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
    """Whether a column's heading and texts suggest counts that are not all 1."""
    numbers = [text.removesuffix(".0") for text in texts if not is_blank(text)]
    if not (_is_named_a_count(heading) and all(map(is_number, numbers)) and {*numbers} - {"1"}):
        return False
    numbers_the_rows = numbers == [str(k + 1) for k in range(len(numbers))]
    return bool(_COUNT_HEADING.search(heading)) or not numbers_the_rows
