"""The orthogonal polynomials of a law with m *atoms*, its only values.

There are just m of them, of degrees 0 to m − 1, and they span every function of the atoms. At the
atoms their recurrence is unstable: for 50 evenly spaced ones it leaves a double no digit. So their
values there are tabulated, by the Stieltjes procedure at rising precision until two runs agree.

References
----------
W. Gautschi, "Is the recurrence relation for orthogonal polynomials always stable?", BIT 33, 1993.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import gmpy2

from ..arithmetic.kinds import MPFR
from ..arithmetic.precise import Array, bits_for, precision, real, reals
from ..core.errors import InputError, PrecisionError
from ..laws import Law
from .stieltjes import stieltjes

_GUARD_BITS = 64
"""The first run has this many extra bits, which is enough for about 30 evenly spaced atoms."""
_MAX_LOST_BITS = 30_000
"""The most extra bits that are tried. With more, a run for a few hundred atoms takes minutes."""


class AtomTable(NamedTuple):
    """The first n polynomials of a law with atoms, in precise numbers."""

    a: Array
    b: Array
    """The coefficients a_k and b_k of the monic recurrence."""
    values: Array
    """Row k is the orthonormal polynomial of degree k at the atoms."""


def atom_count(law: Law) -> int | None:
    """Return the number of a law's atoms and polynomials, or None if it has a density."""
    return None if law.atoms is None else len(law.atoms[0])


def require_polynomials(law: Law, n: int) -> None:
    """Refuse to ask a law for more polynomials, or Gauss nodes, than it has."""
    count = atom_count(law)
    if count is not None and n > count:
        raise InputError(
            f"{law} has only {count} values, so its polynomials stop at degree {count - 1} and "
            f"its Gauss rules at {count} nodes; {n} were asked for."
        )


@lru_cache(maxsize=32)
def atom_table(law: Law, n: int, digits: int) -> AtomTable:
    """Return the first n polynomials of a law with atoms, to at least `digits` digits."""
    require_polynomials(law, n)
    wanted, spare = bits_for(digits), _GUARD_BITS
    previous = None
    while spare <= _MAX_LOST_BITS:
        with precision(wanted + spare):
            table, tolerance = _stieltjes(law, n), gmpy2.exp2(-wanted)
            if previous is not None and _agree(table, previous, tolerance):
                table.a[abs(table.a) < tolerance * _size(law)] = real(0)  # by symmetry
                return table
        previous, spare = table, 2 * spare
    raise PrecisionError(
        f"The values of {law} span too wide a range for its polynomials to be found. "
        "Use fewer of them."
    )


def _size(law: Law) -> float:
    """Return the least magnitude of an atom that is not zero."""
    values, _ = law.atoms or ((), ())
    return min(abs(float(value)) for value in values if value != 0)


def _stieltjes(law: Law, n: int) -> AtomTable:
    x, weights = map(reals, law.atoms or ((), ()))
    a, root_b, vectors = stieltjes(x, MPFR.sqrt(weights), n)
    return AtomTable(a, root_b**2, vectors / vectors[0])


def _agree(new: AtomTable, old: AtomTable, tolerance: float) -> bool:
    """Return whether two runs agree. Only the last polynomial is compared, as it has most error."""
    last = abs(new.values[-1] - old.values[-1]) <= tolerance * (1 + abs(new.values[-1]))
    return bool(last.all() and (abs(new.b - old.b) <= tolerance * new.b).all())
