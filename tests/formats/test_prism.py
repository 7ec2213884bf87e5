import json

import pytest
import sympy as sp
from oracles import allow_warnings, approx, refused, shared, warned

import symbolic_pc as spc

R = sp.Rational


def test_published_exact_values():
    g = sp.Symbol("gamma")
    waiting = spc.load_prism(shared("prism/poll2.sm"), {"gamma": g}).measures["waiting"]
    assert sp.cancel(waiting) == (4 * g**3 + 26 * g**2 + 25 * g + 6) / (
        40 * g**3 + 68 * g**2 + 34 * g + 6
    )
    assert spc.load_prism(shared("prism/poll3.sm")).measures["waiting"] == R(
        607039434066937513, 4640902006747394313
    )
    customers = spc.load_prism(shared("prism/tandem.sm"), {"c": 15}).measures["customers"]
    assert (float(customers), len(str(customers.q))) == (approx(15.798592927169762, rel=1e-15), 668)


@pytest.mark.parametrize(
    ("file", "constants", "states", "reward", "value"),
    [
        ("poll5.sm", {}, 240, "waiting", 0.14492709367584383),
        ("tandem.sm", {"c": 5}, 66, "customers", 5.679249959967679),
        ("tandem.sm", {"c": 31}, 2016, "customers", 31.81500388515128),
        ("kanban.sm", {"t": 1}, 160, "throughput", 0.0925846346333826),
    ],
)
@allow_warnings
def test_published_values(file, constants, states, reward, value):
    chain = spc.load_prism(shared(f"prism/{file}"), constants)
    expansion = spc.expand(chain.outputs([reward]), {})
    assert (len(chain.states), expansion.mean[0]) == (states, approx(value, rel=1e-13))


@pytest.fixture
def load(write):
    return lambda text, **constants: spc.load_prism(write(text, "model.sm"), constants)


def test_synchronised_rates_multiply_and_parallel_commands_add(load):
    chain = load("""ctmc const double a; const double b = 2*a;
        module m x : bool; [go] !x -> 2 : (x'=true); [go] !x -> 3 : (x'=true);
            [] x -> b : (x'=false); endmodule
        module n [go] true -> a : true; endmodule
        rewards "go" [go] true : 1; endrewards
        rewards "back" [] x : 3; x : 1; endrewards
        label "go" = x;""")
    a = sp.Symbol("a")
    assert chain.matrix == sp.Matrix([[-5 * a, 5 * a], [2 * a, -2 * a]])
    assert dict(chain.measures) == {
        "go": 10 * a / 7,
        "back": (30 * a + 5) / sp.Integer(7),
        "label_go": R(5, 7),
    }


def test_a_dtmc_chooses_among_commands_evenly_and_deadlocks_loop(load):
    chain = load("""dtmc global g : [0..3];
        module m [] g=0 -> 0.5 : (g'=1) + 0.5 : (g'=2); [] g=0 -> (g'=3); [s] g=0 -> true; endmodule
        module n [s] true -> true; [s] true -> true; endmodule""")
    assert chain.matrix[0, :].tolist() == [[R(1, 2), R(1, 8), R(1, 8), R(1, 4)]]
    assert list(chain.stationary().values()) == [0, R(1, 4), R(1, 4), R(1, 2)]


