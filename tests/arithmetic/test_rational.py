"""Factoring, on every supported version of python-flint."""

import re

import flint
import sympy as sp
from oracles import ROOT, agrees

import symbolic_pc as spc
from symbolic_pc.arithmetic.rational import irreducible_factors


def test_factors_with_large_coefficients():
    x, y = flint.fmpz_mpoly_ctx.get(("x", "y"), "lex").gens()
    first, second, third = x + 2**31, x + 2**31 + 1, 2**70 * x - 3 * y
    found = irreducible_factors(-6 * second * third**2 * first)
    assert found == (-6, [(first, 1), (second, 1), (third, 2)])


def test_two_stages_with_tiny_rates():
    chain = spc.CTMC.from_transitions([(0, 1, 1.234e-7), (1, 2, 5.678e-7)], initial=0)
    formula = chain.outputs({"y": "probability_by(n == 2, t)"})["y"]
    a, b, t = sp.Rational("1.234e-7"), sp.Rational("5.678e-7"), 10**6
    true = 1 - (b * sp.exp(-a * t) - a * sp.exp(-b * t)) / (b - a)
    assert agrees(formula.subs("t", t).evalf(30), true, 25)


def test_nothing_else_asks_flint_to_factor():
    sources = {path: path.read_text(encoding="utf-8") for path in ROOT.glob("symbolic_pc/**/*.py")}
    callers = [path for path, text in sources.items() if re.search(r"\.factor\(\)", text)]
    assert callers == [ROOT / "symbolic_pc" / "arithmetic" / "rational.py"]
