"""The check: true values by refining quadrature until the digits settle.

The *fast* results are those of `expand`. The *true values* are the model's own statistics, found
in high precision by *reference* routines, which share as little as they can with the fast ones. A
digit is *established* when finer and finer quadratures agree on it. That is evidence, not proof.

To find the true values, `reference` chooses a precision, and `sections` (for one input) or
`refinement` (for several) integrates. A `record` keeps the digits, and `vetoes` may lower them. To
judge an expansion, whether the true values are checked or proved, `stages` compares what leads up
to the fit, and `error_budget` compares its results.

The margins and limits in this folder are rules of thumb, unless a derivation is given with them.
"""
