import pytest

import symbolic_pc as spc
from symbolic_pc.core.work import allowed_work
from symbolic_pc.report import derive
from symbolic_pc.statistics.distributions import choice as distribution


@pytest.mark.slow
def test_run_finds_the_outputs_laws_once(cli, tmp_path, monkeypatch):
    calls = []
    monotone_branches = distribution.monotone_branches

    def counted(problem):
        calls.append(problem)
        return monotone_branches(problem)

    monkeypatch.setattr(distribution, "monotone_branches", counted)
    assert cli("run", "mg1-erlang")[0] == 0
    assert not calls
    assert cli("run", "mg1-erlang", "--quantiles", "0.5", "--out", tmp_path)[0] == 0
    assert {"densities.png", "stationary.png"} <= {path.name for path in tmp_path.iterdir()}
    assert len(calls) == 1


def test_max_work_holds_for_one_derivation(cli, monkeypatch):
    limits = []
    derive_report = derive.derive_report

    def recorded(*arguments):
        limits.append(allowed_work.get())
        return derive_report(*arguments)

    monkeypatch.setattr(derive, "derive_report", recorded)
    assert cli("derive", "machine", "--max-work", "1e12") == cli("derive", "machine")
    assert limits == [10**12, allowed_work.get()]
    assert cli("derive", "machine", "--max-work", "0")[0] == 2


FIXED = '[model]\nkind = "ctmc"\nmatrix = [[-1, 1], ["b", "-b"]]\n[parameters]\nb = 2.69393\n'


def test_a_study_with_nothing_uncertain(cli, write):
    assert cli("run", write(FIXED))[::2] == (0, "")
    assert "nothing to differentiate by" in cli("derive", write(FIXED), "--sensitivity")[1]
    status, text, _ = cli("audit", write(FIXED), write("output,value\npi[0],0.730", "t.csv"))
    assert status == 1
    assert "off by 0.7 in its last place" in " ".join(text.split())  # the true value is 0.729286


def test_a_code_page_that_changes_nothing(cli, write):
    study = write("# coût\n" + FIXED, encoding="cp1252")
    table = write("Résultats\noutput;value\npi[0];0,729", "t.csv", "cp1252")
    assert cli("audit", study, table)[::2] == (0, "")
    named = write("# coût\n" + FIXED + '[outputs]\n"coût" = "pi[0]"', encoding="cp1252")
    assert "line 8: the byte 0xfb is not UTF-8" in cli("run", named)[2]


FOUR_SERVERS = """
[model]
kind = "level_queue"
capacity = "N"
rules = [{ step = 1, rate = 1 }, { step = -1, rate = "min(n, 4)" }]
[parameters]
N = "Discrete([1, 2])"
[outputs]
empty = "pi[0]"
"""


def test_a_law_that_reaches_below_a_formula_in_the_capacity(cli, write):
    """π₀ is 1/2, 2/5 and 3/8 at the capacities 1, 2 and 3. The formula has 2/5 and 3/8 only."""
    path = write(FOUR_SERVERS)
    status, _, errors = cli("derive", path, "--format", "csv")
    assert status == 0 and "does not hold at N = 1" in errors
    assert "mean = 9/20" in cli("derive", path, "--statistics")[1]
    status, text, errors = cli("derive", path, "--statistics", "--set", "N=Discrete([2, 3])")
    assert (status, errors) == (0, "") and "mean = 31/80" in text


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run --quantiles 5,95", "between 0 and 1"),
        ("run --quantiles nan", "between 0 and 1"),
        ("run --monte-carlo 1", "--monte-carlo must be"),
        ("run --monte-carlo 1e30", "the limit is"),
        ("run --screen 0", "--screen must be"),
        ("run --screen nu", "'nu' is not an uncertain input"),
        ("run --out file/below", "file is a file"),
        ("sweep capacity=1:2", "three numbers"),
        ("verify --max-evaluations 0", "--max-evaluations must be"),
        ("verify --digits 0", "digits"),
        ("convergence --max-degree 0", "--max-degree must be"),
    ],
)
def test_options_are_checked_before_any_work(command, message, cli, write, monkeypatch):
    monkeypatch.chdir(write("", "file").parent)
    monkeypatch.delattr(spc.Study, "expand")
    name, *options = command.split()
    status, _, errors = cli(name, "threshold", *options)
    assert status == 2 and message in errors


def test_the_polynomials_error_leaves_out_an_output_with_no_variance(cli, write):
    """Under Gamma(2, 1), 1/x has no variance, and a polynomial fits x but for rounding."""
    study = '[parameters]\nx = "Gamma(2, 1)"\n[outputs]\na = "1/x"\n'
    assert "of a standard deviation" not in " ".join(cli("run", write(study))[1].split())
    text = " ".join(cli("run", write(study + 'b = "x"'))[1].split())
    assert float(text.split("statistics, is about ")[1].split()[0]) < 1e-9
