"""Level queues, and queues whose capacity is infinite or a symbol."""

import json
import math
import pickle

import numpy as np
import pytest
import scipy.stats
import sympy as sp
from oracles import agrees, approx, refused, warned

import symbolic_pc as spc

R = sp.Rational
LAM, MU, ALPHA, BETA, N = sp.symbols("lambda mu alpha beta N")
MM1 = [{"step": 1, "rate": LAM}, {"step": -1, "rate": MU}]


def threshold(capacity, rates=(LAM, MU, ALPHA, BETA), threshold=3):
    names = "arrival_rate", "service_rate", "breakdown_rate", "repair_rate"
    keywords = dict(zip(names, rates, strict=True))
    return spc.threshold_recovery(capacity=capacity, threshold=threshold, **keywords)


def mg1(capacity, law=None, fate="leaves", lam=0.5):
    return spc.unreliable_mg1(
        capacity=capacity,
        arrival_rate=lam,
        service_time=law or spc.Hypoexponential(4, 2),
        repair_rate=0.4,
        breakdown_probability=0.1,
        on_breakdown=fate,
    )


def at(formula, **values):
    formula = formula.xreplace({s: sp.S(values[s.name]) for s in formula.free_symbols})
    return complex(formula.evalf(30))


def test_the_infinite_threshold_queue():
    queue, margin = threshold("inf"), BETA * MU - LAM * (ALPHA + BETA)
    assert sp.expand(queue.stability - margin) == 0
    empty = MU * margin / (BETA * ((ALPHA + MU) ** 2 + ALPHA * LAM))
    assert sp.cancel(queue.outputs(["pi[0,0]"])["pi[0,0]"] - empty) == 0
    measures = threshold(math.inf, (2, 7.3, 3, 4)).measures
    assert measures["mean_customers"] == R(1903525, 851884)
    assert np.array(measures)[0] == approx(1903525 / 851884, 1e-13)


def test_the_generating_function_and_the_general_term():
    queue, long = threshold("inf", (2, 7.3, 3, 4)), threshold(300, (2, 7.3, 3, 4))
    pi = dict(zip(long.states, np.array(long.stationary()), strict=True))
    expected = sum(p * 0.7**n for (_, n), p in pi.items())
    assert at(queue.generating_function, z=R(7, 10)) == approx(expected, 1e-12)
    for m, n in [(0, 3), (1, 4), (1, 60)]:
        assert at(queue.general_term[f"pi[{m},n]"], n=n) == approx(pi[m, n], 1e-12)


def test_the_infinite_mg1_queue():
    outputs = mg1("inf").outputs(["pi[0]", "mean_customers"])
    assert outputs["pi[0]"] == R(43, 80)
    assert agrees(outputs["mean_customers"].evalf(30), "0.93633720930232558140", 20)


@pytest.mark.parametrize("fate", ["leaves", "waits"])
@pytest.mark.parametrize("law", [spc.Erlang(2, 3), spc.Deterministic(0.7), spc.Weibull(2, 0.7)])
def test_an_infinite_mg1_queue_is_a_long_one(law, fate):
    texts = ["pi[0]", "pi[3]", "long", "mean_customers", "mean_sojourn", "utilization", "downtime"]
    found, long = (mg1(n, law, fate).outputs(texts, {"long": "n > 40"}) for n in ("inf", 150))
    assert np.array(found) == approx(np.array(long), 1e-10)


@pytest.mark.parametrize("fate", ["leaves", "waits"])
def test_mg1_formulas_in_the_capacity(fate):
    texts = ["pi[0]", "pi[2]", "mean_customers", "blocking", "mean_sojourn", "downtime"]
    formulas, finite = mg1("N", fate=fate).outputs(texts), mg1(7, fate=fate)
    assert [at(f, N=7) for f in formulas.values()] == approx(np.array(finite.outputs(texts)), 1e-12)
    term, pi = mg1("inf", fate=fate).general_term["pi[n]"], mg1(150, fate=fate).stationary()
    assert at(term, n=9) == approx(np.array(pi)[9], 1e-12)


