"""Why a proof was given up. Each message completes "They are not proved: …"."""

from __future__ import annotations

from ...models.equations import Unprovable

__all__ = ["SingularEnds", "TooDear", "Unprovable"]


class TooDear(Unprovable):
    """The proof would take too much work, though perhaps not for `digits` digits."""

    def __init__(self, reason: str, digits: int) -> None:
        super().__init__(reason)
        self.digits = digits


class SingularEnds(Unprovable):
    """The model may be singular at a closed end of these inputs. Opening the ends may help."""

    def __init__(self, reason: str, names: set[str]) -> None:
        super().__init__(reason)
        self.names = names
