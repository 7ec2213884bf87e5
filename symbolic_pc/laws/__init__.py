"""Probability laws: one vocabulary for service times and for uncertain inputs."""

from .base import Law
from .classical import (
    Beta,
    Deterministic,
    Erlang,
    Exponential,
    Gamma,
    LogNormal,
    Normal,
    Triangular,
    Uniform,
    Weibull,
)
from .custom import Density, Truncated
from .phase_type import Hyperexponential, Hypoexponential, PhaseType

LAWS: dict[str, type[Law]] = {
    law.__name__: law
    for law in (
        *(Normal, Uniform, Exponential, Gamma, Beta, LogNormal, Weibull, Triangular, Erlang),
        *(Hypoexponential, Hyperexponential, PhaseType, Deterministic, Truncated, Density),
    )
}
