"""Kinds of number: doubles and ``mpfr`` behind one interface, and rational functions."""
