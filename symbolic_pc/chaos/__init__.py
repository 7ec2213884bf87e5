"""Fitting and storing a polynomial chaos expansion. Nothing here knows of chains."""
