import csv
import json

import pytest
from oracles import approx, shared


@pytest.fixture
def cells(cli):
    status, out, _ = cli("paper", "--format", "json")
    assert status == 0
    return json.loads(out)["cells"]


def test_the_findings_are_recomputed(cells):
    def count(tables, key):
        return sum(
            cell[key]
            for cell in cells
            if cell["table"] in tables and cell["method"].startswith("pc")
        )

    assert (len(cells), count(range(17), "agrees")) == (410, 97)
    assert (count(range(2, 10), "agrees"), count(range(2, 10), "reproduces")) == (0, 54)
    assert (count((10, 12), "agrees"), count([11], "agrees"), count(range(13, 17), "agrees")) == (
        11,
        0,
        86,
    )
    assert (cells[0]["as_written"], cells[0]["reproduced"]) == approx((0.04412, 0.02366), abs=5e-6)
    slip = next(
        c
        for c in cells
        if (c["table"], c["output"], c["statistic"]) == (11, "pi[0,1]", "S[mu,alpha]")
    )
    assert (slip["reproduced"], "10^4 too small" in slip["remark"]) == (
        approx(144.97, abs=0.01),
        True,
    )
    assert all(cell["reproduces"] for cell in cells if cell["method"].startswith("mc"))


def test_the_shipped_figures_are_the_printed_ones(cells):
    rows = csv.DictReader(shared("paper/tables.csv").read_text().splitlines())
    keys = ("table", "output", "statistic", "method", "printed", "power_of_ten")
    assert [[str(cell[key]) for key in keys] for cell in cells] == [
        [row[key] for key in keys] for row in rows
    ]


def test_table_1(cli):
    basis = json.loads(cli("paper", "--table", 1, "--format", "json")[1])["basis"]
    assert [term["hermite"] for term in basis] == [
        "1",
        "X1",
        "X2",
        "X1*X2",
        "X1**2 - 1",
        "X2**2 - 1",
    ]
    assert basis[-1]["legendre"] == "X2**2 - 1/3"


@pytest.mark.slow
def test_the_summary_is_one_screen_and_out_draws_three_figures(cli, tmp_path):
    assert len(cli("paper", "--out", tmp_path)[1].splitlines()) <= 24
    assert len(list(tmp_path.glob("figure-*.png"))) == 3
    assert "0.04412" in cli("paper", "--table", 2)[1]
    assert cli("paper", "--table", 17)[0] == 2
