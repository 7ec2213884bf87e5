"""Queues, and the a_k integrals behind those with general service.

Importing a queue here is what makes it known to study files.
"""

from .mg1 import unreliable_mg1 as unreliable_mg1
from .threshold import threshold_recovery as threshold_recovery
