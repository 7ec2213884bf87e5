"""Right digits against evaluations for wide laws, ours and each peer's.

A peer integrates the model itself, so no truncated expansion holds it back. It tries each of the
designs that its manual offers, and each of its figures is the best of them, chosen with hindsight.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import chaospy
import numpy as np
import openturns as ot

import symbolic_pc as spc

from . import peers
from .calibration import known
from .calibration.answer import load
from .calibration.reference import reference
from .calibration.studies import Study
from .harness import limited, row, table

PEER_LIMIT = 5
MOST_NODES = (20, 40, 100, 200, 1000)
"""Very long Gauss rules can fail in a peer, so it also tries stopping at each of these."""
JUDGED = [1, 3]
"""The variance and the kurtosis, among the four moments."""

Design = tuple[np.ndarray, np.ndarray]
"""Points, with a row for each input, and their weights."""


def openturns_design(laws: Sequence[Any], germ: str, size: int) -> Design:
    joint = ot.JointDistribution([peers.openturns_law(law) for law in laws])
    if germ == "sequence":
        points = ot.LowDiscrepancyExperiment(ot.SobolSequence(), joint, size).generate()
        return np.asarray(points).T, np.full(size, 1 / size)
    marginal = {"normal": ot.Normal(), "uniform": ot.Uniform()}.get(germ)
    proxy = joint if marginal is None else ot.JointDistribution([marginal] * len(laws))
    points, weights = ot.GaussProductExperiment(proxy, [size] * len(laws)).generateWithWeights()
    return np.asarray(ot.DistributionTransformation(proxy, joint)(points)).T, np.asarray(weights)


def chaospy_design(laws: Sequence[Any], germ: str, size: int) -> Design:
    """By its named rules, which reach far higher orders than `generate_quadrature`."""
    standard, _, scales = zip(*map(peers.standardised, laws), strict=True)
    joint, scale = chaospy.J(*map(peers.chaospy_law, standard)), np.array(scales)[:, None]
    if germ == "sequence":
        points = joint.sample(size, rule="sobol").reshape(len(laws), -1)
        return scale * points, np.full(size, 1 / size)
    if germ == "own":
        rules = [chaospy.quadrature.laguerre(size - 1, float(law.shape) - 1) for law in laws]
    elif germ == "normal":
        nodes, weights = chaospy.quadrature.hermite(size - 1)
        rules = [(marginal.inv(chaospy.Normal().fwd(nodes)), weights) for marginal in joint]
    else:
        nodes, weights = chaospy.quadrature.legendre(size - 1, 0, 1)
        rules = [(marginal.inv(nodes), weights) for marginal in joint]
    points, weights = (
        np.reshape(np.meshgrid(*part), (len(laws), -1)) for part in zip(*rules, strict=True)
    )
    return scale * points, weights.prod(axis=0)


def variance_and_kurtosis(model: peers.Function, design: Design) -> np.ndarray:
    """A point that a peer's map sends to zero or to infinity is dropped, in its favour."""
    points, weights = design
    usable = ((points > 0) & (points < 1e100)).all(axis=0)
    values, weights = model(*points[:, usable]), weights[usable] / weights[usable].sum()
    squares = (values - weights @ values) ** 2
    return np.array([weights @ squares, weights @ squares**2 / (weights @ squares) ** 2])


def peer_estimates(
    design: Callable[..., Design], model: peers.Function, laws: Sequence[Any], budget: int
) -> list[np.ndarray]:
    """From a Sobol' sequence, and from Gauss rules of the laws themselves and of two proxies."""

    def estimate(germ: str, size: int) -> np.ndarray | None:
        return limited(lambda: variance_and_kurtosis(model, design(laws, germ, size)), PEER_LIMIT)

    most = math.floor(budget ** (1 / len(laws)) + 1e-9)
    sizes = {min(most, limit) for limit in MOST_NODES}
    estimates = []
    for germ in ("sequence", "own", "normal", "uniform"):
        least, *longer = [budget] if germ == "sequence" else sorted(sizes)
        # The least runs in the open, so that a mistake of ours cannot pass for a peer's failure.
        estimates.append(variance_and_kurtosis(model, design(laws, germ, least)))
        estimates += [found for size in longer if (found := estimate(germ, size)) is not None]
    return estimates


def digits(estimates: Any, true: np.ndarray, uncertainty: np.ndarray) -> str:
    """The best among the estimates, and no more than the reference has."""
    if not estimates:
        return "no answer"
    errors = np.nan_to_num(np.abs(np.array(estimates) - true), nan=np.inf).min(axis=0)
    right = -np.log10(np.clip(errors, uncertainty, true) / true) + 0.0  # never -0.0
    return " / ".join(f"{d:.1f}" for d in right)


def our_estimate(loaded: Any, budget: int | None) -> tuple[int, Any]:
    """The evaluations spent, which are counted after the statistics have been read."""
    try:
        expansion = spc.expand(
            loaded.outputs, {**loaded.inputs, **loaded.values}, max_evaluations=budget
        )
    except spc.LimitError:
        return 0, []
    estimate = [[expansion.variance[0], expansion.kurtosis[0]]]
    return expansion.evaluations, estimate


def compare(name: str, study: Study, budgets: Sequence[int]) -> None:
    truth = [part[0, JUDGED] for part in reference(study)]
    loaded = load(study)
    compiled, laws = loaded.outputs.lambdify(), list(loaded.inputs.values())

    def model(*inputs: np.ndarray) -> np.ndarray:
        return compiled(study.fixed | dict(zip(study.laws, inputs, strict=True)))[:, 0]

    for budget in (*budgets, None):
        spent, ours = our_estimate(loaded, budget)
        theirs = [
            peer_estimates(design, model, laws, budget or spent)
            for design in (openturns_design, chaospy_design)
        ]
        cells = (digits(estimates, *truth) for estimates in (ours, *theirs))
        row(name, f"{budget:,}" if budget else "our default", f"{spent:,}", *cells)


def run() -> None:
    header = ("Study", "Budget", "We spent", "Ours", "OpenTURNS", "chaospy")
    table("Right digits of the variance / the kurtosis, for wide laws", *header)
    shapes = dict.fromkeys(known.QUEUE_RATES, 10)
    compare("Four rates of shape 10", known.queue("sojourn", shapes), (6**4, 10**4, 16**4))
    compare("One observation", known.unit(1), (16**2, 32**2, 100**2))
    compare("Rare overload", known.queue("length", {"lam": 60}, capacity=1000), (100, 1000))
