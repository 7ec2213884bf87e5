"""Which moments exist, from how fast the outputs grow toward the ends of the inputs' laws.

Along a path to an end, let the density fall by a factor e^D while an output grows by e^G. Its
*tail index* is the limit of D/G, and its moment of order k exists if k is less than that. For 1/x
under a gamma law, the index is the shape. Paths lead to each end alone, and to several ends at
once, which 1/(x + y) needs. An end that the domain cuts off has no path.

References
----------
S. I. Resnick, *Heavy-Tail Phenomena*, Springer, 2007, Chapter 2.
"""

from __future__ import annotations

import math
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from ...arithmetic.precise import Array
from ...core.messages import in_prose, listing
from ...laws import Truncated
from ...models.domain import ABOVE, BELOW
from ..estimates import MOMENTS
from .integrand import Integrand, base_scores

ORDERS = np.arange(1, 5)
_STOPS = np.array([0.03, 0.06, 0.12, 0.25, 0.5, 0.75, 1.0])
"""Where the model is evaluated, as fractions of a path's length. The last three places at which an
output is finite give its tail index.
"""
_LONGEST, _LONGEST_TO_NONZERO_END = 70.0, 24.0
"""The greatest lengths of a path, as natural logarithms. At 1e-30 of its typical size, a rate has
brought a ratio of rates to its limit. An end other than zero is approached only to 4e-11, where a
double still holds five digits of the distance to it.
"""
_THIN_TAIL = 15.0
"""If the density has vanished before a path is this long, the tail is so thin that going to that
end together with others could only raise the tail index.
"""
_SLACK = 2e-3
"""A tail index is measured, not exact, so one within this share above an order counts as equal."""
_MAX_JOINT_ENDS, _MAX_ATOMS = 6, 12
"""With up to the first number of ends at zero, every set of them gets a path; with more, only the
pairs and the whole set. Every value of a discrete input is tried if it has up to the second.
"""


class _End(NamedTuple):
    """One end of one input's law."""

    input: int
    side: int
    length: float
    """The length of the path to it, in the input's log scale."""
    value: float


class Existence(NamedTuple):
    """Whether each moment exists, with shape (4, outputs), and a warning for those that do not."""

    exists: Array
    warnings: tuple[str, ...]


def find_existence(integrand: Integrand) -> Existence:
    """Find which moments of each output exist, with up to a tenth of the remaining evaluations."""
    outputs = integrand.problem.outputs
    unbounded = ~np.isfinite(outputs.ranges()).all(axis=0)
    affordable = integrand.remaining // (10 * len(_STOPS))
    routes = list(product(_bases(integrand), _paths(integrand))) if unbounded.any() else []
    paths = [path for _, path in routes[:affordable]]
    if not paths:
        return Existence(np.ones((4, len(outputs.names)), dtype=bool), ())
    followed = [_follow(integrand, base, path) for base, path in routes[:affordable]]
    values = integrand.at(list(np.hstack([columns for columns, _ in followed])))
    indices = np.array(
        [
            _tail_index(along, drops)
            for along, (_, drops) in zip(np.hsplit(values, len(paths)), followed, strict=True)
        ]
    )
    # Each path's verdict is rounded first, so that the simplest of several equal ones is blamed.
    counts = (indices[:, :, None] > ORDERS * (1 + _SLACK)).sum(axis=2)
    count, blamed = np.where(unbounded, counts.min(axis=0), 4), counts.argmin(axis=0)
    messages = []
    for kept, path in sorted({(count[j], blamed[j]) for j in np.flatnonzero(count < 4)}):
        names = [outputs.names[j] for j in np.flatnonzero((count == kept) & (blamed == path))]
        messages.append(_message(integrand, names, kept, paths[path]))
    return Existence(ORDERS[:, None] <= count, tuple(messages))


def _ends(integrand: Integrand) -> list[_End]:
    """The ends of the inputs' laws that the model's domain does not cut off."""
    ends = []
    for i, (name, coordinate) in enumerate(
        zip(integrand.names, integrand.coordinates, strict=True)
    ):
        if coordinate.law.atoms is not None:
            continue
        reach = np.abs(coordinate.scale.at_score(np.array(coordinate.limits)))
        for side, value, z in zip((BELOW, ABOVE), coordinate.law.bounds, reach, strict=True):
            longest = _LONGEST
            if value != 0 and math.isfinite(value):
                longest = _LONGEST_TO_NONZERO_END + coordinate.headroom(value)
            if (name, side) not in integrand.problem.domain.limits:
                ends.append(_End(i, side, min(float(z), longest), value))
    return ends