def test_mm1n_and_its_limit(cli, write):
    model = 'kind = "unreliable_mg1"\ncapacity = "N"\narrival_rate = "lambda"'
    parameters = "[parameters]\nN = 7\nlambda = 1\nmu = 2"
    path = write(
        f'[model]\n{model}\nservice_time = "Exponential(mu)"\n{parameters}\n[outputs]\nb = '
        '"blocking"'
    )
    found = json.loads(cli("derive", path, "--symbolic", "N,lambda,mu", "--format", "json")[1])
    assert (found["least_capacity"], found["limit"]["outputs"]) == (1, {"b": "1/(N + 1)"})
    printed = cli("derive", path, "--symbolic", "N,lambda,mu")[1]
    assert "b = rho**N*(1 - rho)/(1 - rho**(N + 1))\n  rho = lambda/mu" in printed


def test_the_threshold_queue_in_n():
    texts, sets = ["pi[0,0]", "pi[1,N]", "full", "mean_customers"], {"full": "n == N"}
    outputs = threshold(N).outputs(texts, sets)
    for size in (4, 11):
        texts[1] = f"pi[1,{size}]"
        finite = threshold(size, (5, 7, 3, 4)).outputs(texts, {"full": f"n == {size}"})
        point = {"lambda": 5, "mu": 7, "alpha": 3, "beta": 4, "N": size}
        assert [at(f, **point) for f in outputs.values()] == approx(np.array(finite), 1e-12)


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("n == 2 or n == N", lambda n, size: n in (2, size)),
        ("n >= 5 and n <= N - 3", lambda n, size: 5 <= n <= size - 3),
        ("n <= 3 or n >= N - 3", lambda n, size: n <= 3 or n >= size - 3),
    ],
)
def test_a_set_that_touches_both_ends(text, holds):
    level = spc.level_queue(capacity=N, rules=[{"step": 1, "rate": 1}, {"step": -1, "rate": 2}])
    embedded = spc.unreliable_mg1(capacity=N, arrival_rate=1, service_time=spc.Exponential(2))
    for queue, extra in ((level, 1), (embedded, 0)):
        outputs = queue.outputs(["set"], {"set": text})
        for size in range(1, 11):
            weights = 0.5 ** np.arange(size + extra)
            true = sum(w for n, w in enumerate(weights) if holds(n, size)) / weights.sum()
            assert outputs.lambdify()(N=size)[0] == approx(true, 1e-13)
            if size >= outputs.remarks()[0].data["least_capacity"]:
                assert at(outputs["set"], N=size) == approx(true, 1e-13)


def test_a_state_may_be_written_with_the_capacity(write):
    model = 'kind = "level_queue"\ncapacity = "N"\n'
    model += "rules = [{step = 1, rate = 1}, {step = -1, rate = 2}]"
    path = write(f'[model]\n{model}\n[parameters]\nN = 4\n[outputs]\ny = "pi[N - 1]"')
    assert spc.load_study(path).outputs["y"] == R(2, 31)


def fixed(name, **values):
    return spc.load_study(name, overrides=values).outputs


def test_working_vacations():
    """Servi and Finn's mean, with r the smaller root of ηr² − (λ + θ + η)r + λ."""
    outputs = fixed("vacations", **{"lambda": 1, "theta": 0.3})
    r = 1.8 - math.sqrt(1.8**2 - 2)
    published = 1 + 0.75 * r / (1 - r) / (1 - r + 0.75 * r)
    assert published == approx(2.98209131268334, 1e-14)
    assert [np.array(outputs)[0], at(outputs["mean_customers"])] == approx([published] * 2, 1e-13)


def test_retrials():
    """Fayolle's mean number in orbit."""
    outputs = spc.load_study("retrial", symbolic="mu").outputs
    nu = outputs.symbols["nu"]
    published = LAM**2 * (LAM + MU + nu) / (MU * (MU * nu - LAM * (LAM + nu)))
    assert sp.cancel(outputs["in_orbit"] - published) == 0


