"""The statistics of some outputs at several values of one parameter."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from ..core.errors import InputError, SymbolicPCError, warn
from ..core.frames import Layout, Tabular, records_layout
from ..core.messages import listing
from .expansion import Expansion


@dataclass(frozen=True, repr=False)
class Sweep(Tabular):
    """The result of `Study.sweep`.

    Attributes
    ----------
    parameter : str
        The one that was varied.
    values : tuple
        As they were given, without any at which the study was refused.
    expansions : tuple of Expansion
        One for each value.

    Examples
    --------
    >>> sweep = spc.load_study("threshold").sweep("threshold", [1, 2])
    >>> [expansion.mean[0].round(3) for expansion in sweep.expansions]
    [np.float64(0.534), np.float64(0.383)]
    """

    parameter: str
    values: tuple[object, ...]
    expansions: tuple[Expansion, ...]

    def __repr__(self) -> str:
        return f"<Sweep of {self.parameter} over {listing(self.values)}>"

    def _layout(self) -> Layout:
        return records_layout(
            [
                {self.parameter: value, "output": name, "mean": own.mean[i], "sd": own.sd[i]}
                for name in output_names(self)
                for value, own, i in results_for(self, name)
            ]
        )


def output_names(sweep: Sweep) -> list[str]:
    """The names of the outputs at any value, which differ if the parameter changes the states."""
    return list(dict.fromkeys(name for own in sweep.expansions for name in own.outputs))


def results_for(sweep: Sweep, output: str) -> Iterator[tuple[object, Expansion, int]]:
    """Each value at which an output exists, with its expansion and its row in that."""
    for value, expansion in zip(sweep.values, sweep.expansions, strict=True):
        if output in expansion.outputs:
            yield value, expansion, expansion.outputs.index(output)


def sweep(name: str, values: Iterable[object], expand_at: Callable[[object], Expansion]) -> Sweep:
    """Expand at each value. One that is refused is left out with a warning, and the rest kept."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"Give a list of values for {name}; got {values!r}.")
    found, failures = [], []
    for value in values:
        try:
            found.append((value, expand_at(value)))
        except SymbolicPCError as error:
            failures.append((value, error))
    if not found:
        raise failures[0][1] if failures else InputError(f"Give at least one value for {name}.")
    for value, failure in failures:
        warn(f"{name} = {value} is left out. {failure}")
    kept, expansions = zip(*found, strict=True)
    return Sweep(name, kept, expansions)
