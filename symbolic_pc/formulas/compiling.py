"""Compiling formulas into Python functions, through ``sympy.lambdify``.

For doubles the code works on numpy arrays. For precise numbers it works on one point at a time,
with gmpy2 where that has the function and with mpmath elsewhere.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import gmpy2
import numpy as np
import sympy as sp
from sympy.integrals.transforms import IntegralTransform
from sympy.printing.numpy import SciPyPrinter
from sympy.printing.pycode import MpmathPrinter

from ..arithmetic.constants import decimal_value
from ..arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ..arithmetic.precise import Real, context, is_mpmath_real, real, to_mpmath
from ..core.errors import InputError
from ..core.messages import brief
from .boundary import BoundaryProbability
from .general import refuse_transforms
from .program import Recorder
from .roots import Root, SumOverRoots
from .sums import FiniteSum
from .transforms import InverseTransform

_SETTINGS = {"fully_qualified_modules": True, "inline": True, "order": "none", "strict": True}
_SAME_IN_GMPY2 = (
    "exp log sqrt sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh erf erfc gamma"
).split()
_IMPLICIT = {
    "an unevaluated integral": (sp.Integral,),
    "a sum with a symbolic number of terms": (FiniteSum,),
    "a hypergeometric series": (sp.hyper,),
    "a transform": (InverseTransform, IntegralTransform),
    "a sum over the roots of a polynomial": (SumOverRoots, sp.RootSum),
    "a root of a polynomial": (Root, sp.CRootOf),
    "a named boundary probability": (BoundaryProbability,),
}
"""The parts of a closed form for which no code can be generated, by their names in a message."""
IMPLICIT_KINDS = tuple(kind for kinds in _IMPLICIT.values() for kind in kinds)


class _DoublePrinter(SciPyPrinter):
    def _print(self, expr: object, **settings: object) -> str:
        if not isinstance(expr, sp.Expr) or not expr.is_number:
            return str(super()._print(expr, **settings))
        if expr.is_Integer and abs(expr) < 2**31:
            return str(expr)
        # Constants are rounded once, here: numpy cannot take the root of a huge Python integer.
        value = complex(decimal_value(expr, 20))
        number = value.real if value.imag == 0 else np.nan
        return f"({number!r})" if np.isfinite(number) else f"float('{number}')"


class _MpfrPrinter(MpmathPrinter):
    def _print_Pow(self, expr: sp.Pow, rational: bool = False) -> str:
        if expr.base.is_Integer:
            return f"(mpmath.mpf({self._print(expr.base)})**({self._print(expr.exp)}))"
        return str(super()._print_Pow(expr, rational=rational))

    def _print_int(self, number: int) -> str:
        return hex(number)  # Python refuses to print or read a very long decimal

    def _print_Integer(self, expr: sp.Integer) -> str:
        return self._print_int(expr.p)

    def _print(self, expr: object, **settings: object) -> str:
        code = str(super()._print(expr, **settings))
        # These may give Python's own integers, or None, which raise where a real number would not.
        is_loose = isinstance(expr, sp.Max | sp.Min | sp.Piecewise | sp.sign)
        return f"mpmath.as_real({code})" if is_loose else code


class _MpfrModule:
    """Stands in for the mpmath module in generated code, computing with gmpy2 where it can."""

    def __init__(self) -> None:
        vars(self).update({name: getattr(gmpy2, name) for name in _SAME_IN_GMPY2})
        self.mpf, self.floor, self.ceil = gmpy2.mpfr, gmpy2.rint_floor, gmpy2.rint_ceil

    @staticmethod
    def as_real(value: object) -> Real:
        return (
            gmpy2.nan() if value is None or isinstance(value, complex | gmpy2.mpc) else real(value)
        )

    @property
    def pi(self) -> Real:
        return gmpy2.const_pi()

    def __getattr__(self, name: str) -> Real | Callable[..., Real]:
        ctx = context()
        found = getattr(ctx, name)
        if is_mpmath_real(found):  # a constant
            return real(+found)

        def call(*arguments: Real) -> Real:
            value = found(*(to_mpmath(argument, ctx) for argument in arguments))
            return real(value) if is_mpmath_real(value) else gmpy2.nan()

        return call


_PRINTERS: dict[Arithmetic, type[SciPyPrinter | MpmathPrinter]] = {
    DOUBLE: _DoublePrinter,
    MPFR: _MpfrPrinter,
}


def lambdify(
    names: Sequence[str],
    expressions: Sequence[sp.Expr],
    arithmetic: Arithmetic,
    assignments: Sequence[tuple[sp.Symbol, sp.Expr]] = (),
) -> Callable[..., list[Real]]:
    """Compile expressions into a function of the named parameters.

    The function takes arrays of doubles, or single precise numbers. The expressions may use the
    symbols of some `assignments`, which are computed first.
    """
    arithmetic.require(*_PRINTERS)
    refuse_transforms(expressions)
    _refuse_implicit(expressions, arithmetic)
    # A user's names never reach the generated code.
    every = [*names, *(symbol.name for symbol, _ in assignments)]
    safe = {name: sp.Symbol(f"x{i}") for i, name in enumerate(every)}

    def rename(formula: sp.Expr) -> sp.Expr:
        with sp.evaluate(True):
            return formula.xreplace({s: safe[s.name] for s in formula.free_symbols})

    recorder = Recorder({})
    results = [sp.nan if e.has(sp.zoo) else recorder.shortened(e) for e in map(rename, expressions)]
    steps = [(rename(symbol), rename(formula)) for symbol, formula in assignments]
    steps += [(symbol, formula) for formula, symbol in recorder.names.items()]
    printer = _PRINTERS[arithmetic](_SETTINGS)
    try:
        function: Callable[..., list[Real]] = sp.lambdify(
            [safe[name] for name in names],
            results,
            [{"numpy": np, "functools": functools, "mpmath": _MpfrModule()}],
            printer=printer,
            cse=lambda results: (steps, results),
            docstring_limit=0,
        )
    except NotImplementedError as error:
        unknown = str(error).split("\n")[0].rpartition(": ")[2]
        raise InputError(
            f"A formula uses {brief(unknown)}, which has no numerical value."
        ) from None
    if any(module.startswith("scipy") for module in printer.module_imports):
        import scipy.special

        function.__globals__["scipy"] = scipy
    return function


def _refuse_implicit(expressions: Sequence[sp.Expr], arithmetic: Arithmetic) -> None:
    """Refuse the parts for which no code can be generated.

    In doubles, a constant one is allowed, since it can be rounded once, unless it is an integral.
    """
    parts = {part for expression in expressions for part in expression.atoms(*IMPLICIT_KINDS)}
    if arithmetic is DOUBLE:
        parts = {part for part in parts if isinstance(part, sp.Integral) or not part.is_number}
    for what, kinds in _IMPLICIT.items():
        if any(isinstance(part, kinds) for part in parts):
            raise InputError(
                f"A formula that holds {what} cannot be evaluated reliably. If it is a model's "
                "closed form, pass the mapping itself in its place: model.outputs(...), "
                "model.stationary(), model.measures or study.outputs."
            )
