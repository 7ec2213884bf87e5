"""Exact values lie inside every enclosure, even where the bounds on remainders set its width."""

import random
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from flint import arb
from oracles import allow_warnings

import symbolic_pc as spc
from symbolic_pc.arithmetic.balls import ball_precision
from symbolic_pc.models.binding import bind
from symbolic_pc.verification.proof import prove as proving
from symbolic_pc.verification.proof import remainders
from symbolic_pc.verification.statistics import Request, pairs

R, INF = sp.Rational, float("inf")
X = sp.Symbol("x")


def enclosures(outputs, inputs, digits, multi_indices=None):
    """The balls themselves, which are tighter than their rounded strings."""
    terms = np.zeros((1, len(inputs)), int) if multi_indices is None else multi_indices
    request = Request(terms, pairs(len(inputs)), digits)
    return proving.prove(bind(outputs, inputs), request, lambda: np.ones((4, 9), bool)).enclosures


def is_inside(value, ball):
    """The value has 60 digits, and so a radius of its own."""
    with ball_precision(250):
        true = arb(str(sp.N(value, 60, chop=False)))
        return ball.is_finite() and ball.overlaps(true + arb(0, 1e-50) * (abs(true) + 1e-9))


def pairs_to_compare(exact, found):
    for name in ("mean", "variance", "skewness", "kurtosis"):
        yield getattr(exact, name)[0], getattr(found, name)[0]
    yield from zip(exact.sobol.first[0], found.first[0], strict=True)
    yield from zip(exact.sobol.total[0], found.total[0], strict=True)
    for values, ball in zip(exact.sobol.interactions.values(), found.interactions[0], strict=True):
        yield values[0], ball


def number(rng, low, high):
    return R(rng.randint(int(10 * low), int(10 * high)), 10)


def random_law(rng):
    """Any with exact moments."""
    low = number(rng, -2, 2)
    return rng.choice(
        [
            lambda: spc.Normal(low, number(rng, 0.1, 2)),
            lambda: spc.Uniform(low, low + number(rng, 0.5, 3)),
            lambda: spc.Gamma(number(rng, 0.5, 9), number(rng, 0.5, 3)),
            lambda: spc.Beta(number(rng, 0.5, 5), number(rng, 0.5, 5), low, low + 2),
            lambda: spc.LogNormal(low / 2, number(rng, 0.1, 0.5)),
            lambda: spc.Triangular(low, low + number(rng, 0, 2), low + 2),
            lambda: spc.Discrete([low, low + 1, low + 3], [0.2, 0.7, 0.1]),
        ]
    )()


def random_polynomial(seed):
    rng = random.Random(seed)
    inputs = {name: random_law(rng) for name in "xyz"[: rng.randint(1, 2 + (seed == 8))]}
    terms = (
        "*".join([str(number(rng, 0.1, 3)), *(f"{x}^{rng.randint(least, 2)}" for x in inputs)])
        for least in (1, 0, 0)
    )
    return "({}) - ({}) + ({}) + x^3/7".format(*terms), inputs


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.slow
def test_a_polynomial_by_both_routes(seed, monkeypatch):
    formula, inputs = random_polynomial(seed)
    exact = spc.exact_statistics(formula, inputs)
    has_finite_expansion = not any(isinstance(law, spc.LogNormal) for law in inputs.values())
    terms = exact.multi_indices if has_finite_expansion else None
    found = [enclosures(formula, inputs, 40, terms)]
    monkeypatch.setattr(proving, "is_polynomial", lambda *_: False)
    found.append(enclosures(formula, inputs, (1, 1, 2, 4)[seed % 4], terms))
    for balls in found:
        assert all(is_inside(*pair) for pair in pairs_to_compare(exact, balls))
        if has_finite_expansion:
            assert all(map(is_inside, exact.coefficients[0], balls.coefficients[0]))
    assert found[0].variance[0].rel_accuracy_bits() > 130


@pytest.mark.parametrize("seed", range(3))
def test_a_chain_with_a_uniform_rate(seed):
    rng = random.Random(seed)
    moves = [(0, 1, "x"), (1, 2, number(rng, 0.1, 5)), (2, 0, number(rng, 0.1, 5))]
    chain = spc.CTMC.from_transitions([*moves, (1, 0, number(rng, 0.1, 5))])
    outputs = chain.outputs({"y": f"pi[{seed % 3}]"})
    inputs = {"x": spc.Uniform(R(seed % 2, 2), number(rng, 1, 30))}
    exact = spc.exact_statistics(outputs, inputs)
    for digits in (1, 25):
        found = enclosures(outputs, inputs, digits)
        assert all(is_inside(*pair) for pair in pairs_to_compare(exact, found))


def normal_mass(a, b):
    return (sp.erf(b / sp.sqrt(2)) - sp.erf(a / sp.sqrt(2))) / 2


