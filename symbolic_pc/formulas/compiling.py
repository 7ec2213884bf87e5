"""Formulas as text, and through ``sympy.lambdify`` as code for doubles or for precise numbers."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import gmpy2
import numpy as np
import sympy as sp
from sympy.printing.numpy import SciPyPrinter
from sympy.printing.pycode import MpmathPrinter

from ..arithmetic.precise import context, real, to_mpmath
from ..core.errors import InputError, brief

_SETTINGS = {"fully_qualified_modules": True, "inline": True, "order": "none", "strict": True}
_SAME_IN_GMPY2 = (
    "exp log sqrt sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh erf erfc gamma"
)


class _DoublePrinter(SciPyPrinter):
    def _print(self, expr: Any, **settings: Any) -> str:
        # Constants are rounded once, here: numpy cannot take the root of a huge Python integer.
        if (
            isinstance(expr, sp.Expr)
            and expr.is_number
            and not (expr.is_Integer and abs(expr) < 2**31)
        ):
            value = complex(expr.evalf(20))
            number = value.real if value.imag == 0 else np.nan
            return f"({number!r})" if np.isfinite(number) else f"float('{number}')"
        return str(super()._print(expr, **settings))


class _PrecisePrinter(MpmathPrinter):
    def _print_Pow(self, expr: sp.Pow, rational: bool = False) -> str:
        if expr.base.is_Integer:
            return f"(mpmath.mpf({expr.base})**({self._print(expr.exp)}))"
        return str(super()._print_Pow(expr, rational=rational))


class _Mpfr:
    """Stands in for the mpmath module in generated code, computing with gmpy2 where it can."""

    def __init__(self) -> None:
        vars(self).update({name: getattr(gmpy2, name) for name in _SAME_IN_GMPY2.split()})
        self.mpf, self.floor, self.ceil = gmpy2.mpfr, gmpy2.floor, gmpy2.ceil

    @property
    def pi(self) -> Any:
        return gmpy2.const_pi()

    def __getattr__(self, name: str) -> Any:
        ctx = context()
        found = getattr(ctx, name)
        if hasattr(found, "_mpf_"):
            return real(+found)

        def call(*arguments: Any) -> Any:
            value = found(*(to_mpmath(argument, ctx) for argument in arguments))
            return real(value) if hasattr(value, "_mpf_") else gmpy2.nan()

        return call


def lambdify(
    names: Sequence[str], expressions: Sequence[sp.Expr], *, precise: bool
) -> Callable[..., list[Any]]:
    """A function of the named parameters: of arrays of doubles, or of single precise numbers."""
    safe = {name: sp.Symbol(f"x{i}") for i, name in enumerate(names)}
    with sp.evaluate(True):
        renamed = [e.xreplace({s: safe[s.name] for s in e.free_symbols}) for e in expressions]
    renamed = [sp.nan if e.has(sp.zoo) else e for e in renamed]
    for expression in expressions:
        if expression.has(sp.Integral):
            raise InputError(
                "A formula that holds an unevaluated integral cannot be evaluated reliably. If it comes "
                "from a queue, pass queue.stationary(), queue.measures or queue.outputs(...) in its place."
            )
    printer = (_PrecisePrinter if precise else _DoublePrinter)(_SETTINGS)
    namespace: dict[str, Any] = {"numpy": np, "functools": functools, "mpmath": _Mpfr()}
    try:
        function = sp.lambdify(
            list(safe.values()),
            renamed,
            [namespace],
            printer=printer,
            cse=_split_sums,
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


def _split_sums(
    expressions: list[sp.Expr],
) -> tuple[list[tuple[sp.Symbol, sp.Expr]], list[sp.Expr]]:
    """Cut long sums into assignments, because Python's compiler recurses once for each term."""
    steps: list[tuple[sp.Symbol, sp.Expr]] = []

    def cut(expression: sp.Expr) -> sp.Expr:
        first = len(steps)
        for start in range(0, len(expression.args), 200):
            steps.append(
                (sp.Symbol(f"s{len(steps)}"), sp.Add(*expression.args[start : start + 200]))
            )
        return sp.Add(*(name for name, _ in steps[first:]))

    return steps, [e.replace(lambda x: x.is_Add and len(x.args) > 200, cut) for e in expressions]
