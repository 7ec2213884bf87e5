"""The chances a_k of k Poisson arrivals during a random time.

`counts` and `quadrature` give them as numbers, `formulas` as closed forms, and `equations` in a
form that a proof can bound.
"""
