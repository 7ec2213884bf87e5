"""Phase-type laws: the time until a finite Markov chain is absorbed.

With initial row vector α, subgenerator T and exit rates t = −T·1, the density is α·exp(Tx)·t.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array, Real, current_bits, exp, precision, real, reals
from ..core.errors import InputError, LimitError, brief
from ..formulas.conditions import Condition
from ..formulas.exact import exact
from ..formulas.text import readable
from .base import Law

MAX_PHASES = 100


def _vector(values: Any, what: str) -> tuple[sp.Expr, ...]:
    if isinstance(values, str) or not isinstance(values, Iterable | sp.MatrixBase):
        raise InputError(f"{what} must be a list; got {brief(repr(values))}.")
    vector = tuple(exact(value, what) for value in values)
    if not vector:
        raise InputError(f"{what} must not be empty.")
    if len(vector) > MAX_PHASES:
        raise LimitError(f"{what} has {len(vector)} phases, and the limit is {MAX_PHASES}.")
    return vector


def _distribution(values: Any, what: str) -> tuple[sp.Expr, ...]:
    vector = _vector(values, what)
    total = sp.cancel(sum(vector))
    if not total.is_number or abs(total - 1) > 1e-12:
        raise InputError(f"{what} must sum to 1; the sum is {brief(readable(total))}.")
    return tuple(value / total for value in vector)


class Phases(Law):
    """What the laws made of exponential phases share."""

    def representation(self) -> tuple[sp.Matrix, sp.Matrix]:
        """α and T."""
        raise NotImplementedError

    @cached_property
    def exits(self) -> sp.Matrix:
        generator = self.representation()[1]
        return (-generator * sp.ones(generator.rows, 1)).expand()

    @property
    def breakpoints(self) -> tuple[sp.Expr, ...]:
        return (self.moment(1),)

    def pdf(self, x: sp.Symbol) -> sp.Expr:
        initial, generator = self.representation()
        return (initial * (generator * x).exp() * self.exits)[0]

    def moment(self, order: int) -> sp.Expr:
        initial, generator = self.representation()
        vector = sp.ones(generator.rows, 1)
        for _ in range(order):
            vector = (-generator).LUsolve(vector).applyfunc(sp.cancel)
        return sp.factorial(order) * (initial * vector)[0]

    def density_function(self) -> Callable[[Real], Real]:
        """Uniformisation over a unit of time, and repeated squaring beyond it. Neither subtracts."""
        bits = current_bits() + 32
        initial, generator = self.representation()
        fastest = max(-generator[i, i] for i in range(generator.rows))
        with precision(bits):
            rate, start = real(fastest), reals(list(initial))
            step = reals((sp.eye(generator.rows) + generator / fastest).tolist())
            terms, factorial = [reals(np.eye(generator.rows))], 1
            while factorial.bit_length() < bits + 8 * generator.rows:
                factorial *= len(terms)
                terms.append(terms[-1] @ step / len(terms))
            squares = [sum(terms) * exp(reals([-1]))[0]]
            series = np.array([term @ reals(list(self.exits)) for term in terms])

        def density(x: Real) -> Real:
            with precision(bits):
                if x * rate > 2**40:
                    return real(0)
                whole, vector = int((x * rate) // 1), start
                rest = x * rate - whole
                for place in range(whole.bit_length()):
                    if place == len(squares):
                        squares.append(squares[-1] @ squares[-1])
                    if whole >> place & 1:
                        vector = vector @ squares[place]
                coefficients: Array = series @ vector
                return np.polyval(coefficients[::-1], rest) * exp(reals([-rest]))[0]

        return density


class Hypoexponential(Phases):
    """The sum of exponential times with the given rates, which need not differ."""

    fields = ("rates",)

    def __init__(self, *rates: Any) -> None:
        listed = len(rates) == 1 and isinstance(rates[0], list | tuple | np.ndarray)
        self._store(_vector(rates[0] if listed else rates, self._about("rates")))

    def __repr__(self) -> str:
        return f"Hypoexponential({', '.join(map(readable, self.rates))})"

    def conditions(self) -> list[Condition]:
        return [Condition(rate, self._about("rate"), "positive") for rate in self.rates]

    def representation(self) -> tuple[sp.Matrix, sp.Matrix]:
        size = len(self.rates)
        return sp.eye(size)[0, :], sp.Matrix(
            size, size, lambda i, j: self.rates[i] * {0: -1, 1: 1}.get(j - i, 0)
        )


class Hyperexponential(Phases):
    """An exponential time whose rate is drawn from `rates` with the given probabilities."""

    fields = ("probabilities", "rates")

    def __init__(self, probabilities: Any, rates: Any) -> None:
        weights = _distribution(probabilities, self._about("probabilities"))
        rates = _vector(rates, self._about("rates"))
        if len(weights) != len(rates):
            raise InputError(
                f"Hyperexponential has {len(weights)} probabilities but {len(rates)} rates."
            )
        self._store(weights, rates)

    def conditions(self) -> list[Condition]:
        return [
            *(Condition(weight, self._about("probability")) for weight in self.probabilities),
            *(Condition(rate, self._about("rate"), "positive") for rate in self.rates),
        ]

    def representation(self) -> tuple[sp.Matrix, sp.Matrix]:
        return sp.Matrix([self.probabilities]), -sp.diag(*self.rates)

    def density_function(self) -> Callable[[Real], Real]:
        return Law.density_function(self)


class PhaseType(Phases):
    """The time to absorption from the `initial` distribution, with the given subgenerator by rows.

    >>> PhaseType([1, 0], [[-4, 4], [0, -2]]).moment(1)
    3/4
    """

    fields = ("initial", "subgenerator")

    def __init__(self, initial: Any, subgenerator: Any) -> None:
        weights, what = _distribution(initial, self._about("initial")), self._about("subgenerator")
        rows = subgenerator.tolist() if hasattr(subgenerator, "tolist") else subgenerator
        matrix = (
            [list(_vector(row, f"A row of {what}")) for row in rows]
            if isinstance(rows, list | tuple)
            else []
        )
        if {len(matrix), *map(len, matrix)} != {len(weights)}:
            raise InputError(
                f"{what} must be a {len(weights)} by {len(weights)} matrix, to match its initial."
            )
        for i, row in enumerate(matrix):
            miss = sp.expand(sum(row))
            if miss.is_number and row[i].is_number and 0 < miss < 1e-12 * abs(row[i]):
                row[i] -= miss
        self._store(weights, tuple(map(tuple, matrix)))
        leaving = {i for i in range(len(matrix)) if self.exits[i] != 0}
        for _ in matrix:
            leaving |= {i for i, row in enumerate(matrix) if any(row[j] != 0 for j in leaving)}
        if len(leaving) < len(matrix):
            stuck = min(set(range(len(matrix))) - leaving)
            raise InputError(
                f"{what} is never absorbed from phase {stuck}. Some row must sum to less than 0."
            )

    def conditions(self) -> list[Condition]:
        found = [Condition(weight, self._about("initial probability")) for weight in self.initial]
        for i, row in enumerate(self.subgenerator):
            found.append(Condition(self.exits[i], self._about(f"exit rate from phase {i}")))
            found += [
                Condition(q, self._about(f"rate from phase {i} to {j}"))
                for j, q in enumerate(row)
                if j != i
            ]
        return found

    def representation(self) -> tuple[sp.Matrix, sp.Matrix]:
        return sp.Matrix([self.initial]), sp.Matrix(self.subgenerator)
