"""Queues from the literature: batches, catastrophes, retrials, impatience and thresholds."""

import json
import math
import pickle

import numpy as np
import pytest
import sympy as sp
from oracles import agrees, approx, refused

import symbolic_pc as spc

R = sp.Rational
LAM, MU, THETA, P, C, Q, Z, N = sp.symbols("lambda mu theta p c q z n")


def rule(step, rate, **more):
    return {"step": step, "rate": rate, **more}


def infinite(*rules, phases=None):
    return spc.level_queue(capacity="inf", rules=rules, phases=phases)


def cyclic(arrivals, services, switching):
    size, rules = len(arrivals), []
    for i, rates in enumerate(zip(arrivals, services, switching, strict=True)):
        rules += [rule(1, rates[0], **{"from": i}), rule(-1, rates[1], **{"from": i})]
        rules.append({"from": i, "to": (i + 1) % size, "rate": rates[2]})
    return infinite(*rules, phases=range(size))


def retrials(lam=1, mu=2, nu=sp.S.Half):
    return infinite(
        {"from": "free", "to": "busy", "rate": lam},
        {"from": "busy", "step": 1, "rate": lam},
        {"from": "busy", "to": "free", "rate": mu},
        {"from": "free", "to": "busy", "step": -1, "rate": N * nu},
        phases=["free", "busy"],
    )


def threshold(capacity, level, rates=(1, 3, 1, 2)):
    names = "arrival_rate", "service_rate", "breakdown_rate", "repair_rate"
    keywords = dict(zip(names, rates, strict=True))
    return spc.threshold_recovery(capacity=capacity, threshold=level, **keywords)


def assert_gives(queue, text, true, digits):
    """Both the number and the formula, under each way of evaluating it."""
    outputs = queue.outputs([text])
    formula = outputs[text]
    assert np.array(outputs)[0] == approx(float(true), 1e-12)
    assert agrees(sp.N(formula, 30), true, digits)
    assert float(formula) == approx(float(true), 1e-13)
    assert complex(formula).imag == 0


# Boundary probabilities


def test_three_phases():
    queue = cyclic((2, 2, 1), (4, 1, 2), (1, 1, 2))
    assert_gives(queue, "mean_customers", "4.1100722961289", 13)
    assert complex(queue.generating_function.subs(Z, R(1, 2))) == approx(0.341702974090766, 1e-14)
    assert len(str(queue.generating_function)) < 400


def test_four_phases():
    queue = cyclic((1, 2, 3, 4), [5] * 4, [1] * 4)
    assert_gives(queue, "mean_customers", "1.15245812487349", 14)
    assert len(str(queue.generating_function)) < 600
    assert pickle.loads(pickle.dumps(queue.generating_function)) == queue.generating_function


def test_two_phases():
    assert_gives(cyclic((0.5, 1), (2, 2), (2, 2)), "mean_customers", "0.6097956430504983733", 18)


@pytest.mark.parametrize("arrivals", [(0.5, 1), (0.5, 1, 1.2, 0.1)])
def test_the_derivatives_of_a_named_probability(arrivals):
    size = len(arrivals)
    outputs = cyclic(arrivals, [MU] * size, [2] * size).outputs(["mean_customers"])
    steps = 2 + 1e-3 * np.arange(-2, 3)
    values = outputs.lambdify()(mu=steps)[:, 0]
    slope, bend = np.polyfit(steps - 2, values, 4)[[3, 2]] * [1, 2]
    assert float(spc.sensitivity(outputs, {"mu": 2}).derivatives[0]) == approx(slope, 1e-9)
    assert float(outputs["mean_customers"].diff(MU, 2).subs(MU, 2.0)) == approx(bend, 1e-6)


def test_erlang_arrivals_and_services():
    phases, rules = [f"{a}{s}" for a in "ab" for s in "xyz"], []
    for s in "xyz":
        rules += [{"from": f"a{s}", "to": f"b{s}", "rate": 2}]
        rules += [{"from": f"b{s}", "to": f"a{s}", "step": 1, "rate": 2}]
    for a in "ab":
        rules += [{"from": a + s, "to": a + t, "rate": 6, "when": "n > 0"} for s, t in ("xy", "yz")]
        rules += [{"from": f"{a}z", "to": f"{a}x", "step": -1, "rate": 6}]
    assert_gives(infinite(*rules, phases=phases), "mean_customers", "0.65851914568530154691", 19)


