"""Phase-type laws: the time until a finite Markov chain is absorbed.

With initial row vector α, subgenerator T and exit rates t = −T·1, the density is α·exp(Tx)·t.

References
----------
M. F. Neuts, *Matrix-Geometric Solutions in Stochastic Models*, Johns Hopkins, 1981, Chapter 2.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import gmpy2
import numpy as np
import sympy as sp

from ..arithmetic.precise import Array, Real, current_bits, precision, real, reals
from ..core.arguments import require_order
from ..core.errors import InputError
from ..formulas.conditions import Condition
from ..formulas.exact import FormulaLike
from ..formulas.text import readable
from .base import Law
from .lists import SUM_TOLERANCE, Vector, exact_list, summing_to_one
from .registry import register

MAX_PHASES = 100
"""The most phases that a law may have. The density's cost grows as the cube of their number."""
_GUARD_BITS = 32
"""The density is computed with this many extra bits, for the rounding in its matrix products."""
_MAX_MEANS = 2**40
"""Beyond this many times the mean, the density is taken for zero, to bound the squarings."""


def _vector(values: object, what: str) -> Vector:
    require_order(values, what)
    return exact_list(values, what, MAX_PHASES, "phases")


def _distribution(values: object, what: str) -> Vector:
    return summing_to_one(_vector(values, what), what)


class Phases(Law):
    """The base class of the laws that are made of exponential phases."""

    def representation(self) -> tuple[sp.Matrix, sp.Matrix]:
        """Return the initial row vector α and the subgenerator T."""
        raise NotImplementedError

    @cached_property
    def exits(self) -> sp.Matrix:
        """The rate of absorption from each phase."""
        generator = self.representation()[1]
        return (-generator * sp.ones(generator.rows, 1)).expand()

    @property
    def breakpoints(self) -> tuple[sp.Expr, ...]:
        return (self.mean,)

    @property
    def has_plain_kernel(self) -> bool:
        """False, because the formula of a matrix exponential cancels when two rates are close."""
        return False

    def density_formula(self, x: sp.Symbol) -> sp.Expr:
        initial, generator = self.representation()
        return (initial * (generator * x).exp() * self.exits)[0]

    def density_function(self) -> Callable[[Real], Real]:
        return _UniformisedDensity(*self.representation(), self.exits, self.mean)

    def moment_formula(self, order: int) -> sp.Expr:
        initial, generator = self.representation()
        vector = sp.ones(generator.rows, 1)
        for _ in range(order):
            vector = (-generator).LUsolve(vector).applyfunc(sp.cancel)
        return sp.factorial(order) * (initial * vector)[0]


