"""The check: finding true values by refining quadrature until the digits settle.

The *fast* results are those of `expand`. The *true values* are the model's own statistics, found in
high precision by *reference* routines, which share as little as they can with the fast ones. A
digit is *established* when finer and finer quadratures agree on it. That is evidence, not proof.

`checking` finds the true values in these steps:

1. `reference` chooses a precision, and `polynomials` rebuilds each input's Gauss rules.
2. `sections` integrates along each input, to learn what that input needs.
3. `refinement` integrates on finer and finer `grids`, and a `record` counts the digits.
4. `cross_checks` compares the result with other points, and may take digits away.

Whether the true values are checked or proved, an expansion is then judged in two parts. `stages`
and `laws` compare the steps that lead up to the fit. `error_budget` compares the fit's results,
with the help of `refitting`.

The margins and limits in this folder are rules of thumb, unless a derivation is given with them.
"""