def test_a_far_level_keeps_its_digits():
    """In the named probabilities, its terms would cancel by more digits than sympy allows for."""
    queue = cyclic((0.01, 0.02, 0.03, 0.04), [5] * 4, [1] * 4)
    for text in ("pi[55,2]", "mean_of(n > 55)", "mean_of(max(n - 50, 0)^2)"):
        outputs = queue.outputs([text])
        assert 0 < float(outputs[text]) == approx(np.array(outputs)[0], 1e-11)


# Steps and jumps


def test_batches():
    assert_gives(infinite(rule(1, 0.5), rule(2, 0.5), rule(-1, 3)), "mean_customers", R(4, 3), 25)
    queue = infinite(rule(1, LAM * P), rule(2, LAM * (1 - P)), rule(-1, MU))
    margin = MU - LAM * (2 - P)
    assert sp.cancel(queue.measures["mean_customers"] - LAM * (3 - 2 * P) / margin) == 0
    assert sp.cancel(queue.measures["mean_sojourn"] - (3 - 2 * P) / (2 - P) / margin) == 0
    assert sp.expand(queue.stability - margin) == 0


def test_service_in_pairs():
    queue = infinite(rule(1, 1), rule(-2, 1))
    assert sp.expand(queue.measures["mean_customers"]) == 1 + sp.sqrt(5) / 2
    assert np.array(queue.measures) == approx(
        [2.118033988749895, 1, 2.118033988749895, 0.6180339887498949], 1e-13
    )


def test_steps_that_skip_every_odd_level():
    queue = infinite(rule(2, 1), rule(-2, 3))
    assert_gives(queue, "mean_customers", R(1), 25)
    with refused("no pi"):
        queue.outputs(["pi[3]"])


def test_catastrophes():
    queue = infinite(rule(1, 2), rule(-1, 1), {"to_level": 0, "rate": 1})
    assert queue.measures["mean_customers"] == sp.sqrt(2)
    assert np.array(queue.measures)[:2] == approx([math.sqrt(2), 2], 1e-13)


def test_no_catastrophes_leave_an_overloaded_queue_unstable():
    queue = infinite(rule(1, LAM), rule(-1, 1), {"to_level": 0, "rate": THETA})
    found = queue.outputs(["mean_customers"]).lambdify()({LAM: 0.5, THETA: [0, 1e-300]})
    assert found[:, 0] == approx([1, 1], 1e-13)
    with refused("theta = 0.*unstable"):
        spc.expand(queue.measures, {LAM: spc.Uniform(0.5, 1.001), THETA: spc.Discrete([0, 1])})


def test_throughput_at_a_finite_capacity_counts_each_customer():
    rules = [rule(1, 1), {"to_level": 0, "rate": 1}]  # π is 1/2, 1/4, 1/4
    for capacity, point in ((2, {}), ("N", {"N": 2})):
        measures = spc.level_queue(capacity=capacity, rules=rules).measures
        assert measures.lambdify()(point) == approx([0.75, 0.75, 1], 1e-14)


# Rates that depend on the level


@pytest.mark.parametrize("load", [0.5, 0.99])
def test_classical_retrials(load):
    """Falin and Templeton's mean orbit, ρ(ρ + λ/ν)/(1 − ρ)."""
    found = np.array(retrials(2 * load).measures)
    assert found[[0, 3]] == approx([load * (load + 4 * load) / (1 - load), load], 1e-12)


def test_retrials_that_are_unstable_or_have_no_formula():
    assert retrials(LAM, MU, THETA).stability == 1 - LAM / MU
    with refused("unstable"):
        retrials(LAM).measures.lambdify()({LAM: 2})
    with refused("unstable with probability 0.5"):
        spc.expand(retrials(LAM).measures, {LAM: spc.Uniform(1, 3)})
    with refused("goes on depending on n"):
        retrials().measures["mean_customers"]


def test_impatience():
    queue = infinite(rule(1, 12), rule(-1, "min(n, 10) + max(n - 10, 0)/2"))
    assert_gives(queue, "mean_of(max(n - 10, 0))/24", "0.19565594401072315735", 19)


def test_customers_who_never_give_up():
    queue = infinite(rule(1, LAM), rule(-1, "1 + (n - 1)*theta"))
    function = queue.outputs(["mean_customers"]).lambdify()
    assert function({LAM: 0.5, THETA: [0, 1]})[:, 0] == approx([1, 0.5], 1e-13)
    with refused("unstable"):
        spc.expand(queue.measures, {LAM: spc.Uniform(0.5, 1.001), THETA: spc.Discrete([0, 1])})