def _paths(integrand: Integrand) -> list[tuple[_End, ...]]:
    """The sets of ends to approach together, with the smallest sets first."""
    ends, outputs = _ends(integrand), integrand.problem.outputs
    paths: list[tuple[_End, ...]] = [(end,) for end in ends]
    shortest = 0 if outputs.is_opaque else _THIN_TAIL
    zeros = [end for end in ends if end.value == 0 and end.length > shortest]
    sizes = range(2, len(zeros) + 1) if len(zeros) <= _MAX_JOINT_ENDS else (2, len(zeros))
    for size in sizes:
        for chosen in combinations(zeros, size):  # a sum vanishes only if its terms do together
            length = min(end.length for end in chosen)
            paths.append(tuple(end._replace(length=length) for end in chosen))
    if not outputs.is_solved and len(ends) <= 2 * _MAX_JOINT_ENDS:
        others = [end for end in ends if end.value != 0]
        paths += [(a, b) for a, b in combinations(others, 2) if a.input != b.input]
    return paths


def _bases(integrand: Integrand) -> list[Array]:
    """The points at which inputs stay while others move along a path.

    They vary the discrete inputs, since a pole may lie at just one of their values.
    """
    middle = np.array(integrand.columns(base_scores(len(integrand.names), 0)[None]))[:, 0]
    laws = enumerate(coordinate.law for coordinate in integrand.coordinates)
    atoms = {i: np.array(law.atoms[0], dtype=float) for i, law in laws if law.atoms is not None}
    choices: list[dict[int, float]] = [{}]
    if len(atoms) > 1:
        choices += [{i: values[end] for i, values in atoms.items()} for end in (0, -1)]
    for i, values in atoms.items():
        usual = values[[0, -1, np.abs(values).argmin()]]
        choices += [
            {i: value} for value in np.unique(values if len(values) <= _MAX_ATOMS else usual)
        ]
    return [np.array([chosen.get(i, x) for i, x in enumerate(middle)]) for chosen in choices]


def _follow(integrand: Integrand, base: Array, path: tuple[_End, ...]) -> tuple[Array, Array]:
    """The inputs at each stop (inputs, stops), and how far the log density has dropped there."""
    columns, drops = np.repeat(base[:, None], len(_STOPS), axis=1), 0 * _STOPS
    for end in path:
        scale, z = integrand.coordinates[end.input].scale, end.side * end.length * _STOPS
        columns[end.input] = scale.x_of(z)
        drops = drops - scale.log_density(z)
    return columns, drops


def _tail_index(values: Array, drops: Array) -> Array:
    """Each output's tail index along one path.

    It is infinite if the output does not grow, or if the measured index is still rising.
    """
    count = np.isfinite(values).cumprod(axis=1).sum(axis=1)
    last = np.maximum(count, 3)[:, None] + np.arange(-3, 0)
    with np.errstate(all="ignore"):
        growth = np.diff(np.log(np.abs(np.take_along_axis(values, last, axis=1))), axis=1)
        earlier, later = (np.diff(drops[last], axis=1) / growth).T
        grows = (growth > 0).all(axis=1) & np.isfinite(growth).all(axis=1) & (later > 0)
        return np.where(grows & (later <= earlier * (1 + 10 * _SLACK)), later, np.inf)


def _message(integrand: Integrand, outputs: list[str], kept: int, path: tuple[_End, ...]) -> str:
    missing = MOMENTS[kept:]
    verb = "do" if len(missing) > 1 else "does"
    moves = []
    for end in path:
        move = "grows" if end.value > 0 else "falls"
        move = move if math.isinf(end.value) else f"nears {end.value:g}"
        moves.append(f"{integrand.names[end.input]} {move}")
    caveat = ", as far as a function is tried" if integrand.problem.outputs.is_opaque else ""
    return (
        f"The {in_prose(missing)} of {listing(outputs)} {verb} not exist: the values "
        f"grow too fast as {' and '.join(moves)}{caveat}. "
        + ("Nor do the Sobol' indices. " if kept < 2 else "")
        + f"Quantiles still do. {_remedy(integrand, path)}"
    )


def _remedy(integrand: Integrand, path: tuple[_End, ...]) -> str:
    """Advice on a missing moment. More data do not help a law that is truncated at a pole."""
    for end in path:
        law = integrand.coordinates[end.input].law
        if isinstance(law, Truncated) and end.value not in law.law.bounds:
            return f"End the law of {integrand.names[end.input]} short of {end.value:g}."
    return "More data, or Truncated, would thin that tail."
