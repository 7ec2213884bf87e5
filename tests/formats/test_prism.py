import json

import pytest
import sympy as sp
from oracles import allow_warnings, approx, refused, shared

import symbolic_pc as spc

R = sp.Rational


def test_published_exact_values():
    g = sp.Symbol("gamma")
    waiting = spc.load_prism(shared("prism/poll2.sm"), {"gamma": g}).measures["waiting"]
    assert waiting == (4 * g**3 + 26 * g**2 + 25 * g + 6) / (40 * g**3 + 68 * g**2 + 34 * g + 6)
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
        ("endmodule", "endmodule init true endinit", "exactly one state"),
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
