"""Checking the *labels* that a user gives to states: numbers, words, or tuples of them."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable
from difflib import SequenceMatcher

import numpy as np

from ...core.arguments import is_unordered
from ...core.errors import InputError, warn
from ...core.labels import label_text
from ...core.messages import brief

_MIN_SIMILARITY = 0.85
"""Two names with a higher difflib ratio suggest a typo. One wrong letter in seven just passes."""
# Comparing names is slow, so a large chain is searched only in part.
_MAX_SUSPECTS = 20
_MAX_CANDIDATES = 2000


def as_label(label: object) -> Hashable:
    """A state's label in hashable form: lists become tuples, and numpy's numbers Python's."""
    if isinstance(label, list | tuple):
        return tuple(map(as_label, label))
    if not isinstance(label, Hashable):
        raise InputError(
            f"A state must be a number, a word or a tuple of them; got {brief(repr(label))}."
        )
    return label.item() if isinstance(label, np.generic) else label


def distinct_labels(states: Iterable[Hashable]) -> tuple[Hashable, ...]:
    """The labels of all the states. They must differ as text too, since outputs are named by it."""
    if isinstance(states, str) or not isinstance(states, Iterable):
        raise InputError(f"states must be a list of labels; got {brief(repr(states))}.")
    labels = tuple(map(as_label, states))
    if is_unordered(states):  # a caller that needs the order has already refused a set
        labels = tuple(sorted(labels, key=lambda label: (len(str(label)), str(label))))
    seen: set[Hashable] = set()
    for label in labels:
        text = label_text(label)
        if label in seen or text in seen:
            raise InputError(f"Two states are both written '{text}'. Labels must differ.")
        seen |= {label, text}
    return labels


def warn_of_typos(sources: Iterable[Hashable], targets: Iterable[Hashable]) -> None:
    """Warn of a state that is never entered or never left, if its name is much like another's.

    A misspelt state makes a valid chain, so nothing else would catch it.
    """
    left = {label for label in sources if isinstance(label, str)}
    entered = {label for label in targets if isinstance(label, str)}
    candidates = sorted(left | entered)[:_MAX_CANDIDATES]
    for name in sorted(left ^ entered)[:_MAX_SUSPECTS]:
        meant = next((other for other in candidates if _is_typo(name, other)), None)
        if meant is not None:
            never = "entered" if name in left else "left"
            warn(f"The state '{name}' is never {never}. Did you mean '{meant}'?")
            return


def _is_typo(name: str, other: str) -> bool:
    # Names that differ in a number, such as up1 and up2, are meant to.
    if name == other or re.findall(r"\d+", name) != re.findall(r"\d+", other):
        return False
    matcher = SequenceMatcher(None, other.casefold().strip(), name.casefold().strip())
    return matcher.ratio() > _MIN_SIMILARITY
