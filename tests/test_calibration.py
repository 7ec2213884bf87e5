"""A small part of `python -m benchmarks calibration`, and checks of its reference and its judge."""

import math

import numpy as np
import pytest

from benchmarks.calibration import chains, known, trial
from benchmarks.calibration.answer import Answer
from benchmarks.calibration.judge import Trial
from benchmarks.calibration.laws import Law
from benchmarks.calibration.reference import Statistics, reference
from benchmarks.calibration.studies import Study, draw

NAN = math.nan
MISSING, DOUBT = "The kurtosis does not exist.", "The variance has not settled."


@pytest.mark.parametrize("seed", [0, 2, 3, 8, 11, 12, 16, 18, 22, 26, 34, 36])
def test_stated_errors_hold_without_the_excuse_of_a_warning(seed):
    result = trial(seed)
    assert result.failures == []
    assert result.study.settings or result.answer.doubts == []


@pytest.mark.parametrize("shape", [1, 2.5, 4, 4.5, 5, 100])
def test_the_reference_has_the_moments_of_an_inverse_gamma_law(shape):
    """With one place, a customer stays for 1/mu."""
    study = Study(chains.queue(1, 1), ["sojourn"], {"mu": Law("Gamma", shape, 5)}, {"lam": 2})
    (values,), (errors,) = reference(study)
    true = [
        5 / (shape - 1) if shape > 1 else NAN,
        25 / (shape - 1) ** 2 / (shape - 2) if shape > 2 else NAN,
        4 * math.sqrt(shape - 2) / (shape - 3) if shape > 3 else NAN,
        3 + (30 * shape - 66) / (shape - 3) / (shape - 4) if shape > 4 else NAN,
    ]
    np.testing.assert_allclose(values[:4], true, rtol=1e-12)
    assert not any(abs(values[:4] - true) > errors[:4])


def test_the_reference_has_the_indices_of_a_product():
    """A job of two stages takes 1 + (1 + 1/p0)/p1 steps. For Beta(a, b), E[1/p] is known."""
    laws = {"p0": Law("Beta", 3, 2), "p1": Law("Beta", 4, 0.5)}
    mean, square = np.array([3, 7 / 6]), np.array([11, 35 / 24])  # of 1 + 1/p0, and of 1/p1
    variance = square.prod() - mean.prod() ** 2
    first = (square - mean**2) * mean[::-1] ** 2 / variance
    values = reference(Study(chains.stages(2), ["steps"], laws)).values[0]
    true = [1 + mean.prod(), variance, NAN, NAN, *first, *(1 - first[::-1])]
    np.testing.assert_allclose(values, true, rtol=1e-12)


@pytest.mark.parametrize("seed", range(0, 300, 6))
def test_the_declared_poles_are_the_models(seed):
    study = draw(seed)
    centre = {name: law.value(np.array(law.mode_and_width[0])) for name, law in study.laws.items()}
    for name in study.laws:
        values = study.chain.solve(study.fixed | centre | {name: np.array([1e-20, 1e-21])})
        for output, declared in study.chain.outputs.items():
            far, near = np.abs(values[output]) + np.ones(2)
            assert round(math.log10(near / far)) == declared.poles.get(name, 0)


def test_the_reference_agrees_with_a_beta_law():
    """With gamma laws of one rate, the availability is Beta(1, 1)."""
    study = known.unit(1)
    study.laws["lam0"] = study.laws["mu0"]
    (values,), (errors,) = reference(study)
    assert all(abs(values[:4] - [1 / 2, 1 / 12, 0, 9 / 5]) <= errors[:4])
    assert errors.max() < 1e-8


@pytest.mark.parametrize(
    ("value", "stated", "true", "warnings", "failure"),
    [
        (3.09, 0.01, 3, [], None),
        (3.11, 0.01, 3, [], "wrong without a warning"),
        (3.11, 0.01, 3, [MISSING], "wrong without a warning"),
        (3.11, 0.01, 3, [DOUBT], None),
        (3, NAN, 3, [], "neither an error nor a warning"),
        (NAN, NAN, 3, [MISSING, DOUBT], "no number for what exists"),
        (3, 1, NAN, [DOUBT], "a number for what does not exist"),
        (NAN, NAN, NAN, [DOUBT], "missing without a warning"),
        (NAN, NAN, NAN, [MISSING], None),
    ],
)
def test_the_judge(value, stated, true, warnings, failure):
    def with_kurtosis(kurtosis, error):
        return Statistics(np.array([[1, 1, 0, kurtosis]]), np.array([[0, 0, 0, error]]))

    answer = Answer(with_kurtosis(value, stated), warnings)
    result = Trial(0, known.queue("length", {"lam": 5}), answer, with_kurtosis(true, 1e-9))
    assert [line.partition(":")[0] for line in result.failures] == [failure] * bool(failure)