def test_renaming_reaches_into_formulas_and_constants(load):
    chain = load("""stochastic const int A = 1; const B = 2; formula room = x < A;
        module m x : [0..2]; [] room -> 1 : (x'=x+1); [] x>0 -> 1 : (x'=x-1); endmodule
        module n = m [x=y, A=B] endmodule
        init x=1 & y=x+1 endinit system m || n endsystem""")
    assert chain.states == tuple((x, y) for x in range(2) for y in range(3))
    assert (chain.initial, chain.stationary()[1, 2]) == ((1, 2), R(1, 6))


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("22/7", R(22, 7)),
        ("1 + 2*3 - 4 - 1", 2),
        ("pow(9.0, 0.5) + pow(2, 8) + 2^3", 267),
        ("floor(-1.5) + ceil(13.5) + round(-1.5) + round(2.5)", 14),
        ("mod(-1, 5) + log(8, 2) + func(max, 1, 5, 2)", 12),
        ("min(1, 3/x)", 1),
        ("!x=1 & (false => false) & (true <=> 1<2) | false ? 7 : 8", 7),
        ("x=1 ? 1/x : x=0 ? .5e1 : 0", 5),
        ("log(8, 4) = 1.5 & log(8, 4) >= 1.5 & log(6, 5) = log(2, 5) + log(3, 5) ? 1 : 0", 1),
        ("floor(2*log(8, 4)) + ceil(log(1000, 10))", 6),
        ("2^3^2", 512),
        ("min(1) + max(0, log(x, 2)) + min(2, pow(0.0, -1)) + 1/(1/x)", 3),
        ("floor(0.29*100)", 29),
        pytest.param(" | ".join(f"x={k}" for k in range(999, -1, -1)) + " ? 1 : 0", 1, id="or"),
        pytest.param(" + ".join(["x + 1"] * 1000), 1000, id="sum"),
        pytest.param("".join(f"x={k} ? {k + 7} : " for k in range(999, -1, -1)) + "0", 7, id="if"),
    ],
)
def test_expressions_follow_the_manual(load, expression, value):
    assert (
        load(
            f"ctmc module m x : [0..1]; endmodule rewards true : {expression}; endrewards"
        ).measures["reward_1"]
        == value
    )


def test_an_update_that_is_blocked_may_leave_its_range(load):
    chain = load("""ctmc module m x : [0..1]; [up] true -> (x'=x+1); endmodule
        module n [up] x<1 -> true; endmodule""")
    assert chain.stationary()[1] == 1


MODEL = "ctmc\nconst double r = 1;\nmodule m\n  x : [0..1];\n  [] x=0 -> r : (x'=1);\nendmodule\n"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("ctmc", "mdp", "line 1, column 1: mdp"),
        ("ctmc", "", "MDP"),
        ("(x'=1);", "(x'=1)", "line 6, column 1: did not expect 'endmodule'. Expected ';'"),
        ("-> r", "-> rr", "line 5, column 13: 'rr' is not declared. Did you mean 'r'"),
        ("x'=1", "x'=2", "line 5, column 17: 'x' would become 2"),
        ("x'=1", "x'=0.5", "must be an integer"),
        ("x=0 ->", "x ->", "true or false"),
        ("r = 1", "r = -1", "line 5.*the rate is -1"),
        ("r = 1", "r = r", "in terms of itself"),
        ("-> r", "-> 1/x", "line 5.*inf"),
        ("double r = 1", "int r", "line 2.*has no value"),
        ("[0..1]", "clock", "clock"),
        ("ctmc\nconst double r = 1", "dtmc\nconst double r = 0.5", "line 5.*sum to 1/2"),
        ("endmodule", "endmodule module n [] true -> (x'=0); endmodule", "belongs to module 'm'"),
        ("endmodule", "endmodule module n = m [r=s] endmodule", "declared twice"),
        ("endmodule", "endmodule system m / {a} endsystem", "system"),
        ("endmodule", "endmodule init x=2 endinit", "no state satisfies"),
        ("endmodule", "endmodule player p m endplayer", "'player' is not supported"),
    ],
)
def test_errors_name_the_cause_and_the_place(load, old, new, cause):
    with refused(cause):
        load(MODEL.replace(old, new))


def test_constants_in_a_study(cli, write):
    write(MODEL.replace("x=0 ->", "x<r ->"), "models/m.sm")
    study = '[model]\nkind = "prism"\nfile = "models/m.sm"\n[parameters]\n'
    assert (
        "line 5, column 8: the constant 'r' is uncertain"
        in cli("run", write(study + 'r = "Uniform(0.5, 1)"'))[2]
    )
    assert "Did you mean 'r'" in cli("run", write(study + "rr = 1"))[2]
    result = json.loads(
        cli("run", write(study + 'r = 0.5\n[outputs]\ny = "r*pi[1]"'), "--format", "json")[1]
    )
    assert result["outputs"]["y"]["mean"] == 0.5


def test_the_bundled_model_conserves_jobs():
    study = spc.load_study("workshop")
    full, _, _, throughput = study.outputs.lambdify()({"arrival": 2, "failure": 0.05})
    assert throughput == approx(2 * (1 - full), rel=1e-13)


