"""Helpers for *balls*, Arb's real numbers with a radius that is certain to hold the true value.

A comparison of balls is true only if it is true of all their points, so ``not a < b`` does not mean
``a >= b``. An operation outside its domain gives a ball that is not finite.

References
----------
F. Johansson, "Arb: efficient arbitrary-precision midpoint-radius interval arithmetic", IEEE
Transactions on Computers 66, 2017.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import TypeAlias

import flint
import gmpy2
import numpy as np
import sympy as sp
from flint import arb, arb_mat, fmpq
from mpmath.libmp import from_man_exp

from .precise import Array, Real, SharedPrecision

Ball: TypeAlias = arb

ball_precision = SharedPrecision(flint.ctx).at_least
"""``with ball_precision(bits)`` makes balls compute with at least that many bits."""


def ball_bits() -> int:
    """The number of bits with which balls now compute."""
    return int(flint.ctx.prec)


def of_fraction(value: Fraction | int) -> Ball:
    """A ball that holds a rational number, which may be Python's or sympy's."""
    return arb(fmpq(value.numerator, value.denominator))


def balls(values: Iterable[Ball]) -> Array:
    """A flat array of balls."""
    return np.fromiter(values, dtype=object)


def around_zero(bound: Ball) -> Ball:
    """The ball centred at zero that holds every number of `bound`, and its negative."""
    return arb(0, bound.abs_upper()) if bound.is_finite() else arb.nan()


def largest(bounds: Iterable[Ball]) -> Ball:
    """An exact number that is at least the absolute value of everything in these balls."""
    found = arb(0)
    for bound in bounds:
        found = found.max(bound.abs_upper())
    return found.upper()


def log_size(value: Ball) -> float:
    """Roughly the natural logarithm of the largest absolute value in a ball.

    It serves to plan a proof, and is not a rigorous bound.
    """
    if not value.is_finite():
        return math.inf
    mantissa, exponent = value.abs_upper().man_exp()
    if abs(exponent) > 2**1000:  # as for exp(exp(800)), whose logarithm is no double either
        return math.inf if exponent > 0 else -math.inf
    return math.log(int(mantissa)) + int(exponent) * math.log(2) if mantissa else -math.inf


def outward(value: Ball) -> tuple[float, float]:
    """Two doubles between which a ball lies."""
    if not value.is_finite():
        return -math.inf, math.inf
    low, high = float(value.lower()), float(value.upper())
    return math.nextafter(low, -math.inf), math.nextafter(high, math.inf)


def midpoint(value: Ball) -> Real:
    """A ball's midpoint at MPFR's working precision, or NaN if the ball is not finite."""
    if not value.is_finite():
        return gmpy2.nan()
    mantissa, exponent = value.mid().man_exp()
    return gmpy2.mpfr(int(mantissa)) * gmpy2.exp2(int(exponent))


def sympy_float(value: Ball, bits: int) -> sp.Float:
    """The midpoint of a finite ball, rounded to a sympy number of this precision."""
    mantissa, exponent = map(int, value.mid().man_exp())
    return sp.Float(from_man_exp(mantissa, exponent, bits, "n"), precision=bits)


def matrix(values: Array) -> arb_mat:
    """A two-dimensional array of balls as a FLINT matrix, whose products are many times faster."""
    return arb_mat(*values.shape, values.ravel().tolist())


def entries(product: arb_mat) -> Array:
    """A FLINT matrix as a two-dimensional array of balls."""
    return balls(product.entries()).reshape(product.nrows(), product.ncols())


def along(axis: int, rows: Array, values: Array) -> Array:
    """Multiply the array `values`, along one of its axes, by the matrix `rows`."""
    moved = np.moveaxis(values, axis, 0)
    product = entries(matrix(rows) * matrix(moved.reshape(len(moved), -1)))
    return np.moveaxis(product.reshape(len(rows), *moved.shape[1:]), 0, axis)


class Packed:
    """An array of balls that can be sent to a worker. FLINT's own numbers do not pickle."""

    def __init__(self, values: Array) -> None:
        self.values = values

    def __reduce__(self) -> tuple[object, ...]:
        return _unpacked, (list(map(_packed_ball, self.values.flat)), self.values.shape)


def _packed_ball(value: Ball) -> tuple[int, ...] | None:
    if not value.is_finite():
        return None
    (middle, scale), (radius, its_scale) = value.mid().man_exp(), value.rad().man_exp()
    return int(middle), int(scale), int(radius), int(its_scale)


def _unpacked(parts: list[tuple[int, ...] | None], shape: tuple[int, ...]) -> Packed:
    # A midpoint that is given as a mantissa and an exponent is not rounded.
    return Packed(balls(arb(p[:2], p[2:]) if p else arb.nan() for p in parts).reshape(shape))
