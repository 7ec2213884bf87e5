"""The long-run distribution of a chain, as users see it."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import sympy as sp
from sympy.polys.rings import PolyElement

from ...core.labels import probability_name
from ...core.mappings import Deferred
from ..definition import ChainDefinition
from .chain_reader import ChainReader
from .chain_solver import ChainSolver
from .mapping import ChainOutputs
from .parsing import StateFunction


class _EveryState(Deferred[int]):
    """A mapping from each probability's name to its state's position, which makes the names lazily.

    Naming the states of a long chain takes half as long as solving it.
    """

    def __init__(self, states: Sequence[Hashable]) -> None:
        super().__init__(_by_name, states)
        self._count = len(states)

    def __len__(self) -> int:
        return self._count

    def values(self) -> range:  # type: ignore[override]
        return range(self._count)


def _by_name(states: Sequence[Hashable]) -> dict[str, int]:
    return {probability_name(state): i for i, state in enumerate(states)}


class StationaryDistribution(ChainOutputs):
    """A mapping from states to their long-run probabilities, as formulas in lowest terms.

    It is what `Chain.stationary` returns. As outputs, the probabilities are named ``pi[state]``.

    References
    ----------
    .. [1] W. K. Grassmann, M. I. Taksar and D. P. Heyman, "Regenerative analysis and steady state
       distributions for Markov chains", Operations Research 33, 1985.

    Examples
    --------
    >>> pi = spc.CTMC([["-a", "a"], ["b", "-b"]]).stationary()
    >>> pi[1], pi.names
    (a/(a + b), ('pi[0]', 'pi[1]'))
    """

    _headings = "state", "probability"

    def __init__(self, chain: ChainDefinition) -> None:
        super().__init__(ChainSolver(chain, {}), _EveryState(chain.states))
        self._chain = chain

    def name_of(self, row: int) -> str:
        return probability_name(self._chain.states[row])

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._chain.states)

    def __contains__(self, state: object) -> bool:
        return state in self._chain.positions

    def __getitem__(self, state: object) -> sp.Expr:
        return self._for_user(self.names[self._chain.index(state)])

    def __repr__(self) -> str:
        return f"<stationary distribution of {self._chain!r}>"

    def polynomials(self) -> tuple[tuple[PolyElement, ...], PolyElement]:
        """The probabilities over one denominator, which is far cheaper than their expressions.

        Returns
        -------
        numerators : tuple of sympy.polys.rings.PolyElement
            One for each state.
        denominator : sympy.polys.rings.PolyElement
            Their sum.

        Examples
        --------
        >>> spc.CTMC([["-a", "a"], ["b", "-b"]]).stationary().polynomials()
        ((b, a), a + b)
        """
        form = self._chain.closed_form
        convert = form.field.ring_element
        return tuple(map(convert, form.numerators)), convert(form.denominator)

    def expectation(self, function: StateFunction) -> sp.Expr:
        """The long-run mean of a function of the state.

        Parameters
        ----------
        function : callable
            Takes a state's label, and returns a number or a formula.

        Returns
        -------
        sympy.Expr
            The mean, in closed form.

        Examples
        --------
        >>> spc.CTMC([["-a", "a"], ["b", "-b"]]).stationary().expectation(lambda n: 3 * n)
        3*a/(a + b)
        """
        return ChainReader(self._chain, None).read({"expectation": function})["expectation"]