def test_infinitely_many_servers():
    queue, load = infinite(rule(1, LAM), rule(-1, N * MU)), LAM / MU
    assert sp.simplify(queue.generating_function - sp.exp(load * (Z - 1))) == 0
    assert queue.general_term["pi[n]"] == sp.exp(-load) * load**N / sp.factorial(N)
    assert queue.measures["decay_rate"] == 0
    outputs = queue.outputs(["mean_of(n^2)", "mean_of(0.999^n)", "decay_rate"])
    assert outputs.lambdify()({LAM: 3000, MU: 1}) == approx([3000 * 3001, math.exp(-3), 0], 1e-12)


def test_a_second_peak_is_not_cut_off():
    """The weights fall to 1e-27 by level 50, but almost all the probability is near 1,300."""
    up = "0.1 + n/150*exp(-(n/1000)^2)"
    logs = np.cumsum(
        [0, *(math.log(0.1 + n / 150 * math.exp(-((n / 1000) ** 2))) for n in range(4000))]
    )
    weights = np.exp(logs - logs.max())
    found = np.array(infinite(rule(1, up), rule(-1, 1)).outputs(["mean_customers"]))
    assert found[0] == approx(weights @ np.arange(4001) / weights.sum(), 1e-11)
    assert found[0] > 1000


def test_a_tail_that_falls_like_a_power_is_refused():
    with refused("rise as fast as it falls"):
        np.array(infinite(rule(1, "n + 1"), rule(-1, "n + 40")).measures)


def test_verify_checks_a_truncation():
    outputs = retrials(LAM).outputs(["mean_customers"])
    check = spc.verify(spc.expand(outputs, {LAM: spc.Discrete([0.5, 1])}), 20)
    assert check.passed and agrees(check.reference.mean[0], (R(5, 12) + R(5, 2)) / 2, 20)


# Symbolic servers and thresholds


def test_erlangs_formulas():
    load = LAM / MU
    loss = spc.level_queue(capacity=C, rules=[rule(1, LAM), rule(-1, N * MU)]).outputs(["pi[c]"])
    delay = infinite(rule(1, LAM), rule(-1, "min(n, c)*mu")).outputs(["mean_of(n >= c)"])
    (b,), (c,) = loss.values(), delay.values()
    assert [len(formula.atoms(sp.Sum)) for formula in (b, c)] == [1, 1]
    for servers in (1, 2, 7):
        terms = [load**k / sp.factorial(k) for k in range(servers + 1)]
        blocked = terms[-1] / sum(terms)
        assert sp.cancel(b.subs(C, servers) - blocked) == 0
        assert sp.cancel(c.subs(C, servers) - blocked / (1 - load / servers * (1 - blocked))) == 0
    assert c.subs({LAM: 2, MU: 1, C: 3}) == R(4, 9)
    assert delay.lambdify()({LAM: 2, MU: 1, C: [3, 4]})[:, 0] == approx([4 / 9, 4 / 23], 1e-13)


def test_a_formula_in_c_for_a_load_that_needs_many_servers():
    outputs = infinite(rule(1, 40), rule(-1, "min(n, c)")).outputs(["mean_of(n >= c)"])
    blocked = 1
    for k in range(1, 46):
        blocked = 40 * R(blocked) / (k + 40 * blocked)
    assert outputs["mean_of(n >= c)"].subs(C, 45) == blocked / (1 - R(40, 45) * (1 - blocked))
    with refused("c = 40.*unstable"):
        spc.expand(outputs, {"c": spc.Discrete([40, 45])})
    with refused("whole number"):
        spc.expand(outputs, {"c": spc.Uniform(45, 46)})


def test_the_threshold_queue_in_q():
    outputs = threshold("inf", "q").outputs(["mean_customers"])
    true = [R(7, 6), R(37, 24), R(13, 6), R(1279, 438)]
    assert outputs.lambdify()(q=[1, 2, 3, 4])[:, 0] == approx(list(map(float, true)), 1e-13)
    for level, value in enumerate(true, 1):
        assert agrees(outputs["mean_customers"].subs(Q, level).evalf(30), value, 25)
    assert spc.exact_statistics(outputs, {"q": spc.Discrete([1, 2, 3, 4])}).mean[0] == sum(true) / 4


