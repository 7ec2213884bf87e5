"""A user's program with annotations. CI checks it with ``mypy --strict``, and a test runs it."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

import symbolic_pc as spc


def unit(failure: str, repair: float) -> spc.Chain:
    return spc.CTMC.from_transitions([("up", "down", failure), ("down", "up", repair)])


def queue(service: spc.Law) -> spc.MG1Queue:
    return spc.unreliable_mg1(
        capacity=3, arrival_rate=1, service_time=service, repair_rate=2, breakdown_probability=0.1
    )


def leader(sobol: spc.SobolIndices) -> str:
    total: NDArray[np.float64] = sobol.total
    return sobol.inputs[int(total[0].argmax())]


def weakest(check: spc.Check) -> spc.Stage:
    return min(check.stages, key=lambda stage: stage.correct_digits)


def product(a: NDArray[np.float64], b: NDArray[np.float64]) -> NDArray[np.float64]:
    return a * b


def main() -> str:
    laws: dict[str, spc.Law] = {"a": spc.Uniform(1, 2), "b": spc.Gamma(400, 200)}
    pi: spc.StationaryDistribution = unit("a*b", 4).stationary()
    with ThreadPoolExecutor(2) as pool:
        expansion: spc.Expansion = spc.expand(pi, laws, degree=4, nodes=[6, 6], executor=pool)
    mixed = spc.expand(product, {"a": spc.Normal(1, 0.5), "b": 2}, tolerance=1e-8)
    values: NDArray[np.float64] = mixed({"a": [1.0, 2.0]}) + pi.lambdify()({"a": 1, "b": 2})[0]
    check: spc.Check = spc.verify(expansion, digits=8)
    true: spc.ReferenceStatistics = check.reference
    worst: spc.Accuracy = max(check.accuracy, key=lambda accuracy: accuracy.error)
    sampled: spc.MonteCarlo = spc.monte_carlo({"y": "a + b"}, laws, samples=100, rng=1)
    errors: spc.MonteCarloEstimates = sampled.standard_error
    found: Mapping[str, spc.OutputDistribution] = spc.distributions("a^2", {"a": "Uniform(0, 1)"})
    screened: spc.Screening = spc.screen(expansion, keep=["a"])
    exact: spc.ExactStatistics = spc.exact_statistics("a*b", laws)
    local: spc.Sensitivity = spc.sensitivity(pi, {"a": 1, "b": 2})
    study: spc.Study = spc.load_study("ishigami")
    outputs: spc.Outputs = queue(spc.Erlang(2, "a")).measures
    try:
        spc.expand(outputs, {"a": spc.Uniform(-1, 1)})
    except spc.DomainError:
        print(values, true.mean, worst.output, errors.mean, found["y"].quantile(0.5))
    chance: float = spc.Normal(0, 1).cdf(0.5)
    print(chance, spc.Normal(0, 1).quantile([0.1, 0.9]).shape)
    print(screened.kept, exact.mean, local.parameters, study.name, weakest(check).name)
    try:  # with --strict, an ignore that is not needed is an error: these must be caught
        spc.expand(pi, laws, degree="four")  # type: ignore[arg-type]
        print(expansion.maen, spc.Expansoin)  # type: ignore[attr-defined]
    except spc.InputError:
        pass
    return leader(expansion.sobol)
