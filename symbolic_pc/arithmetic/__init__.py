"""Kinds of number: doubles and ``mpfr``, balls and sectors, residues, and rational functions."""

from . import mpmath_lock as mpmath_lock  # importing it makes sympy safe for threads
