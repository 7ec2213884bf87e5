"""The proof: *enclosures*, which are balls that certainly hold a model's statistics.

``docs/proof.md`` gives the argument, and its terms are used here. In order:

1. `statement` writes the model as formulas, and `definedness` shows that they describe it
   throughout the laws, once those have their `cuts`.
2. `growth` bounds the outputs toward the open ends of the laws, and `tails` what lies beyond each
   input's *core*.
3. `panels` cuts the core where `covering` can bound the outputs on a complex ellipse.
4. `rules` gives each panel nodes and weights, with a bound on their error. It integrates against
   the `densities` by the `fine_rule`, and takes its polynomials from `recurrences`.
5. `plan` joins those rules, `grid` evaluates the model on them in balls, and `remainders` bounds
   what that misses. `quadrature` does all this once, and `prove` until the digits are reached.

Polynomials need none of this, and go to `polynomials`.

Much here is *planning*: choosing `scales`, cuts, ellipses, nodes and precisions. It may use doubles
and guesses, since a poor plan gives a wide enclosure, and never a wrong one. Its thresholds are
rules of thumb, which decide only how long a proof takes and whether one is found.

A proof that is given up raises `Unprovable`, whose message completes "They are not proved: …".
"""
