"""Every release, held to its word. `releases.py` says what is recorded of each."""

import inspect
import json
import shlex

import numpy as np
import pytest
from manuals import follow
from oracles import allow_warnings, approx
from releases import RELEASES, folder_of, interface_of, key_paths, parameters, recorded

import symbolic_pc as spc

pytestmark = pytest.mark.usefixtures("empty_folder")


def each(name):
    """Runs a test on every item of a recorded file, for every release."""
    items = [
        pytest.param(release, key, value, id=f"{release}-{key}")
        for release in RELEASES
        for key, value in recorded(release, name).items()
    ]
    return pytest.mark.parametrize(("release", "name", "released"), items)


def assert_takes(function, released):
    """Every call that the released parameters allowed must bind as it did."""
    present = parameters(function)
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
    released = parameters(lambda a, b=1, *, c=2: None)
    assert_takes(lambda a, b=1, d=0, *, c=2, e=3: None, released)
    for broken in (
        lambda b, a=1, *, c=2: None,
        lambda a, b=2, *, c=2: None,
        lambda a, b=1: None,
        lambda a, b=1, *, c=2, e: None,
    ):
        with pytest.raises(AssertionError):
            assert_takes(broken, released)


@each("functions")
def test_public_names_and_their_arguments(release, name, released):
    assert name in spc.__all__
    if released is None:
        assert inspect.isclass(getattr(spc, name))  # an error, or a result with no constructor
    else:
        assert_takes(getattr(spc, name), released)


@pytest.mark.parametrize("release", RELEASES)
def test_laws_keep_their_arguments_as_attributes(release):
    for name, arguments in interface_of(release).LAW_ARGUMENTS.items():
        law = getattr(spc, name)(**arguments)
        assert {key: getattr(law, key) for key in arguments} == arguments


@pytest.mark.parametrize("release", RELEASES)
def test_the_attributes_and_methods_of_results(release):
    results = interface_of(release).results()
    for call, attributes in recorded(release, "results").items():
        for name, released in attributes.items():
            value = getattr(results[call], name)
            assert inspect.ismethod(value) == (released is not None), (call, name)
            if released is not None:
                assert_takes(value, released)


@each("json_keys")
def test_flags_and_json_keys(release, name, released, cli):
    interface_of(release)
    status, printed, _ = cli(*shlex.split(name), "--format", "json")
    assert status == 0
    assert set(released) - key_paths(json.loads(printed)) == set()


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for release in RELEASES for page in sorted((folder_of(release) / "manual").iterdir())],
    ids=lambda page: f"{page.parent.parent.name}-{page.stem}",
)
def test_the_programs_of_its_manual(page, cli):
    assert follow(page, cli) > 0


@each("studies")
@allow_warnings
def test_study_files_open_whole(release, name, released):
    study = spc.load_study(folder_of(release) / "studies" / name)
    assert {key: repr(law) for key, law in study.inputs.items()} == released["inputs"]
    assert {key: str(value) for key, value in study.values.items()} == released["values"]
    assert dict(study.settings) == released["settings"]
    expansion = study.expand()
    assert list(expansion.outputs) == released["outputs"]
    # Without a degree, a later release may come closer to the model than this one did.
    closeness = 1e-12 if "degree" in study.settings else 1e-6
    assert expansion.mean == approx(released["mean"], rel=closeness)
    assert expansion.variance == approx(released["variance"], rel=closeness)


@each("expansions")
@allow_warnings
def test_saved_expansions_open_whole(release, name, released):
    path = folder_of(release) / "expansions" / name
    expansion, saved = spc.load_expansion(path), json.loads(path.read_text())
    for key in (
        "outputs",
        "inputs",
        "warnings",
        "nodes",
        "method",
        "digits",
        "tolerance",
    ):
        value = getattr(expansion, key)
        assert (list(value) if isinstance(value, tuple) else value) == saved[key]
    # With a tolerance, the statistics that it reports are the model's, and their cost counts too.
    integrated = saved["tolerance"] and saved.get("model_statistics")
    more = integrated["evaluations"] if integrated else 0
    assert expansion.evaluations == saved["evaluations"] + more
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
    assert expansion.basis == saved.get("basis", "standard")
    for key, values in released.get("errors", {}).items():
        assert getattr(expansion.errors, key) == approx(values, rel=1e-10)
