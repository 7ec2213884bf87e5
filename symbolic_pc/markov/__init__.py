"""Finite Markov chains, their closed forms and their numerical solution.

- `chain` has the classes that users see, and `definition` the data behind them.
- `building` turns what a user gives into transitions, and `graph` finds their classes of states.
- `quantities` has what can be asked of a chain: the long run, passage times, the state at a time.
- `solvers` finds those as numbers, and `symbolic` as formulas.
- `outputs` reads a user's formulas of the quantities, and evaluates, derives and checks them.
"""
