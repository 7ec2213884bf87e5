import json
from decimal import Decimal

import pandas as pd
import pytest
from oracles import refused

import symbolic_pc as spc

# x·y has mean 1/4, variance 7/144, sd 0.220479, skewness 0.97190 and kurtosis 3.15184.
# Its indices are S = 3/7 and ST = 4/7.
STUDY = """
[parameters]
x = "Uniform(0, 1)"
y = "Uniform(0, 1)"
[outputs]
"pi[0,1]" = "x*y"
minus = "-x*y"
"""
CLEAN = 'output,mean,variance,"S[x,y]"\n"pi[0,1]",0.25,0.0486,0.143\nminus,-0.250,4.86e-2,\n'


@pytest.fixture
def audit(write):
    study = spc.load_study(write(STUDY))
    return lambda text, encoding="utf-8": study.audit(write(text, "table.csv", encoding))


@pytest.mark.parametrize(
    ("column", "printed", "verdict", "cause"),
    [
        ("variance", "0.05", "right", ""),
        ("variance", "0.048611111111111111111111111", "right", ""),
        ("variance", "0.0500", "wrong", ""),
        ("mean", "0.2", "right", ""),
        ("mean", "0.3", "right", ""),
        ("S[x]", "42.9%", "right", ""),
        ("sd", "2.205×10⁻¹", "right", ""),
        ("skewness", "-0.972", "wrong", "sign"),
        ("variance", "4.861", "wrong", "10^2 too large"),
        ("S[y]", "0.4285", "wrong", "cut off"),
        ("S[x,y]", "0.001428", "wrong", "10^2 too small, and digits cut off"),
        ("kurtosis", "0.152", "wrong", "excess kurtosis"),
        ("variance", "0.2205", "wrong", "sd in place"),
        ("ST[x]", "0.429", "wrong", "first-order"),
        ("mean", "NaN", "wrong", ""),
    ],
)
def test_each_cell_is_judged_at_its_printed_precision(audit, column, printed, verdict, cause):
    (cell,) = audit(f"output\t{column}\npi[0,1]\t{printed}\n").cells
    assert cell.verdict == verdict
    assert cause in cell.cause if cause else not cell.cause


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace("\n", "\r\n"), "utf-16"),
        (CLEAN, "utf-16-be"),
        (CLEAN.upper(), "utf-8"),
        (CLEAN.replace("\n", ",Remarks\n") + "Source: our Table 3\n", "utf-8"),
        (CLEAN.replace('"', ""), "utf-8"),
        (CLEAN.replace("-", "−"), "utf-8"),
        (
            "Table 3: output, as printed\n,,,\n" + CLEAN.replace("\nminus", "\n\n,,,\nminus"),
            "utf-8",
        ),
        (
            "sep=;\noutput;mean;variance;S[x,y];\n"
            "pi[0, 1];0,25;0,0486;0,143;\nminus;-0,250;4,86E-02;;\n",
            "utf-8",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:Not judged. the column .Remarks")
def test_tables_as_people_save_them(audit, text, encoding):
    assert [(c.output, c.statistic, c.verdict, c.true) for c in audit(text, encoding).cells] == [
        ("pi[0,1]", "mean", "right", "0.250000"),
        ("pi[0,1]", "variance", "right", "0.0486111"),
        ("pi[0,1]", "S[x,y]", "right", "0.142857"),
        ("minus", "mean", "right", "-0.250000"),
        ("minus", "variance", "right", "0.0486111"),
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("output,mean\nminus,-0,25\n", "line 2.*decimal commas"),
        ("output;mean;sd\nminus;-0,25;0.22\n", "decimal comma.*point"),
        ("output\tkurtosis\nminus\t3,152\n", "ambiguous"),
        ("output;sd;kurtosis\nminus;0,22;3.152\n", "ambiguous"),
        ("output,varience\nminus,1\n", "Did you mean 'variance'"),
        ("output,S[z]\nminus,1\n", "no uncertain input 'z'"),
        ("output,mean\nminsu,1\n", "Did you mean 'minus'"),
        ("output,mean\nminus,about 1\n", "not a number"),
        ("output,mean\npi[0,0.25\nminus,1\n", "line 2: the study has no output"),
        ("output,mean\npi[0,1],0.25\nminus;-0.25\n", "line 3.*one cell"),
        ("name,mean\nminus,1\n", "no header"),
        ("output,mean\n", "no numbers"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(audit, text, cause):
    with refused(cause):
        audit(text)


@pytest.mark.parametrize(
    ("printed", "verdict"), [("0.00000", "right"), ("0e-30", "right"), ("1.2e-17", "wrong")]
)
def test_a_mean_of_zero_is_found_to_the_place_that_is_printed(write, printed, verdict):
    study = spc.load_study(write('parameters.x = "Normal(0, 1000)"\noutputs.y = "x"'))
    (cell,) = study.audit(write(f"output,mean\ny,{printed}", "table.csv")).cells
    assert cell.verdict == verdict
    assert Decimal(cell.true).as_tuple().exponent < Decimal(printed).as_tuple().exponent


def test_exit_status_and_the_true_value(cli, write):
    status, out, _ = cli("audit", "mg1-erlang", write("output,mean\npi[0],0.0237\n", "t.csv"))
    assert (status, "0.0441199" in out) == (1, True)
    checked = cli("verify", "mg1-erlang", "--digits", 10, "--format", "csv")[1]
    assert cli("audit", "mg1-erlang", write(checked, "t.csv"))[0] == 0


def test_an_audit_says_which_columns_it_did_not_judge(cli, write):
    study = write('parameters.x = "Uniform(0, 1)"\noutputs.y = "x"\noutputs.z = "2*x"')
    table = write("output,mean,Std\ny,0.5,0.999*\nz,1.0,0.999*", "table.csv")
    _, printed, errors = cli("audit", study, table)
    assert "2 cells: 2 right; 1 column not judged" in printed and "the column 'Std'" in errors
    assert json.loads(cli("audit", study, table, "--format", "json")[1])["ignored"] == ["Std"]


def test_a_frame_is_not_a_path():
    with refused("got a DataFrame. Save it first"):
        spc.load_study("ishigami").audit(pd.DataFrame({"output": ["y"], "mean": [3.5]}))
