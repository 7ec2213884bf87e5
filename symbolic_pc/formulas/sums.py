"""A sum whose number of terms is symbolic, and which adds itself up once that is a number."""

from __future__ import annotations

from collections.abc import Mapping
from typing import cast

import sympy as sp


class FiniteSum(sp.Sum):
    """sympy's ``Sum`` over one index. Substituting whole numbers for its limits gives its value."""

    def __new__(cls, term: sp.Expr, limits: sp.Tuple | tuple[sp.Expr, ...]) -> sp.Expr:
        index, first, last = map(sp.S, limits)
        if first.is_Integer and last.is_Integer:
            return sp.Add(*(term.xreplace({index: sp.Integer(k)}) for k in range(first, last + 1)))
        return super().__new__(cls, term, limits)

    def _xreplace(self, rule: Mapping[sp.Basic, sp.Basic]) -> tuple[sp.Basic, bool]:
        """A parameter that shares the name of the index must not replace it."""
        if not hasattr(rule, "items"):  # sympy's own Transform, which cannot be listed
            return cast(tuple[sp.Basic, bool], super()._xreplace(rule))
        own = {old: new for old, new in rule.items() if old not in self.variables}
        return cast(tuple[sp.Basic, bool], super()._xreplace(own))
