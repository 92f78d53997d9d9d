"""A system of equations as expression graphs: all that the numerical layers know of a model."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ecosweep.language.expressions import Expr, Values, evaluate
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


class Equations(Frozen):
    name: str
    parameters: dict[str, float]
    states: dict[str, State]
    quantities: dict[str, Expr]
    forcing_period: Expr | None


def with_states(equations: Equations, states: dict[str, State]) -> Equations:
    other = Equations()
    other._set(
        **{field: getattr(equations, field) for field in Equations.__annotations__} | {"states": states}
    )
    return other


def box_ends(box: Box, values: Values) -> np.ndarray:
    """The lower ends and the upper ends, each shaped (states, points)."""
    points = max(map(np.size, values.values()), default=1)
    ends = evaluate([end for pair in box.values() for end in pair], values)
    rows = np.array([np.broadcast_to(end, points) for end in ends], float)
    return rows.reshape(-1, 2, points).transpose(1, 0, 2)
