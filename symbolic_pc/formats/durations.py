"""A rate from a file of durations: ``mu = { durations = "repairs.csv", column = "hours" }``.

Of n exponential durations, only n and their sum say anything about the rate. So the law is
``ObservedRate(n, sum)``, and is only as good as the assumption that they are exponential. A
censored duration adds to the sum but not to n; see `row_weights`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import dropwhile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..core.errors import InputError, warn
from ..core.files import Json, file_in, read_text
from ..core.messages import brief, in_file, listing
from ..formulas.text import readable
from ..laws import ObservedRate
from ..statistics.exponentiality import FALSE_ALARMS, is_clearly_not_exponential
from .delimited import Cell, decimal_mark, is_blank, read_number
from .number_column import find_column, is_number
from .row_weights import KEYS, Weight, read_weights, unused_columns
from .toml import check_keys

_MAX_EXPONENT = 100
"""No duration in any unit is beyond 10^±100, and doubles hold the squares of those."""
_LEAST_FOR_TOTAL = 6
"""Among fewer, the last of some whole numbers too often equals the sum of the rest by chance."""
_LEAST_FOR_ORDER = 5
"""So many different durations are in ascending order by chance once in 120 times."""
_MAX_TESTED = 1_000_000
"""Counts are scaled down to this many durations for the test of exponentiality."""


class Durations(NamedTuple):
    """A rate's law, with the file that it was read from."""

    law: ObservedRate
    name: str
    """The file's, as the study gives it."""
    text: str


def read_durations(table: Mapping[str, Json], what: str, folder: Path) -> Durations:
    """What a parameter's table stands for. `what` names it, and its file is sought in `folder`."""
    _check_table(table, what)
    name = table["durations"]
    # Only its numbers are used, and they are the same in every code page.
    text = read_text(file_in(folder, name), meaning=len)
    try:
        column = find_column(text, table.get("column"))
        rows = [i for i, cell in enumerate(column.cells) if not is_blank(cell.text)]
        filled = [column.cells[row] for row in rows]
        mark = decimal_mark([cell for cell in filled if is_number(cell.text)], column.delimiter)
        written = [_duration(cell, mark) for cell in filled]
        weights = read_weights(table, column, rows)
        law = _law_of(written, weights)
    except InputError as error:
        raise InputError(f"{what}: {in_file(name, error)}") from None
    where = f"{what}: {name}"
    _warn_of_gaps(column.cells, where)
    for message in unused_columns(table, column, rows):
        warn(f"{where}: {message}")
    if not column.is_headed and filled[0].text == "0":
        warn(
            f"{where}, line {filled[0].line} is counted as a duration of 0. If it is the heading "
            'that pandas writes, add column = "0".'
        )
    counts = [weight.times for weight in weights] if table.get("count") else None
    _warn_unless_separate(written, counts, filled[-1].line, where)
    _warn_unless_exponential(written, weights, where)
    return Durations(law, name, text)


def _check_table(table: Mapping[str, Json], what: str) -> None:
    check_keys(table, what, ("durations", "column", *KEYS), ["durations"])
    for key, given in table.items():
        is_text = isinstance(given, str) and given.strip()
        if not (is_text or (key in KEYS and given is False)):
            meaning = "a path" if key == "durations" else "a heading"
            raise InputError(f"{what}.{key} must be {meaning} in quotes; got {brief(repr(given))}.")
    if table.get("event") and table.get("censored"):
        raise InputError(f"{what} has both event and censored, which say the same thing. Keep one.")


def _law_of(written: Sequence[Decimal], weights: Sequence[Weight]) -> ObservedRate:
    pairs = zip(written, weights, strict=True)
    time = sum(Fraction(duration) * weight.times for duration, weight in pairs)
    events = sum(weight.times for weight in weights if weight.is_event)
    if not time:
        is_empty = not any(weight.times for weight in weights)
        raise InputError("there are no durations." if is_empty else "the durations are all zero.")
    if not events:
        raise InputError(
            "no duration ended in an event, so the rate needs a prior. For Jeffreys', write "
            f'"ObservedRate(0, {readable(sp.Rational(time))}, prior_events=0.5)".'
        )
    return ObservedRate(events, time)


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
    """A column may be shorter than its neighbours. A gap within it is a duration that was lost."""
    within = list(dropwhile(lambda cell: not cell.text, reversed(cells)))[::-1]
    lines = [cell.line for cell in within if is_blank(cell.text)]
    if lines:
        warn(f"{where} has no duration on line {listing(lines)}. That is left out of the count.")


def _warn_unless_separate(
    written: Sequence[Decimal], counts: Sequence[int] | None, last_line: int, where: str
) -> None:
    """A total, or a clock's readings, would count the same time again."""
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


def _warn_unless_exponential(
    written: Sequence[Decimal], weights: Sequence[Weight], where: str
) -> None:
    """The test is for complete durations."""
    times = np.array([weight.times for weight in weights], dtype=float)
    if times.sum() > max(_MAX_TESTED, len(times)):  # keep the shape of the counts
        times = np.round(times * _MAX_TESTED / times.sum())
    values = np.repeat(np.array(written, dtype=float), times.astype(int))
    is_complete = all(weight.is_event for weight in weights) and values.any()
    if is_complete and is_clearly_not_exponential(values, _step(written)):
        warn(
            f"{where}: the {sum(weight.times for weight in weights):,} durations are clearly not "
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
