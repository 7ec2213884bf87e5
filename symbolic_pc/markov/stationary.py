"""The stationary distribution of a chain, and outputs that the user defines on it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import sympy as sp

from ..core.errors import InputError, UnknownNameError, brief
from ..core.labels import label_text
from ..formulas.exact import exact
from ..formulas.grammar import Scope, parse_expression
from ..formulas.symbols import substitute
from .outputs import ChainOutputs
from .rates import Reward

if TYPE_CHECKING:
    from .chain import Chain


class StationaryDistribution(ChainOutputs):
    """A mapping from states to their long-run probabilities, as sympy expressions in lowest terms.

    >>> from symbolic_pc import CTMC
    >>> pi = CTMC([["-a", "a"], ["b", "-b"]]).stationary()
    >>> pi[1], pi.polynomials()
    (a/(a + b), ((b, a), a + b))
    >>> pi.lambdify()({"a": [1, 3], "b": 1})
    array([[0.5 , 0.5 ],
           [0.25, 0.75]])
    """

    def __init__(self, chain: Chain) -> None:
        super().__init__(
            chain, {f"pi[{label_text(state)}]": i for i, state in enumerate(chain.states)}, {}
        )

    def __iter__(self) -> Iterator[Any]:
        return iter(self._chain.states)

    def __contains__(self, state: object) -> bool:
        return state in self._chain._positions

    def __getitem__(self, state: Any) -> sp.Expr:
        return self._expression(self.names[self._chain._index(state)])

    def __repr__(self) -> str:
        return f"<stationary distribution of {self._chain!r}>"

    def polynomials(self) -> tuple[tuple[Any, ...], Any]:
        """Every state's numerator, and their common denominator, as elements of a sympy ring."""
        form = self._chain._closed_form
        return tuple(map(form.field.ring_element, form.numerators)), form.field.ring_element(
            form.denominator
        )

    def expectation(self, function: Callable[[Any], Any]) -> sp.Expr:
        """The long-run mean of a function of the state, in closed form."""
        return define_outputs(self._chain, {"expectation": function})["expectation"]


def define_outputs(
    chain: Chain,
    definitions: Mapping[str, Any] | Iterable[str],
    scope: Scope | None = None,
    prefix: str = "",
) -> ChainOutputs:
    """Read formulas of probabilities, measures, earlier outputs and the parameters in `scope`."""
    if not isinstance(definitions, Mapping):
        definitions = {
            text: text for text in ([definitions] if isinstance(definitions, str) else definitions)
        }
    rewards: dict[str, Reward | int] = dict(chain._rewards)
    formulas: dict[str, sp.Expr] = {}
    outer = scope or Scope(lambda name: None if name in ("pi", "inf") else sp.Symbol(name))

    def lookup(name: str) -> Any:
        declared = name in outer.known or (scope is None and name in chain._arrows.table.symbols)
        found = None if declared else formulas.get(name, chain._measures.get(name))
        if found is not None and found.has(sp.zoo, sp.nan):
            raise InputError(
                f"{name} is undefined, because no customer ever arrives or leaves at these rates."
            )
        return outer.lookup(name) if found is None and outer.lookup else found

    def probability(name: str, label: str) -> sp.Expr:
        if name != "pi":
            raise UnknownNameError(
                f"only pi can be indexed by a state; got {name}[{brief(label)}]."
            )
        state = chain._index(label)
        symbol = sp.Symbol(f"pi[{label_text(chain.states[state])}]")
        rewards[symbol.name] = state
        return symbol

    for key, definition in definitions.items():
        name, what = str(key), f"{prefix}{key}" if prefix else f"Output '{key}'"
        if isinstance(definition, str):
            known = (*outer.known, *chain._measures, *formulas)
            formulas[name] = parse_expression(
                definition, what, Scope(lookup, known, {}, probability, outer.hint)
            )
        elif callable(definition) and not isinstance(definition, sp.Basic):
            values = (
                (i, _state_value(definition(state), what)) for i, state in enumerate(chain.states)
            )
            formulas[name] = sp.Symbol(f"E[{name}] ")
            rewards[formulas[name].name] = Reward.of(values, what.lower())
        else:
            formulas[name] = substitute(exact(definition, what), chain._measures)
    if not formulas:
        raise InputError("Give at least one output.")
    plain = {name: rewards.get(f.name) if f.is_Symbol else None for name, f in formulas.items()}
    return ChainOutputs(
        chain, {n: p if isinstance(p, int) else formulas[n] for n, p in plain.items()}, rewards
    )


def _state_value(value: Any, what: str) -> Any:
    return (
        int(value)
        if isinstance(value, int) or type(value).__name__ == "bool"
        else exact(value, what)
    )
