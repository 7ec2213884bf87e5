"""Evaluating exact sympy numbers to a given number of digits, safely in any thread.

sympy evaluates sums, products, powers and a few functions with a precision of their own. For any
other function, such as gamma, it sets mpmath's global precision, calls mpmath, and sets it back.
Two threads that overlap in doing so compute at each other's precision. Here those functions are
first replaced by stand-ins that call mpmath in a context which belongs to the thread.
"""

from __future__ import annotations

import threading
from collections.abc import Mapping
from functools import cache

import mpmath
import sympy as sp
from sympy.utilities.lambdify import MPMATH_TRANSLATIONS

MAX_CANCELLED = 5000
"""The most digits that may be lost when a constant's terms cancel. sympy's own default gives up at
100 digits, and does not say so.
"""
_SAFE = (sp.exp, sp.log, sp.sin, sp.cos, sp.atan, sp.Abs, sp.sign, sp.floor, sp.ceiling)
"""The functions that sympy evaluates without the global precision."""
_GUARD_BITS = 20
"""The extra bits with which a function and its arguments are computed, to absorb rounding."""

_local = threading.local()


def decimal_value(
    number: sp.Expr, digits: int, at: Mapping[sp.Symbol, sp.Expr] | None = None
) -> sp.Expr:
    """Evaluate a number to `digits` digits, as sympy's ``evalf`` does.

    `at` gives values for any symbols in it.
    """
    own = number.replace(_uses_global_precision, lambda f: _stand_in(_name(f))(*f.args))
    return (own.xreplace(at) if at else own).evalf(digits, maxn=MAX_CANCELLED)


def _name(function: sp.Basic) -> str:
    name = type(function).__name__
    return str(MPMATH_TRANSLATIONS.get(name, name))


def _uses_global_precision(part: sp.Basic) -> bool:
    if not isinstance(part, sp.Function) or isinstance(part, (*_SAFE, sp.re, sp.im)):
        return False
    has_plain_arguments = all(isinstance(argument, sp.Expr) for argument in part.args)
    return has_plain_arguments and (
        _name(part) in _SPECIAL or callable(getattr(mpmath.mp, _name(part), None))
    )


_SPECIAL = {
    "uppergamma": lambda ctx, a, x: ctx.gammainc(a, x, ctx.inf),
    "lowergamma": lambda ctx, a, x: ctx.gammainc(a, 0, x),
}
"""The functions that mpmath has under another name, with other arguments."""


class _InOwnContext(sp.Function):
    """A stand-in that evaluates an mpmath function in this thread's own context.

    The name of each subclass says which function it stands for.
    """

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if not hasattr(_local, "context"):
            _local.context = mpmath.MPContext()
        digits = mpmath.libmp.prec_to_dps(prec + _GUARD_BITS)
        arguments = [x if x.is_Integer else x.evalf(digits, maxn=MAX_CANCELLED) for x in self.args]
        if not all(x.is_Number for x in arguments):
            return None
        ctx, name = _local.context, type(self).__name__.removeprefix("own_")
        ctx.prec = prec + _GUARD_BITS
        given = [
            int(x) if x.is_Integer else ctx.make_mpf(sp.Float(x, digits)._mpf_) for x in arguments
        ]
        try:
            value = _SPECIAL[name](ctx, *given) if name in _SPECIAL else getattr(ctx, name)(*given)
        except (ValueError, ZeroDivisionError):  # a pole
            return sp.nan
        if not ctx.isfinite(value):
            return sp.nan if ctx.isnan(value) else sp.oo * int(ctx.sign(value))
        real, imaginary = (
            sp.Float(x._mpf_, precision=prec) for x in (ctx.mpc(value).real, ctx.mpc(value).imag)
        )
        return real + sp.I * imaginary if ctx.im(value) else real


@cache
def _stand_in(name: str) -> type[_InOwnContext]:
    return type(f"own_{name}", (_InOwnContext,), {})
