"""A table of text, the common form of every result on its way to a terminal, a notebook or a paper."""

from __future__ import annotations

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    text_columns: int = 1
    """The first columns hold names and words. The rest hold numbers."""

    def html(self, most: int = 60) -> str:
        def line(cells: Sequence[str], tag: str) -> str:
            return (
                "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"
            )

        body = "".join(line(row, "td") for row in self.rows[:most])
        hidden = f"{len(self.rows) - most:,} more rows. " if len(self.rows) > most else ""
        return (
            f"<table><caption>{html.escape(self.title)}</caption><thead>{line(self.header, 'th')}</thead>"
            f"<tbody>{body}</tbody></table><p>{html.escape(hidden + self.note)}</p>"
        )


def number(value: Any, spec: str = "#.6g") -> str:
    """A table cell for a number."""
    value = float(value)
    if math.isnan(value):
        return "undefined"
    text = (
        "0"
        if value == 0 and not spec.endswith("f")
        else format(value, spec).replace(".e", "e").rstrip(".")
    )
    return text.lstrip("-") if float(text) == 0 else text