def breakdowns(servers, capacity="inf"):
    rules = [{"step": 1, "rate": LAM}, {"step": -1, "rate": "min(n, phase)*mu"}]
    rules += [{"from": k + 1, "to": k, "rate": (k + 1) * ALPHA} for k in range(servers)]
    rules += [{"from": k, "to": k + 1, "rate": (servers - k) * BETA} for k in range(servers)]
    return spc.level_queue(capacity=capacity, phases=range(servers + 1), rules=rules)


def test_servers_with_breakdowns():
    """Mitrany and Avi-Itzhak's condition, and their mean for one server."""
    total = ALPHA + BETA
    published = LAM * (total**2 + MU * ALPHA) / (total * (MU * BETA - LAM * total))
    assert sp.cancel(breakdowns(1).measures["mean_customers"] - published) == 0
    assert sp.expand(breakdowns(2).stability - (2 * MU * BETA - LAM * total)) == 0
    long = breakdowns(2, 400).measures.lambdify()({LAM: 1, MU: 1, ALPHA: 0.1, BETA: 1})
    assert at(fixed("breakdowns", **{"lambda": 1})["mean_customers"]) == approx(long[0], 1e-12)


@pytest.mark.parametrize("load", ["0.999", "0.9999999"])
def test_a_heavy_load(load):
    lam = float(load) / 2
    exact = R(*lam.as_integer_ratio())
    found = breakdowns(1).measures.lambdify()({LAM: lam, MU: 1, ALPHA: 2, BETA: 2})
    assert found[0] == approx(float(exact * 18 / (4 * (2 - 4 * exact))), 1e-12)


def test_a_hundred_phases():
    """M/E_k/1, by Pollaczek and Khinchine."""
    rules = [{"step": 1, "rate": LAM}, {"from": 99, "to": 0, "step": -1, "rate": 100}]
    rules += [{"from": k, "to": k + 1, "rate": 100, "when": "n > 0"} for k in range(99)]
    measures = spc.level_queue(capacity="inf", phases=range(100), rules=rules).measures
    loads = np.array([0.5, 0.999])
    expected = loads + loads**2 * 1.01 / (2 * (1 - loads))
    assert measures.lambdify()({LAM: loads})[:, 0] == approx(expected, 1e-12)
    with refused("up to 8 repeating phases"):
        measures["mean_customers"]


def test_a_phase_that_starts_above_the_boundary():
    def outputs(capacity):
        rules = [{"step": 1, "rate": 1, "to": "calm", "when": "n == 0"}]
        rules += [{"step": 1, "rate": 1, "to": "rush", "when": "n > 0"}]
        rules += [{"step": -1, "rate": 3, "to": "calm"}]
        queue = spc.level_queue(capacity=capacity, phases=["calm", "rush"], rules=rules)
        return np.array(queue.outputs(["pi[4,rush]", "rush"]))

    assert outputs("inf") == approx(outputs(60), 1e-12)


def test_batches_and_a_finite_source():
    rules = [{"step": 2, "rate": "3 - n"}, {"step": -1, "rate": 1}]
    found = spc.level_queue(capacity=3, rules=rules).stationary()
    assert list(found.values()) == [R(1, 19), R(3, 19), R(9, 19), R(6, 19)]


def test_an_infinite_mg1_queue_is_proved_though_no_one_is_lost():
    queue = spc.unreliable_mg1(capacity="inf", arrival_rate=LAM, service_time=spc.Exponential(2))
    with warned("blocking is constant"):
        expansion = spc.expand(
            queue.outputs(["mean_customers", "blocking"]), {LAM: "Uniform(0, 1)"}
        )
    check = spc.verify(expansion, 10)
    assert check.proved and agrees(check.reference.mean[0], 2 * sp.log(2) - 1, 10)
    low, high = map(float, check.enclosures.mean[1])
    assert -1e-9 < low <= 0 <= high < 1e-9


