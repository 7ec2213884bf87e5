"""A sum over the roots of a polynomial that evaluates to all the digits asked for."""

from __future__ import annotations

from functools import lru_cache

import mpmath
import sympy as sp

from ..arithmetic.polynomial_roots import polynomial_roots

_ATTEMPTS = 8
"""Each has twice the extra bits of the last, from 64 up to 8,192."""
_ZERO_BITS = 500
"""A sum is taken for zero if it is still lost in rounding with this many bits more than twice those
asked for. That is a rule of thumb: evaluation cannot prove a zero."""
_ROUNDING_BITS = 100
"""The last bits of a sum, which are taken to be the rounding error of its roots and terms."""


class RootSum(sp.RootSum):
    """Unlike sympy's, it raises the precision until the sum settles, since its terms can cancel."""

    def _eval_evalf(self, prec: int) -> sp.Expr:
        if self.free_symbols:
            return self
        previous = None
        for attempt in range(_ATTEMPTS):
            bits = 64 * (prec // 64 + 1 + 2**attempt)  # whole words, so that roots are reused
            ctx, terms = self._terms(bits)
            total = ctx.fsum(terms).real
            noise = ctx.ldexp(ctx.fsum(terms, absolute=True), _ROUNDING_BITS - bits)
            if bits > 2 * prec + _ZERO_BITS and abs(total) <= noise:
                return sp.S.Zero
            if previous is not None and abs(total - previous) <= ctx.ldexp(abs(total), -prec):
                return sp.Float(total, precision=prec)
            previous = total
        return self

    def _terms(self, bits: int) -> tuple[mpmath.MPContext, list[mpmath.mpc]]:
        ctx, roots = _roots(self.poly, bits)
        # mpmath's own functions would compute at the global precision.
        names = {name: getattr(ctx, name) for name in dir(ctx) if not name.startswith("_")}
        term = sp.lambdify(self.fun.variables, self.fun.expr, [names, "mpmath"], docstring_limit=0)
        return ctx, [term(root) for root in roots]


@lru_cache(maxsize=16)
def _roots(polynomial: sp.Poly, bits: int) -> tuple[mpmath.MPContext, list[mpmath.mpc]]:
    """A context of this precision, and the roots in it."""
    ctx = mpmath.MPContext()
    ctx.prec = bits
    parts = (root.as_real_imag() for root in polynomial_roots(polynomial.all_coeffs(), ctx.dps + 5))
    return ctx, [ctx.mpc(*(ctx.convert(x) for x in pair)) for pair in parts]
