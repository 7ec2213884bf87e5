"""Sets of states, passage times and the state at a time."""

import json
import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from oracles import agrees, allow_warnings, approx, mg1, refused, threshold_queue, warned

import symbolic_pc as spc
from symbolic_pc.markov.quantities import transient
from symbolic_pc.markov.solvers import dispatch

R = sp.Rational
UNIT = spc.CTMC.from_transitions([("up", "down", "a"), ("down", "up", "b")], initial="up")


def birth_death(size, up, down=1):
    moves = [(n, n + 1, up) for n in range(size)] + [(n + 1, n, down) for n in range(size)]
    return spc.CTMC.from_transitions(moves, initial=0)


def values(chain, *texts, sets=None, **point):
    return chain.outputs(texts, sets).lambdify()(point)


def test_two_processors():
    """Heimann, Mittal and Trivedi's model."""
    moves = [(2, "RC", "2*c*g"), (2, "RB", "2*(1 - c)*g"), ("RC", 1, 120), ("RB", 1, 6)]
    chain = spc.CTMC.from_transitions([*moves, (1, 2, 0.25), (0, 1, 0.25), (1, 0, "g")], initial=2)
    true = {
        "mean_time_to(down)": "24857.217321428571429",
        "variance_time_to(down)": "617880116.81091545848",
        "probability_by(down, 8760)": "0.29700966940388814564",
        "probability_at(down, 10)": "7.5663528167825529329e-6",
    }
    outputs = chain.outputs(true.keys(), sets={"down": ["RB", 0]})
    assert outputs.lambdify()(c=0.9, g=2e-4) == approx(list(map(float, true.values())), 1e-12)
    point = {outputs.symbols["c"]: R(9, 10), outputs.symbols["g"]: R(1, 5000)}
    for name, text in true.items():
        assert abs(outputs[name].subs(point).evalf(30) / R(text) - 1) < 1e-19


def test_a_rare_overflow_keeps_its_digits():
    found = values(birth_death(20, 0.01), "mean_time_to(n == 20)", "probability_by(n == 20, 10)")
    assert found == approx([1.0203040506070809101e40, 5.9001203455048414328e-43], 1e-12)


@pytest.mark.parametrize("time", [1e-9, 1, 1e4, 1e9])
def test_any_rate_times_time(time):
    a, b = 1e-9, 1
    rise = -math.expm1(-(a + b) * time)
    with mpmath.workdps(50):
        total = mpmath.mpf(a) + b
        spent = float(a / total * (time + mpmath.expm1(-total * time) / total))
    texts = "probability_at(down, t)", "probability_by(down, t)", "reward_by(down, t)"
    expected = [a / (a + b) * rise, -math.expm1(-a * time), spent]
    assert values(UNIT, *texts, a=a, b=b, t=time) == approx(expected, 1e-12)


def test_the_formula_in_t():
    outputs = UNIT.outputs({"A": "probability_at(up, t)"})
    a, b, t = outputs.symbols.values()
    assert sp.simplify(outputs["A"] - (b + a * sp.exp(-(a + b) * t)) / (a + b)) == 0


def test_a_cubic_gives_the_transform():
    moves = [(0, 1, "a"), (1, 0, 1), (1, 2, "a"), (2, 1, 1), (2, 3, "a")]
    chain = spc.CTMC.from_transitions(moves, initial=0)
    transform, s, _ = chain.outputs({"p": "probability_by(n == 3, t)"})["p"].args
    assert sp.cancel(transform - (s * sp.eye(4) - chain.matrix).inv()[0, 3]) == 0


def test_ehrenfests_urn():
    moves = [(i, i + 1, R(4 - i, 4)) for i in range(4)] + [(i, i - 1, R(i, 4)) for i in range(1, 5)]
    urn = spc.DTMC.from_transitions(moves, initial=0)
    means = urn.outputs([f"mean_time_to(n == {k})" for k in range(1, 5)])
    assert list(means.values()) == [1, R(8, 3), R(19, 3), R(64, 3)]
    formula = urn.outputs({"p": "probability_at(n == 0, k)"})["p"]
    for k in range(7):
        assert formula.subs("k", k) == (urn.matrix**k)[0, 0]
    assert values(urn, "probability_at(n == 0, 10^9)") == approx([1 / 8], 1e-12)


