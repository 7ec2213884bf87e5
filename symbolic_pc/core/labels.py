"""The names of states."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np


def label_text(label: Hashable, bracketed: bool = False) -> str:
    """How a state is written inside ``pi[...]``, or with `bracketed` in a sentence.

    >>> label_text((0, 1, True)), label_text("up"), label_text((0, 1), True)
    ('0,1,true', 'up', '(0,1)')
    """
    if isinstance(label, tuple):
        text = ",".join(label_text(part, True) for part in label)
        return f"({text})" if bracketed else text
    return str(label).lower() if isinstance(label, bool | np.bool_) else str(label)


def normal_text(text: str) -> str:
    """A typed label without the spaces and quotes that do not matter."""
    return ",".join(part.strip().strip("'\"") for part in text.split(","))
