"""Programs, and their export. The code is run in each language that is installed."""

import math
import re
import shutil
import subprocess
import sys
from fractions import Fraction

import pytest
import sympy as sp
from oracles import approx, refused, threshold_queue

import symbolic_pc as spc

# Each has the program that is needed, the file, and a script that prints the results on lines.
RUNNERS = {
    "python": (sys.executable, "m.py", "print(*model({arguments}), sep='\\n')"),
    "julia": ("julia", "m.jl", "foreach(println, model({arguments}))"),
    "octave": ("octave-cli", "m.m", "printf('%.17g\\n', model({arguments}));"),
    "r": ("Rscript", "m.R", "cat(sprintf('%.17g\\n', model({arguments})))"),
    "c": (
        "cc",
        "m.c",
        "#include <stdio.h>\nint main(void) {{ double x[] = {{{arguments}}}, y[{count}]; "
        'model(x, y); for (int i = 0; i < {count}; i++) printf("%.17g\\n", y[i]); }}',
    ),
}


@pytest.fixture(params=RUNNERS)
def run(request, cli, write, tmp_path):
    """Exports a study, and calls the function at the comment's point or at another."""
    language, (program, name, script) = request.param, RUNNERS[request.param]
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")

    def run(study, *flags, at=None, warnings=0):
        path = write(study) if "\n" in study else study
        status, code, complaints = cli("export", path, "--to", language, *flags)
        assert (status, complaints.count("warning:")) == (0, warnings)
        stated = [float(x) for x in re.findall(r"(?m)^\S+ {5}.* = (\S+)$", code)]
        arguments = at or re.search(r"At \((.*)\) the true", code)[1]
        call = script.format(arguments=arguments, count=len(stated))
        (tmp_path / name).write_text("1;\n" * (language == "octave") + code + call, "utf-8")
        command = [program, name]
        if language == "c":
            build = [*command, "-std=c99", "-Wall", "-Wno-unused", "-Werror", "-o", "m", "-lm"]
            subprocess.run(build, cwd=tmp_path, check=True)
            command = [tmp_path / "m"]
        done = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True)
        return [float(x) for x in done.stdout.split()], stated

    run.language = language
    return run


def levels(capacity, outputs, parameters='mu = "Uniform(1, 2)"\nlambda = "Uniform(0.1, 0.2)"'):
    return f"""
[model]
kind = "level_queue"
capacity = {capacity}
rules = [{{ step = 1, rate = "lambda" }}, {{ step = -1, rate = "mu" }}]
[parameters]
{parameters}
[outputs]
{outputs}
"""


def test_tiny_probabilities_survive_in_a_long_queue(run):
    """The arguments are in the study's order. At the second point, plain weights would overflow."""
    outputs = """full = "pi[200]"
busy = "1 - pi[0]"
deep = "pi[10]"
time = "mean_time_to(n == 20)"
"""
    for load in (Fraction(1, 10), Fraction(1, 10**13)):
        found, _ = run(levels(200, outputs), at=f"1, {float(load)!r}")
        empty = (1 - load) / (1 - load**201)
        time = sum((20 - k) / load ** (k + 1) for k in range(20))
        true = [empty * load**200, 1 - empty, empty * load**10, time]
        assert found == approx([float(x) for x in true], rel=1e-12)


@pytest.mark.parametrize("study", ["threshold", "mg1-erlang", "retrial", "ishigami"])
def test_the_comment_has_what_the_code_gives(run, study):
    found, stated = run(study)
    assert found == approx(stated, rel=1e-9)


def test_awkward_names_and_functions(run):
    study = """
[parameters]
lambda = "Uniform(1, 2)"
"μ" = "Uniform(1, 2)"
end = 3
t0 = "Uniform(1, 2)"
[outputs]
"a\\nb */ \\\\" = "max(lambda, μ) + min(end, t0)*abs(lambda - μ) + floor(t0)*sign(-t0)"
b = "1 - exp(-1e-20*t0) + log(1 + 1e-20*μ)"
c = "10^30*lambda^(-2)/7 + sqrt(2)*pi*t0^(1/3)*10^29"
"""
    found, _ = run(study, "--symbolic", "end", at="2, 5, 4, 8")
    assert found == approx([5 + 4 * 3 - 8, 13e-20, 1e30 / 28 + 2e29 * 2**0.5 * math.pi], rel=1e-14)


def test_infinite_and_symbolic_capacity(run):
    found, _ = run(levels('"inf"', 'L = "mean_customers"'), at="4, 1")
    assert found == approx([1 / 3])
    study = levels('"N"', 'full = "pi[N]"', 'N = 5\nmu = 2\nlambda = "Uniform(0.1, 0.2)"')
    assert run(study, "--symbolic", "N", at="3, 1", warnings=1)[0] == approx([1 / 15])


def test_a_program_is_the_closed_form():
    pi = threshold_queue(2, 1).stationary()
    program = pi.program()
    values = {}
    for symbol, formula in program.assignments:
        assert not any(x.is_negative for x in formula.atoms(sp.Mul) if x.is_number)
        values[symbol] = formula.xreplace(values)
    assert [str(x) for x in program.parameters] == list(pi.parameters)
    for name, formula in pi.closed_forms().items():
        assert sp.cancel(program.results[name].xreplace(values) - formula) == 0


