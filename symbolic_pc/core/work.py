"""A limit on the work of deriving a closed form, which does not depend on the machine.

*Work* is counted from the sizes of polynomials, as `arithmetic.work_limit` explains.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .arguments import whole_number
from .context import setting

DEFAULT_WORK = 10**10
"""The default limit. Chains that took five seconds of processor time needed at most about 6·10⁹."""
HOW_TO_RAISE = "(raise it with spc.work_limit, or derive --max-work)"
"""The advice that a message gives after naming any limit that rises with the limit on work."""

allowed_work: ContextVar[int] = ContextVar("allowed_work", default=DEFAULT_WORK)


@contextmanager
def work_limit(operations: float) -> Iterator[None]:
    """Set the work that each closed form derived within a ``with`` block may take.

    Work is counted from the sizes of the polynomials, so the same chains are refused on every
    machine. Above the default, the limits on states, updates and the length of formulas rise in
    proportion. The limit of a million terms, which guards memory, does not.

    Parameters
    ----------
    operations : int
        The limit; a whole float such as ``1e11`` will do. The default is 10¹⁰. As a rough guide,
        10⁹ units take a second or two. A chain with no symbols is charged a quarter as much.

    Yields
    ------
    None
        A formula is derived when it is first looked up, so look it up inside the block. The limit
        holds in the current thread only.

    Examples
    --------
    >>> pi = spc.CTMC([["-a", "a"], ["b", "-b"]]).stationary()
    >>> with spc.work_limit(1e11):
    ...     pi[0]
    b/(a + b)
    """
    with setting(allowed_work, whole_number(operations, "The limit on work", 1)):
        yield


def scaled_limit(default: int) -> int:
    """Raise a limit on size in proportion to the limit on work, but never below its `default`."""
    return max(default, default * allowed_work.get() // DEFAULT_WORK)
