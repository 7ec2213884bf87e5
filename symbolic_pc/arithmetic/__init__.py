"""Kinds of number: doubles and ``mpfr``, balls and sectors, residues, and rational functions."""