def random_chain(seed, continuous):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(4, 7))
    rates = rng.integers(1, 10, (size, size)) * (rng.random((size, size)) < 0.4)
    rates[range(size), np.roll(range(size), -1)] += 1
    scales = [[R(10) ** int(k) for k in row] for row in rng.integers(-3, 2, (size, size))]
    rows = sp.Matrix(rates).multiply_elementwise(sp.Matrix(scales)).tolist()
    chain = (spc.CTMC if continuous else spc.DTMC)(rows, initial={0: 0.25, 1: 0.75}, normalize=True)
    return chain, sp.Matrix(chain.matrix) - (0 if continuous else 1) * sp.eye(size)


@pytest.mark.parametrize("continuous", [True, False])
@pytest.mark.parametrize("seed", range(5))
def test_random_chains_against_matrix_algebra(seed, continuous):
    chain, generator = random_chain(seed, continuous)
    last = generator.rows - 1
    start = sp.Matrix([[R(1, 4), R(3, 4), *[0] * (last - 1)]])
    fundamental = (-generator[:last, :last]).inv()
    times = start[:, :last] * fundamental
    square = 2 * sum(times * fundamental) - (0 if continuous else sum(times))
    before = start[:, : last - 1] * (-generator[: last - 1, : last - 1]).inv()
    true = {
        "mean_time_to(end)": sum(times),
        "variance_time_to(end)": square - sum(times) ** 2,
        "reward_until(n == 1, end)": times[1],
        "mean_time_to(end, start=n == 2)": sum(fundamental[2, :]),
        f"probability_before(end, n == {last - 1})": (before * generator[: last - 1, last])[0],
    }
    outputs = chain.outputs(true.keys(), {"end": [last]})
    assert dict(outputs) == true
    assert np.array(outputs) == approx(list(map(float, true.values())), 1e-12)

    def after(matrix):
        with mpmath.workdps(60):
            q = mpmath.matrix(matrix.tolist())
            return mpmath.expm(7 * q) if continuous else (q + mpmath.eye(matrix.rows)) ** 7

    stopped, counting = generator.copy(), sp.diag(generator, 0)
    stopped[last, :], counting[last, last + 1] = sp.zeros(1, last + 1), 1
    ends = (generator, last), (stopped, last), (counting, last + 1)
    expected = [float(after(q)[0, j] / 4 + 3 * after(q)[1, j] / 4) for q, j in ends]
    texts = "probability_at(end, 7)", "probability_by(end, 7)", "reward_by(end, 7)"
    outputs = chain.outputs(texts, {"end": [last]})
    assert np.array(outputs) == approx(expected, 1e-12)
    assert [complex(f.evalf(30)) for f in outputs.values()] == approx(expected, 1e-12)


def test_a_long_chain():
    """From k, the step up takes 1 + 1/ρ + … + 1/ρ^k arrivals."""
    size, load = 3000, R(101, 100)
    steps = (load - load ** -np.arange(size)) / (load - 1) / load
    assert values(birth_death(size, load), f"mean_time_to(n == {size})") == approx(
        [float(sum(map(float, steps)))], 1e-12
    )


def test_the_busy_period_of_the_threshold_queue():
    """An idle period lasts 1/λ, so π(empty) = 1/(1 + λ·busy)."""
    queue = threshold_queue(5, 3, (2, 7, 3, 4))
    sets = {"empty": "n == 0", "one": "n == 1 and m == 0"}
    outputs = queue.outputs({"busy": "mean_time_to(empty, start=one)", "idle": "empty"}, sets)
    assert outputs["idle"] == 1 / (1 + 2 * outputs["busy"])


def test_sets_by_list_condition_and_function():
    sets = {"a": [1, 3], "b": "n == 1 or not n < 3", "c": lambda n: n % 2}
    assert set(birth_death(3, 1).outputs(["a", "b", "c"], sets).values()) == {R(1, 2)}


def test_outputs_share_a_solve(monkeypatch):
    calls = []
    for owner, name in ((dispatch, "solve"), (transient, "evolve")):
        sound = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, f=sound, n=name: calls.append(n) or f(*a))
    texts = ["mean_time_to(n == 3)", "reward_until(n == 1, n > 2)", "reward_by(n == 1, 2)"]
    values(birth_death(3, "x"), *texts, "probability_at(n == 2, 2)", x=2)
    assert sorted(calls) == ["evolve", "solve"]


