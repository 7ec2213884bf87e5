"""The closed form of a level queue whose capacity is infinite or a symbol.

Apart from a few levels at each *end*, the probabilities are a linear combination of the sequences
in `recurrences`. The probabilities at the ends and the coefficients of that combination are the
unknowns, and the balance equations fix them. A `Form` is a linear combination of the unknowns.

With a symbolic capacity N, the values of each sequence near N are further symbols. The equations
are then read off a *stand-in*: the same queue with a numeric capacity that keeps the two ends well
apart. A level is written as an *origin* (0, N or a general n) plus a whole *offset*.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property

import sympy as sp

from ...arithmetic.extension import Extension, Form
from ...arithmetic.rational import Ratio
from ...core.errors import LimitError, NoClosedFormError
from ...core.work import HOW_TO_RAISE, scaled_limit
from ...formulas.arranging import joined_powers
from ...formulas.symbols import fresh_symbol
from .blocks import Blocks
from .depths import LEVEL
from .recurrences import STEP, Recurrence, inside, spectrum_of
from .rules import Rules, State, reachable
from .state_sums import Piece, StateSum, apart, multiple

MAX_PHASES, MAX_LEVELS = 8, 60
"""The most repeating phases, and levels below them, for which a formula is sought. Beyond these it
would be too long to use. Both rise with the limit on work.
"""
_MAX_TERMS = 3000
"""The most terms in any polynomial on the way. It rises with the limit on work."""


class _Sequence:
    """A recurrence's fundamental sequence u, indexed from the level `start`."""

    def __init__(self, recurrence: Recurrence, name: str, start: int) -> None:
        self.recurrence, self.function = recurrence, sp.Function(name)
        self.start = 0 if recurrence.is_linear and recurrence.power == 1 else start
        self.order = len(recurrence.coefficients) - 1

    def generators(self, origin: sp.Expr) -> list[sp.Expr]:
        """The symbols that stand for u at a symbolic level, and at the next few levels."""
        if self.recurrence.is_constant:
            return [origin]
        return [self.function(origin - self.start + j) for j in range(self.order)]

    def values(self, algebra: Extension, origin: sp.Expr, offset: int) -> list[Ratio]:
        """The value at one level of each sequence in a basis of the recurrence's solutions."""
        ratio = algebra.field.ratio
        if self.recurrence.is_constant:
            return [ratio((origin + offset) ** j) for j in range(self.order)]
        if origin == 0:
            first = [algebra.zero] * (self.order - 1) + [algebra.one]
            return self.shifted(algebra, first, offset - self.start)
        return self.shifted(algebra, list(map(ratio, self.generators(origin))), offset)

    def shifted(self, algebra: Extension, values: list[Ratio], steps: int) -> list[Ratio]:
        """Consecutive values of a solution, moved along by some steps of the recurrence."""
        coefficients = list(map(algebra.field.ratio, self.recurrence.coefficients))
        if steps < 0:  # the same recurrence, read from the other end
            coefficients, values = coefficients[::-1], values[::-1]
        for _ in range(abs(steps)):
            terms = (-c / coefficients[-1] * x for c, x in zip(coefficients, values, strict=False))
            values = [*values[1:], algebra.sum(terms)]
        return values[::-1] if steps < 0 else values

    def summed(self, algebra: Extension, values: list[Ratio], z: Ratio) -> list[Ratio]:
        """Σ z^k·x(k) for each of the sequences x that has these values, as a rational function."""
        c = list(map(algebra.field.ratio, self.recurrence.coefficients))[::-1]
        terms = values + self.shifted(algebra, values, self.order)
        below = algebra.sum(c_i * z**i for i, c_i in enumerate(c))
        pairs = [(i, k) for k in range(self.order) for i in range(k + 1)]
        return [
            algebra.reduced(algebra.sum(c[i] * terms[j + k - i] * z**k for i, k in pairs) / below)
            for j in range(self.order)
        ]

    def tail(self, algebra: Extension, origin: sp.Expr, offset: int, moment: bool) -> list[Ratio]:
        """The sum of each basis sequence from a level up, weighted by the level if `moment` is set.

        A sum may diverge, but the difference of two such formulas is still the right finite sum.
        """
        level = origin + offset
        if self.recurrence.is_constant:
            sums = (
                sp.summation(STEP ** (j + moment), (STEP, 1, LEVEL - 1)) for j in range(self.order)
            )
            return [-algebra.field.ratio(sp.expand(x).xreplace({LEVEL: level})) for x in sums]
        once = self.summed(algebra, self.values(algebra, origin, offset), algebra.one)
        if not moment:
            return once
        twice, before = self.summed(algebra, once, algebra.one), algebra.field.ratio(level - 1)
        return [algebra.sum([before * x, y]) for x, y in zip(once, twice, strict=True)]


