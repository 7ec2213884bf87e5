"""Finite Markov chains in discrete and continuous time.

A DTMC has a stochastic matrix P, and its stationary distribution solves πP = π. A CTMC has a
generator Q, whose rows sum to zero, and solves πQ = 0. Only the entries off the diagonal decide π
in either case, so the two share everything but their diagonal.

References
----------
W. J. Stewart, *Introduction to the Numerical Solution of Markov Chains*, Princeton, 1994.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import ClassVar, Self

import sympy as sp

from ..core.errors import InputError
from ..core.pickling import DropsCache
from ..formulas import latex
from ..formulas.exact import FormulaLike, exact
from ..formulas.grammar import Scope
from ..models.model import FormulaSequence, MatrixView, Model
from . import building
from .building import MatrixLike, Rule
from .defining import Definitions, define_outputs
from .definition import ChainDefinition
from .outputs import MAX_SHOWN, ChainOutputs
from .stationary import StationaryDistribution


class Chain(DropsCache, Model):
    """A finite Markov chain, whose rates may be symbolic: a `CTMC` or a `DTMC`.

    Parameters
    ----------
    matrix : sequence of rows, or a sympy, numpy or scipy.sparse matrix
        The generator or the transition matrix, by rows. An entry is a number, a sympy expression or
        the text of a formula.
    states : sequence of hashable, optional
        A label for each row: a number, a word or a tuple of them. By default 0, 1, 2, …
    initial : hashable, optional
        The first state. With several closed classes, the long run depends on it.

    Attributes
    ----------
    states, initial
        As given.
    matrix : sympy.ImmutableMatrix
        The matrix, in exact numbers.
    measures : ChainOutputs
        The long-run measures that a queue or a PRISM model defines.

    Examples
    --------
    >>> chain = spc.CTMC([["-a", "a"], ["b", "-b"]], states=["up", "down"])
    >>> isinstance(chain, spc.Chain), chain.stationary()["up"]
    (True, b/(a + b))
    """

    _continuous: ClassVar[bool]

    def __init__(
        self,
        matrix: MatrixLike,
        states: Iterable[Hashable] | None = None,
        initial: Hashable | None = None,
    ) -> None:
        transitions = building.from_matrix(matrix, states, self._continuous)
        self.__setstate__({"_definition": ChainDefinition(transitions, self._continuous, initial)})

    def __setstate__(self, state: Mapping[str, ChainDefinition]) -> None:
        self._definition = state["_definition"]
        if self._definition.initial is not None:
            self._definition.index(self._definition.initial)  # refuses an unknown one

    @classmethod
    def from_definition(cls, definition: ChainDefinition) -> Self:
        """For the authors of queues and file formats. It may change."""
        chain = cls.__new__(cls)
        chain.__setstate__({"_definition": definition})
        return chain

    @classmethod
    def from_transitions(
        cls,
        transitions: Iterable[Sequence[object]],
        states: Iterable[Hashable] | None = None,
        initial: Hashable | None = None,
    ) -> Self:
        """The chain with a list of transitions.

        Parameters
        ----------
        transitions : iterable of (from, to, rate or probability)
            Repeated ones add up. A DTMC's must include the steps that stay put.
        states : sequence of hashable, optional
            The labels in order. By default numbers are sorted, and others come as they appear.
        initial : hashable, optional
            The first state.

        Returns
        -------
        CTMC or DTMC
            Whichever class it is called on.

        Examples
        --------
        >>> spc.CTMC.from_transitions([("up", "down", "alpha"), ("down", "up", 2)])
        <CTMC: 2 states; parameters alpha>
        """
        found = building.from_transitions(transitions, states, cls._continuous)
        return cls.from_definition(ChainDefinition(found, cls._continuous, initial))

    @classmethod
    def explore(cls, initial: Hashable, transitions: Rule) -> Self:
        """The chain of all the states that a rule can reach.

        Parameters
        ----------
        initial : hashable
            The first state.
        transitions : callable
            Takes a state, and yields (next state, rate or probability) or returns a mapping.

        Returns
        -------
        CTMC or DTMC
            With the states in the order found.

        Examples
        --------
        >>> spc.CTMC.explore(0, lambda n: {(n + 1) % 3: n + 1}).stationary()[0]
        6/11
        """
        found = building.from_rule(initial, transitions, cls._continuous)
        return cls.from_definition(ChainDefinition(found, cls._continuous, initial))

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The labels of the states, in the order of the matrix."""
        return self._definition.states

    @property
    def initial(self) -> Hashable | None:
        """The label of the first state, if there is one."""
        given = self._definition.initial
        return None if given is None else self.states[self._definition.index(given)]

    @property
    def matrix(self) -> sp.ImmutableMatrix:
        """The transition matrix or the generator, by rows. It is sparse above 100 states."""
        return self._definition.matrix

    def stationary(self) -> StationaryDistribution:
        """The long-run distribution. Nothing is solved until a formula or a number is asked for.

        Returns
        -------
        StationaryDistribution
            A mapping from states to closed forms, which `expand` takes as it is.

        Raises
        ------
        DomainError
            If the chain has several closed classes and no initial state.

        Examples
        --------
        >>> spc.DTMC([[0.9, 0.1], [0.3, 0.7]]).stationary()[0]
        3/4
        """
        return self._stationary

    @cached_property
    def _stationary(self) -> StationaryDistribution:
        return StationaryDistribution(self._definition)

    @cached_property
    def measures(self) -> ChainOutputs:
        """Long-run measures by name, each derived in closed form when it is looked up."""
        return ChainOutputs(self._definition, self._definition.measures, self._definition.rewards)

    def outputs(self, definitions: Definitions) -> ChainOutputs:
        """Outputs of your choice, which need no closed form to be expanded.

        Parameters
        ----------
        definitions : mapping of str to formula or callable, or sequence of str
            Each is a formula of ``pi[state]``, measures, parameters and earlier outputs, or a
            function of the state, whose long-run mean is meant. A list names each by its text.

        Returns
        -------
        ChainOutputs
            A mapping from the names to closed forms.

        Examples
        --------
        >>> chain = spc.CTMC([["-a", "a"], [1, -1]])
        >>> chain.outputs({"jobs": lambda n: n, "cost": "jobs + 10*pi[1]"})["cost"]
        11*a/(a + 1)
        """
        return define_outputs(self._definition, definitions)

    # As a model

    @property
    def description(self) -> str:
        time = "continuous" if self._continuous else "discrete"
        return self._definition.wording.description or (
            f"A {time}-time Markov chain with {len(self.states):,} states; pi[state] is a long-run "
            "probability."
        )

    def default_outputs(self) -> ChainOutputs:
        return self.measures if self._definition.measures_by_default else self.stationary()

    def read_outputs(
        self, definitions: Mapping[str, object], scope: Scope, prefix: str
    ) -> ChainOutputs:
        return define_outputs(self._definition, definitions, scope, prefix)

    def parameter_roles(self) -> Mapping[str, Sequence[str]]:
        return self._definition.wording.roles

    def matrix_view(self) -> MatrixView:
        return self._definition

    def ingredients(self, taken: Collection[str]) -> Sequence[FormulaSequence]:
        return self._definition.table.ingredients(taken)

    def __repr__(self) -> str:
        return repr(self._definition)

    def _repr_latex_(self) -> str | None:
        if len(self.states) > MAX_SHOWN:
            return None
        return f"$\\displaystyle {'Q' if self._continuous else 'P'} = {latex.formula(self.matrix)}$"


