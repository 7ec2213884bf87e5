"""Finding a model's true statistics in high precision, and judging results against them.

`true_values` proves them where it can (``proof/``), and checks them elsewhere (``check/``).
`verify` judges an expansion by them, `audit` a printed table, and `convergence` a range of degrees.
"""