def _check_size(phases: int, level: int) -> None:
    most_phases, most_levels = scaled_limit(MAX_PHASES), scaled_limit(MAX_LEVELS)
    if phases > most_phases or level > most_levels:
        raise LimitError(
            f"A formula is sought only for up to {most_phases} repeating phases, which start by "
            f"level {most_levels} {HOW_TO_RAISE}. Numerical results (run, expand, lambdify) do not "
            "need it."
        )


class Solution:
    """The solved balance equations, from which any mean over the states is written.

    An infinite queue gives its `blocks`, and `samples` of the parameters at which it is stable.
    """

    def __init__(
        self, queue: Rules, blocks: Blocks | None, samples: Sequence[Mapping[str, sp.Expr]]
    ) -> None:
        self.capacity, self.taken = queue.capacity, {*queue.symbols, LEVEL.name}
        repeats, top = queue.depths
        if blocks is None:
            # The stand-in below is long if the phases are many, so they are counted first.
            short = queue.with_capacity(repeats + top + 1)
            _check_size(sum(n == repeats for n, _ in reachable(queue.starts, short.moves)), repeats)
            self._last = repeats + top + 6 * len(queue.phases) + 8
            self._queue = queue.with_capacity(self._last)
            ends = reachable(queue.starts, self._queue.moves)
            between = (j for n, j in ends if repeats <= n <= self._last - top)
            self.phases = sorted(set(between))
        else:
            self._queue, repeats, ends, self.phases = (
                queue,
                blocks.level,
                blocks.states,
                blocks.phases,
            )
        _check_size(len(self.phases), repeats)
        self.repeating = [move for j in self.phases for move in self._queue.moves((repeats, j))]
        self.spectrum = spectrum_of(self.repeating, self.phases, scaled_limit(_MAX_TERMS))
        if blocks is not None:
            self.spectrum = inside(self.spectrum, samples, self.taken)
        self.first = repeats + self.spectrum.zeros
        self.depth = top + self.spectrum.infinities
        """The recurrences hold from the level `first` up to `depth` levels below the capacity."""
        highest = self.first + 1 if blocks is not None else self._last - top
        states = {(n, j) for n in range(repeats, highest + 1) for j in self.phases}
        self._states = sorted(states | set(ends))
        self._sequences = [
            _Sequence(recurrence, f"sequence{i}", self.first)
            for i, recurrence in enumerate(self.spectrum.recurrences, 1)
        ]
        self.z = fresh_symbol("z", self.taken)
        origins = [LEVEL] if blocks is not None else [LEVEL, self.capacity]
        rates = {move.rate for state in self._states for move in self._queue.moves(state)}
        symbols = [x for s in self._sequences for origin in origins for x in s.generators(origin)]
        self.algebra = Extension(
            [self.z, *origins, *queue.symbols.values(), *rates, *symbols],
            self.spectrum.relations,
            scaled_limit(_MAX_TERMS),
        )

    @property
    def is_infinite(self) -> bool:
        return bool(self.capacity == sp.oo)

    # The equations

    def _place(self, level: int) -> tuple[sp.Expr, int]:
        """A level of the stand-in, as an origin and an offset."""
        is_low = self.is_infinite or level <= self.first + 1
        return (sp.S.Zero, level) if is_low else (self.capacity, level - self._last)

    def _is_end(self, level: int, reach: int = 0) -> bool:
        """Whether a level belongs to one of the ends, or lies within `reach` levels of one."""
        is_top = not self.is_infinite and level > self._last - self.depth - reach
        return level < self.first + reach or is_top

    def _general_form(self, origin: sp.Expr, offset: int, phase: int) -> Form:
        """The probability of a state between the ends, as a form in the unknown coefficients."""
        return self._by_recurrence(
            [s.values(self.algebra, origin, offset) for s in self._sequences], phase
        )

    def _by_recurrence(self, values: Sequence[list[Ratio]], phase: int) -> Form:
        pairs = (((i, j, phase), x) for i, own in enumerate(values) for j, x in enumerate(own))
        return dict(pairs) if phase in self.phases else {}

    def _probability(self, state: State) -> Form:
        if self._is_end(state[0]):
            return {state: self.algebra.one}
        return self._general_form(*self._place(state[0]), state[1])

    def _equations(self) -> Iterator[Form]:
        """The balance equations: first those of each recurrence, then those at the ends."""
        algebra, ratio = self.algebra, self.algebra.field.ratio
        for i, sequence in enumerate(self._sequences):
            for level in range(sequence.start, sequence.start + sequence.order):
                flows: dict[int, list[tuple[Ratio, Form]]] = {j: [] for j in self.phases}
                for (n, source), (following, goal), rate, _ in self.repeating:
                    for phase, step, sign in ((source, 0, -1), (goal, n - following, 1)):
                        values = sequence.values(algebra, sp.S.Zero, level + step)
                        form: Form = {(i, j, source): x for j, x in enumerate(values)}
                        flows.get(phase, []).append((ratio(sign * rate), form))
                yield from map(algebra.combination, flows.values())
        balances: dict[State, list[tuple[Ratio, Form]]] = {
            state: [] for state in self._states if self._is_end(state[0], 1)
        }
        for state in self._states:
            for _, target, rate, _ in self._queue.moves(state):
                for end, sign in ((state, -1), (target, 1)):
                    if end in balances:
                        balances[end].append((ratio(sign * rate), self._probability(state)))
        yield from map(algebra.combination, balances.values())

    @cached_property
    def _unknowns(self) -> Form:
        """The value of each unknown, up to a common factor that `_mass` removes."""
        names: list[Hashable] = [state for state in self._states if self._is_end(state[0])]
        for i, sequence in enumerate(self._sequences):
            names += [(i, j, phase) for j in range(sequence.order) for phase in self.phases]
        found = self.algebra.null_vector(self._equations(), names)
        if found is None:
            raise NoClosedFormError(
                "The queue has several closed classes, or its states depend on whether a level is "
                "odd or even, so it has no single formula."
            )
        return found

    # Their solution

    def _value(self, form: Form) -> Ratio:
        return self.algebra.sum(c * self._unknowns[x] for x, c in form.items())

    def _tails(self, origin: sp.Expr, offset: int, piece: Piece) -> Ratio:
        moment = piece.kind == "moment"
        sums = [s.tail(self.algebra, origin, offset, moment) for s in self._sequences]
        return self._value(self._by_recurrence(sums, piece.phase))

    def _piece(self, piece: Piece) -> Ratio:
        ratio, (kind, level, phase, *_) = self.algebra.field.ratio, piece
        if level > scaled_limit(MAX_LEVELS) + self.first:
            raise LimitError(
                f"Level {level:,} is too high for a formula {HOW_TO_RAISE}. Use the general term."
            )
        if kind in ("any", "at", "top"):
            origin = {"any": LEVEL, "at": sp.S.Zero, "top": self.capacity}[kind]
            if kind == "any" or level >= (self.first if kind == "at" else self.depth):
                return self._value(
                    self._general_form(origin, -level if kind == "top" else level, phase)
                )
            state = level if kind == "at" else self._last - level, phase
            return self._unknowns.get(state, self.algebra.zero)
        parts = [self._tails(sp.S.Zero, max(level, self.first), piece)]
        if not self.is_infinite:
            parts.append(-self._tails(self.capacity, 1 - self.depth, piece))
        for n, own in self._states:
            if (
                self._is_end(n)
                and own == phase
                and (n >= self.first or multiple(piece, (n, own), 0))
            ):
                count = sum(self._place(n)) if kind == "moment" else 1
                parts.append(ratio(sp.S(count)) * self._unknowns[n, own])
        return self.algebra.sum(parts)

    @cached_property
    def _mass(self) -> Ratio:
        everywhere = range(len(self._queue.phases))
        return self.algebra.sum(self._piece(Piece("from", 0, phase)) for phase in everywhere)

    def mean(self, mean: StateSum) -> Ratio:
        """A mean over the states. It may contain the symbols that stand for the sequences."""
        pieces = (piece for whole in mean for piece in apart(whole, self.capacity))
        parts = (self.algebra.field.ratio(piece.weight) * self._piece(piece) for piece in pieces)
        return self.algebra.reduced(self.algebra.sum(parts) / self._mass)

    def generating_function(self) -> Ratio:
        """The generating function E(z^n) of an infinite queue."""
        algebra, z = self.algebra, self.algebra.field.ratio(self.z)
        parts = [z ** s[0] * self._unknowns[s] for s in self._states if self._is_end(s[0])]
        sums = [
            s.summed(algebra, s.values(algebra, sp.S.Zero, self.first), z) for s in self._sequences
        ]
        parts += [z**self.first * self._value(self._by_recurrence(sums, j)) for j in self.phases]
        return algebra.reduced(algebra.sum(parts) / self._mass)

    def first_general_level(self) -> int:
        """The lowest level from which the general term holds."""
        level = self.first
        while level and not any(
            self.algebra.sum(
                [
                    self._piece(Piece("at", level - 1, j)),
                    -self._value(self._general_form(sp.S.Zero, level - 1, j)),
                ]
            )
            for j in range(len(self._queue.phases))
        ):
            level -= 1
        return level

    # The sequences' symbols

    def at_capacity(self, capacity: int) -> dict[sp.Expr, Ratio]:
        """The values of the capacity's symbol and of the sequences near it, at a given capacity."""
        found = {self.capacity: self.algebra.field.ratio(sp.Integer(capacity))}
        for s in self._sequences:
            if not s.recurrence.is_constant:
                values = s.values(self.algebra, sp.S.Zero, capacity)
                found |= dict(zip(s.generators(self.capacity), values, strict=True))
        return found

    def written(self, formula: sp.Expr) -> tuple[sp.Expr, dict[sp.Expr, sp.Expr]]:
        """A formula as the user is shown it, and the definitions of the names in it.

        A sequence that is a plain power is written out. The others are named u, or u_1, u_2, and so
        on.
        """
        definitions: dict[sp.Expr, sp.Expr] = {}
        k, taken = fresh_symbol("k", self.taken), set(self.taken)
        long = [s for s in self._sequences if not s.recurrence.is_linear]
        for s in self._sequences:
            general, roots = s.recurrence.sequence(taken)
            taken |= {root.name for root in roots}
            if s.recurrence.is_linear:
                formula = formula.replace(s.function, sp.Lambda(STEP, general))
            elif formula.has(s.function):
                name = sp.Function("u") if len(long) == 1 else sp.Function(f"u_{long.index(s) + 1}")
                formula = formula.replace(s.function, name)
                definitions |= {name(k): general.xreplace({STEP: k}), **roots}
        return formula.xreplace(self.spectrum.meanings), definitions


def in_full(formula: sp.Expr, definitions: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
    """A formula from `Solution.written`, with its definitions substituted into it."""
    for name, meaning in definitions.items():
        if name.is_Symbol:
            formula = formula.xreplace({name: meaning})
        else:
            formula = formula.replace(name.func, sp.Lambda(name.args, meaning))
    return formula if definitions else joined_powers(formula)