class DTMC(Chain):
    """A discrete-time Markov chain. It has the methods and attributes of `Chain`.

    Parameters
    ----------
    matrix : sequence of rows, or a sympy, numpy or scipy.sparse matrix
        The transition probabilities. Each row sums to 1.
    states : sequence of hashable, optional
        A label for each row. By default 0, 1, 2, …
    initial : hashable, optional
        The first state.

    Examples
    --------
    >>> spc.DTMC([[0.7, 0.2, 0.1], [0.3, 0.6, 0.1], [0.1, 0.3, 0.6]]).stationary()[0]
    13/30
    """

    _continuous = False


class CTMC(Chain):
    """A continuous-time Markov chain. It has the methods and attributes of `Chain`.

    Parameters
    ----------
    matrix : sequence of rows, or a sympy, numpy or scipy.sparse matrix
        The generator. Each row sums to 0.
    states : sequence of hashable, optional
        A label for each row. By default 0, 1, 2, …
    initial : hashable, optional
        The first state.

    Examples
    --------
    >>> spc.CTMC([["-alpha", "alpha"], ["beta", "-beta"]]).stationary()[0]
    beta/(alpha + beta)
    """

    _continuous = True

    def uniformized(self, rate: FormulaLike | None = None) -> DTMC:
        """The chain seen at the events of a Poisson process: P = I + Q/rate, with the same π.

        Parameters
        ----------
        rate : number, sympy.Expr or str, optional
            At least every state's exit rate. By default the largest; with symbols, the sum of each
            term's largest multiple.

        Returns
        -------
        DTMC
            With the same states and measures.

        References
        ----------
        .. [1] A. Jensen, "Markoff chains as an aid in the study of Markoff processes",
           Skandinavisk Aktuarietidskrift 36, 1953.

        Examples
        --------
        >>> spc.CTMC([[-1, 1], [4, -4]]).uniformized().matrix.tolist()
        [[3/4, 1/4], [1, 0]]
        """
        own, exits = self._definition, list(-self.matrix.diagonal())
        clock = _common_bound(exits) if rate is None else exact(rate, "The uniformisation rate")
        if clock.is_nonpositive or any((clock - leaving).is_negative for leaving in set(exits)):
            raise InputError(
                f"The uniformisation rate must be at least every exit rate; got {clock}."
            )
        triples = [(i, j, value / clock) for i, j, value in own.transitions.formulas()]
        triples += [(i, i, (clock - leaving) / clock) for i, leaving in enumerate(exits)]
        steps = building.assemble(self.states, triples, False, row_sum=1)
        return DTMC.from_definition(
            ChainDefinition(steps, False, own.initial, own.rewards, own.measures)
        )


def _common_bound(rates: Iterable[sp.Expr]) -> sp.Expr:
    """A positive formula that is at least each rate, whatever positive values the symbols have."""
    multiples: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for rate in set(rates):
        for term, multiple in sp.expand(rate).as_coefficients_dict().items():
            multiples[term] = max(multiples[term], multiple)
    return sp.Add(*(multiple * term for term, multiple in multiples.items())) or sp.S.One