def test_an_infinite_mean_time():
    chain = spc.CTMC.from_transitions([(0, "won", "x"), (0, "lost", 1)], initial=0)
    outputs = chain.outputs({"wait": "mean_time_to(won)"})
    assert outputs["wait"] == sp.oo
    with warned("infinite.*no way to it from the state 'lost'"):
        assert outputs.lambdify()(x=1) == [math.inf]
    with refused("infinite.*may never reach"):
        spc.expand(outputs, {"x": spc.Uniform(1, 2)})
    with warned("infinite at a = 0"):
        assert values(UNIT, "mean_time_to(down)", a=[0, 2], b=1).tolist() == [[math.inf], [0.5]]


def test_an_empty_set():
    with warned("'none' is empty"):
        outputs = UNIT.outputs(["probability_by(none, 3)", "mean_time_to(none)"], {"none": []})
    assert list(outputs.values()) == [0, sp.oo]


@pytest.mark.parametrize(
    ("chain", "text", "sets", "message"),
    [
        (UNIT, "a", {"a": ["up"]}, "also the name of a parameter"),
        (UNIT, "probability_at(up, -1)", {}, "time must not be negative"),
        (UNIT, "probability_at(up, inf)", {}, "For the long run"),
        (UNIT, "probability_at(up, pi[up])", {}, "parameters alone"),
        (UNIT, "mean_time_to(dwn)", {}, "no set 'dwn'"),
        (UNIT, "reward_by(dwn, 1)", {}, "a reward must be"),
        (UNIT, "mean_time_to(up, start=all)", {"all": ["up", "down"]}, "one state"),
        (spc.CTMC([[-1, 1], [1, -1]]), "mean_time_to(n == 1)", {}, "no initial state"),
        (spc.DTMC([[0, 1], [1, 0]], initial=0), "probability_at(n == 1, 0.5)", {}, "whole"),
        (mg1(spc.Erlang(2, 3), 3), "mean_time_to(n == 2)", {}, "steps"),
    ],
)
def test_refusals(chain, text, sets, message):
    with refused(message):
        chain.outputs([text], sets)


def test_a_time_whose_law_goes_below_zero():
    inputs = {"a": 1, "b": 2, "t": spc.Normal(1, 1)}
    with refused("time t"):
        spc.expand(UNIT.outputs(["probability_by(down, t)"]), inputs)


def test_an_uncertain_time():
    """One exponential time beats another with chance a/(a + 3)."""
    outputs = UNIT.outputs({"p": "probability_by(down, t)", "mixed": "p + pi[up]"})
    inputs = {"a": 1, "b": 2, "t": spc.Exponential(3)}
    expansion = spc.expand(outputs, inputs)
    assert expansion.mean == approx([1 / 4, 1 / 4 + 2 / 3], 1e-9)
    check = spc.verify(expansion, 15)
    assert check.passed and not check.proved and agrees(check.reference.mean[0], R(1, 4), 15)
    assert spc.monte_carlo(outputs, inputs, samples=4000, rng=1).mean[0] == approx(1 / 4, 0.05)


def test_passage_is_proved_and_exact():
    """The mean time to 2 is 2/x + 1/x²."""
    outputs = birth_death(2, "x").outputs(["mean_time_to(n == 2)", "variance_time_to(n == 2)"])
    inputs, mean = {"x": spc.Uniform(1, 2)}, 2 * sp.log(2) + R(1, 2)
    check = spc.verify(spc.expand(outputs, inputs), 25, prove=True)
    assert check.passed and agrees(check.reference.mean[0], mean, 25)
    assert sp.simplify(spc.exact_statistics(outputs, inputs).mean[0] - mean) == 0


def test_sensitivity_where_two_rates_meet():
    """With equal rates it is Erlang's law, and each rate has half of its derivative."""
    chain = spc.CTMC.from_transitions([(0, 1, "a"), (1, 2, "b")], initial=0)
    found = spc.sensitivity(chain.outputs(["probability_by(n == 2, t)"]), {"a": 2, "b": 2, "t": 3})
    assert list(map(float, found.derivatives)) == approx(np.array([9, 9, 12]) / math.e**6, 1e-12)


def test_the_bundled_example(cli, write):
    """Its mean time, as a sum of powers of the rates, has moments from the gamma function."""
    text = cli("examples", "dependability")[1].replace("coverage = 0.999", "coverage = 1")
    path = write(text.replace("reliability =", "# "))
    mean = 1 / 120 + 1.5 * 1e5 / 19 + 0.25 * 0.5e10 / (19 * 18)
    mean += 0.25 * 1e5 / 19 / 120
    found = json.loads(cli("run", path, "--format", "json")[1])["outputs"]
    assert found["mttf"]["mean"] == approx(mean, 1e-7)
    table = write(f"output,mean\nmttf,{mean:.1f}\n", "table.csv")
    assert cli("audit", path, table)[0] == 0


