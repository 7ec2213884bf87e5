"""The transitions, or *moves*, that a model's commands make out of a batch of states.

A command without an action happens alone. An action happens only where every module that uses it
has an enabled command for it; those commands then *synchronise*, and their weights multiply. In a
DTMC, each enabled choice of commands is equally likely.

Weights are exact, and exact arithmetic is slow, but a model has few distinct weights. So they are
kept in a table, arrays hold their *rows* in that table, and an operation is done only once for each
distinct pair of rows.
"""

from __future__ import annotations

import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...arithmetic.pairing import matching_pairs
from ...arithmetic.precise import Array
from ...formulas.syntax import Node
from ...formulas.text import readable
from ...markov.building.matrices import check_size
from ...markov.building.row_sums import miss
from .batches import Coding, States, column, makes_move, where
from .declarations import Branch, Command, Program
from .syntax import error_at, warn_at
from .terms import State, tentative
from .values import Value, plain, where_finite

ZERO, ONE = 0, 1
"""The rows of the values 0 and 1 in every table of weights."""

_SUM_TOLERANCE = 1e-5
"""How far the sum of a command's probabilities may be from 1, as happens when they are rounded.
They are then scaled to sum to 1.
"""
_PRISM_TOLERANCE = 1e-12
"""How far from 1 PRISM itself lets that sum be. Beyond this we warn that PRISM would refuse."""


class Weights:
    """The table of the distinct rates, probabilities and rewards that have been met so far."""

    def __init__(self) -> None:
        self.values: list[Value] = [0, 1]
        self._rows: dict[Value, int] = {0: ZERO, 1: ONE}

    def rows(self, values: Iterable[Value]) -> Array:
        """The row of each value. New values are added to the table."""
        found = []
        for value in values:
            found.append(self._rows.setdefault(value, len(self.values)))
            if found[-1] == len(self.values):
                self.values.append(value)
        return np.array(found, dtype=np.intp)

    def combined(self, operation: Callable[[Value, Value], Value], a: Array, b: Array) -> Array:
        """Apply an operation to the values in rows `a` and `b`, and return the results' rows."""
        count, values = len(self.values), self.values
        pairs, numbers = np.unique(a * count + b, return_inverse=True)
        operands = (divmod(pair, count) for pair in pairs.tolist())
        return self.rows(plain(operation(values[i], values[j])) for i, j in operands)[numbers]

    def products(self, a: Array, b: Array) -> Array:
        """Multiply the values in the rows `a` and `b`, and return the products' rows."""
        if (a == ONE).all() or (b == ONE).all():
            return a * b
        return self.combined(operator.mul, a, b)

    def totals(self, keys: Array, rows: Array) -> tuple[Array, Array]:
        """Add up the values that share a key. Return the sorted keys, and the rows of the sums."""
        order = np.argsort(keys, kind="stable")
        keys, rows = keys[order], rows[order]
        while (repeats := np.flatnonzero(keys[1:] == keys[:-1]) + 1).size:
            # Every second value of a key joins the one before it, which halves their number.
            second = repeats[(repeats - np.searchsorted(keys, keys[repeats])) % 2 == 1]
            rows[second - 1] = self.combined(operator.add, rows[second - 1], rows[second])
            keys, rows = np.delete(keys, second), np.delete(rows, second)
        return keys, rows

    def total_for_each(self, count: int, keys: Array, rows: Array) -> Array:
        """The row of the sum for every key below `count`. A key with no values has the sum 0."""
        result = np.full(count, ZERO, dtype=np.intp)
        present, sums = self.totals(keys, rows)
        result[present] = sums
        return result


class Moves(NamedTuple):
    """An array of transitions, of which several may join the same two states."""

    sources: Array
    """The position in the batch of the state that each transition leaves."""
    shifts: Array
    """What each transition adds to the state's code."""
    rows: Array
    """The row of each transition's weight, in the table of `Weights`."""

    def only(self, chosen: Array) -> Moves:
        """Select some of the transitions by a boolean mask or an array of indices."""
        return Moves(self.sources[chosen], self.shifts[chosen], self.rows[chosen])


