"""Everything that a user gets back has a public type, and survives pickling."""

import inspect
import pickle

import numpy as np
import pytest
import sympy as sp
from oracles import approx
from releases import RELEASES, interface_of, recorded

import symbolic_pc as spc

LATEST = max(RELEASES)


@pytest.fixture
def results(empty_folder):
    return interface_of(LATEST).results()


def test_every_result_has_an_exported_type(results):
    for call, result in results.items():
        interfaces = [c for c in (spc.OutputDistribution, spc.Outputs) if isinstance(result, c)]
        kinds = interfaces or [t for t in type(result).__mro__ if not t.__name__.startswith("_")]
        assert getattr(spc, kinds[0].__name__) is kinds[0], call
    assert isinstance(results["load_study"].outputs, spc.Outputs)


def test_results_can_be_pickled(results):
    for call, attributes in recorded(LATEST, "results").items():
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
