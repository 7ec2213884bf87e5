"""The built-in queues, and queues that are defined by rules.

- `threshold` and `mg1` are the two queues with an unreliable server.
- `arrivals` counts the Poisson arrivals during a service, which the M/G/1 queue needs.
- `level_queue` builds a queue from rules, and `levels` solves one of infinite or symbolic capacity.

Importing a queue here is what makes it known to study files.
"""

from .arrivals.formulas import poisson_count as poisson_count
from .arrivals.formulas import poisson_tail as poisson_tail
from .level_queue import level_queue as level_queue
from .mg1.queue import unreliable_mg1 as unreliable_mg1
from .threshold import threshold_recovery as threshold_recovery
