"""Closed forms, polynomial chaos and checked digits for Markov chains with uncertain rates."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from .core.errors import SymbolicPCError, SymbolicPCWarning
from .laws import (
    Beta,
    Density,
    Deterministic,
    Erlang,
    Exponential,
    Gamma,
    Hyperexponential,
    Hypoexponential,
    LogNormal,
    Normal,
    PhaseType,
    Triangular,
    Truncated,
    Uniform,
    Weibull,
)
from .markov.chain import CTMC, DTMC
from .polynomials.basis import basis
from .polynomials.gauss import gauss_rule, recurrence
from .queues.mg1 import unreliable_mg1
from .queues.threshold import threshold_recovery
from .statistics.expand import expand
from .statistics.monte_carlo import monte_carlo
from .statistics.screening import screen
from .study import load_study

if TYPE_CHECKING:
    from .chaos.storage import load_expansion
    from .exact.sensitivity import sensitivity
    from .exact.statistics import exact_statistics
    from .formats.prism import load_prism
    from .report.diagram import plot_transitions
    from .report.plots import plot_convergence, plot_densities, plot_sobol, plot_stationary
    from .statistics.distribution import distributions
    from .verification.convergence import convergence
    from .verification.verify import verify

__version__ = "0.1.0"

__all__ = [
    "CTMC",
    "DTMC",
    "Beta",
    "Density",
    "Deterministic",
    "Erlang",
    "Exponential",
    "Gamma",
    "Hyperexponential",
    "Hypoexponential",
    "LogNormal",
    "Normal",
    "PhaseType",
    "SymbolicPCError",
    "SymbolicPCWarning",
    "Triangular",
    "Truncated",
    "Uniform",
    "Weibull",
    "basis",
    "convergence",
    "distributions",
    "exact_statistics",
    "expand",
    "gauss_rule",
    "load_expansion",
    "load_prism",
    "load_study",
    "monte_carlo",
    "plot_convergence",
    "plot_densities",
    "plot_sobol",
    "plot_stationary",
    "plot_transitions",
    "recurrence",
    "screen",
    "sensitivity",
    "threshold_recovery",
    "unreliable_mg1",
    "verify",
]

# Imported on first use, so that the main job starts quickly.
_LATER = {
    "distributions": "statistics.distribution",
    "load_expansion": "chaos.storage",
    "load_prism": "formats.prism",
    "convergence": "verification.convergence",
    "exact_statistics": "exact.statistics",
    "sensitivity": "exact.sensitivity",
    "verify": "verification.verify",
    "plot_transitions": "report.diagram",
    "plot_convergence": "report.plots",
    "plot_densities": "report.plots",
    "plot_sobol": "report.plots",
    "plot_stationary": "report.plots",
}


def __getattr__(name: str) -> object:
    if name not in _LATER:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(f".{_LATER[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