def test_several_closed_classes_and_passage_questions():
    """A gambler who has 1 of 3, and wins at the rate a and loses at the rate b."""
    moves = [(n, n + 1, "a") for n in (1, 2)] + [(n, n - 1, "b") for n in (1, 2)]
    chain = spc.CTMC.from_transitions(moves, initial=1)
    texts = ["pi[3]", "probability_before(n == 3, n == 0)", "mean_time_to(n == 0 or n == 3)"]
    program = chain.outputs(texts).program()
    results = list(program.results.values())
    function = sp.lambdify(program.parameters, results, cse=lambda r: (program.assignments, r))
    assert function(2, 1) == approx([4 / 7, 4 / 7, 5 / 7])


def test_lambdify_runs_through_sympy(monkeypatch):
    compiled, original = [], sp.lambdify
    monkeypatch.setattr(sp, "lambdify", lambda *a, **k: compiled.append(a[1]) or original(*a, **k))
    chain = spc.CTMC.from_transitions([(0, 1, "a"), (1, 2, "b"), (2, 0, "c")])
    assert chain.stationary().lambdify()(a=1, b=2, c=3) == approx([6 / 11, 3 / 11, 2 / 11])
    assert [len(results) for results in compiled] == [3]


def test_what_has_no_program_is_refused(cli, write):
    chain = spc.CTMC([["-a", "a"], [1, -1]], initial=0)
    with refused("state at a time"):
        chain.outputs(["probability_at(n == 1, 2)"]).program()
    dense = spc.CTMC.from_transitions([(i, j, "a") for i in range(70) for j in range(70) if i != j])
    with refused("too long"):
        dense.stationary().program()
    study = write('[parameters]\nx = "Uniform(0, 1)"\n[outputs]\ny = "erf(x)"')
    status, _, complaint = cli("export", study, "--to", "julia")
    assert (status, "erf, which that language" in complaint) == (2, True)


def test_a_formula_that_cancels_in_doubles_gets_a_warning(cli, write):
    study = write('[parameters]\nx = "Uniform(1e-9, 2e-9)"\n[outputs]\ny = "1 - cos(x)"')
    status, code, complaint = cli("export", study, "--to", "c")
    assert (status, "y keeps as few as 0 correct digits" in complaint) == (0, True)
    assert re.search(r"y = 1\.08\d*e-18", code)


def test_the_comment_says_when_an_infinite_queue_is_stable(cli, write):
    code = cli("export", write(levels('"inf"', 'L = "mean_customers"')), "--to", "r")[1]
    assert "-lambda + mu > 0" in code


def test_names_that_only_one_language_reserves(run):
    names = ["M_PI", "HUGE_VAL", "linux", "zeros", "NA_real_", "parfor"]
    laws = "".join(f'{name} = "Uniform(1, 2)"\n' for name in names)
    found, _ = run(f'[parameters]\n{laws}[outputs]\ny = "{"*".join(names)}"', at="1, 2, 3, 4, 5, 6")
    assert found == [720]


@pytest.mark.parametrize("chances", ["0.9, 0.1", "1e-9, 0.999999999"])
def test_a_discrete_value_at_which_the_formula_fails_is_named(chances, cli, write):
    """At the capacity 1, the formula for four servers is finite but wrong."""
    study = levels('"N"', 'empty = "pi[0]"', f'lambda = 1\nN = "Discrete([1, 2], [{chances}])"')
    status, code, complaint = cli("export", write(study.replace("mu", "min(n, 4)")), "--to", "c")
    assert status == 0 and "cancels" not in complaint
    assert all("does not give empty at N = 1," in text for text in (code, complaint))
    assert "At (2.0) the true" in code and "empty = 0.4\n" in code


def test_the_test_point_keeps_a_discrete_value_whole(cli, write):
    study = '[parameters]\nn = "Discrete([1, 12345, 20000])"\n[outputs]\ny = "2*n"'
    assert "At (12345.0) the true" in cli("export", write(study), "--to", "c")[1]


def test_a_rare_rate_of_zero_is_named(cli, write):
    """The closed forms hold at z = 0, but the reduction divides by z."""
    study = """[model]
kind = "ctmc"
transitions = [[0, 1, 1], [1, 0, 2], [1, 2, "z"], [2, 1, 1]]
[parameters]
z = "Discrete([0, 1], [1e-9, 0.999999999])"
"""
    status, code, complaint = cli("export", write(study), "--to", "c")
    assert status == 0 and "does not give pi[0], pi[1] at z = 0," in complaint
    assert "At (1.0) the true" in code


def test_a_formula_in_the_capacity_warns_of_the_load_at_which_it_cancels(cli, write):
    """At a load of 1 + 1e-8 and seven places it gives 5.27 customers, and there are 3.5."""
    study = write(
        levels('"N"', 'L = "mean_customers"', 'N = 7\nmu = 1\nlambda = "Uniform(0.5, 2)"')
    )
    status, code, complaint = cli("export", study, "--to", "c", "--symbolic", "N")
    assert status == 0 and "digits near lambda - 1 = 0" in complaint and "all its digits" in code
    assert cli("export", study, "--to", "c", "--set", "capacity=7")[::2] == (0, "")