@pytest.mark.parametrize("capacity", ["N", 9])
def test_a_symbolic_threshold_in_a_finite_queue(capacity):
    outputs = threshold(capacity, "q").outputs(["mean_customers", "blocking"])
    for level in (2, 5):
        true = np.array(threshold(9, level).outputs(outputs.names))
        found = [float(formula.subs({"N": 9, "q": level})) for formula in outputs.values()]
        assert found == approx(true, 1e-13)
    with refused("capacity less the threshold"):
        outputs.lambdify()({"q": 10} | ({"N": 9} if capacity == "N" else {}))


def test_two_thresholds_have_numbers_but_no_formula():
    outputs = infinite(rule(1, 1), rule(-1, 2, when="n >= a"), rule(-1, 2, when="n >= b")).measures
    assert outputs.lambdify()(a=1, b=1)[0] == approx(1 / 3, 1e-13)
    with refused("a and b are each compared with n"):
        outputs["mean_customers"]


def test_a_level_that_only_an_output_names():
    outputs = infinite(rule(1, 1), rule(-1, 3)).outputs(["mean_of(n >= q)", "pi[q]"])
    assert [sp.simplify(formula * 3**Q) for formula in outputs.values()] == [1, R(2, 3)]


# Moments and the decay rate


def test_the_variance_and_the_decay_rate():
    switches = {"from": "up", "to": "down", "rate": 1}, {"from": "down", "to": "up", "rate": 2}
    queue = infinite(rule(1, 1), rule(-1, 3, **{"from": "up"}), *switches, phases=["up", "down"])
    assert_gives(queue, "mean_of(n^2) - mean_customers^2", R(10, 3), 25)
    assert sp.expand(queue.measures["decay_rate"]) == (7 + sp.sqrt(13)) / 18


def test_a_power_beyond_the_radius_of_convergence():
    queue = infinite(rule(1, 1), rule(-1, 2))
    assert queue.outputs(["mean_of(z^n)"]).lambdify()(z=[-1.5, 0, 1.5])[:, 0] == approx(
        [2 / 7, 0.5, 2], 1e-13
    )
    for evaluate in (np.array, lambda outputs: outputs["mean_of(3^n)"]):
        with refused("infinite"):
            evaluate(queue.outputs(["mean_of(3^n)"]))


def test_the_decay_rate_of_the_mg1_queue():
    """For two stages of rate 4 and λ = 1, z = (4/(5 − z))² has the root (9 − √17)/2."""
    queue = spc.unreliable_mg1(capacity="inf", arrival_rate=1, service_time="Erlang(2, 4)")
    assert_gives(queue, "decay_rate", sp.N(2 / (9 - sp.sqrt(17)), 30), 25)


# The command


def study(arrivals):
    size = len(arrivals)
    rules = [f"{{from = {i}, step = 1, rate = {x}}}" for i, x in enumerate(arrivals)]
    rules += [f"{{from = {i}, to = {(i + 1) % size}, rate = 1}}" for i in range(size)]
    return f"""
        [model]
        kind = "level_queue"
        capacity = "inf"
        phases = {list(range(size))}
        rules = [{", ".join(rules)}, {{step = -1, rate = 5}}]
        [outputs]
        L = "mean_customers"
    """


def inner_roots(polynomial):
    return sorted(
        sp.Poly(sp.parse_expr(polynomial)).nroots(30), key=lambda x: (abs(x).n(20), sp.im(x))
    )


def test_json_defines_the_boundary_probabilities(cli, write):
    found = json.loads(cli("derive", write(study((1, 2, 3, 4))), "--format", "json")[1])
    (condition,) = found["definitions"]["p_1"]["conditions"]
    roots = inner_roots(condition["polynomial"])[: condition["roots_inside"]]
    equations = [sp.parse_expr(condition["vanishing"][0]).subs(Z, root).expand() for root in roots]
    matrix, right = sp.linear_eq_to_matrix(equations, sp.symbols(list(found["definitions"])))
    solved = dict(zip(found["definitions"], matrix.LUsolve(right), strict=True))
    assert complex(sp.parse_expr(found["outputs"]["L"]).subs(solved)) == approx(
        1.15245812487349, 1e-13
    )
    assert complex(solved["p_2"]) == approx(float(found["definitions"]["p_2"]["value"]), 1e-13)
    printed = cli("derive", write(study((1, 2, 3, 4))))[1]
    assert "B(z) = 0 at the 3 roots of Q(z) inside the unit circle" in printed


