"""Closed forms, polynomial chaos and checked digits for Markov chains with uncertain rates."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from .core.errors import (
    DomainError,
    InputError,
    LimitError,
    MomentError,
    NoClosedFormError,
    PrecisionError,
    SymbolicPCError,
    SymbolicPCWarning,
    UnknownNameError,
)
from .laws import (
    Beta,
    Density,
    Deterministic,
    Discrete,
    Erlang,
    Exponential,
    Gamma,
    Hyperexponential,
    Hypoexponential,
    Law,
    LogNormal,
    Normal,
    ObservedProbability,
    ObservedRate,
    PhaseType,
    Triangular,
    Truncated,
    Uniform,
    Weibull,
)
from .markov.chain import CTMC, DTMC, Chain
from .markov.outputs import ChainOutputs
from .markov.stationary import StationaryDistribution
from .markov.work import work_limit
from .models.model import Model
from .models.outputs import Outputs
from .polynomials.basis import basis
from .polynomials.gauss import gauss_rule, recurrence
from .queues import level_queue, poisson_count, poisson_tail, threshold_recovery, unreliable_mg1
from .queues.levels.queue import AnyLengthQueue
from .queues.mg1 import MG1Queue
from .statistics.errors import ErrorEstimates
from .statistics.expand import expand, load_expansion
from .statistics.expansion import Expansion
from .statistics.monte_carlo import MonteCarlo, MonteCarloEstimates, MonteCarloIndices, monte_carlo
from .statistics.screening import Screening, screen
from .statistics.sobol import SobolIndices
from .statistics.sweep import Sweep
from .study import Study, load_study

__version__ = "0.3.0"

__all__ = [
    "CTMC",
    "DTMC",
    "Accuracy",
    "AnyLengthQueue",
    "Audit",
    "AuditCell",
    "Beta",
    "Chain",
    "ChainOutputs",
    "Check",
    "Convergence",
    "ConvergenceRow",
    "Density",
    "Deterministic",
    "Discrete",
    "DomainError",
    "Erlang",
    "ErrorEstimates",
    "ExactIndices",
    "ExactStatistics",
    "Expansion",
    "Exponential",
    "Gamma",
    "Hyperexponential",
    "Hypoexponential",
    "InputError",
    "Law",
    "LimitError",
    "LogNormal",
    "MG1Queue",
    "Model",
    "MomentError",
    "MonteCarlo",
    "MonteCarloEstimates",
    "MonteCarloIndices",
    "NoClosedFormError",
    "Normal",
    "ObservedProbability",
    "ObservedRate",
    "OutputDistribution",
    "Outputs",
    "PhaseType",
    "PrecisionError",
    "ReferenceIndices",
    "ReferenceStatistics",
    "Screening",
    "Sensitivity",
    "SobolIndices",
    "Stage",
    "StationaryDistribution",
    "Study",
    "Sweep",
    "SymbolicPCError",
    "SymbolicPCWarning",
    "Triangular",
    "Truncated",
    "Uniform",
    "UnknownNameError",
    "Weibull",
    "basis",
    "convergence",
    "distributions",
    "exact_statistics",
    "expand",
    "gauss_rule",
    "level_queue",
    "load_expansion",
    "load_prism",
    "load_study",
    "monte_carlo",
    "plot_convergence",
    "plot_densities",
    "plot_sobol",
    "plot_stationary",
    "plot_transitions",
    "poisson_count",
    "poisson_tail",
    "recurrence",
    "screen",
    "sensitivity",
    "threshold_recovery",
    "unreliable_mg1",
    "verify",
    "work_limit",
]

# Imported on first use, so that the main job starts quickly.
_LATER = {
    "distributions": "statistics.distribution",
    "OutputDistribution": "statistics.outputs.base",
    "load_prism": "formats.prism",
    "exact_statistics": "exact.statistics",
    "ExactStatistics": "exact.statistics",
    "ExactIndices": "exact.statistics",
    "sensitivity": "exact.sensitivity",
    "Sensitivity": "exact.sensitivity",
    "convergence": "verification.convergence",
    "Convergence": "verification.convergence",
    "ConvergenceRow": "verification.convergence",
    "verify": "verification.verify",
    "Check": "verification.verify",
    "ReferenceStatistics": "verification.presentation",
    "ReferenceIndices": "verification.presentation",
    "Stage": "verification.check.stages",
    "Accuracy": "verification.check.error_budget",
    "Audit": "verification.audit",
    "AuditCell": "verification.audit",
    "plot_transitions": "report.diagram",
    "plot_convergence": "report.plots",
    "plot_densities": "report.plots",
    "plot_sobol": "report.plots",
    "plot_stationary": "report.plots",
}

if TYPE_CHECKING:
    from .exact.sensitivity import Sensitivity, sensitivity
    from .exact.statistics import ExactIndices, ExactStatistics, exact_statistics
    from .formats.prism import load_prism
    from .report.diagram import plot_transitions
    from .report.plots import plot_convergence, plot_densities, plot_sobol, plot_stationary
    from .statistics.distribution import distributions
    from .statistics.outputs.base import OutputDistribution
    from .verification.audit import Audit, AuditCell
    from .verification.check.error_budget import Accuracy
    from .verification.check.stages import Stage
    from .verification.convergence import Convergence, ConvergenceRow, convergence
    from .verification.presentation import ReferenceIndices, ReferenceStatistics
    from .verification.verify import Check, verify

else:  # hidden from type checkers, which would take any misspelt name for an attribute

    def __getattr__(name: str) -> object:
        if name not in _LATER:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_import_module(f".{_LATER[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
