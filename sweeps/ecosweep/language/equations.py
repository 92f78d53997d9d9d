"""A system of equations as expression graphs: all that the numerical layers know of a model."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ecosweep.language.algebra import weighted_sum
from ecosweep.language.expressions import Expr, Values, evaluate, name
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


class Equations(Frozen):
    name: str
    parameters: dict[str, float]
    states: dict[str, State]
    quantities: dict[str, Expr]
    forcing_period: Expr | None
    totals: Sequence[Total]


def changed(equations: Equations, **fields: object) -> Equations:
    other = Equations()
    other._set(**{field: getattr(equations, field) for field in Equations.__annotations__} | fields)
    return other


def box_ends(box: Box, values: Values) -> np.ndarray:
    """The lower ends and the upper ends, each shaped (states, points)."""
    points = max(map(np.size, values.values()), default=1)
    ends = evaluate([end for pair in box.values() for end in pair], values)
    rows = np.array([np.broadcast_to(end, points) for end in ends], float)
    return rows.reshape(-1, 2, points).transpose(1, 0, 2)