def test_verify_takes_another_route(monkeypatch):
    from symbolic_pc.queues.levels import matrix_geometric

    outputs = pickle.loads(pickle.dumps(spc.level_queue(capacity="inf", rules=MM1).measures))
    expansion = spc.expand(outputs, {LAM: spc.Uniform(0, 1), MU: 2})
    check = spc.verify(expansion, 20)
    assert check.passed and agrees(check.reference.mean[0], 2 * sp.log(2) - 1, 20)
    sound = matrix_geometric.solve_dense
    monkeypatch.setattr(matrix_geometric, "solve_dense", lambda *a: sound(*a) * (1 - 1e-8))
    assert "stationary" in repr(spc.verify(expansion, 10))


@pytest.mark.parametrize(
    ("inputs", "chance"),
    [
        ({LAM: spc.Uniform(0, 2.5), MU: 2}, "0.2,"),
        ({LAM: spc.Exponential(10), MU: 2}, "2.1e-09"),
        ({LAM: spc.Exponential(3), MU: spc.Exponential(1)}, "about 0.25"),
        ({LAM: spc.Discrete([1, 3]), MU: 2}, "about 0.5"),
    ],
)
def test_a_law_that_reaches_instability(inputs, chance):
    simple = spc.unreliable_mg1(capacity="inf", arrival_rate=LAM, service_time=spc.Exponential(MU))
    for queue in (spc.level_queue(capacity="inf", rules=MM1), simple):
        with refused(f"unstable with probability {chance}.*finite capacity"):
            spc.expand(queue.measures, inputs)
        for lam in (2, 3):
            with refused("unstable"):
                queue.measures.lambdify()({LAM: lam, MU: 2})


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"step": -1, "rate": 3, "when": "floor(n/2) == n/2"}, "never stops"),
        ({"step": -1, "to_level": 0, "rate": 3}, "not both"),
        ({"to_level": -1, "rate": 3}, "from 0 to the capacity"),
        ({"step": "k", "rate": 3}, "fixed whole number"),
        ({"step": -700, "rate": 3}, "up to 600 phases.*longest step"),
        ({"step": -1, "rat": 3}, "Rule 2: 'rat'.*rate"),
        ({"step": -1, "rate": 3, "when": "n*c > 1"}, "c is uncertain or symbolic"),
        ({"step": -1, "rate": 1}, "unstable"),
    ],
)
def test_refusals(rule, message):
    with refused(message):
        np.array(spc.level_queue(capacity="inf", rules=[{"step": 1, "rate": 1}, rule]).measures)


def test_a_measure_is_not_given_the_meaning_of_an_equal_one():
    queue = spc.unreliable_mg1(capacity="inf", arrival_rate=LAM, service_time=spc.Exponential(2))
    outputs = queue.outputs({"lost": "blocking", "present": "mean_customers"})
    assert outputs.meanings == ("", "mean number in the system")


def test_a_formula_in_the_capacity_is_not_used_below_its_range():
    rules = [{"step": 1, "rate": "a"}, {"step": -1, "rate": "min(n, 4)"}]
    outputs = spc.level_queue(capacity="N", rules=rules).outputs(["pi[0]"])
    weights = [1 / (sp.factorial(min(n, 4)) * 4 ** max(n - 4, 0)) for n in range(7)]
    exact = spc.exact_statistics(outputs, {"N": spc.Discrete([1, 2, 6]), "a": 1})
    assert exact.mean[0] == sum(1 / sum(weights[: size + 1]) for size in (1, 2, 6)) / 3
    with warned("not differentiable|undefined"):
        found = spc.sensitivity(outputs, {"a": 1, "N": 1})
    assert float(found.elasticities[0]) == approx(-1 / 2, rel=1e-14)  # of 1/(1 + a)


def erlang_c(servers, load):
    """The chance of waiting, and the mean number who wait."""
    full = load**servers / sp.factorial(servers) / (1 - load / servers)
    waits = full / (full + sum(load**k / sp.factorial(k) for k in range(servers)))
    return waits, waits * load / (servers - load)


