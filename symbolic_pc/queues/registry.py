"""The queues that a study file may name."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from ..models.model import Model

F = TypeVar("F", bound=Callable[..., Model])

QUEUES: dict[str, Callable[..., Model]] = {}
"""The function that builds each `kind` of queue.

A function's keywords are the keys of a study's [model] table, and their annotations say how each is
read: `LawLike` as a law, a `Literal` as a word, and anything else as a number or a formula.
"""


def register_queue(function: F) -> F:
    """A decorator that makes a function's name a kind of model."""
    QUEUES[function.__name__] = function
    return function
