"""Queues, and the a_k integrals behind those with general service.

Importing a queue here is what makes it known to study files.
"""

from .arrivals.formulas import poisson_count as poisson_count
from .arrivals.formulas import poisson_tail as poisson_tail
from .level_queue import level_queue as level_queue
from .mg1.queue import unreliable_mg1 as unreliable_mg1
from .threshold import threshold_recovery as threshold_recovery
