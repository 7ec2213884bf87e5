import csv
import io
import json
import shutil
import subprocess

import pytest
import sympy as sp
from oracles import approx, read_formula

import symbolic_pc as spc
from symbolic_pc.formulas.latex import escape

AWKWARD = """
[parameters]
a_b = "Uniform(0, 1)"
"λ" = "Uniform(1, 2)"
[outputs]
"50%" = "a_b"
"[bold]" = "-a_b"
"=1+1" = "λ"
"<i>|\\u001b[2J" = "a_b*λ"
"""


def test_run_json_has_the_promised_shape(cli):
    status, out, error = cli("run", "threshold", "--format", "json")
    result = json.loads(out)
    assert (status, error) == (0, "")
    assert (result["format"], result["evaluations"], result["warnings"]) == (1, 1296, [])
    assert result["inputs"] == ["lambda", "mu", "alpha", "beta"]
    first = result["outputs"]["pi[0,0]"]
    assert first["mean"] == approx(0.26388331246404221, rel=1e-13)
    assert first["sobol"]["interactions"]["lambda,alpha"] == approx(2.1598211803e-5, rel=1e-8)


def test_run_explains_itself(cli):
    out = " ".join(
        cli("run", "threshold", "--monte-carlo", 1000, "--screen", 1, "--quantiles", "0.5")[
            1
        ].split()
    )
    for words in (
        "server down, 2 customers",
        "Normal(2, 0.04)",
        "lambda, for 9 of 11",
        "Monte Carlo",
        "variance lost",
    ):
        assert words in out


def test_undefined_values_are_null_and_warnings_go_to_standard_error(cli, write):
    status, out, error = cli(
        "run",
        write('[parameters]\nx = "Uniform(0, 1)"\n[outputs]\ny = 2\nz = "x"'),
        "--format",
        "json",
    )
    assert (status, json.loads(out)["outputs"]["y"]["kurtosis"]) == (0, None)
    assert error == f"warning: {json.loads(out)['warnings'][0]}\n"


def test_derive_json_formulas_stand_alone(cli):
    result = json.loads(cli("derive", "mg1-erlang", "--format", "json")[1])
    matrix = sp.Matrix([list(map(read_formula, row)) for row in result["matrix"]])
    pi = sp.Matrix([list(map(read_formula, result["outputs"].values()))])
    assert (pi * matrix - pi).applyfunc(sp.cancel).is_zero_matrix
    theta = sp.Symbol("theta")
    assert sp.expand(read_formula(result["arrivals"][0])) == sp.expand(
        theta * 8 / 15 + (1 - theta) * 2 / 7
    )


def test_derive_for_reading_names_the_denominator_once(cli):
    lines = dict(
        line.strip().split(" = ")
        for line in cli("derive", "threshold")[1].split("Outputs\n")[1].splitlines()
    )
    assert lines["pi[0,0]"] == "beta*mu**5*(beta + lambda)**2/D"
    denominator = read_formula(lines.pop("D"))
    assert (
        sp.expand(sum(read_formula(text) * sp.Symbol("D") for text in lines.values()) - denominator)
        == 0
    )


def test_derive_statistics_and_sensitivity(cli, write):
    result = json.loads(
        cli("derive", write(AWKWARD), "--statistics", "--sensitivity", "--format", "json")[1]
    )
    assert result["statistics"]["50%"]["variance"] == "1/12"
    assert result["sensitivity"]["[bold]"]["derivatives"] == {"a_b": "-1", "λ": "0"}
    status, _, error = cli("derive", "threshold", "--statistics")
    assert (status, "no closed form" in error, "verify" in error) == (2, True, True)


def test_names_stay_text(cli, write):
    path = write(AWKWARD)
    out = {
        form: cli("run", path, "--format", form)[1]
        for form in ("table", "csv", "markdown", "latex")
    }
    assert "[bold]" in out["table"]
    assert "\x1b" not in out["table"]
    rows = list(csv.reader(io.StringIO(out["csv"])))
    assert [row[:2] for row in rows[1:4]] == [["50%", "0.5"], ["[bold]", "-0.5"], ["'=1+1", "1.5"]]
    assert r"\<i\>\|" in out["markdown"]
    assert all(text in out["latex"] for text in (r"50\%", r"a\_b", "{}[bold]", r"\toprule"))
    assert "&lt;i&gt;" in spc.load_study(path).expand()._repr_html_()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize(
    "command",
    [
        "run AWKWARD --monte-carlo 100",
        "derive AWKWARD --statistics",
        "derive threshold",
        "verify AWKWARD",
        "paper",
    ],
)
def test_latex_compiles(cli, write, tmp_path, command):
    status, out, _ = cli(
        *(write(AWKWARD) if word == "AWKWARD" else word for word in command.split()),
        "--format",
        "latex",
    )
    compiled = subprocess.run(
        ["pdflatex", "-halt-on-error", write(out, "out.tex")],
        cwd=tmp_path,
        capture_output=True,
        input=b"",
    )
    assert (status, compiled.returncode) == (0, 0), compiled.stdout[-800:]


def test_notebooks_show_mathematics_and_tables_and_reprs_are_short():
    study = spc.load_study("machine")
    expansion = study.expand(degree=4)
    check = spc.verify(expansion, 5)
    assert r"\mathit{repair\_time}" in study.model._repr_latex_()
    assert r"\frac" in study.model.stationary()._repr_latex_()
    assert "<td>recurrence</td>" in check._repr_html_()
    assert all(
        len(repr(thing)) < 160
        for thing in (study, study.model, study.outputs, expansion, check, check.reference)
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Łódź", r"\L{}ód\'{z}"),
        ("Dvor\u030ca\u0301k", r"Dvo\v{r}ák"),
        ("ę", r"{\fontencoding{T1}\selectfont\k{e}}"),
        ("Erdős", r"Erd\H{o}s"),
        ("--out a---b", "-{}-out a-{}-{}-b"),
        ("1\u20132", "1--2"),
    ],
)
def test_latex_prints_names_as_they_are_written(text, expected):
    assert escape(text) == expected
