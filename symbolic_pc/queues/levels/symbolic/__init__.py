"""Closed forms for a queue of any length.

- `layout` divides the levels into a few explicit ones and long *stretches*, within which the rules
  keep one form. `solution` says what any closed form offers.
- If the rates are constant within each `stretch`, `balance` solves for the explicit levels, and
  `generating_functions` takes the means.
- `birth_death` serves a single phase whose rates depend on n.
- `recurrences` writes the powers of roots, and `presenting` chooses the shortest form.
"""
