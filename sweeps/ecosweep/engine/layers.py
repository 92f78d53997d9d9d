"""A graph of scalars as a few operations on arrays, so that its code does not grow with the model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Sequence
from typing import Any, NamedTuple

import numpy as np

from ecokernels.system import Array, Column
from ecosweep.engine.polynomials import Node
from ecosweep.language.expressions import OPERATIONS

# A sum of more terms than the first may be a row of a matrix. Up to the second, its terms can be written out.
LONG, WRITTEN_OUT = 3, 24
# A matrix product does about so many terms in the time of one that is written out, and of one that is not.
MATRIX_GAINS = (2, 12)
# A matrix of fewer rows is not worth a product of its own.
SMALLEST_BLOCK = 8
_STATES, _COEFFICIENTS, _CONSTANTS = range(3)

#: Each row's array, and its place there. The states, the coefficients and the constants are the first three.
Rows = tuple[tuple[int, int], ...]


class Layer(NamedTuple):
    #: An operation of the language, or `matrix` or `sum`.
    op: str
    operands: tuple[Rows, ...]
    size: int
    #: A whole power's exponent, or where a sum's weights begin among the constants.
    number: int = 0


def _depths(nodes: Sequence[Node], outputs: Sequence[int]) -> dict[int, int]:
    """Each needed node's longest way to an output. Nodes with one role in a web then share a depth."""
    depths = dict.fromkeys(outputs, 0)
    for place in range(len(nodes) - 1, -1, -1):
        for arg in nodes[place].args if place in depths else ():
            depths[arg] = max(depths.get(arg, 0), depths[place] + 1)
    return depths


def _homes(nodes: Sequence[Node], outputs: Sequence[int]) -> dict[int, int]:
    """The one state that a node depends on, or else the first output that needs it. Rows go in that order."""
    homes: dict[int, int] = {}
    for output, root in enumerate(outputs):
        waiting = [root]
        while waiting:
            if (place := waiting.pop()) not in homes:
                homes[place] = output
                waiting += nodes[place].args
    states: list[set[float]] = []
    for place, node in enumerate(nodes):
        found = set(node.numbers) if node.op == "state" else set().union(*(states[arg] for arg in node.args))
        states.append(set(sorted(found)[:2]))
        if len(found) == 1 and place not in outputs:
            homes[place] = int(min(found))
    return homes


def _guarded(nodes: Sequence[Node], harmless: Container[int]) -> set[int]:
    """The nodes under a `where`. They may be NaN and do no harm, unless a matrix spreads it to other rows."""
    guarded: set[int] = set()
    for place in range(len(nodes) - 1, -1, -1):
        node = nodes[place]
        if place in guarded or (node.op == "where" and node.args[0] not in harmless):
            guarded.update(node.args)
    return guarded


def _diagonal_blocks(nodes: Sequence[Node], sums: list[int]) -> list[list[int]]:
    """The sums in sets that share no term, such as gains and losses. Small sets stay together."""
    sets: list[tuple[set[int], set[int]]] = []
    for place in sums:
        rows, columns = {place}, set(nodes[place].args)
        for other in [other for other in sets if not columns.isdisjoint(other[1])]:
            sets.remove(other)
            rows, columns = rows | other[0], columns | other[1]
        sets.append((rows, columns))
    large = [rows for rows, _ in sets if len(rows) >= max(len(sums) / 4, SMALLEST_BLOCK)]
    parts = [*large, set(sums).difference(*large)]
    return [[place for place in sums if place in rows] for rows in parts if rows]


