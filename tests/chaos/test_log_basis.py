"""Expansions in the logarithms of positive inputs."""

import numpy as np
import pytest
from oracles import approx, refused
from scipy import special, stats

import symbolic_pc as spc


@pytest.mark.parametrize(
    ("law", "mean", "variance"),
    [
        (spc.Gamma(0.5, 3), special.digamma(0.5) - np.log(3), special.polygamma(1, 0.5)),
        (spc.Gamma(1e6, 1), special.digamma(1e6), special.polygamma(1, 1e6)),
        (spc.Uniform(0, 1), -1, 1),
        (spc.Uniform(1, np.e), 1 / (np.e - 1), (np.e - 2) / (np.e - 1) - (np.e - 1) ** -2),
        (spc.Beta(3, 1), -1 / 3, 1 / 9),
        (spc.Weibull(2, 1), -np.euler_gamma / 2, np.pi**2 / 24),
        (spc.LogNormal(1, 2), 1, 4),
        (stats.pareto(1), 1, 1),
    ],
)
def test_the_logarithm_is_a_polynomial_of_degree_one(law, mean, variance):
    expansion = spc.expand("log(x)", {"x": law}, degree=3, basis="log")
    assert expansion.coefficients[0] == approx([mean, variance**0.5, 0, 0], rel=1e-11, abs=1e-12)


def test_other_inputs_keep_their_variable_and_a_saved_expansion_its_basis(tmp_path):
    inputs = {"x": spc.Uniform(1, 30), "y": spc.Normal(0, 1)}
    spc.expand("log(x)^2*y", inputs, degree=3, basis="log").save(tmp_path / "e.json")
    loaded = spc.load_expansion(tmp_path / "e.json")
    assert (loaded.basis, loaded(np.e**3, -2)) == ("log", approx([-18], rel=1e-12))
    assert spc.verify(loaded, 8, outputs="log(x)^2*y").passed


@pytest.mark.filterwarnings("ignore:The expansion has not converged")
def test_a_wide_law_converges_far_faster(write):
    text = (
        '[parameters]\nx = "Gamma(3, 3)"\n[outputs]\ny = "x/(x + 0.1)"\n[expansion]\ndegree = 12\n'
    )
    plain, log = (spc.load_study(write(text + key)).expand() for key in ("", 'basis = "log"'))
    x = stats.gamma(3, scale=1 / 3).ppf(np.linspace(0.001, 0.999, 999))
    misses = [np.abs(e(x)[:, 0] - x / (x + 0.1)).max() for e in (plain, log)]
    assert misses[1] < misses[0] / 30


def test_an_unknown_basis_is_refused():
    with refused("Did you mean 'log'"):
        spc.expand("x", {"x": spc.Uniform(0, 1)}, basis="Log")
