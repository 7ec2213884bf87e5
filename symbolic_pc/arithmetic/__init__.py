"""The kinds of number in which the package computes.

They are doubles and ``mpfr`` numbers for ordinary results, balls and sectors for proofs, and
rational functions and residues modulo a prime for closed forms.
"""