class Layers:
    """`constants` gets the numbers that they use. A `where` with a `harmless` test guards against no NaN."""

    def __init__(
        self, nodes: Sequence[Node], outputs: Sequence[int], constants: list[float], harmless: Container[int]
    ) -> None:
        self._nodes, self._constants = nodes, constants
        self._rows: dict[int, tuple[int, int]] = {}
        self.layers: list[Layer] = []
        depths, homes, guarded = _depths(nodes, outputs), _homes(nodes, outputs), _guarded(nodes, harmless)
        groups: defaultdict[tuple[Any, ...], list[int]] = defaultdict(list)
        for place in sorted(depths, key=lambda place: (homes[place], place)):
            node = nodes[place]
            if node.op in ("state", "coefficient"):
                self._rows[place] = (_STATES if node.op == "state" else _COEFFICIENTS, int(node.numbers[0]))
            elif node.op == "sum":
                long = len(node.args) > LONG
                groups[-depths[place], "sum", long + (long and place not in guarded)].append(place)
            elif node.args:
                groups[-depths[place], node.op, int(sum(node.numbers))].append(place)
        for (_, op, detail), group in sorted(groups.items()):
            may_be_matrix = op == "sum" and detail == 2
            for members in _diagonal_blocks(nodes, group) if may_be_matrix else [group]:
                if op == "sum":
                    self._sums([nodes[place] for place in members], may_be_matrix=may_be_matrix)
                else:
                    operands = zip(*(nodes[place].args for place in members), strict=True)
                    self.layers.append(Layer(op, tuple(map(self._fetch, operands)), len(members), detail))
                self._rows |= {place: (_CONSTANTS + len(self.layers), i) for i, place in enumerate(members)}
        self.outputs = self._fetch(outputs)

    def _fetch(self, places: Sequence[int]) -> Rows:
        def row(place: int) -> tuple[int, int]:
            if place in self._rows:
                return self._rows[place]
            self._constants.append(self._nodes[place].numbers[0])
            return _CONSTANTS, len(self._constants) - 1

        return tuple(map(row, places))

    def _sums(self, sums: list[Node], *, may_be_matrix: bool) -> None:
        columns = sorted({arg for node in sums for arg in node.args}, key=self._rows.__getitem__)
        operands: tuple[Rows, ...]
        width = max(len(node.args) for node in sums)
        if may_be_matrix and len(columns) <= MATRIX_GAINS[width > WRITTEN_OUT] * width:
            where, weights = {arg: i for i, arg in enumerate(columns)}, np.zeros((len(sums), len(columns)))
            for row, node in zip(weights, sums, strict=True):
                row[[where[arg] for arg in node.args]] = node.numbers[:-1]
            op, operands = "matrix", (self._fetch(columns),)
        else:
            # A short sum repeats its first term, with no weight.
            terms, weights = np.zeros((width, len(sums)), int), np.zeros((width, len(sums)))
            for i, node in enumerate(sums):
                order = sorted(
                    zip(node.args, node.numbers, strict=False), key=lambda term: self._rows[term[0]]
                )
                terms[:, i] = order[0][0]
                terms[: len(order), i], weights[: len(order), i] = zip(*order, strict=True)
            op, operands = (
                "sum",
                tuple(map(self._fetch, (terms if width <= WRITTEN_OUT else terms.reshape(1, -1)).tolist())),
            )
        self.layers.append(Layer(op, operands, len(sums), len(self._constants)))
        self._constants += [*(node.numbers[-1] for node in sums), *weights.flat]

    def __call__(self, xp: Any, states: Column, coefficients: Column, constants: Array) -> Column:
        """For one lane."""
        arrays = [states, coefficients, constants]

        def fetch(rows: Rows) -> Column:
            sources, places = np.array(rows, np.int32).T
            if len(set(rows)) == 1:
                return arrays[sources[0]][places[0] : places[0] + 1]
            if len(set(sources)) == 1 and (np.diff(places) == 1).all():
                return arrays[sources[0]][places[0] : places[-1] + 1]
            block = None
            for source in np.unique(sources):
                part = xp.taken(arrays[source], np.where(sources == source, places, 0))
                block = part if block is None else xp.where(sources == source, part, block)
            return block

        for op, operands, size, number in self.layers:
            args = [fetch(rows) for rows in operands]
            if op in ("matrix", "sum"):
                value, weights = constants[number : number + size], constants[number + size :]
            if op == "matrix":
                value = value + weights[: size * len(args[0])].reshape(size, -1) @ args[0]
            elif op == "sum" and len(args[0]) > size:
                value = value + (weights[: len(args[0])] * args[0]).reshape(-1, size).sum(axis=0)
            elif op == "sum":
                value = sum((weights[k * size :][:size] * arg for k, arg in enumerate(args)), value)
            else:
                value = args[0] ** number if op == "^" and number else OPERATIONS[op][1](xp, *args)
            arrays.append(xp.broadcast_to(value, (size,)).astype(states.dtype))
        return xp.broadcast_to(fetch(self.outputs), (len(self.outputs),))