class _UniformisedDensity:
    """A phase-type density, computed without subtraction.

    Time is counted in *steps*, each the mean stay in the fastest phase. Whole steps are taken by
    repeated squaring, and the rest by the uniformisation series.
    """

    def __init__(
        self, initial: sp.Matrix, generator: sp.Matrix, exits: sp.Matrix, mean: sp.Expr
    ) -> None:
        size = generator.rows
        fastest = max(-generator[i, i] for i in range(size))
        mean_steps = int(sp.ceiling(fastest * mean))
        self._most_steps = _MAX_MEANS * mean_steps
        # Each squaring doubles the rounding error.
        self._bits = current_bits() + _GUARD_BITS + mean_steps.bit_length()
        with precision(self._bits):
            self._rate, self._initial = real(fastest), reals(list(initial))
            step = reals((sp.eye(size) + generator / fastest).tolist())
            terms, factorial = [reals(np.eye(size))], 1
            while factorial.bit_length() < self._bits + 8 * size:
                factorial *= len(terms)
                terms.append(terms[-1] @ step / len(terms))
            self._squares = [sum(terms) * gmpy2.exp(-1)]
            self._series = np.array([term @ reals(list(exits)) for term in terms])

    def __call__(self, x: Real) -> Real:
        with precision(self._bits):
            steps = x * self._rate
            if steps > self._most_steps:
                return real(0)
            whole = int(steps // 1)
            coefficients, rest = self._series @ self._after(whole), steps - whole
            return np.polyval(coefficients[::-1], rest) * gmpy2.exp(-rest)

    def _after(self, steps: int) -> Array:
        """Return the probability of each phase after a whole number of steps."""
        vector, squares = self._initial, self._squares
        for place in range(steps.bit_length()):
            if place == len(squares):
                squares.append(squares[-1] @ squares[-1])
            if steps >> place & 1:
                vector = vector @ squares[place]
        return vector


@register
class Hypoexponential(Phases):
    """The sum of exponential times.

    Parameters
    ----------
    *rates : number, sympy.Expr or str
        The rate of each, one by one or as a list. They need not differ.

    Examples
    --------
    >>> spc.Hypoexponential(4, 2).mean
    3/4
    """

    fields = ("rates",)
    rates: Vector

    def __init__(self, *rates: FormulaLike | Sequence[FormulaLike]) -> None:
        listed = len(rates) == 1 and isinstance(rates[0], list | tuple | np.ndarray)
        self._store(_vector(rates[0] if listed else rates, self._about("rates")))

    def __repr__(self) -> str:
        return f"Hypoexponential({', '.join(map(readable, self.rates))})"

    def conditions(self) -> list[Condition]:
        return [Condition(rate, self._about("rate"), "positive") for rate in self.rates]

    def representation(self) -> tuple[sp.Matrix, sp.Matrix]:
        generator = -sp.diag(*self.rates)
        for i, rate in enumerate(self.rates[:-1]):
            generator[i, i + 1] = rate
        return sp.eye(len(self.rates))[0, :], generator


@register
class Hyperexponential(Phases):
    """An exponential time whose rate is drawn at random.

    Parameters
    ----------
    probabilities : sequence of number, sympy.Expr or str
        The chance of each rate. They sum to 1.
    rates : sequence of number, sympy.Expr or str
        As many positive rates.

    Examples
    --------
    >>> spc.Hyperexponential([0.3, 0.7], [1.5, 3]).mean
    13/30
    """

    fields = ("probabilities", "rates")
    probabilities: Vector
    rates: Vector

    def __init__(self, probabilities: Iterable[FormulaLike], rates: Iterable[FormulaLike]) -> None:
        weights = _distribution(probabilities, self._about("probabilities"))
        speeds = _vector(rates, self._about("rates"))
        if len(weights) != len(speeds):
            raise InputError(
                f"Hyperexponential has {len(weights)} probabilities but {len(speeds)} rates."
            )
        self._store(weights, speeds)

    def conditions(self) -> list[Condition]:
        return [
            *(Condition(weight, self._about("probability")) for weight in self.probabilities),
            *(Condition(rate, self._about("rate"), "positive") for rate in self.rates),
        ]

    def representation(self) -> tuple[sp.Matrix, sp.Matrix]:
        return sp.Matrix([self.probabilities]), -sp.diag(*self.rates)

    def density_function(self) -> Callable[[Real], Real]:
        return Law.density_function(self)  # a sum of positive terms


@register
class PhaseType(Phases):
    """The time until a continuous-time Markov chain leaves a set of phases.

    Parameters
    ----------
    initial : sequence of number, sympy.Expr or str
        The chance of starting in each phase. They sum to 1.
    subgenerator : matrix
        The rates between the phases, by rows. What a row lacks of summing to 0 is the rate of
        leaving from that phase.

    Examples
    --------
    >>> spc.PhaseType([1, 0], [[-4, 4], [0, -2]]).mean
    3/4
    """

    fields = ("initial", "subgenerator")
    initial: Vector
    subgenerator: tuple[Vector, ...]

    def __init__(
        self, initial: Iterable[FormulaLike], subgenerator: Iterable[Iterable[FormulaLike]]
    ) -> None:
        weights, what = _distribution(initial, self._about("initial")), self._about("subgenerator")
        self._store(weights, _subgenerator(subgenerator, len(weights), what))
        stuck = self._never_absorbed()
        if stuck:
            raise InputError(
                f"{what} is never absorbed from phase {min(stuck)}. "
                "Some row must sum to less than 0."
            )

    def _never_absorbed(self) -> set[int]:
        """Return the phases from which no path leads to absorption."""
        stuck = {i for i, rate in enumerate(self.exits) if rate == 0}
        for _ in self.subgenerator:
            others = set(range(len(self.initial))) - stuck
            stuck = {i for i in stuck if all(self.subgenerator[i][j] == 0 for j in others)}
        return stuck

    def conditions(self) -> list[Condition]:
        found = [Condition(weight, self._about("initial probability")) for weight in self.initial]
        for i, row in enumerate(self.subgenerator):
            found.append(Condition(self.exits[i], self._about(f"exit rate from phase {i}")))
            for j, rate in enumerate(row):
                if j != i:
                    found.append(Condition(rate, self._about(f"rate from phase {i} to {j}")))
        return found

    def representation(self) -> tuple[sp.Matrix, sp.Matrix]:
        return sp.Matrix([self.initial]), sp.Matrix(self.subgenerator)


def _subgenerator(given: object, size: int, what: str) -> tuple[Vector, ...]:
    """Return the rows of a subgenerator, after checking its shape.

    If a row sums to more than 0 only by rounding, the excess is taken off its diagonal.
    """
    rows = given.tolist() if hasattr(given, "tolist") else given
    matrix = []
    if isinstance(rows, list | tuple):
        matrix = [list(_vector(row, f"A row of {what}")) for row in rows]
    if {len(matrix), *map(len, matrix)} != {size}:
        raise InputError(f"{what} must be a {size} by {size} matrix, to match its initial.")
    for i, row in enumerate(matrix):
        excess = sp.expand(sum(row))
        if excess.is_number and row[i].is_number and 0 < excess < SUM_TOLERANCE * abs(row[i]):
            row[i] -= excess
    return tuple(map(tuple, matrix))
