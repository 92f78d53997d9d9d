"""A large model's layers as scalars, for one that is not too large for that."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from functools import reduce
from itertools import starmap
from typing import Any, NamedTuple

from ecokernels.system import Scalar, Vector
from ecosweep.engine.layers import Layer, Layers
from ecosweep.language.expressions import OPERATIONS

# For each operand of the simple operations, and of any other. A matrix has the least to gain from scalars.
_COSTS, _DEAR = dict.fromkeys(("sum", "*", "max", "min", "where"), 1) | {"matrix": 2, "/": 2, "^": 2}, 16


class _Term(NamedTuple):
    #: Its weight if that is 1 or -1, and the weight's place among the constants.
    sign: float | None
    place: int
    #: What it multiplies; None in a sum's constant term.
    row: tuple[int, int] | None


class WrittenOut:
    """The same layers, one scalar at a time. Weights of 0 and 1 are part of its code."""

    def __init__(self, layers: Layers, constants: Sequence[float]) -> None:
        self._outputs = layers.outputs
        #: For each row of each layer, its operands or, in a sum, its terms.
        self.rows = [[self._row(layer, i, constants) for i in range(layer.size)] for layer in layers.layers]
        self._layers = layers.layers

    @staticmethod
    def _row(layer: Layer, i: int, constants: Sequence[float]) -> list[Any]:
        op, operands, size, number = layer
        if op not in ("matrix", "sum"):
            return [rows[i] for rows in operands]
        rows, first = [row for rows in operands for row in rows], number + size
        if op == "matrix":
            terms = [(first + i * len(rows) + k, row) for k, row in enumerate(rows)]
        else:
            terms = [(first + k, rows[k]) for k in range(i, len(rows), size)]
        return [
            _Term(constants[place] if abs(constants[place]) == 1 else None, place, row)
            for place, row in [(number + i, None), *terms]
            if constants[place]
        ]

    @property
    def length(self) -> int:
        """About how many operations it takes."""
        costs = (_COSTS.get(layer.op, _DEAR) for layer in self._layers)
        return sum(cost * len(row) for cost, rows in zip(costs, self.rows, strict=True) for row in rows)

    def __call__(self, xp: Any, states: Vector, coefficients: Vector, constants: Vector) -> Vector:
        arrays: list[Sequence[Scalar]] = [states, coefficients, constants]

        def term(sign: float | None, place: int, row: tuple[int, int] | None) -> Scalar:
            if row is None:
                return sign or constants[place]
            value = arrays[row[0]][row[1]]
            return constants[place] * value if sign is None else value if sign > 0 else -value

        def scalar(layer: Layer, row: list[Any]) -> Scalar:
            if layer.op in ("matrix", "sum"):
                return xp.asarray(reduce(operator.add, starmap(term, row)) if row else 0.0, states[0].dtype)
            args = [arrays[source][place] for source, place in row]
            if layer.op == "^" and layer.number:
                return args[0] ** layer.number
            return xp.asarray(OPERATIONS[layer.op][1](xp, *args), states[0].dtype)

        for layer, rows in zip(self._layers, self.rows, strict=True):
            arrays.append([scalar(layer, row) for row in rows])
        return tuple(
            xp.broadcast_to(arrays[source][place], states[0].shape) for source, place in self._outputs
        )
