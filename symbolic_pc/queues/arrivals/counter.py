"""Choosing how to compute the counts of arrivals (see `counts`) for a law of service times."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import sympy as sp

from ...arithmetic.precise import Array
from ...core.pickling import DropsCache
from ...formulas.evaluation import Formulas
from ...formulas.points import Points
from ...laws import Gamma, Law
from ...laws.phase_type import Phases
from .counts import Counts, discrete_counts, exponential_counts, gamma_counts, phase_counts
from .mixing import mixed_counts
from .mixing_rule import MixingRule


class ArrivalCounter(DropsCache):
    """The counts for one service law, whose arguments may vary from point to point."""

    def __init__(self, law: Law) -> None:
        self.law = law

    @property
    def integrates(self) -> bool:
        """Whether the counts need quadrature."""
        return self.law.atoms is None and not isinstance(self.law, Gamma | Phases)

    def __call__(self, points: Points, lam: Array, n: int) -> Counts:
        """The counts up to n, for arrivals at the rate `lam`."""
        law, arithmetic = self.law, points.arithmetic
        if self.integrates:
            return mixed_counts(self._rule, points, lam, n)
        values = self._arguments(points)
        if isinstance(law, Phases):
            size = len(law.exits)
            initial, exits = values[:size], values[size : 2 * size]
            moves = values[2 * size :].reshape(size, size, -1)
            return phase_counts(lam, initial, moves, exits, n, arithmetic)
        if isinstance(law, Gamma):
            shape, rate = values
            if law.shape == 1:
                return exponential_counts(lam, rate, n, arithmetic)
            return gamma_counts(lam, shape, rate, n, arithmetic)
        times, chances = np.split(values, 2)
        return discrete_counts(lam, times, chances, n, arithmetic)

    @cached_property
    def _arguments(self) -> Formulas:
        if isinstance(self.law, Phases):
            initial, generator = self.law.representation()
            moves = generator - sp.diag(*generator.diagonal())
            return Formulas([*initial, *self.law.exits, *moves])
        if isinstance(self.law, Gamma):
            return Formulas([self.law.shape, self.law.rate])
        times, chances = self.law.atoms or ((), ())
        return Formulas([*times, *chances])

    @cached_property
    def _rule(self) -> MixingRule:
        return MixingRule(self.law)
