"""Closed forms, polynomial chaos and checked digits for Markov chains with uncertain rates."""

from importlib import import_module as _import_module
from threading import RLock as _RLock
from typing import TYPE_CHECKING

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
    "General",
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
    "Program",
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

# Each module is imported when one of its names is first used. So no job waits for the imports of
# another, and the command line can answer a Ctrl-C before sympy has loaded.
_NAMES_BY_MODULE = {
    "core.errors": (
        "DomainError",
        "InputError",
        "LimitError",
        "MomentError",
        "NoClosedFormError",
        "PrecisionError",
        "SymbolicPCError",
        "SymbolicPCWarning",
        "UnknownNameError",
    ),
    "core.work": ("work_limit",),
    "exact.sensitivity": ("Sensitivity", "sensitivity"),
    "exact.statistics": ("ExactIndices", "ExactStatistics", "exact_statistics"),
    "formats.prism": ("load_prism",),
    "laws": (
        "Beta",
        "Density",
        "Deterministic",
        "Discrete",
        "Erlang",
        "Exponential",
        "Gamma",
        "General",
        "Hyperexponential",
        "Hypoexponential",
        "Law",
        "LogNormal",
        "Normal",
        "ObservedProbability",
        "ObservedRate",
        "PhaseType",
        "Triangular",
        "Truncated",
        "Uniform",
        "Weibull",
    ),
    "markov.chain": ("CTMC", "DTMC", "Chain"),
    "markov.outputs.mapping": ("ChainOutputs",),
    "markov.outputs.stationary": ("StationaryDistribution",),
    "models.model": ("Model",),
    "formulas.program": ("Program",),
    "models.outputs": ("Outputs",),
    "polynomials.basis": ("basis",),
    "polynomials.gauss": ("gauss_rule", "recurrence"),
    "queues": (
        "level_queue",
        "poisson_count",
        "poisson_tail",
        "threshold_recovery",
        "unreliable_mg1",
    ),
    "queues.levels.queue": ("AnyLengthQueue",),
    "queues.mg1.queue": ("MG1Queue",),
    "report.diagram": ("plot_transitions",),
    "report.plots": ("plot_convergence", "plot_densities", "plot_sobol", "plot_stationary"),
    "statistics.distributions.choice": ("distributions",),
    "statistics.comparison": ("ErrorEstimates",),
    "statistics.expand": ("expand", "load_expansion"),
    "statistics.expansion": ("Expansion",),
    "statistics.sampling.monte_carlo": (
        "MonteCarlo",
        "MonteCarloEstimates",
        "MonteCarloIndices",
        "monte_carlo",
    ),
    "statistics.distributions.base": ("OutputDistribution",),
    "statistics.screening": ("Screening", "screen"),
    "statistics.sobol": ("SobolIndices",),
    "statistics.sweep": ("Sweep",),
    "study": ("Study", "load_study"),
    "verification.audit": ("Audit", "AuditCell"),
    "verification.check.error_budget": ("Accuracy",),
    "verification.check.stages": ("Stage",),
    "verification.convergence": ("Convergence", "ConvergenceRow", "convergence"),
    "verification.presentation": ("ReferenceIndices", "ReferenceStatistics"),
    "verification.verify": ("Check", "verify"),
}
_importing = _RLock()
"""Two threads that import numpy at once, by different routes, can find it half made."""

if TYPE_CHECKING:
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
    from .core.work import work_limit
    from .exact.sensitivity import Sensitivity, sensitivity
    from .exact.statistics import ExactIndices, ExactStatistics, exact_statistics
    from .formats.prism import load_prism
    from .formulas.program import Program
    from .laws import (
        Beta,
        Density,
        Deterministic,
        Discrete,
        Erlang,
        Exponential,
        Gamma,
        General,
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
    from .markov.outputs.mapping import ChainOutputs
    from .markov.outputs.stationary import StationaryDistribution
    from .models.model import Model
    from .models.outputs import Outputs
    from .polynomials.basis import basis
    from .polynomials.gauss import gauss_rule, recurrence
    from .queues import level_queue, poisson_count, poisson_tail, threshold_recovery, unreliable_mg1
    from .queues.levels.queue import AnyLengthQueue
    from .queues.mg1.queue import MG1Queue
    from .report.diagram import plot_transitions
    from .report.plots import plot_convergence, plot_densities, plot_sobol, plot_stationary
    from .statistics.comparison import ErrorEstimates
    from .statistics.distributions.base import OutputDistribution
    from .statistics.distributions.choice import distributions
    from .statistics.expand import expand, load_expansion
    from .statistics.expansion import Expansion
    from .statistics.sampling.monte_carlo import (
        MonteCarlo,
        MonteCarloEstimates,
        MonteCarloIndices,
        monte_carlo,
    )
    from .statistics.screening import Screening, screen
    from .statistics.sobol import SobolIndices
    from .statistics.sweep import Sweep
    from .study import Study, load_study
    from .verification.audit import Audit, AuditCell
    from .verification.check.error_budget import Accuracy
    from .verification.check.stages import Stage
    from .verification.convergence import Convergence, ConvergenceRow, convergence
    from .verification.presentation import ReferenceIndices, ReferenceStatistics
    from .verification.verify import Check, verify

else:  # hidden from type checkers, which would take any misspelt name for an attribute

    def __getattr__(name: str) -> object:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                with _importing:
                    globals()[name] = getattr(_import_module(f".{module}", __name__), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
