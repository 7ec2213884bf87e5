"""What the solvers of a queue of any length share, which is chiefly closed forms."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial

import numpy as np
import sympy as sp

from ...arithmetic.constants import decimal_value
from ...arithmetic.kinds import DOUBLE
from ...arithmetic.precise import Array
from ...core.errors import DomainError, LimitError, NoClosedFormError, SymbolicPCError
from ...core.messages import brief
from ...core.work import allowed_work, scaled_limit
from ...formulas.arranging import Written, differences_in
from ...formulas.conditions import Condition
from ...formulas.evaluation import Formulas
from ...formulas.loads import Load, loads_of
from ...formulas.points import Points
from ...formulas.symbols import substitute, symbols_of
from ...markov.building.rates import nonzero_rate
from ...markov.outputs.chain_solver import ChainSolver
from ...markov.outputs.solver import Definition, Evaluator, Solved, Solver
from ...models.outputs import Comparison
from .cuts import LEVEL, Cuts, counts_in, cuts_of, joined
from .rules import Rules, finite_chain, steady_factor
from .state_sums import DECAY, DEPARTURES, Piece, StateSum, as_reward, by_base, substituted
from .symbolic.birth_death import BirthDeathSolution
from .symbolic.generating_functions import GeneratingSolution
from .symbolic.layout import MAX_LEVELS, Layout
from .symbolic.presenting import Forms, Presenter, in_full, simplest
from .symbolic.solution import Mean, Solution, general_level

_DRAWS, _SAMPLES = 4000, 3
"""Up to this many random values of the parameters are tried, to find this many stable ones."""
_AGREEMENT = 1e-8
"""The relative error allowed between a formula and the numbers. A wrong one misses by far more."""

Point = dict[str, sp.Expr]


class LevelSolver(Solver):
    """A solver whose terms are state sums over a queue of any length."""

    terms: Mapping[str, StateSum]

    def __init__(self, queue: Rules, terms: Mapping[str, StateSum]) -> None:
        self.queue, self.terms = queue, terms
        self.pieces = [piece for mean in terms.values() for piece in mean]
        own = symbols_of(
            {part for piece in self.pieces for part in (piece.weight, piece.condition)}
        )
        self.symbols = {name: s for name, s in own.items() if s != LEVEL} | queue.symbols
        self._forms: dict[sp.Expr, Forms] = {}

    @abstractmethod
    def _with_terms(self, terms: Mapping[str, StateSum]) -> Solver: ...

    def only(self, names: Iterable[str], probabilities: bool = False) -> Solver:
        kept = tuple(name for name in names if name in self.terms)
        if self.terms.keys() == set(kept):
            return self
        if kept not in self._parts:
            self._parts[kept] = self._with_terms({name: self.terms[name] for name in kept})
        return self._parts[kept]

    @cached_property
    def _parts(self) -> dict[tuple[str, ...], Solver]:
        return {}

    def __repr__(self) -> str:
        return f"a queue of capacity {self.queue.capacity}"

    def _substituted(self, values: Mapping[str, sp.Expr]) -> tuple[Rules, dict[str, StateSum]]:
        terms = {name: substituted(mean, values) for name, mean in self.terms.items()}
        return self.queue.substitute(values), terms

    def ranges(self) -> dict[str, tuple[float, float]]:
        level = {LEVEL: sp.Dummy(nonnegative=True)}

        def of(name: str, mean: StateSum) -> tuple[float, float]:
            weights = {piece.weight for piece in mean}
            if weights <= {1} and len({piece.phase for piece in mean}) == len(mean):
                return 0, 1
            is_signed = not all(weight.xreplace(level).is_nonnegative for weight in weights)
            return -math.inf if is_signed and name != DEPARTURES else 0, math.inf

        return {name: of(name, mean) for name, mean in self.terms.items()}

    def groups(self) -> set[sp.Expr]:
        return differences_in(rule.rate for rule in self.queue.rules)

    def loads(self) -> set[Load]:
        # The level and the counts have no unit, which is shown by making them whole numbers.
        kinks = {x for rule in self.queue.rules for x in counts_in(cuts_of(rule.rate) or {})}
        whole = {x: sp.Dummy(integer=True) for x in (LEVEL, *self.queue.counts, *kinks)}
        rates = (rule.rate.xreplace(whole) for rule in self.queue.rules)
        return {load for load in loads_of(rates) if not load.value.has(*whole.values())}

    def assumptions(self, may_be_zero: Callable[[sp.Expr], bool]) -> list[Condition]:
        """No rate may be zero, since any may decide which phases recur and what the roots are.

        Nor may the part of one that grows with n, such as the rate at which customers give up.
        """
        varying = (rule.rate for rule in self.queue.rules if rule.rate.has(LEVEL))
        parts = (
            x for rate in varying for x in sp.Add.make_args(sp.expand_mul(rate)) if x.has(LEVEL)
        )
        rates = dict.fromkeys([*self._rates, *map(steady_factor, parts)])
        found = [nonzero_rate(rate) for rate in rates if may_be_zero(rate)]
        if self.symbols and any(may_be_zero(sp.Max(1 - z**2, 0)) for z in self.bases):
            # No formula says where such a mean is finite, so each value must be tried by itself.
            margin = sp.Function("margin")(*self.symbols.values())
            what = "The margin by which a mean of z^n is finite"
            found += [Condition(margin, what, "nonzero")] if may_be_zero(margin) else []
        return found

    @cached_property
    def bases(self) -> set[sp.Expr]:
        """In an infinite queue, each z whose powers are averaged and that may exceed 1 in size."""
        weights = {piece.weight for piece in self.pieces if self.queue.is_infinite}
        far = (Piece(0, weight).far_weight() for weight in weights if weight.has(LEVEL))
        return {z for weight in far for z in by_base(weight) or () if (abs(z) <= 1) != sp.true}

    @property
    @abstractmethod
    def _rates(self) -> Iterable[sp.Expr]:
        """The formulas without n whose being zero takes away some of the queue's moves."""

    # Closed forms

    @property
    @abstractmethod
    def samples(self) -> list[Point]:
        """A few values of the parameters at which the queue is defined and stable."""

    @cached_property
    def term_cuts(self) -> Cuts:
        own = {p._replace(phase=0) for p in self.pieces if not general_level(p)}
        return joined(piece.cuts(self.queue.is_infinite) for piece in own)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.queue, counts_in(self.term_cuts))

    @property
    def solution(self) -> Solution:
        # Its own names must avoid the terms' parameters. None of them is z.
        key = allowed_work.get(), frozenset(self.symbols.keys() - {"z"}), *self.layout.origins
        if key not in self.queue.solutions:
            self.queue.solutions[key] = self._new_solution()
        found: Solution = self.queue.solutions[key]
        return found

    def _new_solution(self) -> Solution:
        queue, layout, taken = self.queue, self.layout, {*self.symbols, LEVEL.name}
        rules = (rule for stretch in layout.stretches for rule in layout.rules_of(stretch))
        varying = next((rule for rule in rules if rule.rate.has(LEVEL)), None)
        is_birth_death = len(queue.phases) == 1 and all(abs(r.step) == 1 for r in queue.rules)
        if is_birth_death and (varying or len(layout.explicit) > scaled_limit(MAX_LEVELS)):
            return BirthDeathSolution(layout, taken)
        if varying:
            raise NoClosedFormError(
                f"{varying.name} ({brief(varying.rate)}) goes on depending on n. Such a queue has "
                "a formula only if it has one phase and steps of 1, or if you give the capacity a "
                "number. Numerical results (run, expand, lambdify) do not need one."
            )
        return GeneratingSolution(layout, self.samples if queue.is_infinite else (), taken)

    def mean(self, name: str, cancels: bool = False) -> Mean:
        """A term's closed form."""
        if name == DECAY:
            return Mean(sp.S.Zero, self.solution.decay_rate())
        return self.solution.mean(self.terms[name], cancels)

    def formula_of(self, definition: sp.Expr, cancels: bool = False) -> sp.Expr:
        """A formula of the terms in closed form. It may use the names of the solution."""
        terms = (x for x in definition.free_symbols if x.name in self.terms)
        means = {x: self.mean(x.name, cancels) for x in terms}
        stand_ins = {x: sp.Dummy() for x, mean in means.items() if mean.apart != 0}
        whole = definition.xreplace({x: m.main + stand_ins.get(x, 0) for x, m in means.items()})
        if not definition.is_Symbol:
            whole = simplest(whole)
        return whole.xreplace({stand_in: means[x].apart for x, stand_in in stand_ins.items()})

    def forms(self, definition: sp.Expr) -> Forms:
        """A formula of the terms, in the shortest forms that are found."""
        if definition not in self._forms:
            taken = {*self.symbols, *symbols_of([definition])}
            presenter = Presenter(self.solution, self.groups(), lambda: self.samples[0], taken)
            cancelled = partial(self.formula_of, definition, cancels=True)
            self._forms[definition] = presenter.forms(self.formula_of(definition), cancelled)
        return self._forms[definition]

    def abbreviated(self, definition: Definition, closed_form: sp.Expr) -> Written:
        own = self.only(symbols_of([sp.S(definition)]))
        return (
            own.forms(sp.S(definition)).written
            if isinstance(own, LevelSolver)
            else Written(closed_form)
        )

    def closed_form(self, definition: Definition) -> sp.Expr:
        """The formula, once it has been seen to agree with the numbers at a sample."""
        if (own := self.only(symbols_of([sp.S(definition)]))) is not self:
            return own.closed_form(definition)
        written, alone = self.forms(sp.S(definition))
        require_agreement(self, sp.S(definition), {alone, in_full(written)}, self.samples)
        return alone


