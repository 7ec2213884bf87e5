"""Release 1 (c92aa8e), held to its word.

The files beside this one were written by that release, or copied from it. Never edit or regenerate
them: a later release may add to the interface, but must go on satisfying these.
"""

import inspect
import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from manuals import follow
from oracles import allow_warnings, approx
from release_1 import interface

import symbolic_pc as spc

HERE = Path(__file__).parent


def recorded(name):
    return json.loads((HERE / f"{name}.json").read_text(encoding="utf-8"))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in interface.FILES.items():
        Path(name).write_text(text)


def assert_takes(function, released):
    """Every call that the released parameters allowed must bind as it did."""
    present = interface.parameters(function)
    positional = [p[:2] for p in released if p[1] != "KEYWORD_ONLY"]
    assert [p[:2] for p in present[: len(positional)]] == positional
    defaults = {name: default for name, _, default in present}
    for name, _, default in released:
        assert name in defaults
        assert default in (None, defaults[name])
    known = {p[0] for p in released}
    added = [p for p in present if p[0] not in known and not p[1].startswith("VAR_")]
    assert [name for name, _, default in added if default is None] == []


def test_the_comparison_of_parameters_can_fail():
    released = interface.parameters(lambda a, b=1, *, c=2: None)
    assert_takes(lambda a, b=1, d=0, *, c=2, e=3: None, released)
    for broken in (
        lambda b, a=1, *, c=2: None,
        lambda a, b=2, *, c=2: None,
        lambda a, b=1: None,
        lambda a, b=1, *, c=2, e: None,
    ):
        with pytest.raises(AssertionError):
            assert_takes(broken, released)


@pytest.mark.parametrize(("name", "released"), recorded("functions").items())
def test_public_names_and_their_arguments(name, released):
    assert name in spc.__all__
    if released is None:
        assert issubclass(getattr(spc, name), Exception)
    else:
        assert_takes(getattr(spc, name), released)


@pytest.mark.parametrize(("name", "arguments"), interface.LAW_ARGUMENTS.items())
def test_laws_keep_their_arguments_as_attributes(name, arguments):
    law = getattr(spc, name)(**arguments)
    assert {key: getattr(law, key) for key in arguments} == arguments


def test_the_attributes_and_methods_of_results(folder):
    results = interface.results()
    for call, attributes in recorded("results").items():
        for name, released in attributes.items():
            value = getattr(results[call], name)
            assert inspect.ismethod(value) == (released is not None), (call, name)
            if released is not None:
                assert_takes(value, released)


@pytest.mark.parametrize(("command", "released"), recorded("json_keys").items())
def test_flags_and_json_keys(command, released, cli, folder):
    status, printed, _ = cli(*shlex.split(command), "--format", "json")
    assert status == 0
    assert set(released) - interface.key_paths(json.loads(printed)) == set()


@pytest.mark.parametrize("page", sorted((HERE / "manual").iterdir()), ids=lambda page: page.stem)
def test_the_programs_of_its_manual(page, cli, folder):
    assert follow(page, cli) > 0


@pytest.mark.parametrize(("name", "released"), recorded("studies").items())
@allow_warnings
def test_study_files_open_whole(name, released):
    study = spc.load_study(HERE / "studies" / name)
    assert {key: repr(law) for key, law in study.inputs.items()} == released["inputs"]
    assert {key: str(value) for key, value in study.values.items()} == released["values"]
    assert dict(study.settings) == released["settings"]
    expansion = study.expand()
    assert list(expansion.outputs) == released["outputs"]
    # Without a degree, a later release may come closer to the model than this one did.
    closeness = 1e-12 if "degree" in study.settings else 1e-6
    assert expansion.mean == approx(released["mean"], rel=closeness)
    assert expansion.variance == approx(released["variance"], rel=closeness)


@pytest.mark.parametrize(("name", "released"), recorded("expansions").items())
@allow_warnings
def test_saved_expansions_open_whole(name, released):
    path = HERE / "expansions" / name
    expansion, saved = spc.load_expansion(path), json.loads(path.read_text())
    for key in (
        "outputs",
        "inputs",
        "warnings",
        "nodes",
        "method",
        "evaluations",
        "digits",
        "tolerance",
    ):
        value = getattr(expansion, key)
        assert (list(value) if isinstance(value, tuple) else value) == saved[key]
    for key in ("coefficients", "multi_indices", "error"):
        assert getattr(expansion, key).astype(float) == approx(
            np.array(saved[key], dtype=float), rel=1e-15
        )
    assert list(map(repr, expansion.laws)) == released["laws"]
    assert expansion.moment_method == released["moment_method"]
    for key, values in released["moments"].items():
        assert getattr(expansion, key).astype(float) == approx(values, rel=1e-10)
    assert expansion.sobol.total.astype(float) == approx(np.array(released["total"]), abs=1e-12)
    point = dict.fromkeys(expansion.inputs, 1.25) | saved["fixed"]
    assert expansion(point).astype(float) == approx(released["value"], rel=1e-11)
