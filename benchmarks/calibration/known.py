"""Studies with wide laws, built for the reference, that the tests and the `wide` group share."""

from . import chains
from .laws import Law
from .studies import Study

QUEUE_RATES = {"lam": 2, "mu": 7.3, "alpha": 3, "beta": 4}


def queue(output: str, shapes: dict[str, float], capacity: int = 5) -> Study:
    """The threshold queue of the source paper, with gamma laws of these shapes about its rates."""
    laws = {name: Law("Gamma", shape, shape / QUEUE_RATES[name]) for name, shape in shapes.items()}
    fixed = {name: rate for name, rate in QUEUE_RATES.items() if name not in laws}
    return Study(chains.threshold_queue(capacity, 3), [output], laws, fixed)


def unit(observations: int) -> Study:
    """A unit's availability, after this many lives of 999 and repairs of 1 on average."""
    means = {"lam0": 999, "mu0": 1}
    laws = {name: Law("Gamma", observations, observations * mean) for name, mean in means.items()}
    return Study(chains.units(1, 1), ["availability"], laws)
