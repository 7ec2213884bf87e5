"""A model's outputs: reading them, evaluating them, deriving them and checking them.

`parsing`, `solver` and `mapping` serve any model whose outputs are formulas of its states. The
other modules supply what those need for a finite chain.
"""
