"""--out never replaces a file that it did not write, and clears its own stale ones."""

import json
import os
from pathlib import Path

import pytest

import symbolic_pc as spc

pytestmark = pytest.mark.usefixtures("empty_folder")
FIXED = 'parameters.x = 2\noutputs.y = "x"\n'
OBSERVED = 'parameters.x = { durations = "log.csv" }\noutputs.y = "x"\n'


def names(folder="."):
    return {path.name for path in Path(folder).iterdir()}


@pytest.mark.parametrize("name", ["study.toml", "results.csv", "expansion.json", "overrides.txt"])
def test_a_file_of_the_users_is_kept(cli, write, name):
    mine = write("mine", name)
    for _ in range(2):
        status, _, errors = cli("run", write(FIXED, "other.toml"), "--set", "x=3", "--out", ".")
        assert (status, mine.read_text()) == (0, "mine") and f"{name} was not written by" in errors
    assert {found for found in names() if "-" in found[1:] and found[0] != "."} == {
        name.replace(".", "-1.")
    }


def test_a_file_that_the_user_has_edited_is_theirs(cli, write):
    cli("run", write(FIXED, "a.toml"), "--out", "out")
    Path("out/results.tex").write_text("my edits")
    cli("run", "a.toml", "--set", "x=5", "--out", "out")
    assert Path("out/results.tex").read_text() == "my edits"
    assert json.loads(Path("out/results.json").read_text())["outputs"]["y"]["mean"] == 5


def test_stale_files_go_and_the_users_stay(cli, write):
    write("hours\n2\n1\n", "log.csv")
    cli("run", write(OBSERVED, "a.toml"), "--out", "out")
    write("notes", "out/notes.txt")
    assert {"densities.png", "log.csv"} <= names("out")
    assert cli("run", write(FIXED, "b.toml"), "--out", "out")[::2] == (0, "")
    results = {f"results.{suffix}" for suffix in ("txt", "json", "csv", "md", "tex")}
    kept = {".symbolic-pc.json", "expansion.json", "study.toml", "notes.txt"}
    assert names("out") == results | kept and Path("out/study.toml").read_text() == FIXED


def test_a_study_and_its_data_in_the_folder_never_become_ours(cli, write):
    write("hours\r\n2\r\n1\r\n", "log.csv")
    assert cli("sweep", write(OBSERVED), "x=1,2", "--out", ".")[0] == 0
    assert cli("run", "study.toml", "--out", ".")[::2] == (0, "")
    cli("run", write(FIXED, "b.toml"), "--out", ".")
    assert Path("log.csv").read_bytes() == b"hours\r\n2\r\n1\r\n"
    assert Path("study.toml").read_text() == OBSERVED


def test_the_copy_of_a_study_reads_its_own_data(cli, write):
    write("hours\n2\n1\n", "in/log.csv")
    write("hours\n70\n", "out/log.csv")
    assert cli("run", write(OBSERVED, "in/a.toml"), "--out", "out")[0] == 0
    assert spc.load_study("out/study.toml").inputs["x"] == spc.ObservedRate(2, 3)
    assert Path("out/log.csv").read_text() == "hours\n70\n"


def test_a_folder_from_a_release_that_kept_no_list(cli, write):
    cli("run", write(FIXED, "a.toml"), "--out", "out")
    Path("out/.symbolic-pc.json").unlink()
    written = Path("out/results.json").stat().st_mtime
    os.utime(write("an old plot", "out/sobol.png"), (written, written))
    os.utime(write("the user's", "out/sweep.png"), (written + 60, written + 60))
    assert cli("run", "a.toml", "--out", "out")[::2] == (0, "")
    assert not any("-1." in name or "sobol" in name for name in names("out"))
    assert Path("out/sweep.png").read_text() == "the user's"


def test_a_copy_that_the_users_study_reads_is_kept(cli, write):
    study = '[parameters]\nx = { durations = "log.csv" }\n[outputs]\ny = "2"\n'
    write("3\n1\n", "log.csv")
    cli("run", write(study, "a.toml"), "--out", "out")
    write(study, "out/mine.toml")
    cli("run", write(FIXED, "b.toml"), "--out", "out")
    assert Path("out/log.csv").read_text() == "3\n1\n"


def test_a_list_cannot_reach_outside_its_folder(cli, write):
    empty = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"
    outside = write("", "precious.txt")
    write(
        json.dumps({"sha256": {"../precious.txt": empty, str(outside): empty}}),
        "out/.symbolic-pc.json",
    )
    assert cli("run", write(FIXED, "a.toml"), "--out", "out")[0] == 0 and outside.exists()
    write("[", "out/.symbolic-pc.json")
    assert "is damaged" in cli("run", "a.toml", "--out", "out")[2]
