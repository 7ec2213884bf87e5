"""A user's own runs: frames, doubts about the points, and sparse fits."""

import numpy as np
import pandas as pd
import pytest
from oracles import ISHIGAMI, ISHIGAMI_INPUTS, approx, refused, warned
from scipy.stats import norm, qmc

import symbolic_pc as spc
from symbolic_pc.chaos.least_angle import corrected_errors

SQUARE = {"a": spc.Uniform(0, 1), "b": spc.Uniform(0, 1)}
A, B = np.random.default_rng(0).random((2, 80))
FRAME = pd.DataFrame({"b": B, "a": A})


def share_of_a(values, points):
    return spc.expand(values, SQUARE, points=points, degree=1).sobol.first[0, 0]


@pytest.mark.parametrize(
    "points",
    [
        FRAME,
        FRAME.assign(note="run"),
        FRAME.to_records(),
        dict(FRAME),
        pd.DataFrame(np.column_stack([A, B])),
    ],
)
def test_columns_go_by_name(points):
    assert share_of_a(10 * A + B, points) == approx(100 / 101, rel=1e-12)


def test_names_that_do_not_match_are_pointed_out():
    with warned("none for 'a', 'b', so they are taken in order"):
        assert share_of_a(10 * A + B, pd.DataFrame({"x": A, "y": B})) == approx(100 / 101)
    for columns in (["b", "c"], ["B", "A"]):
        with refused("Name a column after each of: a, b"):
            share_of_a(10 * A + B, FRAME.set_axis(columns, axis=1))


def test_values_have_their_own_names_and_rows():
    runs = FRAME.assign(cost=10 * A + B, gap=A - B).sample(frac=1, random_state=0)
    expansion = spc.expand(runs[["gap", "cost"]].sort_values("cost"), SQUARE, points=runs, degree=1)
    assert expansion.outputs == ("gap", "cost")
    assert expansion.sobol.first[:, 0] == approx([1 / 2, 100 / 101], rel=1e-12)
    assert spc.expand(runs["cost"], SQUARE, points=runs, degree=1).outputs == ("cost",)


def test_a_surrogate_takes_what_points_does():
    expansion = spc.expand("10*a + b + c", {**SQUARE, "c": 0}, degree=1)
    for points in (FRAME, FRAME.assign(c=0, note="x"), np.column_stack([A, B])):
        assert expansion(points)[:, 0] == approx(10 * A + B, rel=1e-12)
    assert expansion(FRAME.iloc[3]) == approx(expansion(b=B[3], a=A[3]), rel=1e-15)
    with refused("cannot vary it"):
        expansion(FRAME.assign(c=1))


def test_masked_rows_are_left_out():
    values, points = np.ma.array(10 * A + B), np.ma.array(np.column_stack([A, B]))
    values[:3], points[5, 1] = -999, -999
    with warned("4 points with masked entries left out"):
        found = share_of_a(np.ma.masked_equal(values, -999), np.ma.masked_equal(points, -999))
    assert found == approx(100 / 101, rel=1e-12)


@pytest.mark.parametrize(
    ("law", "x", "cause"),
    [
        (spc.Uniform(0, 1), A / 5, "holds only 20% of the law"),
        (spc.Uniform(0, 1), np.where(A < 0.9, A / 2, A), "distribution function is up to"),
        (spc.Normal(0, 1), norm.ppf(A) / 3, "holds only"),
        (spc.Normal(0, 1), norm.ppf(A) * 2, "in its outer 2%"),
        (spc.Discrete([0, 1]), 1.0 * (A > 0.9), "distribution function is up to"),
        (spc.Normal(0, 1), 0.9 * norm.ppf(B) + 0.436 * norm.ppf(A), "rank correlation 0.[89]"),
        (spc.Uniform(0, 1), abs(2 * B - 1), "'a' and 'b' vary together"),
    ],
)
def test_points_that_do_not_follow_the_laws_get_a_warning(law, x, cause):
    with warned(cause):
        expansion = spc.expand(x + B, {**SQUARE, "a": law}, points={"a": x, "b": B}, degree=1)
    assert len(expansion.warnings) == 1


