"""Arithmetic on arrays of residues modulo a prime.

The primes are below 2³¹, so that the product of two residues fits in an int64.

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
    """The odd primes below 2³¹, from the largest down."""
    return (n for n in range(2**PRIME_BITS - 1, 2, -2) if flint.fmpz(n).is_prime())


def residues(values: Array, prime: int) -> Array:
    """Compute ``values % prime`` through a division, which numpy does several times faster."""
    return values - values // prime * prime


def inverses(values: Array, prime: int) -> Array:
    """The inverse of each residue in a vector. Raises ZeroDivisionError if any is zero.

    Values are multiplied in pairs and only the products are inverted, recursively, so that each
    inverse costs three multiplications.
    """
    if len(values) == 1:
        if not values[0]:
            raise ZeroDivisionError
        return np.array([pow(int(values[0]), -1, prime)])
    pairs = np.append(values, np.ones(len(values) % 2, dtype=np.int64)).reshape(2, -1)
    of_products = inverses(residues(pairs[0] * pairs[1], prime), prime)
    return residues(of_products * pairs[::-1], prime).ravel()[: len(values)]


def powers(nodes: Array, degree: int, prime: int) -> Array:
    """A table whose row k holds the nodes raised to the power k, for k up to `degree`."""
    table = np.ones((degree + 1, len(nodes)), dtype=np.int64)
    for k in range(degree):
        table[k + 1] = residues(table[k] * nodes, prime)
    return table


def lagrange_basis(nodes: Array, prime: int) -> Array:
    """The Lagrange polynomials of some nodes, with their coefficients from the constant up.

    Row i is the polynomial that is 1 at node i and 0 at the other nodes.
    """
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
    """The product of two matrices of residues, computed by BLAS.

    The entries of `right` are cut into pieces of so few bits that every sum is exact in doubles.
    """
    bits = DOUBLE_BITS - PRIME_BITS - len(right).bit_length()
    doubles, total = left.astype(float), np.zeros(1, dtype=np.int64)
    for shift in reversed(range(0, PRIME_BITS, bits)):
        piece = (right >> shift) & (2**bits - 1)
        total = residues((total << bits) + (doubles @ piece.astype(float)).astype(np.int64), prime)
    return total


def chinese_remainder(moduli: Sequence[int]) -> Callable[[Array], Array]:
    """A function that recovers integers from their remainders by these moduli.

    It takes an array of shape (numbers, moduli), and gives the Python integers nearest to zero.
    """
    product = math.prod(moduli)
    units = np.array([product // m * pow(product // m, -1, m) for m in moduli], dtype=object)
    half = product // 2
    return lambda remainders: (remainders.astype(object) @ units + half) % product - half
