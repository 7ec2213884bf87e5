"""Everything that a user gets back has a public type, and survives pickling."""

import inspect
import pickle
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from oracles import approx
from release_1 import interface
from release_1.test_release_1 import recorded

import symbolic_pc as spc


@pytest.fixture
def results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in interface.FILES.items():
        Path(name).write_text(text)
    return interface.results()


def test_every_result_has_an_exported_type(results):
    for call, result in results.items():
        kind = (
            spc.OutputDistribution if isinstance(result, spc.OutputDistribution) else type(result)
        )
        ours = [t for t in kind.__mro__ if not t.__name__.startswith("_")]
        assert getattr(spc, ours[0].__name__) is ours[0], call
    assert isinstance(results["load_study"].outputs, spc.Outputs)


def test_results_can_be_pickled(results):
    for call, attributes in recorded("results").items():
        before = {name: getattr(results[call], name) for name in attributes}
        copy = pickle.loads(pickle.dumps(results[call]))
        assert type(copy) is type(results[call])
        for name, value in before.items():
            if isinstance(value, np.ndarray):
                assert str(getattr(copy, name).tolist()) == str(value.tolist()), (call, name)
                assert getattr(copy, name).flags.writeable == value.flags.writeable, (call, name)
            elif not inspect.ismethod(value) and " at 0x" not in repr(value):
                assert repr(getattr(copy, name)) == repr(value), (call, name)


def test_a_copy_can_still_derive_and_evaluate():
    def copied(result):
        return pickle.loads(pickle.dumps(result))

    unit = {"x": spc.Uniform(0, 1)}
    assert copied(spc.exact_statistics("1/(1 + x)", unit)).mean[0] == sp.log(2)
    assert copied(spc.exact_statistics("x", unit)).kurtosis[0] == sp.Rational(9, 5)
    of_lambda = copied(spc.expand(lambda x: x**2, unit, degree=2))
    assert spc.verify(of_lambda, 10).passed
    pi = spc.CTMC([["-x", "x"], [1, -1]]).stationary()
    assert pi[0] == copied(pi)[0] == 1 / (1 + sp.Symbol("x"))
    assert copied(pi.lambdify())({"x": 3}) == approx([0.25, 0.75])
