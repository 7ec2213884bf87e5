"""The statistics of polynomial outputs, in any number of inputs, with no quadrature of the model.

A power of an input is a finite sum of that input's orthonormal polynomials. So an output and its
square are finite sums of their products, and Parseval's identity gives every moment and index.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache, reduce
from typing import TypeAlias

import numpy as np
import sympy as sp
from flint import arb, arb_poly

from ...arithmetic.balls import Ball, ball_bits, ball_precision, balls
from ...formulas.conditions import degree_bound
from ...laws import Law
from ...laws.logarithm import germ_in
from ...models.choices import with_choices
from ...models.equations import Unprovable
from ...models.problem import Problem
from ..statistics import Request, Statistics, Subset
from .constants import ball
from .enclosures import statistics_from
from .recurrences import polynomials_of, standard_moments

Term: TypeAlias = tuple[tuple[int, int], ...]
"""A product over some inputs, as pairs of an input and its degree, in the order of the inputs."""
Polynomial: TypeAlias = dict[Term, Ball]

_MAX_DEGREE, _MAX_PRODUCTS = 100, 3_000_000
"""The highest degree of an output, and the most products of terms in one multiplication. They limit
the time and memory of squaring an output.
"""


def is_polynomial(formulas: Sequence[sp.Expr], names: set[str]) -> bool:
    """Whether every formula is a polynomial of modest degree, with no symbol but the named ones."""
    known = all(symbol.name in names for formula in formulas for symbol in formula.free_symbols)
    return known and all(degree_bound(formula, names) <= _MAX_DEGREE for formula in formulas)


def enclose_polynomials(
    problem: Problem, formulas: Sequence[sp.Expr], request: Request
) -> Statistics:
    """Enclose the statistics of polynomial outputs, at the current precision."""
    positions = {name: i for i, name in enumerate(problem.laws)}
    outputs = [_expanded(with_choices(formula), positions) for formula in formulas]
    highest: dict[int, int] = defaultdict(int)
    for i, degree in (factor for output in outputs for term in output for factor in term):
        highest[i] = max(highest[i], degree)
    laws = list(problem.laws.values())
    own = {i: _powers_in_own_basis(laws[i], 2 * degree) for i, degree in highest.items()}
    in_basis = dict(own)
    for i, degree in highest.items():
        origin = germ_in(problem.basis, laws[i]).origin
        if origin is not None:
            in_basis[i] = _powers_in_log_basis(laws[i], degree, origin, request.degrees[i])
    return Statistics.stack([_of_output(output, own, in_basis, request) for output in outputs])


def _of_output(
    output: Polynomial,
    own: dict[int, list[list[Ball]]],
    in_basis: dict[int, list[list[Ball]]],
    request: Request,
) -> Statistics:
    parts = _converted(output, own)
    mean = parts.pop((), arb(0))
    square = _converted(_product(*2 * [output | {(): output.get((), 0) - mean}]), own)
    powers = (
        arb(0),
        sum((c * c for c in parts.values()), arb(0)),
        sum((c * square.get(term, 0) for term, c in parts.items()), arb(0)),
        sum((c * c for c in square.values()), arb(0)),
    )
    by_subset: dict[frozenset[int], Ball] = defaultdict(lambda: arb(0))
    for term, c in parts.items():
        by_subset[frozenset(i for i, _ in term)] += c * c

    @cache
    def closed(subset: Subset) -> Ball:
        kept = set(subset)
        return sum((part for inputs, part in by_subset.items() if inputs <= kept), arb(0))

    found = _converted(output, in_basis)
    terms = (
        tuple((i, k) for i, k in enumerate(row) if k) for row in request.multi_indices.tolist()
    )
    coefficients = balls(found.get(term, arb(0)) for term in terms)
    return statistics_from(request, mean, arb(1), powers, closed, coefficients)


def _expanded(formula: sp.Expr, positions: dict[str, int]) -> Polynomial:
    if not formula.free_symbols:
        return {(): ball(formula)}
    if formula.is_Symbol:
        return {((positions[formula.name], 1),): arb(1)}
    if formula.is_Pow:
        return reduce(_product, [_expanded(formula.base, positions)] * int(formula.exp))
    combine: Callable[[Polynomial, Polynomial], Polynomial] = _sum if formula.is_Add else _product
    return reduce(combine, (_expanded(part, positions) for part in formula.args))


def _sum(a: Polynomial, b: Polynomial) -> Polynomial:
    return a | {term: a.get(term, 0) + c for term, c in b.items()}


def _product(a: Polynomial, b: Polynomial) -> Polynomial:
    _check_size(len(a) * len(b))
    found: Polynomial = {}
    for first, c in a.items():
        for second, d in b.items():
            degrees = dict(first)
            for i, k in second:
                degrees[i] = degrees.get(i, 0) + k
            term = tuple(sorted(degrees.items()))
            found[term] = found.get(term, 0) + c * d
    return found


def _check_size(products: int) -> None:
    if products > _MAX_PRODUCTS:
        raise Unprovable("the polynomial has too many terms")


def _converted(polynomial: Polynomial, tables: dict[int, list[list[Ball]]]) -> Polynomial:
    """Rewrite a sum of powers in orthonormal polynomials, one input at a time. Row k of an input's
    table holds the coefficients of its k-th power.
    """
    for i, table in tables.items():
        found: Polynomial = {}
        for term, c in polynomial.items():
            place = next((p for p, (j, _) in enumerate(term) if j == i), None)
            if place is None:
                found[term] = found.get(term, 0) + c
                continue
            for degree, factor in enumerate(table[term[place][1]]):
                if not factor.is_zero():
                    new = (*term[:place], *[(i, degree)][:degree], *term[place + 1 :])
                    found[new] = found.get(new, 0) + c * factor
            _check_size(4 * len(found))
        polynomial = found
    return polynomial


def _powers_in_own_basis(law: Law, degree: int) -> list[list[Ball]]:
    """The coefficients of each power of x in the law's polynomials. Multiplying by x multiplies
    them by the Jacobi matrix, which has only as many rows as a discrete law has atoms.
    """
    polynomials = polynomials_of(law, degree)
    a, roots, rows = polynomials.a, polynomials.roots, [[arb(1)]]
    for _ in range(degree):
        row = [arb(0)] * min(len(rows[-1]) + 1, len(a))
        for k, c in enumerate(rows[-1]):
            row[k] += c * a[k]
            if k:
                row[k - 1] += c * roots[k]
            if k + 1 < len(row):
                row[k + 1] += c * roots[k + 1]
        rows.append(row)
    return rows


def _powers_in_log_basis(law: Law, power: int, origin: sp.Expr, degree: int) -> list[list[Ball]]:
    """The integrals of each power of x against the polynomials of its logarithm."""
    rows = [[arb(1)]]
    with ball_precision(ball_bits() + 5 * degree):
        polynomials = polynomials_of(law, degree, origin)
        roots = polynomials.roots
        for tilt in range(1, power + 1):
            centre, unit, moments = standard_moments(law, degree + 1, origin, tilt)
            basis = [arb_poly([0]), arb_poly([1])]
            for k in range(degree):
                step = (
                    arb_poly([centre - polynomials.a[k], unit]) * basis[-1] - basis[-2] * roots[k]
                )
                basis.append(step * (1 / roots[k + 1]))
            rows.append([np.dot(p.coeffs(), moments[: len(p)]) for p in basis[1:]])
    return rows


def bits_lost(formulas: Sequence[sp.Expr], names: set[str]) -> int:
    """A first guess at the bits that cancellation takes from the sums."""
    return math.ceil(16 * max(degree_bound(formula, names) for formula in formulas))
