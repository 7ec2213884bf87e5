"""Undoing what word processors and web pages do to plain text."""

from __future__ import annotations

_PLAIN = str.maketrans(
    {
        **dict.fromkeys("−–‐‑", "-"),  # minus sign, en dash, hyphen, non-breaking hyphen
        **dict.fromkeys("“”„", '"'),
        **dict.fromkeys("‘’", "'"),
        **dict.fromkeys("\u200b\ufeff", ""),  # spaces of zero width
    }
)


def plain_characters(text: str) -> str:
    """The text with keyboard dashes and quotes, and without invisible marks.

    >>> plain_characters("“−1”")
    '"-1"'
    """
    return text.translate(_PLAIN)
