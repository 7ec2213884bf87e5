"""The check, where there is no proof: what it keeps, and what may overrule it."""

import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from oracles import agrees, allow_warnings, approx
from scipy import stats

import symbolic_pc as spc
from symbolic_pc.models.binding import bind
from symbolic_pc.verification.check import checking, cross_checks
from symbolic_pc.verification.statistics import Request
from symbolic_pc.verification.true_values import find_true_values

UNIT = spc.Uniform(0, 1)
TEN_OBSERVATIONS = {"lam": spc.Gamma(10, 9990), "mu": spc.Gamma(10, 10)}
pytestmark = allow_warnings


def availability(lam, mu):
    return mu / (lam + mu)


def test_wide_laws_are_integrated_in_their_logarithm():
    check = spc.verify(spc.expand(availability, TEN_OBSERVATIONS, degree=2), 16)
    assert check.passed and not check.proved and "only where it was called" in check.notes[0]
    assert agrees(check.decimals.kurtosis[0], "8.9796546312943372806462659352181", 16)
    assert repr(check) == "<Check passed: 16 of 16 digits, not proved>"


@pytest.mark.slow
def test_asking_for_more_never_gives_less():
    expansion = spc.expand(availability, TEN_OBSERVATIONS, degree=2)
    checks = [spc.verify(expansion, digits, max_evaluations=800) for digits in (4, 12, 18)]
    digits = [check.digits for check in checks]
    assert digits == sorted(digits) and digits[0] == 4 < digits[-1] < 18
    assert agrees(checks[-1].decimals.kurtosis[0], "8.9796546312943372806", digits[-1])


def test_no_node_is_outside_a_law():
    def model(lam, mu):
        assert min(lam.min(), mu.min()) >= 0
        return availability(lam, mu)

    expansion = spc.expand(model, {"lam": spc.Gamma(1, 999), "mu": spc.Gamma(1, 1)}, degree=2)
    text = spc.verify(expansion, 2, max_evaluations=500).decimals.mean[0]
    assert text is None or agrees(text, "0.9940744735725", len(text) - 2)


@pytest.mark.slow
def test_each_statistic_has_its_own_digits():
    """E(x^−k) is Γ(1 − k/3.2), so the skewness barely exists, and the kurtosis does not."""
    check = spc.verify(spc.expand("1/x", {"x": spc.Weibull(3.2, 1)}, degree=2), 20)
    mean, skewness = check.decimals.mean[0], check.decimals.skewness[0]
    assert len(mean) == 21 and agrees(mean, sp.gamma(sp.Rational(11, 16)), 20)
    assert check.decimals.kurtosis[0] is None and mpmath.isnan(check.reference.kurtosis[0])
    assert check.digits < 20 and len(skewness or "") < 20


def test_two_coarse_grids_that_agree_are_overruled(monkeypatch):
    expansion = spc.expand(lambda x, y: x + y + (x + y > 1.9), {"x": UNIT, "y": UNIT}, degree=1)
    check = spc.verify(expansion, 30)
    assert (check.digits, check.decimals.mean[0]) == (0, None)
    assert "other points contradict" in check.warnings[0]
    # The expansion had seen the step too, and that is enough.
    monkeypatch.setattr(cross_checks.Sample, "objections", lambda *_: ())
    assert "the expansion met something" in spc.verify(expansion, 30).warnings[0]


@pytest.mark.parametrize(("smooth", "height"), [("x + y", 0.01), ("exp(x + y)", 100)])
def test_a_peak_that_only_a_few_draws_hit_overrules_the_grids(smooth, height):
    peak = f"{height}*exp(-50000*((x - 0.83)^2 + (y - 0.12)^2))"
    problem = bind(f"{smooth} + {peak}", {"x": UNIT, "y": UNIT})
    request = Request(np.array([[0, 0], [1, 0], [0, 1]]), [], 12)
    found = find_true_values(problem, request, None, budget=1500, proving=False)
    assert found.digits <= 3 and "other points contradict" in found.established.reason


def test_a_few_draws_that_cancel_in_doubles_are_not_taken_for_a_peak():
    def line(x):
        return ((1 + x**2) - 1) / x

    problem = bind(line, {"x": spc.Uniform(1e-9, 1)})
    request = Request(np.array([[0], [1]]), [], 25)
    assert find_true_values(problem, request, None, proving=False).digits == 25


@pytest.mark.slow
def test_a_kink_in_a_corner_gets_no_claim():
    total = " + ".join(f"x{i}" for i in range(6))
    inputs = {f"x{i}": UNIT for i in range(6)}
    expansion = spc.expand(f"{total} + 100*max({total} - 5.3, 0)", inputs, degree=1)
    check = spc.verify(expansion, 3, max_evaluations=30_000)
    assert (check.digits, check.decimals.kurtosis[0]) == (0, None)


@pytest.mark.slow
def test_an_interaction_that_sparse_grids_miss():
    inputs = {f"x{i}": spc.Normal(0, 1) for i in range(9)}
    missed = spc.expand(lambda *x: sum(x) + math.prod(x), inputs, degree=1)
    assert spc.verify(missed, 6, max_evaluations=2000).digits == 0
    sound = spc.expand(lambda *x: sum(x), dict.fromkeys("abcdefgh", UNIT), degree=1)
    check = spc.verify(sound, 4, max_evaluations=4000)
    assert check.passed and "sparse grids" in check.notes[1]