@pytest.mark.parametrize(("lost", "expected"), [(0, [1 / 4, 50]), (1, [math.inf] * 2)])
@allow_warnings
def test_a_trap_whose_rate_may_be_zero(lost, expected):
    chain = spc.CTMC.from_transitions([("up", "lost", "a"), ("up", "down", 2)], initial="up")
    outputs = chain.outputs(["variance_time_to(down)", "reward_until(100*up, down)"])
    assert outputs.lambdify()(a=lost).tolist() == expected
    assert list(map(float, outputs.substitute({"a": sp.S(lost)}).values())) == expected


def test_a_ratio_of_probabilities_that_underflow():
    chain = spc.CTMC.from_transitions([(0, 1, 2), (1, 0, 4), (0, 2, 1), (1, 2, 1)], initial=0)
    ratio = "probability_at(n == 0, t)/probability_at(n < 2, t)"
    assert values(chain, ratio, t=[600, 730, 744, 800])[:, 0] == approx([2 / 3] * 4, 1e-12)


def test_whole_numbers_of_steps():
    clock = spc.DTMC([[0, 1], [1, 0]], initial=0)
    assert values(clock, "probability_at(n == 0, 1.1*k)", k=[0, 50, 100]).T.tolist() == [[1, 0, 1]]
    assert values(clock, "probability_at(n == 0, 0)") == [1]
    with refused("below 2"):
        values(clock, "probability_at(n == 0, 2^53 + 1)")


def test_an_infinite_output_has_no_exact_statistics():
    chain = spc.CTMC.from_transitions([(0, 1, "a"), (0, 2, 1)], initial=0)
    outputs = chain.outputs(["mean_time_to(n == 2)"])
    with refused("infinite"):
        spc.exact_statistics(outputs, {"a": spc.Uniform(1, 2)})
    with warned("undefined"):
        assert spc.sensitivity(outputs).derivatives[0] is sp.nan


@pytest.mark.parametrize(
    ("text", "count"),
    [("n/10 <= 0.3", 4), ("n/10 == 0.7", 1), ("n/3 + 1/3 >= 2", 45), ("floor(n/49) == 1", 1)],
)
def test_rounding_does_not_decide_a_tie_in_a_condition(text, count):
    assert values(birth_death(49, 1), "s", sets={"s": text}) == approx([count / 50], 1e-13)


@pytest.mark.parametrize("depth", [15, 16, 17])
def test_the_chance_of_an_exit_that_takes_longer_than_doubles_can_hold(depth):
    """The two sides are alike but for the first step, so that decides the odds."""
    outward = [(s * n, s * (n + 1)) for s in (1, -1) for n in range(1, depth + 1)]
    moves = [(0, 1, 1), (0, -1, 3), (1, 0, 1), (-1, 0, 1)]
    moves += [move for i, j in outward for move in ((i, j, 1), (j, i, 1.1e21))]
    chain = spc.CTMC.from_transitions(moves, initial=0)
    text = f"probability_before(n > {depth}, n < -{depth})"
    assert values(chain, text) == approx([1 / 4], 1e-12)


def test_a_trap_whose_chance_underflows_still_makes_the_time_infinite():
    moves = [(1, 0, 1), (1, 2, 1e-200), (2, 1, 1), (2, 3, 1e-200)]
    with warned("infinite"):
        found = values(spc.CTMC.from_transitions(moves, initial=1), "mean_time_to(n == 0)")
    assert found == [math.inf]


def test_the_chance_of_an_exit_from_every_state_of_a_deep_well(write):
    """From the middle, x = 30, the two sides are alike but for the first step."""
    model = """ctmc
    module well
        x : [0..60] init 30;
        [] x=30 -> 1 : (x'=31) + 3 : (x'=29);
        [] x>30 & x<60 -> 1 : (x'=x+1) + 1e21 : (x'=x-1);
        [] x<30 & x>0 -> 1 : (x'=x-1) + 1e21 : (x'=x+1);
        [] x=0 | x=60 -> 1 : (x'=30);
    endmodule
    """
    chain = spc.load_prism(write(model, "well.sm"))
    found = values(chain, "filter(max, P=? [ x>0 U x=60 ], x>28 & x<32)")
    assert found == approx([1 / 4], 1e-12)
