import json
import os

import numpy as np
import pytest
import sympy as sp
from oracles import ROOT, agrees, approx, refused
from scipy import stats

import symbolic_pc as spc

FIXTURES = ROOT / "tests" / "release_1" / "expansions"
x = sp.Symbol("x")


@pytest.mark.parametrize(
    "law",
    [
        spc.Uniform(-sp.pi, sp.sqrt(2)),
        spc.Truncated(spc.Normal(1, 0.5), 0, float("inf")),
        spc.Hyperexponential([0.5, 0.5], [1, 2]),
        spc.Density(sp.Piecewise((x, x < 1), (sp.exp(1 - x), True)), x, 0, 3),
        stats.gamma(3, loc=1),
        stats.gompertz(1),
    ],
    ids=lambda law: type(law).__name__,
)
def test_an_expansion_comes_back_whole(tmp_path, law):
    saved = spc.expand({"a": "x^2", "b": "x*y"}, {"x": law, "y": spc.Normal(1, 2)}, degree=2)
    saved.save(tmp_path / "e.json")
    loaded = spc.load_expansion(tmp_path / "e.json")
    assert (loaded.outputs, loaded.inputs, loaded.laws) == (saved.outputs, saved.inputs, saved.laws)
    for name in ("coefficients", "multi_indices", "error", "evaluations", "variance"):
        assert np.array_equal(getattr(loaded, name), getattr(saved, name))
    assert loaded(1.2, 3) == approx([1.44, 3.6])


def test_high_precision_coefficients_stay_intact(tmp_path):
    saved = spc.expand("exp(x)", {"x": spc.Uniform(0, 1)}, degree=6, digits=60)
    saved.save(tmp_path / "e.json")
    assert (
        spc.load_expansion(tmp_path / "e.json").coefficients.tolist() == saved.coefficients.tolist()
    )


def test_format_1_files_open():
    """These files must never be regenerated: later releases have to read them as they are."""
    double = spc.load_expansion(FIXTURES / "expansion-format-1.json")
    assert double.inputs == ("x", "y", "z")
    assert double.mean == approx([2 * 2 / 3 + 1])
    assert double(1, 0.5, 2) == approx([2.5])
    precise = spc.load_expansion(FIXTURES / "expansion-format-1-precise.json")
    assert agrees(precise.variance[0], sp.Rational(4, 45), 40)
    assert spc.verify(precise, 20, outputs="x^2").passed


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 3}, "newer"),
        ({"format": "1"}, "damaged"),
        ({"coefficients": [[1, 2]]}, "do not match"),
        ({"coefficients": [[None] * 10]}, "not a number"),
        ({"multi_indices": [[0, 0, 0]] * 10}, "not a basis"),
        ({"laws": [{"law": "Normal", "arguments": ["0", "-1"]}] * 3}, "sd"),
        ({"laws": [{"law": "Normal", "arguments": ["0", "print(1)"]}] * 3}, "not a fraction"),
        ({"laws": [{"apply": "sin", "arguments": [{"text": "print(1)"}]}] * 3}, "holds text"),
        ({"outputs": None}, "damaged"),
    ],
)
def test_a_newer_or_damaged_file_is_refused(write, change, cause):
    document = json.loads((FIXTURES / "expansion-format-1.json").read_text())
    with refused(cause):
        spc.load_expansion(write(json.dumps(document | change), "e.json"))


@pytest.mark.parametrize("text", ["", '{"format": 1, "outp', "[]", '{"format": 1}'])
def test_a_broken_file_is_refused(write, text):
    with refused("damaged"):
        spc.load_expansion(write(text, "e.json"))


def test_a_failed_save_leaves_the_earlier_file(write, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path = write("earlier", "e.json")
    monkeypatch.setattr(os, "fsync", full_disk)
    with refused("No space left"):
        spc.expand("x", {"x": spc.Uniform(0, 1)}).save(path)
    assert [(file.name, file.read_text()) for file in path.parent.iterdir()] == [
        ("e.json", "earlier")
    ]


@pytest.mark.parametrize("key", ["moments", "errors", "shares", "groups", "exists", "correlation"])
def test_damaged_statistics_are_refused(tmp_path, key):
    path = tmp_path / "e.json"
    spc.expand("x*y", dict.fromkeys("xy", spc.Uniform(0, 1))).save(path)
    document = json.loads(path.read_text())
    document["model_statistics"][key][0].append(1)
    path.write_text(json.dumps(document))
    with refused("damaged"):
        spc.load_expansion(path)
