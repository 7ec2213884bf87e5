"""Probability laws: one vocabulary for service times and for uncertain inputs.

Importing a law here is what makes it known to study files and saved expansions.
"""

from . import foreign as foreign  # importing it lets other libraries' laws stand for ours
from .base import Law as Law
from .classical import Beta as Beta
from .classical import Erlang as Erlang
from .classical import Exponential as Exponential
from .classical import Gamma as Gamma
from .classical import LogNormal as LogNormal
from .classical import Normal as Normal
from .classical import Uniform as Uniform
from .density import Density as Density
from .discrete import Discrete as Discrete
from .elementary import Deterministic as Deterministic
from .elementary import Triangular as Triangular
from .elementary import Weibull as Weibull
from .general import General as General
from .observed import ObservedProbability as ObservedProbability
from .observed import ObservedRate as ObservedRate
from .phase_type import Hyperexponential as Hyperexponential
from .phase_type import Hypoexponential as Hypoexponential
from .phase_type import PhaseType as PhaseType
from .transformed import Truncated as Truncated