def test_json_has_only_roots_where_they_are_few(cli, write):
    path = write(study((1, 2, 4)))
    found = json.loads(cli("derive", path, "--format", "json")[1])
    assert "definitions" not in found
    values = {
        name: inner_roots(root["polynomial"])[int(root["pick"].split()[2]) - 1]
        for name, root in found["roots"].items()
    }
    true = np.array(spc.load_study(path).outputs)[0]
    assert complex(sp.parse_expr(found["outputs"]["L"]).subs(values)) == approx(true, 1e-13)


def test_a_derivative_is_printed_in_the_same_names(cli, write):
    path = write(study((1, 2, 3, 4)).replace("rate = 5", 'rate = "mu"'))
    printed = cli("derive", path, "--symbolic", "mu", "--sensitivity")[1]
    assert "Derivative(p_1, mu)" in printed and "p_4" not in printed


# Tails that mislead


def test_an_infinite_mean_gets_no_value_from_its_formula():
    outputs = infinite(rule(1, LAM), rule(-1, 2)).outputs(["mean_of(3^n)"])
    assert outputs["mean_of(3^n)"].subs(LAM, R(1, 2)) == 3
    assert spc.exact_statistics(outputs, {LAM: spc.Discrete([0.4, 0.5])}).mean[0] == R(5, 2)
    with refused("infinite"):
        spc.exact_statistics(outputs, {LAM: spc.Discrete([0.5, 1])})
    with refused("infinite"):
        spc.sensitivity(outputs, {LAM: 1})
    with refused("z\\^n is finite"):
        spc.exact_statistics(outputs, {LAM: spc.Uniform(1, 1.5)})


@pytest.mark.parametrize(
    ("rules", "text"),
    [
        ([rule(1, "n + 1"), rule(-1, "2*n + 200")], "mean_of(3^n)"),
        ([rule(1, "n/100 + 1"), {"to_level": 0, "rate": 1}], "mean_of(1.1^n)"),
        ([rule(1, "n/40 + 0.01"), {"to_level": 0, "rate": 1}], "mean_of(n^45)"),
    ],
)
def test_terms_that_dip_before_they_diverge(rules, text):
    with refused("infinite"):
        np.array(infinite(*rules).outputs([text]))


@pytest.mark.parametrize(("service", "decay", "power"), [(3, R(1, 3), 2), ("n", 0, math.e)])
def test_a_phase_that_is_left_for_good_has_no_say_in_the_tail(service, decay, power):
    rules = rule(1, 9, **{"from": 0}), {"from": 0, "to": 1, "rate": 1}
    queue = infinite(
        *rules, rule(1, 1, **{"from": 1}), rule(-1, service, **{"from": 1}), phases=[0, 1]
    )
    outputs = queue.outputs(["decay_rate", "mean_of(2^n)"])
    assert np.array(outputs) == approx([float(decay), power], 1e-12)
    assert service == "n" or list(outputs.values()) == [decay, power]


@pytest.mark.parametrize("rate", ["2 + (-1)^n", "1 + n - 100*floor(n/100)"])
def test_a_rate_that_cycles_is_refused(rate):
    with refused("goes on rising and falling"):
        np.array(infinite(rule(1, rate), rule(-1, 400)).measures)


def test_a_rate_that_grows_beyond_any_float():
    weights = [2.0 ** (-n * (n + 1) / 2) for n in range(30)]
    found = np.array(infinite(rule(1, 1), rule(-1, "2^n")).measures)
    assert found[[0, 3]] == approx([np.arange(30) @ weights / sum(weights), 0], 1e-13)


def test_a_general_term_that_is_zero():
    rules = (
        rule(1, LAM, **{"from": 0}),
        rule(-1, 3, **{"from": 0, "to": 1}),
        rule(-1, 2, **{"from": 1}),
    )
    assert set(infinite(*rules, phases=[0, 1]).general_term.values()) == {0}


def test_a_parameter_may_be_named_like_a_bound_variable():
    loss = spc.level_queue(capacity=C, rules=[rule(1, 1), rule(-1, N)])
    assert loss.measures["mean_customers"].subs(C, 2) == R(4, 5)
    for formula in loss.outputs(["k*mean_customers", "mean_of(k*n)"]).values():
        assert formula.subs({"k": 5, "c": 2}) == 4
    (formula,) = infinite(rule(1, 1), rule(-3, 1)).outputs(["w*decay_rate"]).values()
    root = float(formula.subs("w", 2)) / 2
    assert root + root**2 + root**3 == approx(1, 1e-14)
