from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from oracles import agrees, approx, refused

import symbolic_pc as spc
from symbolic_pc.arithmetic.kinds import MPFR
from symbolic_pc.arithmetic.precise import precision
from symbolic_pc.formulas import grammar
from symbolic_pc.formulas.evaluation import Formulas
from symbolic_pc.formulas.exact import exact
from symbolic_pc.formulas.points import Points
from symbolic_pc.formulas.roots import Root, SumOverRoots
from symbolic_pc.formulas.text import plain_text
from symbolic_pc.formulas.transforms import InverseLaplace, InverseZ

x, y = sp.symbols("x y")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 - 2 - 3", -4),
        ("12 / 2 / 3", 2),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", sp.Rational(1, 2)),
        ("0.1 + .2 + 3e-1", sp.Rational(3, 5)),
        ("1 − x", 1 - x),
        ("sqrt(x) * exp(-y) + abs(x)", sp.sqrt(x) * sp.exp(-y) + abs(x)),
        ("log10(1000) + min(x, y)", 3 + sp.Min(x, y)),
        ("2*pi", 2 * sp.pi),
    ],
)
def test_reads_arithmetic(text, expected):
    assert exact(text, "f") == expected


@pytest.mark.parametrize("name", ["lambda", "E", "I", "N", "S", "beta", "gamma", "λ", "if"])
def test_any_name_is_a_symbol(name):
    assert exact(f"2*{name}", "f") == 2 * sp.Symbol(name)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("print(1)", "not a known function"),
        ("mu.__class__", "unexpected '.'"),
        ("__import__('os')", "not a known function"),
        ("9^9^9^9", "exponent"),
        ("(x^9999)^9999", "exponent"),
        ("(99^999)^999", "digits"),
        ("2^(x + 9^9)", "exponent"),
        ("1e999999999", "digits"),
        ("exp(exp(exp(99)))", "limit"),
        ("factorial(10^9)", "limit"),
        ("(" * 10_000 + "1" + ")" * 10_000, "nested"),
        ("-" * 10_000 + "1", "nested"),
        ("1+" * 60_000 + "1", "characters"),
        ("2 x", "multiplication"),
        ("0,5", "point"),
        ("1/(1 - 1)", "zero"),
        ("sqrt(-1)", "real"),
        ("sin(1, 2)", "arguments"),
        ("(1 + ", "ends too early"),
        (" ", "empty"),
    ],
    ids=lambda value: value[:20],
)
def test_refuses_code_and_runaway_formulas(text, cause):
    with refused(cause):
        exact(text, "f")


@pytest.mark.parametrize(
    "tenth",
    [
        0.1,
        np.float64(0.1),
        np.float32(0.1),
        Decimal("0.1"),
        Fraction(1, 10),
        sp.Float(0.1),
        mpmath.mpf(0.1),
    ],
)
def test_a_decimal_means_what_it_says(tenth):
    assert exact(tenth, "f") == sp.Rational(1, 10)


@pytest.mark.parametrize("value", [True, None, [1], 1j, float("nan"), float("inf")])
def test_refuses_what_is_no_finite_number(value):
    with refused("rate must be"):
        exact(value, "rate")


def test_a_long_formula_is_printed_so_that_it_reads_back():
    top, bottom = sp.expand((x - 2 * y + 1) ** 14), sp.expand((x + y - 3) ** 14)
    assert sp.parse_expr(plain_text(-3 * top / (7 * bottom))) == -3 * top / (7 * bottom)


@pytest.mark.parametrize("name", sorted(set(grammar._FUNCTIONS) - {"binomial", "atan2"}))  # noqa: SLF001
def test_each_function_and_its_constants_are_compiled_as_sympy_evaluates_them(name):
    shift = 1 if name == "acosh" else 0
    formula = exact(f"{name}({shift} + x/3 + pi/7) + 1/7", "a formula")
    true = formula.xreplace(dict.fromkeys(formula.free_symbols, sp.Rational(3, 8))).evalf(50)
    points = Points({"x": np.array([0.375])}, 1)
    assert Formulas([formula])(points)[0, 0] == approx(float(true), 1e-14)
    with precision(150):
        assert agrees(str(Formulas([formula])(points.to(MPFR))[0, 0]), true, 40)


X, S = sp.symbols("x s")
CUBIC = S**3 + X * S + 1


@pytest.mark.parametrize(
    "formula",
    [
        InverseLaplace(1 / CUBIC, S, sp.S(2)),
        InverseZ(S / CUBIC, S, sp.S(50)),
        Root(CUBIC, S, sp.S.One),
        SumOverRoots(CUBIC, S, 1 / (S + 3)),
        sp.RootSum(sp.Poly(CUBIC, S), sp.Lambda(S, sp.log(S + 5))),
        sp.Integral(abs(S - X) / (S + X), (S, 0, 1)),
    ],
    ids=lambda formula: type(formula).__name__,
)
@pytest.mark.parametrize("function", [spc.expand, spc.distributions])
def test_a_closed_form_that_cannot_be_compiled(function, formula):
    with refused("pass the mapping itself"):
        function(formula, {X: spc.Uniform(1, 2)})


def test_the_index_of_a_sum_is_no_parameter():
    found = spc.expand(sp.Sum(X**S / S, (S, 1, 3)), {X: spc.Uniform(0, 1)}, degree=3)
    assert found.mean[0] == approx(1 / 2 + 1 / 6 + 1 / 12)


def test_a_long_sum_is_compiled_in_parts_unless_it_holds_an_index():
    powers = [X**k for k in range(1, 301)]
    formulas = Formulas([sp.Add(*powers), sp.Sum(sp.Add(*(p**S for p in powers)), (S, 1, 2))])
    assert formulas(Points({"x": np.array([0.5])}, 1))[:, 0] == approx([1, 4 / 3])


@pytest.mark.parametrize(
    ("term", "true"),
    [(1 / (3 * S**2 - 1), 0), (S + S**2 / 10**90, 2e-90), (sp.exp(S / 10**70) - 1, 1e-140)],
)
def test_a_sum_over_roots_whose_terms_cancel(term, true):
    """The roots of s³ − s − 1 sum to 0, and their squares to 2."""
    assert float(SumOverRoots(S**3 - S - 1, S, term)) == approx(true, 1e-14)