def test_true_draws_and_even_designs_get_none():
    inputs = {f"x{i}": spc.Uniform(0, 1) for i in range(3)}
    designs = [np.random.default_rng(seed).random((20 + 5 * seed, 3)) for seed in range(40)]
    designs += [qmc.Sobol(3, rng=0).random(512), np.indices((9, 9, 9)).reshape(3, -1).T / 8]
    for points in designs:
        assert not spc.expand(points.sum(axis=1), inputs, points=points, degree=1).warnings


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def test_a_hundred_runs_of_ishigamis_function(tmp_path):
    points = np.pi * (2 * qmc.LatinHypercube(3, rng=0).random(100) - 1)
    expansion = spc.expand(ishigami(points), ISHIGAMI_INPUTS, points=points)
    variance = 49 / 8 + np.pi**4 / 50 + np.pi**8 / 1800 + 1 / 2
    fresh = np.random.default_rng(1).uniform(-np.pi, np.pi, (2000, 3))
    error = np.sqrt(np.mean((expansion(fresh)[:, 0] - ishigami(fresh)) ** 2) / variance)
    assert expansion.method == "lars"
    assert error < 2 * expansion.error[0] < 0.0024
    assert expansion.sobol.total[0, 2] == approx(8 * np.pi**8 / 22500 / variance, rel=1e-3)
    expansion.save(tmp_path / "sparse.json")
    assert spc.load_expansion(tmp_path / "sparse.json")(fresh[0]) == expansion(fresh[0])
    assert spc.verify(expansion, 4, outputs=ISHIGAMI).passed


def test_each_output_has_its_own_few_terms():
    inputs = {f"x{i}": spc.Normal(0, 1) for i in range(30)}
    x = np.random.default_rng(0).normal(size=(60, 30))
    values = {"u": 1 + 3 * x[:, 4] + x[:, 4] * x[:, 20], "v": x[:, 7] ** 2}
    expansion = spc.expand(values, inputs, points=x, method="lars")
    assert expansion.variance == approx([10, 2], rel=1e-10)
    assert len(expansion.multi_indices) == 4


def test_a_fit_to_noise_admits_it():
    rng = np.random.default_rng(0)
    inputs = {f"x{i}": spc.Uniform(0, 1) for i in range(6)}
    with pytest.warns(spc.SymbolicPCWarning):
        expansion = spc.expand(
            rng.normal(size=40), inputs, points=rng.random((40, 6)), method="lars"
        )
    assert expansion.error[0] > 0.7


def test_the_full_fit_stays_where_it_is_as_good():
    assert spc.expand(A * B, SQUARE, points=FRAME).method == "regression"


@pytest.mark.slow
def test_a_sparse_fit_on_its_own_design(cli, write):
    expansion = spc.expand(ISHIGAMI, ISHIGAMI_INPUTS, method="lars", degree=12)
    assert (expansion.degree <= 12, expansion.mean[0]) == (True, approx(3.5, rel=1e-4))
    study = '[parameters]\nx = "Normal(0, 1)"\nk = "Discrete([1, 3])"\n[outputs]\ny = "k*x^2"\n'
    status, text, _ = cli("run", write(study + '[expansion]\nmethod = "lars"'))
    assert status == 0
    assert "by least angle regression" in text


def test_the_corrected_error_is_that_of_leaving_each_point_out():
    matrix, y = np.column_stack([A * 0 + 1, A, B])[:12], np.exp(A * B)[:12]
    missed = [
        y[i] - matrix[i] @ np.linalg.lstsq(np.delete(matrix, i, 0), np.delete(y, i))[0]
        for i in range(12)
    ]
    correction = 12 / 9 * (1 + np.trace(np.linalg.inv(matrix.T @ matrix)))
    assert corrected_errors(matrix, y)[-1] ** 2 == approx(np.mean(np.square(missed)) * correction)


def test_each_series_is_paired_by_its_own_labels():
    y = FRAME.a + 3 * FRAME.b
    with warned("paired by label"):
        fit = spc.expand({"y": y.sort_values(), "z": y}, SQUARE, points=FRAME, degree=1)
    assert fit.mean == approx([2, 2], 1e-12)
    assert fit({"a": FRAME.a, "b": FRAME.b[::-1]})[:, 0] == approx(y.to_numpy(), 1e-12)


def test_a_value_that_the_points_never_take_is_named():
    k = (A > 0.5).astype(float)
    inputs = SQUARE | {"a": spc.Discrete([0, 1, 10], [0.5, 0.499, 0.001])}
    with warned("never 10"):
        spc.expand(k**2 + B, inputs, points={"a": k, "b": B}, method="lars")


def test_durations_are_refused():
    with refused("durations"):
        spc.expand(pd.to_timedelta(FRAME.a, unit="s"), SQUARE, points=FRAME)
