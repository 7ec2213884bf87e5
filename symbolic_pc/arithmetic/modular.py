"""Arrays of residues modulo a prime below 2³¹, so that the product of two fits in an int64.

References
----------
J. von zur Gathen and J. Gerhard, *Modern Computer Algebra*, Cambridge, 2013, chapter 5.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import flint
import numpy as np

from .precise import DOUBLE_BITS, Array

PRIME_BITS = 31


def primes() -> Iterator[int]:
    """From the largest down."""
    return (n for n in range(2**PRIME_BITS - 1, 2, -2) if flint.fmpz(n).is_prime())


def residues(values: Array, prime: int) -> Array:
    """The same as ``values % prime``. numpy divides by one number several times faster."""
    return values - values // prime * prime


def inverses(values: Array, prime: int) -> Array:
    """Of a vector, at three products each. Raises ZeroDivisionError if any value is zero."""
    if len(values) == 1:
        if not values[0]:
            raise ZeroDivisionError
        return np.array([pow(int(values[0]), -1, prime)])
    pairs = np.append(values, np.ones(len(values) % 2, dtype=np.int64)).reshape(2, -1)
    of_products = inverses(residues(pairs[0] * pairs[1], prime), prime)
    return residues(of_products * pairs[::-1], prime).ravel()[: len(values)]


def powers(nodes: Array, degree: int, prime: int) -> Array:
    """Row k has the nodes to the power k."""
    table = np.ones((degree + 1, len(nodes)), dtype=np.int64)
    for k in range(degree):
        table[k + 1] = residues(table[k] * nodes, prime)
    return table


def lagrange_basis(nodes: Array, prime: int) -> Array:
    """Row i has the coefficients, from the constant up, of the polynomial that picks node i."""
    product = flint.nmod_poly([1], prime)
    for node in nodes.tolist():
        product *= flint.nmod_poly([-node, 1], prime)
    # Synthetic division by each (x − node), with Horner's rule for the quotient at that node.
    quotients = np.empty((len(nodes), len(nodes)), dtype=np.int64)
    carried = at_node = np.zeros(len(nodes), dtype=np.int64)
    for k in reversed(range(len(nodes))):
        quotients[:, k] = carried = residues(carried * nodes + int(product[k + 1]), prime)
        at_node = residues(at_node * nodes + carried, prime)
    return residues(quotients * inverses(at_node, prime)[:, None], prime)


def matrix_product(left: Array, right: Array, prime: int) -> Array:
    """By BLAS: `right` is cut into pieces so short that every sum is exact in doubles."""
    bits = DOUBLE_BITS - PRIME_BITS - len(right).bit_length()
    doubles, total = left.astype(float), np.zeros(1, dtype=np.int64)
    for shift in reversed(range(0, PRIME_BITS, bits)):
        piece = (right >> shift) & (2**bits - 1)
        total = residues((total << bits) + (doubles @ piece.astype(float)).astype(np.int64), prime)
    return total


def chinese_remainder(moduli: Sequence[int]) -> Callable[[Array], Array]:
    """A function from remainders (numbers, moduli) to the Python integers nearest to zero."""
    product = math.prod(moduli)
    units = np.array([product // m * pow(product // m, -1, m) for m in moduli], dtype=object)
    half = product // 2
    return lambda remainders: (remainders.astype(object) @ units + half) % product - half
