"""A proof is about the statement that the user made: the whole chain, the exact laws, few cuts."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.stats
import sympy as sp
import sympy.stats
from flint import arb
from oracles import agrees, allow_warnings, approx, mg1, refused, threshold_queue

import symbolic_pc as spc
from symbolic_pc.arithmetic.sectors import Sector
from symbolic_pc.markov.solvers import dispatch
from symbolic_pc.queues.arrivals import equations
from symbolic_pc.verification.proof.axes import Axis
from symbolic_pc.verification.proof.densities import density_of

UNIT, NORMAL = spc.Uniform(0, 1), spc.Normal(0, 1)
pytestmark = allow_warnings


def verified(outputs, inputs, digits=8, **settings):
    return spc.verify(spc.expand(outputs, inputs, **(settings or {"degree": 2})), digits)


def holds(enclosure, value):
    low, high = map(Fraction, enclosure)
    return low <= Fraction(str(sp.N(value, 60))) <= high


def switch(rate):
    return spc.CTMC.from_transitions([(0, 1, rate), (1, 0, 1)])


# A rate that may be zero


@pytest.mark.parametrize(
    ("rate", "output", "mean"),
    [
        ("max(x, 0)", "pi[dead]", sp.Rational(3, 4)),
        ("floor(x + 1)", "pi[dead]", sp.Rational(3, 4)),
        ("1 + sign(x)", "probability_before(dead, never)", sp.Rational(3, 4)),
    ],
)
def test_a_rate_that_is_zero_over_a_range_changes_the_chain(rate, output, mean):
    chain = spc.CTMC.from_transitions([("up", "dead", rate)], ["up", "dead", "never"], "up")
    outputs, inputs = chain.outputs({"y": output}), {"x": spc.Uniform(-1, 3)}
    check = verified(outputs, inputs, 4)
    assert not check.proved and "may be zero over a range" in check.reason
    assert check.passed and agrees(check.decimals.mean[0], mean, 4)
    with refused("may be zero over a whole range"):
        spc.exact_statistics(outputs, inputs)


def test_the_tail_of_a_normal_law_stops_a_rate():
    chain = spc.CTMC.from_transitions([("up", "dead", "max(x, 0)")], initial="up")
    check = verified(chain.outputs(["pi[dead]"]), {"x": spc.Normal(1, 0.3)}, 13)
    assert (check.proved, check.decimals.mean[0]) == (False, "0.9995709396668")


def test_a_zero_rate_that_adds_no_closed_class_is_still_proved():
    check = verified(switch("max(x, 0)").outputs(["pi[0]"]), {"x": spc.Uniform(-1, 1)})
    assert holds(check.enclosures.mean[0], (1 + sp.log(2)) / 2)


# The exact laws


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        (scipy.stats.bernoulli(0.3), "3/10"),
        (scipy.stats.binom(7, 0.3, loc=0.1), "22/10"),
        (scipy.stats.hypergeom(11, 3, 4), "12/11"),
        (scipy.stats.nhypergeom(12, 3, 4), "12/10"),
        (scipy.stats.betabinom(3, 0.6, 0.7), "18/13"),
        (scipy.stats.randint(0, 7), "3"),
        (scipy.stats.rv_discrete(values=([1, 2], [0.1, 0.9])), "19/10"),
        (scipy.stats.Normal(mu=0.1, sigma=0.7) * 3 + 0.2, "1/2"),
    ],
)
def test_the_laws_of_scipy_are_not_taken_from_its_doubles(law, mean):
    assert holds(verified("x", {"x": law}, 20).enclosures.mean[0], sp.Rational(mean))


@pytest.mark.parametrize(("density", "mean"), [(True, "31/140"), (False, "11/60")])
def test_a_histogram_has_the_masses_that_were_given(density, mean):
    law = scipy.stats.rv_histogram(([1, 2], [0, 0.1, 0.4]), density=density)
    assert spc.exact_statistics("x", {"x": law}).mean[0] == sp.Rational(mean)


def test_a_law_of_sympy_is_not_computed_in_floats():
    law = sympy.stats.Kumaraswamy("x", 2.1, 1)  # 2.1 - 1 is 1.1000000000000001 in doubles
    assert agrees(verified("x", {"x": law}, 25).decimals.mean[0], sp.Rational(21, 31), 25)


def test_probabilities_that_are_only_doubles_limit_the_digits():
    law, weights = (
        scipy.stats.boltzmann(0.3, 4),
        [sp.exp(-sp.Rational(3, 10) * k) for k in range(4)],
    )
    expansion = spc.expand("x", {"x": law}, degree=1)
    check = spc.verify(expansion, 20)
    assert not check.proved and 5 < check.digits < 14 and "double precision" in check.reason
    true = sum(k * weight for k, weight in enumerate(weights)) / sum(weights)
    assert agrees(check.decimals.mean[0], true, check.digits)
    queue = verified(mg1(law, 3, lam="x").outputs(["blocking"]), {"x": spc.Uniform(1, 2)}, 20)
    assert not queue.proved and queue.digits < 14


def test_a_rounded_law_stays_so_in_a_saved_expansion(tmp_path):
    spc.expand("x", {"x": scipy.stats.boltzmann(0.3, 4)}, degree=1).save(tmp_path / "saved.json")
    assert not spc.verify(spc.load_expansion(tmp_path / "saved.json"), 8, outputs="x").proved


# Only the cuts that an output needs

LOGNORMAL_KURTOSIS = sp.exp(36) + 2 * sp.exp(27) + 3 * sp.exp(18) - 3


@pytest.mark.parametrize("chain", [False, True])
def test_one_outputs_cut_is_not_anothers(chain):
    outputs = {"needs": "sqrt(9 - x)", "whole": "exp(3*x)", "too": "log(9 - x)"}
    expansion = spc.expand(switch(1).outputs(outputs) if chain else outputs, {"x": NORMAL})
    assert expansion.kurtosis[1] == approx(float(LOGNORMAL_KURTOSIS), rel=1e-7)
    check = spc.verify(expansion, 10)
    assert check.passed and holds(check.enclosures.kurtosis[1], LOGNORMAL_KURTOSIS)
    (note,) = check.notes
    assert note.startswith("The values of needs, too are conditional") and "x above 8.9" in note


def test_a_removable_singularity_cuts_nothing():
    def power(k):
        def integrand(x):
            return (mpmath.exp(3 * x) * mpmath.sinc(x - 9) - mean) ** k * mpmath.npdf(x)

        return mpmath.quad(integrand, mpmath.linspace(-12, 26, 20))

    mean = 0
    mean = power(1)
    kurtosis = float(power(4) / power(2) ** 2)
    expansion = spc.expand("exp(3*x)*sin(x - 9)/(x - 9)", {"x": NORMAL})
    check = spc.verify(expansion, 8)
    assert kurtosis == approx(1.677e16, rel=1e-3) and check.notes == ()
    assert [expansion.kurtosis[0], float(check.decimals.kurtosis[0])] == approx([kurtosis] * 2)


def test_a_checked_value_says_that_it_is_conditional_too():
    check = verified("sqrt(50 - x)", {"x": spc.Weibull(1, 1)}, 5)
    assert not check.proved and "conditional" in check.notes[0] and "x > 50" in check.notes[0]


# Definedness


@pytest.mark.parametrize("law", [UNIT, spc.Normal(0.5, 0.3)])
def test_a_hole_between_the_probes_is_found(law):
    outputs = switch("(x - 0.31)^2 + (z - 0.77)^2 - 0.0001").stationary()
    with refused(r"negative at x = 0\.3\d*, z = 0\.7"):
        spc.expand(outputs, {"x": law, "z": law})


@pytest.mark.parametrize(
    ("outputs", "inputs"),
    [
        (spc.DTMC([["1 - x*z", "x*z"], [0.5, 0.5]]).stationary(), spc.LogNormal(-1, 0.27)),
        (switch("z + 1 - 2.5*exp(-1e14*(x - 0.3001)^2)").outputs(["pi[0]"]), UNIT),
    ],
)
def test_no_proof_where_the_model_may_be_undefined(outputs, inputs):
    expansion = spc.expand(outputs, dict.fromkeys("xz", inputs), degree=1)
    check = spc.verify(expansion, 3, max_evaluations=2000)
    assert not check.proved and "may be negative" in check.reason


def test_a_root_of_a_probability_that_the_equations_replace_by_a_number():
    chain = spc.CTMC.from_transitions([(0, 1, 1)], initial=0)
    outputs = chain.outputs(["sqrt(abs(pi[1]*x - 0.3001) - 1e-25)"])
    assert "may be negative" in verified(outputs, {"x": UNIT}, 3).reason


def test_a_model_that_touches_the_edge_of_its_domain_is_proved():
    chain = spc.DTMC([["1 - x*z", "x*z"], [1, 0]])
    check = verified(chain.outputs(["pi[0]"]), {"x": UNIT, "z": UNIT})
    assert holds(check.enclosures.mean[0], sp.pi**2 / 12)


# Stages that disagree


def test_no_proof_is_claimed_beside_a_stage_that_disagrees(monkeypatch, write):
    study = spc.load_study("machine", overrides={"wear": 0.1, "repair_time": 2})
    table = write("output,mean\navailability,0.95", "table.csv")
    assert spc.verify(study.expand(), 8).proved and study.audit(table).proved
    sound = dispatch.solve
    monkeypatch.setattr(dispatch, "solve", lambda *arguments: 0.9 * sound(*arguments))
    check, audit = spc.verify(study.expand(), 8), study.audit(table)
    assert (check.proved, check.enclosures, audit.proved) == (False, None, False)
    assert "disagree at stationary" in check.reason and "disagree at stationary" in audit.reason


# The proof's own parts


@pytest.mark.parametrize("spoil", [lambda f, d: (f * 1.001, d), lambda f, d: (f / 2, d * 2)])
def test_a_wrong_mean_is_not_relied_on(spoil, monkeypatch):
    sound = equations._arrivals  # noqa: SLF001
    exact = lambda *a: [sp.nsimplify(part) for part in spoil(*sound(*a))]  # noqa: E731
    monkeypatch.setattr(equations, "_arrivals", exact)
    outputs = mg1(spc.Deterministic(0.4), 3, lam="x").outputs(["blocking"])
    assert "does not hold" in verified(outputs, {"x": spc.Uniform(1, 2)}, 4).reason


@pytest.mark.parametrize(
    ("other", "is_known"),
    [
        ((0.5, 2, 0.1, 1), True),
        ((1.5, 2, 0, 1), False),
        ((0, 1, 2, 3), False),
        ((0, 1, 6, 7), True),
    ],
)
def test_sectors_with_nothing_in_common_bound_nothing(other, is_known):
    first, second = (Sector(*np.array(sides, float)[:, None]) for sides in ((0, 1, 0, 0.5), other))
    assert first.intersection(second).is_known.tolist() == [is_known]


def test_a_depth_in_a_law_that_is_cut_short_of_zero():
    density = density_of(spc.Truncated(spc.Gamma(3, 1), 1, "inf"))
    axis = Axis("x", density, cut=(-1,))
    x = 1 + (float(density.centre) - 1) * np.exp(-2)
    assert float(axis.half(-1).place(axis.chart, arb(2))) == approx(np.log(x), rel=1e-12)


def test_a_slowly_falling_tail_gives_a_reason():
    check = verified("x^-0.07", {"x": spc.Gamma(0.3, 1)}, 3)
    mean = sp.gamma(sp.Rational(23, 100)) / sp.gamma(sp.Rational(3, 10))
    assert (check.proved or check.reason) and agrees(check.decimals.mean[0], mean, 3)


def test_a_kink_in_the_arrival_rate_of_the_mg1_queue():
    queue = spc.unreliable_mg1(capacity=1, arrival_rate="max(x, 0.5)", service_time="Erlang(2, 2)")

    def lost(x):  # Erlang's loss formula, times the density
        return max(x, 0.5) / (1 + max(x, 0.5)) * 4 * x * mpmath.exp(-2 * x)

    check = verified(queue.outputs(["blocking"]), {"x": spc.Gamma(2, 2)})
    assert holds(check.enclosures.mean[0], mpmath.quad(lost, [0, 0.5, 5, mpmath.inf]))


@pytest.mark.parametrize(
    ("law", "mean"),
    [(UNIT, sp.E - 1), (spc.Beta(2, 1, 0, 2), (sp.E**2 + 1) / 2), (spc.Triangular(0, 1, 1), 2)],
)
def test_a_law_that_starts_at_zero_is_proved_in_its_logarithm(law, mean):
    check = verified("exp(x)", {"x": law}, degree=4, basis="log")
    assert check.passed and holds(check.enclosures.mean[0], mean)


_x = sp.Symbol("x")


def step(condition):
    return sp.Piecewise((1, condition), (0, True))


@pytest.mark.parametrize(
    ("difference", "chance"),
    [
        (step(sp.floor(_x) >= 1) - step(sp.floor(_x) > 1), Fraction(1, 3)),
        (sp.Heaviside(sp.Max(_x, 0), 1) - sp.Heaviside(sp.Max(_x, 0), 0), Fraction(1, 3)),
        (sp.sign(sp.Max(_x, 0)) - sp.Piecewise((1, sp.Max(_x, 0) > 0), (-1, True)), Fraction(1, 3)),
    ],
)
def test_steps_that_differ_only_at_a_tie_do_not_cancel(difference, chance):
    check = verified(_x + difference, {"x": spc.Uniform(-1, 2)}, 4)
    assert agrees(check.decimals.mean[0], float(Fraction(1, 2) + chance), 4)


def test_a_scale_of_sympys_is_taken_as_it_was_typed():
    check = verified("x", {"x": sympy.stats.Gamma("q", 2, 0.3)}, 22)
    assert holds(check.enclosures.mean[0], Fraction(3, 5))


def test_a_parameter_must_be_real_even_if_only_its_square_is_used(write):
    with refused("x in 'r' is negative"):
        spc.expand("r^2 + 1", {"x": spc.Uniform(-0.5, 2), "r": "sqrt(x)"})
    study = write('parameters = { x = "Uniform(-0.5, 2)", r = "log(x)" }\noutputs.y = "exp(r)"')
    with refused("x in 'r' is negative"):
        spc.load_study(study).expand()


def test_a_queue_to_which_no_one_may_come_keeps_its_identities():
    outputs = threshold_queue(4, 2, ("a", 3, 1, 2)).outputs(["utilization + blocking*a/3"])
    check = verified(outputs, {"a": spc.Discrete([0, 1])})
    assert check.passed and holds(check.enclosures.mean[0], Fraction(1, 6))  # it is a/3


@pytest.mark.parametrize(
    ("formula", "law", "mean"),
    [("sign(x)", spc.Uniform(-1, 1), 0), ("floor(x)", spc.Uniform(1, 3), Fraction(3, 2))],
)
def test_a_node_on_a_jump_is_no_fault(formula, law, mean):
    check = verified(formula, {"x": law}, 6)
    assert check.passed and holds(check.enclosures.mean[0], mean)


def test_a_time_that_may_be_endless_is_not_called_a_fault():
    chain = spc.CTMC.from_transitions([(0, 1, "max(x, 0)"), (1, 0, 1)], initial=0)
    with refused("may never reach its set"):
        verified(chain.outputs({"v": "variance_time_to(n == 1)"}), {"x": spc.Uniform(-1e-4, 1)})
