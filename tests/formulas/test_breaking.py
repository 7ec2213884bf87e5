"""Equations that are too wide for a line."""

import sympy as sp

from symbolic_pc.formulas.breaking import breakable_equations
from symbolic_pc.formulas.latex import formula

x, y = sp.symbols("x y")
LONG = sp.Add(*(10**9 * (k + 1) * x**k for k in range(12)))


def test_a_fraction_that_fits_is_left_whole():
    lam, alpha = sp.symbols("lambda alpha")
    fits = sp.Add(*(lam**k * alpha for k in range(6))) / sp.Add(*(lam * alpha**k for k in range(7)))
    assert breakable_equations([("f", fits)]) == [f"f = {formula(fits)}"]


def test_the_long_parts_of_a_fraction_are_named_once():
    lines = breakable_equations([("f", -2 * y * LONG / (LONG + 1) / 3), ("g", y / (LONG + 1))])
    assert [line.split(" = ")[0] for line in lines] == ["f", "P_{1}", "P_{2}", "g"]
    assert lines[0] == r"f = - \frac{2 P_{1} y}{3 P_{2}}"
    assert lines[1].endswith("+ 1000000000") and lines[2].endswith("+ 1000000001")
    assert lines[3] == r"g = \frac{y}{P_{2}}"


def test_a_name_is_not_one_of_the_users():
    assert breakable_equations([("P_1", y / LONG)])[0] == r"P_{1} = \frac{y}{P_{2}}"


def test_a_part_with_a_bound_variable_is_named_as_a_function():
    lines = breakable_equations([("f", sp.Integral(1 / LONG, (x, 0, 1)))])
    assert lines[1].startswith(r"P_{1}{\left(x \right)} = ")


def test_a_fraction_of_long_numbers_is_a_fraction():
    lines = breakable_equations([("f", sp.Rational(-(3**300), 2**400))])
    assert lines[0] == r"f = - \frac{P_{1}}{P_{2}}"
    assert lines[1].replace("\\allowbreak ", "") == f"P_{{1}} = {3**300}"
