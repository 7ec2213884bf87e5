"""Evaluating formulas at many points, in doubles or precisely, without silent loss of digits."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import gmpy2
import numpy as np
import sympy as sp

from ..arithmetic.precise import Array, Real, current_bits, full, precision, real, reals
from ..core.pickling import DropsCache
from .compiling import lambdify
from .conditions import subtraction_free
from .points import Points
from .symbols import symbols_of

_MAX_GUARD_BITS = 8192


class Formulas(DropsCache):
    """Expressions as one function from `Points` to an array of shape (expressions, points).

    A closed form can be exact and still overflow or cancel in floating point. So a few points of each
    batch are recomputed at a higher precision, and if they differ the whole batch is.
    """

    def __init__(self, expressions: Iterable[sp.Expr]) -> None:
        self.expressions = tuple(expressions)
        self.names = tuple(symbols_of(self.expressions))

    @cached_property
    def _double(self) -> Callable[..., list[Any]]:
        return lambdify(self.names, self.expressions, precise=False)

    @cached_property
    def scalar(self) -> Callable[..., list[Any]]:
        """The expressions at one point, at the working precision."""
        return lambdify(self.names, self.expressions, precise=True)

    @cached_property
    def _benign(self) -> bool:
        def short_sum(e: sp.Expr) -> bool:
            return len(e.args) <= 2 and all(
                term.as_coeff_Mul()[1].is_Atom for term in sp.Add.make_args(e)
            )

        return all(subtraction_free(e) or short_sum(e) for e in self.expressions)

    def __call__(self, points: Points) -> Array:
        if all(expression.is_Symbol for expression in self.expressions):
            rows = [points.values[symbol.name] for symbol in self.expressions]
            return np.array(rows, dtype=object if points.precise else float).reshape(
                len(rows), points.size
            )
        columns = [points.values[name] for name in self.names]
        if points.precise:
            guard = 0 if self._benign else self._guard_bits(columns, _probes(columns, points.size))
            return self._precisely(columns, range(points.size), current_bits() + guard)
        faults: list[str] = []
        with np.errstate(all="ignore", over="call", call=lambda kind, _: faults.append(kind)):
            values = self.unchecked(points)
        doubtful = np.flatnonzero(~np.isfinite(values).all(axis=0))
        with precision(64):
            if faults or (not self._benign and self._cancels(columns, values)):
                doubtful = np.arange(points.size)
            if doubtful.size:
                probes = doubtful[_probes([column[doubtful] for column in columns], doubtful.size)]
                bits = 64 + self._guard_bits(columns, probes)
                values[:, doubtful] = self._precisely(columns, doubtful, bits).astype(float)
        return values

    def unchecked(self, points: Points) -> Array:
        """The plain values, for callers that expect overflow or test their own accuracy."""
        columns = [points.values[name] for name in self.names]
        if points.precise:
            return self._precisely(columns, range(points.size), current_bits())
        values = np.empty((len(self.expressions), points.size))
        for row, value in zip(values, self._double(*columns), strict=True):
            row[:] = value
        return values

    def _precisely(self, columns: Sequence[Array], indices: Any, bits: int) -> Array:
        with precision(bits):
            values = full((len(self.expressions), len(indices)), 0, True)
            for place, index in enumerate(indices):
                point = [gmpy2.mpfr(column[index]) for column in columns]
                found = [real(value) for value in self.scalar(*point)]
                values[:, place] = (
                    self._limits(point, found) if any(map(gmpy2.is_nan, found)) else found
                )
        return values

    def _limits(self, point: list[Real], found: list[Real]) -> list[Real]:
        """Fill in 0/0, as in sin(x)/x at 0, where the limits from two unlike directions agree."""
        bits = current_bits()
        with precision(5 * bits):
            step = gmpy2.exp2(-bits - 16)
            ways = (
                [x + step * (abs(x) or 1) * pull**i for i, x in enumerate(point, 1)]
                for pull in (0.7, -1.3)
            )
            limits = [list(map(real, self.scalar(*way))) for way in ways]
        return [
            a
            if gmpy2.is_nan(value) and abs(a - b) <= (abs(a) + gmpy2.exp2(-8)) * gmpy2.exp2(-bits)
            else value
            for value, a, b in zip(found, *limits, strict=True)
        ]

    def _cancels(self, columns: Sequence[Array], values: Array) -> bool:
        probes = _probes(columns, values.shape[1])
        true = self._precisely(columns, probes, 256).astype(float)
        with np.errstate(invalid="ignore"):
            scale = np.abs(true).max(axis=1, keepdims=True, initial=0)
            return bool((np.abs(values[:, probes] - true) > 2e-13 * scale + 1e-300).any())

    def _guard_bits(self, columns: Sequence[Array], probes: Any) -> int:
        """Extra bits that make the probes agree with a much more precise evaluation."""
        bits, guard = current_bits(), 32
        while guard < _MAX_GUARD_BITS:
            low = self._precisely(columns, probes, bits + guard)
            high = self._precisely(columns, probes, 2 * (bits + guard) + 1024)
            if not (abs(low - high) > abs(high) * gmpy2.exp2(-bits - 8)).any():
                break
            guard *= 4
        return guard


def _probes(columns: Sequence[Array], size: int) -> list[int]:
    """The points where rounding is likeliest to show: the extremes, and one in the middle."""
    if size == 0:
        return []
    extremes = {int(pick(column)) for column in columns[:4] for pick in (np.argmin, np.argmax)}
    return sorted({size // 2, *extremes})


def constants(values: Iterable[sp.Expr], precise: bool) -> Array:
    """Exact numbers as a flat array."""
    return reals(list(values)) if precise else np.array([float(value) for value in values])