def require_agreement(
    solver: Solver, definition: sp.Expr, formulas: Iterable[sp.Expr], samples: Sequence[Point] = ()
) -> None:
    """Refuse closed forms that differ from a solver's numbers, at a sample of its parameters."""
    if not (samples := samples or samples_of(solver)):
        raise no_samples()
    others = symbols_of([definition]).keys() - solver.terms.keys() - solver.symbols.keys()
    point = {name: sp.Rational(k + 7, 11) for k, name in enumerate(sorted(others))} | samples[-1]
    columns = {name: np.array([float(value)]) for name, value in point.items()}
    true = Evaluator(solver, {"": definition}, False)(Points(columns, 1)).item()
    for formula in formulas if np.isfinite(true) else ():
        found = complex(decimal_value(substitute(formula, point), 20))
        if not abs(found - true) <= _AGREEMENT * abs(true) + 1e-25:
            raise disagreement()


def worst_of(steps: Sequence[Comparison]) -> list[Comparison]:
    """For each name among some comparisons, the one with the fewest correct digits."""
    return [
        min((step for step in steps if step.name == name), key=lambda step: step.correct)
        for name in dict.fromkeys(step.name for step in steps)
    ]


def disagreement() -> SymbolicPCError:
    return SymbolicPCError(
        "A formula that was found does not agree with the queue's numerical solution, so it is not "
        "shown. This is a fault in symbolic_pc."
    )


