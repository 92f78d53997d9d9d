"""A system of equations as expression graphs: all that the numerical layers know of a model."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ecosweep.language.algebra import ZERO, add, multiply, weighted_sum
from ecosweep.language.expressions import Expr, Values, call, evaluate, name
from ecosweep.messages.frozen import Frozen

# Stands in for zero, where a rate may be 0/0. A rate below the second number has vanished with it.
TRACE, VANISHED = 1e-200, 1e-20

Range = tuple[Expr, Expr]
#: A range of starts for each state, in the states' order.
Box = Mapping[str, Range]


class State(NamedTuple):
    """One variable. Its expressions have the model's definitions written out."""

    rate: Expr
    starts: Range
    kind: str
    #: Its value in a start that leaves it out.
    initial: Expr | None = None

    @property
    def is_population(self) -> bool:
        """A fraction is a population with a ceiling."""
        return self.kind in ("population", "fraction")


class Total(NamedTuple):
    """A weighted sum of states that keeps its value. Both are expressions of the parameters."""

    weights: dict[str, Expr]
    value: Expr
    #: Whether the rates are known to keep any other value as well.
    always: bool = False

    @property
    def states(self) -> dict[str, Expr]:
        return {id: name(id) for id in self.weights}

    @property
    def sum(self) -> Expr:
        return weighted_sum(self.weights, self.states)


class Pulse(NamedTuple):
    """At the time `at` in every period, some states jump to new values, given in terms of the old ones."""

    at: Expr
    set: dict[str, Expr]


class Equations(Frozen):
    """A map is held as a forced system whose rates are zero, with one pulse that ends every unit of time."""

    name: str
    parameters: dict[str, float]
    states: dict[str, State]
    quantities: dict[str, Expr]
    forcing_period: Expr | None
    totals: Sequence[Total]
    pulses: Sequence[Pulse]
    discrete: bool


def changed(equations: Equations, **fields: object) -> Equations:
    other = Equations()
    other._set(**{field: getattr(equations, field) for field in Equations.__annotations__} | fields)
    return other


def with_rates(equations: Equations, rates: Mapping[str, Expr]) -> Equations:
    states = {id: state._replace(rate=rates[id]) for id, state in equations.states.items()}
    return changed(equations, states=states, pulses=(), discrete=False)


def landing(equations: Equations, pulse: Pulse) -> Equations:
    """With each state's value after the pulse in the place of its rate, to be rewritten as rates are."""
    return with_rates(equations, {id: pulse.set.get(id, name(id)) for id in equations.states})


def _change(value: Expr, id: str) -> Expr:
    """`value` less the state, which is cancelled where it is a term of the value."""
    later, node = [], value
    while node.op in ("+", "-") and node.args[1] is not name(id):
        later.append(node)
        node = node.args[0]
    if node is not name(id) and node.op != "+":
        return call("-", value, name(id))
    change = node.args[0] if node.args else ZERO
    for each in reversed(later):
        change = call(each.op, change, each.args[1])
    return change


def blended(equations: Equations) -> Equations:
    """A flow that keeps what the rates and every pulse keep: it has each jump, times an unknown weight."""
    if not equations.pulses:
        return equations
    rates = {id: state.rate for id, state in equations.states.items()}
    for k, pulse in enumerate(equations.pulses):
        for id, value in pulse.set.items():
            rates[id] = add(rates[id], multiply(name(f"pulse {k}"), _change(value, id)))
    return with_rates(equations, rates)


def box_ends(box: Box, values: Values) -> np.ndarray:
    """The lower ends and the upper ends, each shaped (states, points)."""
    points = max(map(np.size, values.values()), default=1)
    ends = evaluate([end for pair in box.values() for end in pair], values)
    rows = np.array([np.broadcast_to(end, points) for end in ends], float)
    return rows.reshape(-1, 2, points).transpose(1, 0, 2)
