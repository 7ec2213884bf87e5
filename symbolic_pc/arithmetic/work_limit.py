"""Polynomial arithmetic that counts its work, and refuses to go past the limit in `core.work`.

Each product, greatest common divisor (gcd) and exact division is charged before it is done. The
charge depends only on the operands' terms, the length of their coefficients, and the number of
variables. So a refusal does not depend on the machine, or on how busy it is.
`modular_interpolation` is charged its predicted cost, in the same units.

The prices were fitted to FLINT's processor time on banded, birth–death and dense chains, to make a
unit about a nanosecond. They are rough: most long derivations took from one to two nanoseconds for
each unit. Sums, and reading the rates from sympy, are not charged.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable

from ..core.errors import LimitError
from ..core.work import HOW_TO_RAISE, allowed_work, scaled_limit
from .rational import Polynomial

MAX_TERMS = 1_000_000
"""The most terms in all the weights. It guards memory, so it does not rise with the limit on work.
"""

# A product beyond these shows that the polynomials are exploding, so the refusal can come early.
# They are for up to four variables, and rise with the limit on work.
_MAX_PAIRS = 300_000_000
_MAX_FACTOR_TERMS = 200_000

# Prices, for coefficients of one machine word.
_CALL = 1000
"""The price of calling FLINT at all."""
_PRODUCT_PER_PAIR = 4
"""The price of a product, for each pair of terms."""
_DIVISION_PER_TERM = 50
"""The price of each term of the dividend, times the square root of the divisor's terms."""
_GCD_PER_PAIR = 50
"""The price of a gcd with a short polynomial, for each pair of terms."""
_GCD_PER_TERM_AND_VARIABLE = 1000
"""The price for two long polynomials. FLINT's modular methods then take time in proportion to the
longer one.
"""
_MAX_GCD_VARIABLES = 3
"""More variables than this did not make a term of a gcd more expensive."""
_DISCOUNT_WITHOUT_SYMBOLS = 4
"""The prices are divided by this if there are no symbols, since a short result is worth a wait."""


class AlternativeIsCheaper(Exception):
    """Raised when the work is predicted to cost more than another method would."""


class Budget:
    """Counts the work of one closed form. `refuse` makes the error to raise, given a reason."""

    def __init__(
        self, variables: int, has_symbols: bool, refuse: Callable[[str], LimitError]
    ) -> None:
        self.limit = allowed_work.get()
        self.spent = 0
        self.alternative = math.inf
        """The total that would be spent if another method were used instead."""
        self._refuse = refuse
        self._discount = 1 if has_symbols else _DISCOUNT_WITHOUT_SYMBOLS
        # A word holds the exponents of about eight variables.
        self._product_price = _PRODUCT_PER_PAIR * (1 + variables // 8)
        self._gcd_price = _GCD_PER_TERM_AND_VARIABLE * min(max(variables, 1), _MAX_GCD_VARIABLES)
        # With many variables the terms of a product seldom merge, so the explosion starts sooner.
        sparsity = max(1, variables / 4) ** 3
        self._max_pairs = int(scaled_limit(_MAX_PAIRS) / sparsity)
        self._max_factor_terms = int(scaled_limit(_MAX_FACTOR_TERMS) / sparsity**0.5)

    def multiply(self, a: Polynomial, b: Polynomial) -> Polynomial:
        """The product of two polynomials."""
        return self.multiply_each(a, [b])[0]

    def multiply_each(self, factor: Polynomial, items: Collection[Polynomial]) -> list[Polynomial]:
        """Each of the items times the factor."""
        longest = max(items, key=len)
        self._check_product(len(factor), len(longest))
        pairs = len(factor) * sum(map(len, items))
        self._charge(len(items), self._product_price * pairs * _length_factor(factor, longest))
        return [factor * item for item in items]

    def cancel(self, a: Polynomial, b: Polynomial) -> list[Polynomial]:
        """Two polynomials divided by their gcd."""
        common = self._gcd(a, b, _length_factor(a, b))
        return self._divide_each([a, b], common)

    def primitive(self, items: list[Polynomial]) -> list[Polynomial]:
        """Several polynomials divided by their gcd."""
        # The shortest go first: their gcds are cheap, and often show that there is no factor.
        common, *others = sorted(items, key=len)
        length = _length_factor(common, others[-1] if others else common)
        for other in others:
            common = self._gcd(common, other, length)
            if common.is_one():
                return items
        return self._divide_each(items, common)

    def expect(self, work: float) -> None:
        """Raise `AlternativeIsCheaper` if this much more work would exceed the alternative."""
        if self.spent + work > self.alternative:
            raise AlternativeIsCheaper

    def check_terms(self, polynomials: Iterable[Polynomial]) -> None:
        """Refuse polynomials that take too much memory together."""
        if sum(map(len, polynomials)) > MAX_TERMS:
            raise self._refuse(f"it has more than the fixed limit of {MAX_TERMS:,} terms")

    def _gcd(self, a: Polynomial, b: Polynomial, length: int) -> Polynomial:
        shorter, longer = len(a), len(b)
        if shorter > longer:
            shorter, longer = longer, shorter
        self._charge(1, longer * min(_GCD_PER_PAIR * shorter, self._gcd_price) * length)
        return a.gcd(b)

    def _divide_each(self, items: list[Polynomial], divisor: Polynomial) -> list[Polynomial]:
        if divisor.is_one():
            return items
        price = (
            _DIVISION_PER_TERM
            * math.isqrt(len(divisor))
            * _length_factor(max(items, key=len), divisor)
        )
        self._charge(len(items), price * sum(map(len, items)))
        return [item / divisor for item in items]

    def _charge(self, calls: int, work: int) -> None:
        self.spent += (_CALL * calls + work) // self._discount
        self.expect(0)
        if self.spent > self.limit:
            raise self._refuse(
                f"it takes more than the limit of {self.limit:,} units of work {HOW_TO_RAISE}"
            )

    def _check_product(self, terms: int, other_terms: int) -> None:
        if terms > self._max_factor_terms or other_terms > self._max_factor_terms:
            raise self._refuse(
                f"a polynomial has reached {max(terms, other_terms):,} terms, and the limit is "
                f"{self._max_factor_terms:,} {HOW_TO_RAISE}"
            )
        if terms * other_terms > self._max_pairs:
            raise self._refuse(
                f"one product has {terms * other_terms:,} pairs of terms, and the limit is "
                f"{self._max_pairs:,} {HOW_TO_RAISE}"
            )


def _length_factor(a: Polynomial, b: Polynomial) -> int:
    """How many times more expensive the coefficients make an operation than single words would.

    It is their mean length in words, and grows as the power 3/2 of that once they are long.
    """
    words = 1 + (_bits(a) + _bits(b)) // 128
    return words if words < 16 else words * (math.isqrt(words) // 2)


def _bits(polynomial: Polynomial) -> int:
    """The bits in the middle coefficient, which is usually among the longest.

    Reading all is slow.
    """
    terms = len(polynomial)
    return polynomial.coefficient(terms // 2).bit_length() if terms else 0