KNOWN = [
    # A formula, a law, and the raw moment of order k.
    ("1/x", spc.Gamma(5.5, 2), lambda k: 2**k * sp.gamma(R(11, 2) - k) / sp.gamma(R(11, 2))),
    ("exp(x/5)", spc.Exponential(1), lambda k: 1 / (1 - R(k, 5))),
    ("exp(-3*x)", spc.Gamma(0.5, 1), lambda k: 1 / sp.sqrt(1 + 3 * k)),
    ("exp(x)", spc.Normal(1, 0.7), lambda k: sp.exp(k + R(49, 200) * k**2)),
    ("exp(-x^2)", spc.Normal(0, 1), lambda k: 1 / sp.sqrt(1 + 2 * k)),
    ("sqrt(x)", spc.LogNormal(0, 1), lambda k: sp.exp(R(k**2, 8))),
    ("log(x)", spc.Uniform(0, 1), lambda k: (-1) ** k * sp.factorial(k)),
    ("x/(1 - x)", spc.Beta(0.5, 6), lambda k: sp.rf(R(1, 2), k) / sp.ff(5, k)),
    ("x^(-1/5)", spc.Triangular(0, 1, 1), lambda k: 2 / (2 - R(k, 5))),
    ("abs(x)", spc.Normal(0, 1), lambda k: sp.sqrt(2**k / sp.pi) * sp.gamma(R(k + 1, 2))),
    ("max(x - 3, 0)", spc.Exponential(1), lambda k: sp.exp(-3) * sp.factorial(k)),
    (
        "floor(x^2)",
        spc.Uniform(0, 1.5),
        lambda k: (sp.sqrt(2) - 1 + 2**k * (R(3, 2) - sp.sqrt(2))) / R(3, 2),
    ),
    ("erf(x/sqrt(2))", spc.Truncated(spc.Normal(0, 1), 0, INF), lambda k: R(1, k + 1)),
    (
        "exp(x)",
        spc.Truncated(spc.Normal(0, 1), -1, 2),
        lambda k: sp.exp(R(k**2, 2)) * normal_mass(-1 - k, 2 - k) / normal_mass(-1, 2),
    ),
    ("exp(-x)", spc.Truncated(spc.Exponential(1), 2, INF), lambda k: sp.exp(-2 * k) / (k + 1)),
    ("sin(x)^2", spc.Uniform(0, sp.pi), lambda k: sp.binomial(2 * k, k) / 4**k),
]


def from_raw(raw):
    m, second, third, fourth = map(raw, range(1, 5))
    variance = second - m**2
    return {
        "mean": m,
        "variance": variance,
        "skewness": (third - 3 * m * second + 2 * m**3) / variance ** R(3, 2),
        "kurtosis": (fourth - 4 * m * third + 6 * m**2 * second - 3 * m**4) / variance**2,
    }


def misses(formula, law, raw, digits):
    found = enclosures(formula, {"x": law}, digits)
    return [n for n, true in from_raw(raw).items() if not is_inside(true, getattr(found, n)[0])]


@pytest.mark.parametrize(
    ("formula", "law", "raw"), KNOWN, ids=[f"{f} {law}" for f, law, _ in KNOWN]
)
def test_known_integrals(formula, law, raw):
    assert misses(formula, law, raw, 1) == misses(formula, law, raw, 8) == []


@pytest.mark.parametrize("seed", range(5))
def test_a_product_of_known_integrals(seed):
    """Its raw moments are products, and each closed variance is a product of two of them."""
    (f, first, a), (g, second, b) = random.Random(seed).sample(KNOWN, 2)
    formula = f"({f})*({g.replace('x', 'y').replace('eyp', 'exp').replace('may', 'max')})"
    found = enclosures(formula, {"x": first, "y": second}, 1 + seed % 2)
    true = from_raw(lambda k: a(k) * b(k))
    assert all(is_inside(value, getattr(found, name)[0]) for name, value in true.items())
    index = (a(2) - a(1) ** 2) * b(1) ** 2 / true["variance"]
    assert is_inside(index, found.first[0, 0]) and is_inside(1 - index, found.total[0, 1])


def test_at_one_digit_the_remainders_are_what_counts(monkeypatch):
    monkeypatch.setattr(remainders, "around_zero", lambda bound: arb(0))
    assert all(misses(*case, 1) for case in KNOWN[:4])


@pytest.mark.parametrize("digits", [1, 8])
def test_coefficients_that_are_known(digits):
    """e^x has Hermite coefficients √(e/j!), and e^−x Laguerre ones of size 1/2^(j+1)."""
    terms = np.array([(i, j) for i in range(6) for j in range(6)])
    inputs = {"x": spc.Normal(0, 1), "y": spc.Exponential(1)}
    found = enclosures("exp(x - y)", inputs, digits, terms).coefficients[0]
    true = (sp.sqrt(sp.E / sp.factorial(i)) * R(-1, 2) ** j / 2 for i, j in terms.tolist())
    assert all(map(is_inside, true, found))
    assert max(float(ball.rad()) for ball in found) < 10.0**-digits


@allow_warnings
@pytest.mark.parametrize("formula", ["x^2", "1/(1 + x)"])
@pytest.mark.parametrize("law", [spc.Gamma(3, 1), spc.Truncated(spc.Gamma(3, 1), 0, INF)], ids=str)
def test_coefficients_in_the_logarithm(formula, law):
    """The first polynomial is (log x − ψ(3))/√ψ′(3). The second law gets it by quadrature."""
    check = spc.verify(spc.expand(formula, {"x": law}, degree=3, basis="log"), 15)
    f = sp.lambdify(X, sp.parse_expr(formula.replace("^", "**")), "mpmath")
    with mpmath.workdps(30):
        centre, sd = mpmath.digamma(3), mpmath.sqrt(mpmath.psi(1, 3))
        true = mpmath.quad(
            lambda x: f(x) * (mpmath.log(x) - centre) / sd * x**2 * mpmath.exp(-x) / 2,
            [0, 1, 5, 20, mpmath.inf],
        )
        low, high = map(Fraction, check.enclosures.coefficients[0, 1])
        assert low < Fraction(str(true)) < high < low + Fraction(1, 10**14)