@pytest.mark.parametrize("capacity", ["inf", 150, "N"])
def test_means_of_the_state_give_erlangs_delay_formulas(capacity):
    rules = [{"step": 1, "rate": 2}, {"step": -1, "rate": "min(n, 3)"}]
    texts = ["mean_of(n >= 3)", "mean_of(w*max(n - 3, 0))", "mean_of(min(n, 3))", "mean_of(n*few)"]
    outputs = spc.level_queue(capacity=capacity, rules=rules).outputs(texts, {"few": "n < 2"})
    waits, waiting = erlang_c(3, sp.Integer(2))
    expected = [float(x) for x in (waits, 5 * waiting, 2, sp.Rational(2, 9))]
    point = {"w": 5} | ({"N": 150} if capacity == "N" else {})
    assert outputs.lambdify()(point) == approx(expected, rel=1e-13)
    assert [float(outputs[text].subs(point)) for text in texts] == approx(expected, rel=1e-13)


def test_a_mean_of_the_state_that_cannot_be_had_says_why():
    rules = [{"step": 1, "rate": 1}, {"step": -1, "rate": 2}]
    with refused("ends as a polynomial in n"):
        spc.level_queue(capacity="inf", rules=rules).outputs(["mean_of(sqrt(n))"])
    with refused("finite real number"):
        spc.level_queue(capacity=3, rules=rules).outputs(["mean_of(1/n)"])
    for capacity in (3, "inf"):
        queue = spc.unreliable_mg1(capacity=capacity, arrival_rate=1, service_time="Erlang(2, 8)")
        with refused("not be a time average"):
            queue.outputs(["mean_of(n)"])


@pytest.mark.parametrize(
    "rate",
    ["min(ceil(n/5), 3)", "min(n, 3) + min(max(n - 3, 0), 10)/2", "2 + max(0, 2 - abs(n - 6))"],
)
def test_rates_that_settle_in_nested_ways(rate):
    rules = [{"step": 1, "rate": 1}, {"step": -1, "rate": rate}]
    formula = sp.parse_expr(rate.replace("ceil", "ceiling"), {"min": sp.Min, "max": sp.Max})
    weights = np.cumprod([1, *(1 / float(formula.subs("n", n)) for n in range(1, 70))])
    found = np.asarray(spc.level_queue(capacity="inf", rules=rules).measures)[:1]
    assert found == approx([weights @ np.arange(70) / weights.sum()], rel=1e-13)


def test_a_level_may_be_a_formula_of_fixed_parameters(write):
    study = """
        [model]
        kind = "level_queue"
        capacity = "inf"
        rules = [{ step = 1, rate = "lambda" }, { step = -1, rate = 3.25 }]
        [parameters]
        K = 4
        lambda = 1.625
        [outputs]
        p = "{}"
    """
    assert spc.load_study(write(study.replace("{}", "pi[K - 1]"))).outputs["p"] == sp.Rational(
        1, 16
    )
    with refused("n differs from state to state. Write mean_of"):
        spc.load_study(write(study.replace("{}", "max(n - 1, 0)")))


def test_a_chance_of_instability_that_is_ignored_is_still_named():
    rules = [{"step": 1, "rate": "a"}, {"step": -1, "rate": 3.25}]
    measures = spc.level_queue(capacity="inf", rules=rules).measures
    chance = scipy.stats.gamma(30).sf(30 * 3.25)
    with warned(f"unstable with probability about {chance:.0e}, which is ignored"):
        spc.expand(measures, {"a": spc.ObservedRate(30, 30)}, degree=6, nodes=7)


def test_exact_rates_that_swell_meet_a_limit():
    rules = [{"step": 1, "rate": "0.99^n"}, {"step": -1, "rate": 1}]
    with refused("The limit is 30,000. Lower the capacity"):
        spc.level_queue(capacity=100_000, rules=rules).stationary()
    with refused("would pass .* digits"):
        spc.level_queue(capacity=20_000, rules=MM1).outputs({"y": "mean_of(0.99^n)"})


def test_a_thousand_phases_meet_a_limit():
    turns = [{"from": k, "to": (k + 1) % 1000, "rate": 1} for k in range(1000)]
    for capacity, message in [("inf", "up to 600 phases"), (N, "--max-work")]:
        with refused(message):
            queue = spc.level_queue(capacity=capacity, phases=range(1000), rules=MM1 + turns)
            queue.measures["mean_customers"]
