"""Formulas as a paper would print them."""

import re

import numpy as np
import pytest
import sympy as sp
from oracles import approx, threshold_queue

import symbolic_pc as spc
from symbolic_pc.formulas.arranging import Written, compact, for_reading
from symbolic_pc.formulas.latex import formula as latex
from symbolic_pc.formulas.loads import loads_of
from symbolic_pc.formulas.stable_forms import stable_lines
from symbolic_pc.formulas.symbols import OutputName, symbols_of
from symbolic_pc.formulas.text import for_people
from symbolic_pc.models.formula_outputs import FormulaOutputs


def printed(outputs):
    """The equations as text, once they are found to equal the closed forms."""
    lines, count = for_reading(outputs.abbreviated(), outputs.groups()), len(outputs.names)
    whole = dict(lines[:count])
    earlier = [(OutputName(name), formula) for name, formula in reversed(whole.items())]
    for symbol, meaning in [*earlier, *lines[count:]]:
        whole = {name: formula.subs(symbol, meaning) for name, formula in whole.items()}
    forms = outputs.closed_forms()
    outputs_symbols = symbols_of(forms.values()).values()
    for name, formula in forms.items():
        point = {s: sp.Rational(i + 2, 11) for i, s in enumerate(outputs_symbols)}
        assert abs((whole[name] - formula).subs(point).evalf(30)) < 1e-25
    return {str(left): for_people(right) for left, right in lines}


def test_a_users_group_is_kept():
    moves = [(2, 1, "2*c*g"), (2, 0, "2*(1 - c)*g"), (1, 2, "d"), (1, 0, "g")]
    chain = spc.CTMC.from_transitions(moves, initial=2)
    text = printed(chain.outputs({"t": "mean_time_to(n == 0)"}))["t"]
    assert text.endswith("/(2*g*(d*(1 - c) + g))") and text.count("-") == 1


def test_erlangs_b_is_in_the_load():
    rules = [{"step": 1, "rate": "lambda"}, {"step": -1, "rate": "n*mu"}]
    lines = printed(spc.level_queue(capacity=3, rules=rules).outputs({"B": "pi[3]"}))
    assert lines == {"B": "rho**3/(rho**3 + 3*rho**2 + 6*rho + 6)", "rho": "lambda/mu"}


def test_md1_is_in_growing_exponentials():
    queue = spc.unreliable_mg1(capacity=4, arrival_rate="lambda", service_time="Deterministic(d)")
    lines = printed(queue.stationary())
    assert lines["rho"] == "d*lambda" and "exp(-" not in lines["D"] + lines["pi[3]"]


@pytest.mark.parametrize("capacity", [3, "inf"])
def test_a_shared_denominator_is_named_once(capacity):
    outputs = threshold_queue(capacity, 3).outputs(["pi[0,0]", "pi[1,1]", "mean_customers"])
    assert any(name.startswith("D") for name in printed(outputs))
    assert r"\pi_{0,0} &=" in outputs._repr_latex_()


