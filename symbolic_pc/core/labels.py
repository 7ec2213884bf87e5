"""The names of states, and of their probabilities.

A state's label is a number, a word or a tuple of them. The output that is its long-run probability
is named ``pi[label]``. A saved expansion keeps nothing of its model but such names, so this module
both writes and recognises them, and no other does.
"""

from __future__ import annotations

from collections.abc import Hashable
from itertools import accumulate

import numpy as np

PROBABILITY = "pi"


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
    """Remove from a label that a user typed the spaces and quotes around each of its parts."""
    return ",".join(part.strip().strip("'\"") for part in text.split(","))


def probability_name(label: Hashable) -> str:
    """The name of a state's long-run probability."""
    return f"{PROBABILITY}[{label_text(label)}]"


def state_in(name: str) -> str | None:
    """The state whose probability an output is named for, or None for any other output.

    >>> state_in("pi[0,1]"), state_in("blocking"), state_in("pi[0] + pi[1]")
    ('0,1', None, None)
    >>> state_in("pi[q[0]]")
    'q[0]'
    """
    head, _, rest = name.partition("[")
    depths = accumulate((char == "[") - (char == "]") for char in rest[:-1])
    is_one_term = rest.endswith("]") and min(depths, default=0) >= 0
    return rest[:-1] if head == PROBABILITY and is_one_term else None
