"""A sum whose number of terms is symbolic, and which adds itself up once that is a number."""

from __future__ import annotations

import sympy as sp


class FiniteSum(sp.Sum):
    """sympy's ``Sum`` over one index. Substituting whole numbers for its limits gives its value."""

    def __new__(cls, term: sp.Expr, limits: sp.Tuple | tuple[sp.Expr, ...]) -> sp.Expr:
        index, first, last = map(sp.S, limits)
        if first.is_Integer and last.is_Integer:
            return sp.Add(*(term.xreplace({index: sp.Integer(k)}) for k in range(first, last + 1)))
        return super().__new__(cls, term, limits)
