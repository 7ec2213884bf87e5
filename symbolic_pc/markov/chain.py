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

import numpy as np
import sympy as sp

from ..core.errors import InputError
from ..core.frames import Layout, Tabular
from ..core.mappings import Named
from ..core.pickling import DropsCache
from ..formulas import latex
from ..formulas.exact import FormulaLike, exact
from ..formulas.grammar import Scope
from ..formulas.symbols import symbols_of
from ..models.model import FormulaSequence, Ladder, MatrixView, Model
from .building import matrices
from .building.matrices import MatrixLike, Rule
from .definition import ChainDefinition, Initial, Start
from .outputs.chain_reader import ChainReader
from .outputs.chain_solver import ChainSolver
from .outputs.mapping import MAX_SHOWN, ChainOutputs
from .outputs.parsing import Definitions, SetLike
from .outputs.stationary import StationaryDistribution
from .quantities.quantity import LONG_RUN


class Chain(DropsCache, Tabular, Model):
    """A finite Markov chain, whose rates may be symbolic: a `CTMC` or a `DTMC`.

    Parameters
    ----------
    matrix : rows, a sympy, numpy or scipy.sparse matrix, a data frame, or a networkx graph
        The generator or the transition matrix, by rows. An entry is a number, a sympy expression or
        the text of a formula.
    states : sequence of hashable, optional
        A label for each row: a number, a word or a tuple of them. By default 0, 1, 2, …
    initial : hashable or mapping, optional
        The first state, or each state's chance of being it. With several closed classes, the long
        run depends on it.
    normalize : bool, default False
        Scale a DTMC's rows to sum to 1, or compute a generator's diagonal from its other entries.

    Attributes
    ----------
    states, initial
        As given.
    matrix : sympy.ImmutableMatrix
        The matrix, in exact numbers.
    symbols : mapping of str to sympy.Symbol
        The symbol that stands for each parameter in the matrix and the closed forms.
    measures : ChainOutputs
        The long-run measures that a built-in model or a PRISM file defines.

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
        initial: Initial = None,
        *,
        normalize: bool = False,
    ) -> None:
        transitions = matrices.from_matrix(matrix, states, self._continuous, normalize)
        self._definition = ChainDefinition(transitions, self._continuous).starting(initial)

    @classmethod
    def from_definition(cls, definition: ChainDefinition) -> Self:
        """Wrap a `ChainDefinition`.

        This serves built-in models and file formats, and may change.
        """
        chain = cls.__new__(cls)
        chain._definition = definition  # noqa: SLF001
        return chain

    @classmethod
    def from_transitions(
        cls,
        transitions: Iterable[Sequence[object]] | MatrixLike,
        states: Iterable[Hashable] | None = None,
        initial: Initial = None,
        *,
        normalize: bool = False,
    ) -> Self:
        """The chain with a list of transitions.

        Parameters
        ----------
        transitions : iterable of (from, to, rate or probability)
            Or an array, a data frame or a networkx graph of them. Repeated ones add up. A DTMC's
            must include the steps that stay put.
        states : sequence of hashable, optional
            The labels in order. By default numbers are sorted, and others come as they appear.
        initial : hashable or mapping, optional
            The first state, or each state's chance of being it.
        normalize : bool, default False
            Scale a DTMC's rows to sum to 1, so that the third entries may be counts.

        Returns
        -------
        CTMC or DTMC
            Whichever class it is called on.

        Examples
        --------
        >>> spc.CTMC.from_transitions([("up", "down", "alpha"), ("down", "up", 2)])
        <CTMC: 2 states; parameters alpha>
        """
        found = matrices.from_transitions(transitions, states, cls._continuous, normalize)
        return cls.from_definition(ChainDefinition(found, cls._continuous).starting(initial))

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
        found = matrices.from_rule(initial, transitions, cls._continuous)
        return cls.from_definition(ChainDefinition(found, cls._continuous, initial))

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The labels of the states, in the order of the matrix."""
        return self._definition.states

    @property
    def symbols(self) -> Mapping[str, sp.Symbol]:
        """The symbol of each parameter, to differentiate or substitute with."""
        return Named(self._definition.table.symbols)

    @property
    def initial(self) -> Initial:
        """The label of the first state, or a mapping from states to chances, if there is either."""
        given = self._definition.initial
        if isinstance(given, Start):
            return Named({self.states[i]: chance for i, chance in given.chances().items()})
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
        return self._measures(self._definition.measures)

    def _measures(self, names: Iterable[str]) -> ChainOutputs:
        own = self._definition
        chosen = {name: own.measures[name] for name in names}
        return ChainOutputs(ChainSolver(own, own.rewards), chosen, own.wording.measures)

    def outputs(
        self, definitions: Definitions, sets: Mapping[str, SetLike] | None = None
    ) -> ChainOutputs:
        """Outputs of your choice, which need no closed form to be expanded.

        Parameters
        ----------
        definitions : mapping of str to formula or callable, or sequence of str
            Each is a formula of ``pi[state]``, sets, measures, parameters and earlier outputs; a
            function of the state, whose long-run mean is meant; or, for a PRISM model, a property.
            A list names each by its text. Formulas may call ``mean_of``, for the long-run mean of a
            formula of the state; and ``mean_time_to``, ``variance_time_to``,
            ``probability_before``, ``probability_at``, ``probability_by``, ``reward_until``,
            ``reward_at`` and ``reward_by``.
        sets : mapping of str to list, str or callable, optional
            Each is a list of states, a condition, or a function of the state that is true in it.

        Returns
        -------
        ChainOutputs
            A mapping from the names to closed forms.

        Examples
        --------
        >>> chain = spc.CTMC([["-a", "a"], [1, -1]])
        >>> chain.outputs({"jobs": lambda n: n, "cost": "jobs + 10*pi[1]"})["cost"]
        11*a/(a + 1)
        >>> sets = {"idle": [0], "busy": "n > 0"}
        >>> chain.outputs(["mean_time_to(busy, start=idle)"], sets).lambdify()(a=4)
        array([0.25])
        """
        return ChainReader(self._definition, None).read(definitions, sets)

    # As a model

    @property
    def description(self) -> str:
        time = "continuous" if self._continuous else "discrete"
        return self._definition.wording.description or (
            f"A {time}-time Markov chain with {len(self.states):,} states; pi[state] is a long-run "
            "probability."
        )

    def default_outputs(self) -> ChainOutputs:
        chosen = self._definition.default_measures
        return self._measures(chosen) if chosen else self.stationary()

    def read_outputs(
        self, definitions: Mapping[str, object], sets: Mapping[str, object], scope: Scope
    ) -> ChainOutputs:
        return ChainReader(self._definition, scope).read(definitions, sets)

    def parameter_roles(self) -> Mapping[str, Sequence[str]]:
        return self._definition.wording.roles

    def matrix_view(self) -> MatrixView:
        return self._definition

    def ladder(self) -> Ladder | None:
        return self._definition.ladder()

    def ingredients(self, taken: Collection[str]) -> Sequence[FormulaSequence]:
        return self._definition.table.ingredients(taken)

    def _layout(self) -> Layout:
        entries = np.array(
            self.matrix.tolist(), dtype=object if self.matrix.free_symbols else float
        )
        return Layout(dict(zip(self.states, entries.T, strict=True)), {"state": self.states})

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
    matrix : rows, a sympy, numpy or scipy.sparse matrix, a data frame, or a networkx graph
        The transition probabilities. Each row sums to 1.
    states : sequence of hashable, optional
        A label for each row. By default 0, 1, 2, …
    initial : hashable or mapping, optional
        The first state, or each state's chance of being it.
    normalize : bool, default False
        Scale each row to sum to 1, so that it may hold counts or rounded figures.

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
    matrix : rows, a sympy, numpy or scipy.sparse matrix, a data frame, or a networkx graph
        The generator. Each row sums to 0.
    states : sequence of hashable, optional
        A label for each row. By default 0, 1, 2, …
    initial : hashable or mapping, optional
        The first state, or each state's chance of being it.
    normalize : bool, default False
        Compute the diagonal from the other entries, whatever it holds.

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
        steps = matrices.assemble(self.states, triples, False, row_sum=1)
        # A question about time would change its meaning, so such measures are left behind.
        timed = {name for name, reward in own.rewards.items() if reward.quantity != LONG_RUN}
        measures = {
            name: f for name, f in own.measures.items() if not timed & symbols_of([f]).keys()
        }
        return DTMC.from_definition(
            ChainDefinition(
                steps,
                False,
                own.initial,
                own.rewards,
                measures,
                variables=own.variables,
                sets=own.sets,
            )
        )


def _common_bound(rates: Iterable[sp.Expr]) -> sp.Expr:
    """A positive formula that is at least each rate, whatever positive values the symbols have."""
    multiples: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for rate in set(rates):
        for term, multiple in sp.expand(rate).as_coefficients_dict().items():
            multiples[term] = max(multiples[term], multiple)
    return sp.Add(*(multiple * term for term, multiple in multiples.items())) or sp.S.One
