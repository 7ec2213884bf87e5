"""The chances of some number of Poisson events in a random time, for any embedded chain."""

from __future__ import annotations

import sympy as sp

from ...core.arguments import whole_number
from ...core.errors import InputError, NoClosedFormError
from ...formulas.conditions import Condition
from ...formulas.exact import FormulaLike, exact
from ...formulas.grammar import OF_LAWS
from ...laws import Law
from ...laws.registry import LAWS, LawLike, as_law
from .formulas import arrival_probability, arrival_sequence, has_closed_form

_MAX_COUNT = 1000


def _checked(k: FormulaLike, rate: FormulaLike, law: LawLike) -> tuple[sp.Expr, sp.Expr, Law]:
    count, lam, time = exact(k, "k"), exact(rate, "The Poisson rate"), as_law(law, "The time")
    if count.is_number:
        whole_number(count, "k", 0, _MAX_COUNT)
    Condition(lam, "The Poisson rate").check()
    if time.support[0].is_extended_negative:
        raise InputError(f"A time is never negative, but {time} can be.")
    if not has_closed_form(time):
        raise NoClosedFormError(
            f"Poisson counts have no closed form under {time}. They have under gamma, uniform, "
            "phase-type, deterministic and discrete laws."
        )
    return count, lam, time


def poisson_count(k: FormulaLike, rate: FormulaLike, law: LawLike) -> sp.Expr:
    """The chance of exactly k events of a Poisson process in a random time.

    Parameters
    ----------
    k : int, sympy.Expr or str
        A whole number up to 1,000, or a symbol.
    rate : number, sympy.Expr or str
        That of the process.
    law : Law or str
        That of the time: gamma, uniform, phase-type, deterministic or discrete.

    Returns
    -------
    sympy.Expr
        A closed form.

    Examples
    --------
    >>> spc.poisson_count(2, "a", spc.Deterministic(1))
    a**2*exp(-a)/2
    """
    count, lam, time = _checked(k, rate, law)
    return arrival_probability(time, lam, count)


def poisson_tail(k: FormulaLike, rate: FormulaLike, law: LawLike) -> sp.Expr:
    """The chance of at least k events of a Poisson process in a random time.

    Parameters
    ----------
    k : int
        A whole number up to 1,000.
    rate : number, sympy.Expr or str
        That of the process.
    law : Law or str
        That of the time, as for `poisson_count`.

    Returns
    -------
    sympy.Expr
        A closed form. Where its terms cancel, this package evaluates it in higher precision.

    Examples
    --------
    >>> spc.poisson_tail(3, 1, spc.Exponential(1))
    1/8
    """
    count, lam, time = _checked(k, rate, law)
    return 1 - sp.Add(*arrival_sequence(time, lam, whole_number(count, "k")))


OF_LAWS.update({function.__name__: (function, LAWS) for function in (poisson_count, poisson_tail)})
