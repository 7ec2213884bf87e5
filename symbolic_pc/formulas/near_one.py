"""exp(x) − 1 and log(1 + x) as single functions, which keep their digits where x is small."""

from __future__ import annotations

from collections import Counter

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p


def fused(expression: sp.Expr) -> sp.Expr:
    """A formula with the same value, which cancels less in doubles."""
    if not expression.has(sp.exp, sp.log):
        return expression
    return expression.replace(lambda part: part.is_Add or isinstance(part, sp.log), _fused_part)


def _fused_part(part: sp.Expr) -> sp.Expr:
    if part.is_number:
        return part
    if part.is_Add:
        return _fused_sum(part)
    constant, rest = part.args[0].as_coeff_Add()
    return log1p(rest) if constant == 1 and len(part.args) == 1 else part


def _fused_sum(total: sp.Expr) -> sp.Expr:
    """Each pair c·exp(x) − c becomes one term."""
    unpaired, pairs = Counter(total.args), []  # an unevaluated sum may repeat a term
    for term in total.args:
        factors = sp.Mul.make_args(term)
        for i, power in enumerate(factors):
            if not isinstance(power, sp.exp):
                continue
            multiple = sp.Mul(*factors[:i], *factors[i + 1 :])
            if unpaired[term] and unpaired[-multiple]:
                unpaired.subtract([term, -multiple])
                pairs.append(multiple * expm1(power.args[0]))
    return sp.Add(*unpaired.elements(), *pairs) if pairs else total
