"""The README and the manual, followed word for word; and the structure that they describe."""

import re

import pytest
from manuals import follow
from oracles import ROOT

import symbolic_pc as spc

PAGES = [
    ROOT / "README.md",
    *sorted((ROOT / "docs").glob("*.md")),
    *sorted((ROOT / "docs").glob("*/*.md")),
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_every_example_runs(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(page, cli)
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists()


def test_every_function_is_in_the_overview():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in spc.__all__ if name.islower() and f"`{name}`" not in text] == []


def test_the_bibliography_has_what_is_cited_and_no_more():
    texts = {page: " ".join(page.read_text(encoding="utf-8").split()) for page in PAGES}
    listed = re.findall(
        r"- (?:von zur |Le )?([\w'-]+),.*?\((\d{4})\)\.",
        texts.pop(ROOT / "docs" / "bibliography.md"),
    )
    names = r"([A-Z][\w'-]+?)(?:'s)?(?:, [A-Z][\w'-]+)*(?: and (?:others|[A-Z][\w'-]+))?"
    cited = re.findall(
        names + r"(?:, | \()((?:19|20)\d\d)[),;]", " ".join(map(str, texts.values()))
    )
    assert set(cited) == set(listed)


@pytest.mark.slow
def test_every_bundled_study_runs(cli):
    names = [line.split(",")[0] for line in cli("examples", "--format", "csv")[1].splitlines()[1:]]
    assert {name: cli("run", name)[::2] for name in names} == dict.fromkeys(names, (0, ""))
    assert len(names) >= 4