def flipping(rate, constants=""):
    return f"ctmc {constants} module m x : [0..1]; [] true -> {rate} : (x'=1-x); endmodule"


@pytest.mark.parametrize(
    ("rate", "mu", "chance"),
    [
        ("min(5, max(1, mu/x))", 3, 5 / 8),
        ("min(5, max(1, mu/x))", -3, 1 / 2),
        ("min(5, 2*(mu + 1)/x + mu)", 1, 1 / 2),
        ("1 + 1/(mu/x)", 1, 1 / 3),
    ],
)
def test_an_uncertain_constant_over_zero_is_infinite(load, rate, mu, chance):
    text = flipping(rate, "const double mu;")
    assert load(text).stationary().lambdify()(mu=mu)[1] == approx(chance, rel=1e-14)
    assert float(load(text, mu=mu).stationary()[1]) == approx(chance, rel=1e-14)


def test_a_power_too_long_for_a_fraction(load):
    chain = load(flipping("x=0 ? pow(1.0001, 12345.678) : 1"))
    assert float(chain.stationary()[0]) == approx(1 / (1 + 1.0001**12345.678), rel=1e-11)


def test_functions_are_renamed_and_so_are_renamed_modules(load):
    chain = load("""dtmc module a x : [0..2] init floor(1.5); endmodule
        module c = b [y=z, ceil=round] endmodule
        module b = a [x=y, floor=ceil] endmodule""")
    assert chain.states == ((1, 2, 2),)


@pytest.mark.parametrize(
    ("text", "cause", "rate"),
    [
        (flipping("-mod(1, -3)"), "line 1, column .*rejects mod with a negative", 2),
        (flipping("pow(2, -1)"), "rejects a negative power", R(1, 2)),
        (flipping("f", "formula f = 3;") + " module n = m [x=y, f=g] endmodule", "formula 'f'", 3),
    ],
)
def test_what_prism_rejects_loads_with_a_warning(load, text, cause, rate):
    with warned(cause):
        assert load(text).matrix[0, 1] == rate


@pytest.mark.parametrize(
    ("top", "condition", "states"),
    [
        (200_000, "(x=0 | x=150000) & y=0", [(0, 0), (150_000, 0)]),
        (10**9, "x > 999999998.5 & y=mod(x, 2)", [(10**9 - 1, 1), (10**9, 0)]),
        (2, "x + y = 1", [(0, 1), (1, 0)]),
    ],
)
def test_initial_states_are_all_found_and_equally_likely(load, top, condition, states):
    chain = load(f"ctmc module m x : [0..{top}]; y : [0..1]; endmodule init {condition} endinit")
    assert dict(chain.initial) == dict(chain.stationary()) == dict.fromkeys(states, R(1, 2))


def test_rounded_probabilities_and_a_code_page_in_a_comment(write):
    branches = " + ".join(f"0.3333333 : (x'={k})" for k in range(3))
    text = f"dtmc // d\u00e9\nmodule m x : [0..2]; [] true -> {branches}; endmodule"
    with warned("PRISM rejects probabilities that sum to 0.9999999"):
        assert set(spc.load_prism(write(text, "die.pm", "latin-1")).matrix) == {R(1, 3)}


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("x", r"rejects a command whose rates are all 0, as in the state \(x=0\)"),
        ("min(1, 0/0)", "gives NaN for a min or a max"),
        ("max(2, x/x)", "gives NaN for a min or a max"),
    ],
)
def test_what_prism_has_no_answer_for_loads_with_one_warning(write, rate, message):
    text = f"ctmc module m x : [0..1]; [] true -> {rate} : (x'=1-x); [] x=0 -> (x'=1); endmodule"
    with warned(message) as caught:
        assert len(spc.load_prism(write(text, "odd.sm")).states) == 2
    assert len(caught) == 1


def test_a_power_in_a_time_bound(write):
    text = "ctmc module m x : [0..1]; [] x=0 -> 1 : (x'=1); endmodule"
    outputs = spc.load_prism(write(text, "one.sm")).outputs({"y": "P=? [ F<=2^2 x=1 ]"})
    assert outputs["y"] == 1 - sp.exp(-4)
