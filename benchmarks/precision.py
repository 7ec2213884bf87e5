"""Correct digits, ours and each peer's, judged by `verify`."""

from collections.abc import Callable
from typing import Any

import mpmath
import numpy as np

import symbolic_pc as spc
from symbolic_pc.arithmetic.kinds import MPFR
from symbolic_pc.arithmetic.precise import precision
from symbolic_pc.verification.check.polynomials import ReferenceAxis

from . import models, peers
from .harness import limited, row, table, verdict

PEER_LIMIT = 30
ROUNDING = 1
"""A difference of this many digits near the limit of doubles is put down to rounding."""


def digits(values: Any, true: Any) -> float | None:
    if values is None:
        return None
    with mpmath.workdps(30):
        errors = [
            float(abs(mpmath.mpf(float(v)) / t - 1))
            for v, t in zip(np.ravel(values), np.ravel(true), strict=True)
        ]
    return (
        float(np.clip(-np.log10(np.nan_to_num(np.max(errors), nan=1) + 1e-16), 0, 16)) + 0.0
    )  # never -0.0


def compare(
    labels: list[Any], true: Any, ours: Any, others: list[Callable[[], Any]], least: float = 12
) -> None:
    """`least` is what the method allows, which is less than 12 digits at a low degree."""
    own, theirs = digits(ours, true), [digits(limited(other, PEER_LIMIT), true) for other in others]
    best = max(d or 0 for d in theirs)
    met = own >= least and own >= best - (ROUNDING if best > 12 else 0.05)
    row(
        *labels,
        f"{own:.1f}",
        *("no answer" if d is None else f"{d:.1f}" for d in theirs),
        verdict(str(labels), met),
    )


def variances(
    labels: list[Any],
    outputs: Any,
    inputs: Any,
    function: Any,
    true: Any,
    degree: int,
    least: float,
) -> None:
    ours, arguments = (
        spc.expand(outputs, inputs, degree=degree, nodes=degree + 2),
        (function, list(inputs.values()), degree, degree + 2),
    )
    others = [
        lambda: peers.openturns_expansion(*arguments)[0],
        lambda: peers.chaospy_expansion(*arguments, indices=False)[0],
    ]
    compare([*labels, degree, f"{ours.evaluations:,}"], true, ours.variance, others, least)


def studies() -> None:
    table(
        "Digits of the worst variance in the paper's studies",
        "Study",
        "Degree",
        "Evaluations",
        "Ours",
        "OpenTURNS",
        "chaospy",
        "",
    )
    for name, degrees in (
        ("mg1-erlang", (2, 4, 8, 12, 20)),
        ("mg1-hyperexponential", (2, 4, 8, 12, 20)),
        ("threshold", (2, 4, 6)),
    ):
        study = spc.load_study(name)
        true, function = spc.verify(study.expand(), 18).reference.variance, study.outputs.lambdify()

        def model(*columns: np.ndarray, study: Any = study, function: Any = function) -> np.ndarray:
            return function(dict(zip(study.inputs, columns, strict=True)))

        for degree in degrees:
            variances(
                [name],
                study.outputs,
                study.inputs,
                model,
                true,
                degree,
                12 if degree >= degrees[-2] else 0,
            )


def narrow_inputs() -> None:
    table(
        "Digits of the variance of x² for narrow, off-centre inputs",
        "Law",
        "Degree",
        "Evaluations",
        "Ours",
        "OpenTURNS",
        "chaospy",
        "",
    )
    for law in (
        spc.Uniform(999, 1001),
        spc.Normal(7.3, 0.02),
        spc.Normal(1000, 1),
        spc.Gamma(400, 400),
    ):
        true = spc.verify(spc.expand("x^2", {"x": law}, degree=2), 18).reference.variance
        variances([law], np.square, {"x": law}, np.square, true, 6, 12)


def recurrences() -> None:
    table(
        "Digits of the worst b_k/b_1 up to an order",
        "Law",
        "Order",
        "Ours",
        "OpenTURNS",
        "chaospy",
        "",
    )
    for law in (
        spc.Uniform(-1, 1),
        spc.Gamma(2.5, 1),
        spc.Triangular(0, 1, 3),
        spc.Truncated(spc.Normal(0, 1), 0, np.inf),
    ):
        with precision(130):
            axis = ReferenceAxis(law, 20)
            b = axis.recurrence(101)[1]
            assert axis.digits >= 18
            true = MPFR.export(b[1:] / b[1])
        for order in (10, 100):

            def scaled(route: Any, law: Any = law, order: int = order) -> Callable[[], np.ndarray]:
                return lambda: (b := route(law, order)) / b[0]

            ours = scaled(lambda law, order: spc.recurrence(law, order + 1)[1][1:])()
            compare(
                [law, order],
                true[:order],
                ours,
                [scaled(peers.openturns_recurrence), scaled(peers.chaospy_recurrence)],
            )


def stiff_chains() -> None:
    table(
        "Digits of the smallest probability of a stiff threshold queue",
        "Capacity",
        "λ",
        "Probability",
        "Ours",
        "numpy.linalg.solve",
        "Storm",
        "",
    )
    for capacity, arrival in ((10, 0.1), (20, 0.01), (40, 0.001)):
        rates = (arrival, 7.3, 3, 4)
        pi = models.threshold(capacity, rates).stationary()
        true = min(spc.verify(spc.expand(pi, {}), 18).reference.mean)
        others = [
            lambda c=capacity, r=rates: models.dense_solver(models.threshold(c))(
                np.array([r])
            ).min(),
            lambda c=capacity, r=rates: peers.storm_smallest_probability(
                models.threshold_in_prism(c, r)
            ),
        ]
        compare([capacity, arrival, f"{float(true):.1e}"], true, pi.lambdify()({}).min(), others)


def run() -> None:
    for benchmark in (studies, narrow_inputs, recurrences, stiff_chains):
        benchmark()
