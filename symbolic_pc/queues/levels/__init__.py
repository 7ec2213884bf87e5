"""Queues whose state is a *level* n and a *phase*, and which move by a few rules.

With a whole number for its capacity, such a queue is an ordinary chain (see `rules`). A queue *of
any length* has an infinite or a symbolic capacity. Its steps must be −1, 0 and 1, and its rules
must *settle*, which is to stop depending on n. It is then a quasi-birth–death process.

- `arguments` and `reader` read what a user writes, and `queue` is the model that users see.
- `depths` finds where the rules settle, and `blocks` the rates that repeat from there on.
- `matrix_geometric` gives an infinite queue's numbers. `recurrences` and `solution` give formulas.
- `solver`, `infinite_capacity` and `symbolic_capacity` offer those to the queue's outputs, whose
  terms are defined in `state_sums`.

References
----------
G. Latouche and V. Ramaswami, *Introduction to Matrix Analytic Methods in Stochastic Modeling*,
SIAM, 1999.
"""