_Offer = list[tuple[Command, States]]
"""What one module offers for one action: its commands, each with the states where it is enabled."""


class Commands:
    """A model's commands, grouped by action, from which the moves are computed.

    While `tentative` is set, every move has the weight 1, and one that would be an error is left
    out.
    """

    def __init__(self, program: Program) -> None:
        self.coding, self.weights = Coding(program.variables), Weights()
        self._continuous = program.continuous
        self._warned_of: set[int] = set()
        self._groups: dict[str, list[list[Command]]] = defaultdict(list)
        """For each action, the commands of each module that takes part."""
        alone = [command for module in program.modules for command in module if not command.action]
        self._groups[""].append(alone)
        for module in program.modules:
            for action in dict.fromkeys(command.action for command in module if command.action):
                self._groups[action].append([c for c in module if c.action == action])

    def moves(self, batch: States) -> dict[str, Moves]:
        """The moves out of a batch, by action. The loop of a deadlocked DTMC is not among them."""
        offers, choices = self._enabled(batch)
        found = {action: self._joint(own, len(batch)) for action, own in offers.items()}
        if self._continuous or tentative.get() or choices.max() <= 1:
            return found
        counts, numbers = np.unique(np.maximum(choices, 1), return_inverse=True)
        shares = self.weights.rows(plain(Fraction(1, n)) for n in counts.tolist())[numbers]
        return {
            action: own._replace(rows=self.weights.products(own.rows, shares[own.sources]))
            for action, own in found.items()
        }

    def deadlocks(self, batch: States) -> Array:
        """The positions of the states in which no command can happen."""
        return np.flatnonzero(self._enabled(batch)[1] == 0)

    def joined(self, parts: Sequence[Moves]) -> Moves:
        """Concatenate several arrays of moves."""
        none = Moves(np.zeros(0, np.intp), np.zeros(0, self.coding.dtype), np.zeros(0, np.intp))
        return Moves(*map(np.concatenate, zip(none, *parts, strict=True)))

    def staying(self, positions: Array) -> Moves:
        """Make a loop of weight 1 at each of these positions."""
        shifts = np.zeros(len(positions), self.coding.dtype)
        return Moves(positions, shifts, np.full(len(positions), ONE))

    # Modules together

    def _enabled(self, batch: States) -> tuple[dict[str, list[_Offer]], Array]:
        """Find the offers for each action that can happen, and each state's number of choices."""
        offers, choices = {}, np.zeros(len(batch))
        for action, modules in self._groups.items():
            own = [[(c, where(c.guard, batch)) for c in commands] for commands in modules]
            count = np.ones(len(batch))
            for offer in own:
                enabled = [np.zeros(0, np.intp), *(states.positions for _, states in offer)]
                count *= np.bincount(np.concatenate(enabled), minlength=len(batch))
            if not count.any():
                continue
            if len(own) > 1:  # a command that another module blocks may be undefined
                own = [[(c, s.only(count[s.positions] > 0)) for c, s in offer] for offer in own]
            offers[action] = own
            choices += count
        check_size(0, int(choices.max()))
        return offers, choices.astype(np.int64)

    def _joint(self, offers: list[_Offer], size: int) -> Moves:
        """Synchronise modules: combine one move from every offer, in all possible ways."""
        joint, *others = (
            self.joined([moves for pair in offer for moves in self._of_command(*pair)])
            for offer in offers
        )
        for other in others:
            other = other.only(np.argsort(other.sources, kind="stable"))
            counts = np.bincount(other.sources, minlength=size)
            check_size(0, int(counts[joint.sources].sum()))
            first, second = matching_pairs(joint.sources, counts)
            a, b = joint.only(first), other.only(second)
            joint = Moves(a.sources, a.shifts + b.shifts, self.weights.products(a.rows, b.rows))
        return joint

    # One command

    def _of_command(self, command: Command, states: States) -> Iterator[Moves]:
        if not len(states):
            return
        if tentative.get():
            flags = (makes_move(branch.weight, states) for branch in command.branches)
            weights = [own.astype(np.intp) for own in flags]
        else:
            reads = frozenset().union(*(branch.weight.reads for branch in command.branches))
            distinct, numbers = states.distinct(reads)
            table = (self._weights_in(command, state, states) for state in distinct)
            weights = [self.weights.rows(own)[numbers] for own in zip(*table, strict=True)]
        for branch, rows in zip(command.branches, weights, strict=True):
            if (happens := rows != ZERO).any():
                yield self._of_branch(branch, states.only(happens), rows[happens])

    def _weights_in(self, command: Command, state: State, states: States) -> list[Value]:
        """Evaluate and check the weights of a command's branches in one state."""
        role = "the rate" if self._continuous else "the probability"
        weights = [
            checked(branch.weight.value(state), branch.node, role, state, states)
            for branch in command.branches
        ]
        if self._continuous and not any(weight != 0 for weight in weights):
            where = states.describe(state)
            self._warn_once(
                command,
                f"PRISM rejects a command whose rates are all 0, as in the state {where}. Here it "
                "does nothing.",
            )
        if self._continuous or weights == [1] or (excess := miss(weights, 1, {})) == 0:
            return weights
        if excess.is_number and abs(excess) <= _SUM_TOLERANCE:
            if abs(excess) > _PRISM_TOLERANCE:
                self._warn_once(
                    command,
                    f"PRISM rejects probabilities that sum to {readable(excess + 1)}. Here they "
                    "are scaled to 1.",
                )
            return [plain(weight / (1 + excess)) for weight in weights]
        raise error_at(
            command.node,
            f"the probabilities sum to {excess + 1} in the state {states.describe(state)}, "
            "not to 1.",
        )

    def _warn_once(self, command: Command, message: str) -> None:
        """Warn of a command once, however many states it is enabled in."""
        if id(command) not in self._warned_of:
            self._warned_of.add(id(command))
            warn_at(command.node, message)

    def _of_branch(self, branch: Branch, states: States, rows: Array) -> Moves:
        coding = self.coding
        shifts, is_valid = np.zeros(len(states), coding.dtype), np.ones(len(states), dtype=bool)
        for place, term, node in branch.assignments:
            new, old, variable = column(term, states), states.column(place), coding.variables[place]
            if new.dtype == object:
                inside = np.array([isinstance(x, int) and x in variable.values for x in new])
            else:
                inside = (coding.lows[place] <= new) & (new <= coding.highs[place])
            if not inside.all():
                if not tentative.get():
                    raise error_at(
                        node,
                        f"'{variable.name}' would become {new[~inside][0]}, outside its range, "
                        f"from the state {states.describe(states.only(~inside).tuples()[0])}.",
                    )
                new, is_valid = np.where(inside, new, old), is_valid & inside
            shifts += (new - old).astype(coding.dtype, copy=False) * coding.strides[place]
        return Moves(states.positions, shifts, rows).only(is_valid)


def checked(
    value: Value, node: Node, role: str, state: State, states: States, *, signed: bool = False
) -> Value:
    """Return a weight or a reward if it is real, finite and, unless `signed`, not negative.

    Otherwise raise an error that names its `role` and the state.
    """
    value = plain(where_finite(value))
    if type(value) in (int, Fraction):
        is_valid = signed or value >= 0
    elif isinstance(value, float) or value.has(sp.nan, sp.zoo, sp.oo, sp.I):
        is_valid = False
    else:
        is_valid = signed or not value.is_negative
    if not is_valid:
        raise error_at(node, f"{role} is {value} in the state {states.describe(state)}.")
    return value