def test_the_infinite_queues_mean_is_short():
    lines = printed(threshold_queue("inf", 3).outputs(["mean_customers"]))
    assert sum(len(f"{left} = {right}") // 100 + 1 for left, right in lines.items()) <= 4


def test_a_compact_form_stands_alone():
    a, b, c = sp.symbols("a b c")
    nested = (c + (a + b) ** 3) / (a * (1 - c))
    assert compact(sp.cancel(nested), [1 - c]) == nested
    assert compact(1 / a + 1 / b + 1 / c) == 1 / a + 1 / b + 1 / c


def test_python_gets_the_nested_form():
    moves = [(0, 1, "a + b"), (1, 2, "a + b"), (2, 3, "a + b"), *((n, n - 1, 1) for n in (1, 2, 3))]
    pi = spc.CTMC.from_transitions(moves).stationary()
    assert sp.numer(pi[3]) == (pi.symbols["a"] + pi.symbols["b"]) ** 3


def arranged(formula, groups=()):
    return {str(x): for_people(y) for x, y in for_reading({"f": Written(formula)}, groups)}


def mm1(capacity, arrivals="lambda", service="mu"):
    rules = [{"step": 1, "rate": arrivals}, {"step": -1, "rate": service}]
    return spc.level_queue(capacity=capacity, rules=rules)


def mg1(service, **more):
    return spc.unreliable_mg1(capacity="inf", arrival_rate="lambda", service_time=service, **more)


# Polynomials


def test_a_polynomial_in_one_variable_has_one_basis_and_is_in_order():
    lines = printed(spc.load_study("mg1-erlang").outputs)
    assert not any("(1 - theta)" in text for text in lines.values())
    assert re.findall(r"theta(?:\*\*(\d))?", lines["D"]) == ["5", "4", "3", "2", ""]


def test_powers_are_in_order_in_text_and_in_latex():
    x = sp.Symbol("x")
    assert for_people(x**3 - 2 * x**2 + 3 * x - 4) == "x**3 - 2*x**2 + 3*x - 4"
    assert for_people(4 - 3 * x + 2 * x**2 - x**3) == "4 - 3*x + 2*x**2 - x**3"
    assert latex(x**3 - 2 * x**2 + 3 * x - 4) == "x^{3} - 2 x^{2} + 3 x - 4"
    long = for_people(sp.Add(*((-x) ** k for k in range(2, 151))))
    assert re.findall(r"\d+", long) == [str(k) for k in range(150, 1, -1)]


def test_a_generating_function_is_collected_by_powers_of_z():
    a, b, z = sp.symbols("a b z")
    text = arranged(1 / (a * (1 - z + z**2) + b * (2 - z + 3 * z**2)))["f"]
    assert text == "1/(z**2*(a + 3*b) - z*(a + b) + a + 2*b)"


def test_a_fraction_with_a_negative_exponent_is_turned_over():
    k = sp.Symbol("k")
    assert arranged(sp.Rational(7, 5) ** (-k - 1))["f"] in ("(5/7)**(k + 1)", "5*(5/7)**k/7")
    queue = spc.unreliable_mg1(capacity=3, arrival_rate=1, service_time="Exponential(0.4)")
    assert for_people(queue.arrivals("k")) == "2*(5/7)**k/7"


def test_integrals_to_infinity_are_named():
    queue = spc.unreliable_mg1(capacity=3, arrival_rate=1, service_time="LogNormal(0, s)")
    lines = dict(for_reading(queue.stationary().abbreviated()))
    assert not lines["pi[0]"].has(sp.Integral) and lines[sp.Symbol("I_1")].has(sp.Integral)


# Outputs in terms of others


@pytest.mark.parametrize("capacity", [3, "N"])
def test_an_output_is_shown_in_terms_of_earlier_ones(capacity):
    definitions = {"L": "mean_customers", "W": "L/lambda", "cost": "5*L + 2"}
    outputs = mm1(capacity).outputs(definitions)
    lines = printed(outputs)
    assert (lines["W"], lines["cost"]) == ("L/lambda", "5*L + 2")
    assert r"W &= \frac{L}{\lambda}" in outputs._repr_latex_()
    assert symbols_of(outputs.values()).keys() <= set(outputs.parameters)


@pytest.mark.parametrize("rate", ["lambda", 2])
def test_the_mean_sojourn_is_shown_by_littles_law(rate):
    queue = spc.unreliable_mg1(capacity=4, arrival_rate=rate, service_time="Exponential(mu)")
    assert printed(queue.measures)["mean_sojourn"] == "mean_customers/throughput"


def test_a_multiple_of_a_sum_is_recognised():
    outputs = mg1("Deterministic(d)").outputs({"L": "mean_customers", "W": "L/lambda", "c": "5*L"})
    assert printed(outputs)["c"] == "5*L"


def test_no_relation_divides_by_a_parameter_that_may_be_zero():
    lines = printed(mm1(3).outputs({"cost": "c*mean_customers", "L": "mean_customers"}))
    assert "c" not in lines["L"]


def test_an_output_named_like_a_parameter_is_not_used():
    x, y = sp.symbols("x y")
    lines = printed(
        FormulaOutputs({"x": x**2 + y, "f": sp.sin(x**2 + y), "g": sp.sin(x**2 + y) ** 2})
    )
    assert (lines["f"], lines["g"]) == ("sin(x**2 + y)", "f**2")


def test_a_relation_that_would_lose_its_digits_is_not_shown():
    x, y = sp.symbols("x y")
    written = {"up": Written(y / (x + y)), "down": Written(1 - OutputName("up"))}
    places = {"x": np.array([1e-12]), "y": np.array([1.0])}
    assert dict(stable_lines(written, [], places))["down"] == x / (x + y)


# Loads


@pytest.mark.parametrize(
    ("service", "rho", "waiting"),
    [
        ("Deterministic(d)", "d*lambda", "rho**2/(2*(1 - rho))"),
        ("Erlang(2, mu)", "2*lambda/mu", "3*rho**2/(4*(1 - rho))"),
        ("Uniform(a, b)", "lambda*(a + b)/2", "lambda**2*(a**2 + a*b + b**2)/(6*(1 - rho))"),
        ("LogNormal(m, s)", "lambda*exp(m + s**2/2)", "rho**2*exp(s**2)/(2*(1 - rho))"),
    ],
)
def test_pollaczek_and_khinchines_formula_is_as_textbooks_have_it(service, rho, waiting):
    assert printed(mg1(service).outputs(["mean_customers", "mean_sojourn"])) == {
        "mean_customers": f"rho + {waiting}",
        "mean_sojourn": "mean_customers/lambda",
        "rho": rho,
    }


def test_a_stable_queues_denominator_is_positive_in_python():
    measures = mg1("Erlang(2, mu)").measures
    point = {measures.symbols["lambda"]: 1, measures.symbols["mu"]: 5}
    assert all(part.subs(point) > 0 for part in sp.fraction(measures["mean_customers"]))


def test_a_rate_is_never_called_rho():
    assert "rho" not in printed(mm1(5, "lambda*q", 1).outputs(["mean_customers"]))
    assert printed(mm1(5, "lambda*q").outputs(["mean_customers"]))["rho"] == "lambda*q/mu"
    assert printed(mm1(5, service="1/t").outputs(["mean_customers"]))["rho"] == "lambda*t"


def test_the_load_is_brought_into_erlangs_c():
    lam, mu = sp.symbols("lambda mu")
    c, k, n = sp.symbols("c k n", integer=True)
    a = lam / mu
    busy = a**c / sp.factorial(c) * c / (c - a)
    waits = busy / (sp.Sum(a**k / sp.factorial(k), (k, 0, c - 1)) + busy)
    assert arranged(waits, [c * mu - lam, *loads_of([lam, sp.Min(n, c) * mu])]) == {
        "f": "c*rho**c/(c*rho**c + (c - rho)*factorial(c)*Sum(rho**k/factorial(k), (k, 0, c - 1)))",
        "rho": "lambda/mu",
    }


def test_a_root_within_a_sum_is_not_named_outside_it():
    k, x = sp.symbols("k x")
    assert list(arranged(x / sp.Sum(sp.sqrt(k + x), (k, 0, 9)))) == ["f"]


def test_the_chance_of_an_empty_queue_does_not_replace_one_minus_rho():
    lines = printed(mg1("Deterministic(d)").outputs(["pi[0]", "mean_customers"]))
    assert lines["mean_customers"] == "rho + rho**2/(2*(1 - rho))"


def test_a_tall_factor_stands_after_its_fraction():
    x, k = sp.symbols("x k")
    assert latex(-2 * (1 - x) * (x / 7) ** k / 3).endswith(r"}{3} \left(\frac{x}{7}\right)^{k}")
    assert latex(-sp.Integral(x, (x, 0, k)) / 3).startswith(r"- \frac{1}{3} \int")
    assert latex(sp.Sum(x, (x, 0, k)) / (1 + k)).startswith(r"\frac{1}{k + 1} \sum")


@pytest.mark.parametrize("seed", range(12))
def test_random_outputs_are_printed_without_changing_their_values(seed):
    rng = np.random.default_rng(seed)
    rates = ["lambda", "mu", "lambda*q", "lambda*(1 - q)", "2*mu", "1/t", "3", "mu + z"]
    pairs = [(0, 1), (1, 2), (2, 3), (3, 0), (2, 1), (1, 3)]
    chain = spc.CTMC.from_transitions([(i, j, str(rng.choice(rates))) for i, j in pairs])
    definitions = {"a": "pi[0]", "b": "mean_of(n)", "c": "pi[1] + pi[2]"}
    shapes = ["{}/lambda", "3*{} + 2*{}", "{}/{}", "1 - {}", "sqrt({} + 1)*{}", "mu*exp(-{})"]
    for name in "def":
        definitions[name] = str(rng.choice(shapes)).format(*rng.choice(list(definitions), 2))
    outputs = chain.outputs(definitions)
    printed(outputs)
    point = {name: (i + 2) / 11 for i, name in enumerate(outputs.parameters)}
    values = [float(x.subs({s: point[s.name] for s in x.free_symbols})) for x in outputs.values()]
    assert values == approx(outputs.lambdify()(point), rel=1e-10)


def test_a_coefficient_that_is_not_worth_factoring():
    x, z = sp.symbols("x z")
    formula = z * (95 * x**3 + 724 * x**2 + 1707 * x + 1170) + 1
    assert sp.expand(compact(formula) - formula) == 0
