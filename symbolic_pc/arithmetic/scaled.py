"""Arrays of positive doubles that each have a binary exponent of their own, and so never underflow.

The probabilities of a long chain, and the rates between its distant states, need this range.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .precise import Array


@dataclass(frozen=True)
class Scaled:
    """The numbers mantissas·2^exponents.

    Products and quotients are not normalised. Only `of` brings mantissas back to between ½ and 1.
    """

    mantissas: Array
    exponents: Array

    @staticmethod
    def of(values: Array, exponents: Array | None = None) -> Scaled:
        """The numbers values·2^exponents, with their mantissas between ½ and 1."""
        mantissas, own = np.frexp(values)
        return Scaled(mantissas, own if exponents is None else own + exponents)

    @staticmethod
    def joined(first: Scaled, second: Scaled) -> Scaled:
        """Stack the rows of `first` above those of `second`."""
        return Scaled(
            np.vstack([first.mantissas, second.mantissas]),
            np.vstack([first.exponents, second.exponents]),
        )

    def take(self, rows: Array, axis: int) -> Scaled:
        """Select entries along an axis, as ``numpy.take`` does."""
        return Scaled(self.mantissas.take(rows, axis), self.exponents.take(rows, axis))

    def __getitem__(self, rows: slice) -> Scaled:
        return Scaled(self.mantissas[rows], self.exponents[rows])

    def __setitem__(self, rows: slice, values: Scaled) -> None:
        self.mantissas[rows], self.exponents[rows] = values.mantissas, values.exponents

    def __mul__(self, other: Scaled) -> Scaled:
        return Scaled(self.mantissas * other.mantissas, self.exponents + other.exponents)

    def __truediv__(self, other: Scaled) -> Scaled:
        return Scaled(self.mantissas / other.mantissas, self.exponents - other.exponents)

    def over(self, exponents: Array) -> Array:
        """The numbers divided by 2^exponents, as doubles. Those that are too small become 0."""
        with np.errstate(under="ignore"):
            return np.asarray(np.ldexp(self.mantissas, self.exponents - exponents))