def test_the_audit_is_undecided_rather_than_wrong(write):
    names = [f"x{i}" for i in range(12)]
    laws = "".join(f'{name} = "Uniform(-1, 1)"\n' for name in names)
    formula = f"{' + '.join(names)} + {'*'.join(f'sqrt(2)*sin(pi*{name})' for name in names)}"
    study = spc.load_study(write(f'[parameters]\n{laws}[outputs]\ny = "{formula}"'))
    audit = study.audit(write("output,variance\ny,5.00", "table.csv"))
    assert (audit.cells[0].verdict, audit.proved) == ("undecided", False)


def test_the_audit_knows_a_moment_that_does_not_exist(write):
    study = spc.load_study(write('parameters.x = "Gamma(2, 1)"\noutputs.y = "1/x"'))
    mean, variance = study.audit(write("output,mean,variance\ny,1.000,7.2", "table.csv")).cells
    assert (mean.verdict, variance.verdict, variance.cause) == (
        "right",
        "wrong",
        "this does not exist",
    )


@pytest.mark.parametrize("form", ["table", "markdown"])
def test_a_fast_result_with_no_right_digit_is_shown_as_that(cli, write, form):
    study = 'parameters.x = "Uniform(-1, 1)"\noutputs.y = "x^3"\n[expansion]\ndegree = 1\nnodes = 2'
    status, out, _ = cli("verify", write(study), "--digits", 8, "--format", form)
    (moments,) = (line for line in out.splitlines() if line.lstrip("| ").startswith("moments"))
    assert status == 0 and "NO RIGHT DIGIT" in moments and "agrees" not in moments
    assert "true values are proved to 8 digits" in out and "NO RIGHT DIGIT in 2 of the fast" in out


def test_a_function_that_cancels_has_no_right_digit():
    expansion = spc.expand(lambda x: 1 - np.cos(x), {"x": spc.Uniform(0, 1e-9)}, degree=2)
    check = spc.verify(expansion, 8)
    assert agrees(check.decimals.mean[0], sp.Rational(1, 6 * 10**18), 8)
    assert next(a for a in check.accuracy if a.statistic == "mean").correct_digits == 0


@pytest.mark.parametrize(
    ("outputs", "inputs", "mean"),
    [
        # Doubles cannot see this one vary.
        ("1 - x^3/y", {"x": spc.Weibull(2, 1e-6), "y": spc.Uniform(1, 2)}, 1),
        ("min(x, 100)*y", {"x": spc.Weibull(2, 1), "y": spc.Uniform(2, 3)}, 1.25 * math.pi**0.5),
        (lambda x: np.minimum(x, 0.99) + x, {"x": UNIT}, 1 - 0.01**2 / 2),
        ("x", {"x": stats.truncexpon(2, loc=1)}, 2 - 2 / math.expm1(2)),
        (lambda x, y: np.log(x) + y, {"x": UNIT, "y": UNIT}, -0.5),
        ("x*y", dict.fromkeys("xy", spc.Uniform(-1, 1)), 0),
    ],
)
@pytest.mark.slow
def test_a_sound_model_raises_no_false_alarm(outputs, inputs, mean):
    check = spc.verify(spc.expand(outputs, inputs, degree=1), 3)
    assert check.passed and agrees(check.decimals.mean[0], mean, 3, scale=1)


def test_a_cut_costs_no_digit_that_a_check_would_give():
    """The rate is negative with probability 4e-17."""
    chain = spc.CTMC.from_transitions([(0, 1, "x"), (1, 0, 1)])
    check = spc.verify(spc.expand(chain.stationary(), {"x": spc.Normal(1, 0.12)}, degree=2), 11)
    assert check.passed and check.proved


def test_a_limit_that_was_reached_is_the_reason_given(monkeypatch):
    """The base is negative with probability 1.3e-11, which leaves 5.9 digits."""
    integrate = checking.integrate

    def just_enough(*arguments, **options):
        refined = integrate(*arguments, **options)
        return refined._replace(table=np.minimum(refined.table, 5.2))

    monkeypatch.setattr(checking, "integrate", just_enough)
    monkeypatch.setattr(checking, "objections", lambda *_: ())
    problem = bind("sqrt(x)", {"x": spc.Normal(1, 0.15)})
    found = find_true_values(problem, Request.without_coefficients(1, [], 8), None, proving=False)
    assert found.digits == 5 and "leave the model's domain" in found.established.reason


def test_convergence_of_a_function_that_needs_doubles_only_near_an_end(monkeypatch):
    def square(x):
        return float(x) ** 2 if x > 0.95 else x**2

    monkeypatch.setattr(checking, "objections", lambda *_: ())  # they would call it 262,144 times
    (row,) = spc.convergence(square, {"x": UNIT}, degrees=[1], samples=[]).expansions
    assert row.variance == approx(1 / 16)  # a line has 1/12 of the variance 4/45


def test_a_model_with_no_mean_says_so():
    problem = bind("1/x", {"x": UNIT}, needs_variance=False)
    found = find_true_values(problem, Request.without_coefficients(1, [], 3), None)
    assert (found.digits, found.established.reason) == (0, "no output has a mean")
