"""Signs over a box. Each case can be settled by hand."""

import math
import random

import mpmath
import pytest
import sympy as sp

from symbolic_pc.formulas.exact import exact
from symbolic_pc.models.choices import with_choices
from symbolic_pc.models.intervals import Interval, Intervals
from symbolic_pc.models.signs import interval_of, is_nonnegative, is_nonzero, negative_point

UNIT, POSITIVE, LINE = (0, 1), (0, "inf"), ("-inf", "inf")


def read(text, ends):
    formula = with_choices(exact(text, "a formula"))
    side = tuple(exact(end, "an end", infinite=True) for end in ends)
    return formula, dict.fromkeys("xyz", side)


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        ("1 - x*y", UNIT),
        ("x - x^2", UNIT),
        ("1 - x - y - z", (0, "1/3")),
        ("x^2 - 2*x*y + y^2", LINE),
        ("x^2 - x + 1", LINE),
        ("(x - 0.31)^2 + y^2 - 1.54*y + 0.5929 + 1e-9", UNIT),
        ("1 - x/(x + y)", POSITIVE),
        ("1 - exp(-x*y)", POSITIVE),
        ("1 - exp(-x)*(1 + x + x^2/2)", POSITIVE),
        ("x - sin(x)", POSITIVE),
        ("x - log(1 + x)", POSITIVE),
        ("sin(x)", (0, "pi")),
        ("sqrt(2) - x", (0, "sqrt(2)")),
        ("log(x)", (1, "inf")),
        ("sqrt(x) - x", UNIT),
        ("1 - (1 - x*y)^16", UNIT),
        ("y - min(x, y) + abs(x)", LINE),
        ("max(x, 0.5)", LINE),
        ("max(x, 0)", UNIT),
        ("abs(x - 1/3)", UNIT),
        ("floor(x) + 1", POSITIVE),
        ("gamma(x)", (1, 5)),
    ],
)
def test_what_is_positive_almost_everywhere(text, ends):
    assert is_nonnegative(*read(text, ends)) and is_nonzero(*read(text, ends))


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        ("max(x, 0)", LINE),
        ("max(x - 1e-30, 0)", UNIT),
        ("y - min(x, y)", UNIT),
        ("floor(x)", POSITIVE),
        ("abs(x) - x", LINE),
        ("(x + 1)^2 - x^2 - 2*x - 1", UNIT),
        ("1 + sign(x - y)", UNIT),
    ],
)
def test_what_is_zero_on_part_of_the_box(text, ends):
    assert is_nonnegative(*read(text, ends)) and not is_nonzero(*read(text, ends), most=40)


@pytest.mark.parametrize("text", ["sqrt((x - 1/3)^2) - x + 1/3", "sin(x)^2 + cos(x)^2 - 1"])
def test_a_zero_in_disguise_is_not_called_nonzero(text):
    assert not is_nonzero(*read(text, UNIT), most=20)


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        ("(x - 0.31)^2 + (y - 0.77)^2 - 0.0001", UNIT),
        ("1 - x*y", POSITIVE),
        ("x - 1e-9", UNIT),
        ("1 - 1.01*exp(-1e4*(x - 0.3)^2)", UNIT),
        ("sin(x)", (0, 3.15)),
        ("1/(x - 1/3) + 5", UNIT),
    ],
)
def test_a_point_is_found_where_a_formula_is_negative(text, ends):
    formula, ranges = read(text, ends)
    assert not is_nonnegative(formula, ranges)
    assert exact(text, "a formula").subs(negative_point(formula, ranges, 200)).evalf(30) < 0


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("1 - 2*p", (-1, 1)),
        ("1/(1 + t)", (0, 1)),
        ("exp(-t)", (0, 1)),
        ("p*unknown", (-math.inf, math.inf)),
        (sp.zeta(sp.Symbol("t")), (-math.inf, math.inf)),
    ],
)
def test_the_range_of_a_formula_of_a_probability_and_a_time(formula, expected):
    assert interval_of(exact(formula, "f"), {"p": (0.0, 1.0), "t": (0, math.inf)}) == expected


def random_formula(rng, depth):
    if not depth:
        return rng.choice(["x", "y", "x", "0.5", "1", "2", "pi"])
    a, b = (random_formula(rng, rng.randrange(depth)) for _ in range(2))
    unary = ["exp(-{0})", "sin({0})", "abs({0})", "({0})^2", "({0})^3", "tanh({0})", "floor({0})"]
    unary += ["sqrt(abs({0}))", "log(1 + ({0})^2)", "erfc({0})", "sign({0})", "1/(3 + sin({0}))"]
    binary = ["({0} + {1})", "({0} - {1})", "({0})*({1})", "max({0}, {1})", "min({0}, {1})"]
    return rng.choice(unary + 3 * binary).format(a, b)


@pytest.mark.parametrize("seed", range(4))
def test_no_claim_is_contradicted_at_a_sample_point(seed):
    rng, x, y, claims = random.Random(seed), *sp.symbols("x y"), 0
    for _ in range(40):
        text, ends = random_formula(rng, 4), rng.choice([(0, 1), (-1, 2), (0.25, 3), (-2, 0)])
        formula, ranges = read(text, ends)
        function = sp.lambdify([x, y], exact(text, "a formula"), "mpmath")
        with mpmath.workdps(200):
            points = [[mpmath.mpf(rng.uniform(*ends)) for _ in "xy"] for _ in range(30)]
            values = [sp.Float(function(*point), 200) for point in points]
        low, high = Intervals({name: Interval(*side) for name, side in ranges.items()})(formula)
        slack = sp.Rational(1, 10**100)
        assert low - slack <= min(values) and max(values) <= high + slack, text
        if negative_point(formula, ranges, 8) is None and min(values) < -1e-100:
            assert not is_nonnegative(formula, ranges), text
        if is_nonzero(formula, ranges, most=8):
            claims += 1
            assert 0 not in map(float, values), text
    assert claims > 10
