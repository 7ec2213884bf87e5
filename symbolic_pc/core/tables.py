"""Tables of text, in which results are shown in a terminal, a notebook or a paper."""

from __future__ import annotations

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import SupportsFloat

_MAX_HTML_ROWS = 60
"""The most rows that a notebook shows. The rest are only counted."""


@dataclass(frozen=True)
class Table:
    """A title, a header, rows of cells, and a note to go below."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    text_columns: int = 1
    """How many of the first columns hold names or words. The rest hold numbers."""

    def html(self) -> str:
        """The table in HTML for a notebook, cut short if it has many rows."""
        body = "".join(_html_row(row, "td") for row in self.rows[:_MAX_HTML_ROWS])
        more = len(self.rows) - _MAX_HTML_ROWS
        hidden = f"{more:,} more rows. " if more > 0 else ""
        return (
            f"<table><caption>{html.escape(self.title)}</caption>"
            f"<thead>{_html_row(self.header, 'th')}</thead><tbody>{body}</tbody></table>"
            f"<p>{html.escape(hidden + self.note)}</p>"
        )


def _html_row(cells: Sequence[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def number(value: SupportsFloat, spec: str = "#.6g") -> str:
    """Format a number for a table, with no trailing point and no sign on a zero."""
    value = float(value)
    if math.isnan(value):
        return "undefined"
    if value == 0 and not spec.endswith("f"):
        return "0"
    text = format(value, spec).replace(".e", "e").rstrip(".")
    return text.lstrip("-") if float(text) == 0 else text