def samples_of(solver: Solver) -> list[Point]:
    """A few values of a solver's parameters at which it is defined. There may be none."""
    signs = (c for c in solver.conditions() if c.is_sign)
    positive = {
        sp.S.One,
        *(c.expression for c in signs if c.expression != 0 or c.kind == "positive"),
    }
    bases = solver.bases if isinstance(solver, LevelSolver) else set()
    positive |= {1 - z**2 for z in bases if z.free_symbols}
    rng, names = np.random.default_rng(0), sorted(solver.symbols)
    shape = len(names), _DRAWS
    # The first draws are near 1. Later ones go further, and may be negative.
    draws = 10 ** (rng.uniform(-1, 1, shape) * np.geomspace(0.5, 8, _DRAWS))
    draws[:, _DRAWS // 2 :] *= rng.choice([-1, 1, 1], shape)[:, _DRAWS // 2 :]
    points = Points(dict(zip(names, draws, strict=True)), _DRAWS)
    good, formulas = [], Formulas(positive)
    for start in range(0, _DRAWS, 50):
        values = formulas(points.take(slice(start, start + 50)))
        found = start + np.flatnonzero((values > 0).all(axis=0))
        is_tried = names and any(z.is_number for z in bases)
        good += [
            k for k in found if not is_tried or _has_values(solver, points.take(slice(k, k + 1)))
        ]
        if len(good) >= _SAMPLES:
            break
    return [
        {name: sp.Rational(f"{x[k]:.9g}") for name, x in points.values.items()}
        for k in good[: _SAMPLES if names else 1]
    ]


def _has_values(solver: Solver, point: Points) -> bool:
    try:
        solver.solve(point, False)
    except (DomainError, LimitError):
        return False
    return True


def no_samples() -> NoClosedFormError:
    return NoClosedFormError("No values were found at which the queue is defined and stable.")


def finite_solver(queue: Rules, terms: Mapping[str, StateSum]) -> ChainSolver:
    """The solver of a queue that has a whole number for its capacity, or that cannot grow."""
    chain, states = finite_chain(queue)
    return ChainSolver(chain, {name: as_reward(mean, states) for name, mean in terms.items()})


def by_counts(points: Points, names: Iterable[str]) -> Iterator[tuple[tuple[float, ...], Array]]:
    """Each value that some counts have among some points, with the positions of those points."""
    columns = np.array([points.values[name] for name in names], dtype=float).T
    for values in np.unique(columns, axis=0):
        yield tuple(values.tolist()), np.flatnonzero(np.equal(columns, values).all(axis=1))


def solved_in_groups(
    names: Iterable[str], points: Points, groups: Iterable[tuple[Solved, Array]]
) -> Solved:
    """Join the terms that were solved for in groups of points, given with their positions."""
    values = {name: points.arithmetic.full(points.size, 0) for name in names}
    sizes = {name: np.zeros(points.size) for name in values if points.arithmetic is DOUBLE}
    for solved, positions in groups:
        for whole, part in ((values, solved.values), (sizes, solved.sizes)):
            for name in whole:
                whole[name][positions] = part[name]
    return Solved(values, sizes)
