"""Queues whose state is a *level* n and a *phase*, and which move by a few rules.

With whole numbers for its capacity and its thresholds, such a queue is an ordinary chain (see
`rules`). A queue *of any length* has an infinite capacity, or a symbol for one of those *counts*.

- `arguments` and `reader` read what a user writes, and `queue` is the model that users see.
- `cuts` finds the levels at which the rules change, and `state_sums` defines the outputs' terms.
- For an infinite queue, `blocks` finds the rates that repeat, and `stability` when it has a long
  run. Its numbers come from `matrix_geometric` and `geometric_sums`, or from `truncation` and
  `frozen` if the rates go on depending on n.
- `symbolic` derives the formulas. `general_term` and `validity` find where they hold.
- `solver`, `infinite_capacity` and `symbolic_counts` offer all that to the queue's outputs.

References
----------
G. Latouche and V. Ramaswami, *Introduction to Matrix Analytic Methods in Stochastic Modeling*,
SIAM, 1999.
"""
