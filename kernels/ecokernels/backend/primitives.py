"""JAX's primitives on a lane's arrays: elementwise ones, views, updates, reductions and products."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ecokernels.backend.arithmetic import RULES, convert, extremum
from ecokernels.backend.arrays import VIEWS, ZERO, Array, corner_of, in_registers, indices, shifted
from ecokernels.backend.graph import Node, Shape
from ecokernels.backend.instructions import REALS, TYPES, Value, constant
from ecokernels.backend.memory import Index, combination
from ecokernels.backend.storage import Storage, union

# A reduction of up to so many terms in all is written out. A longer one keeps so many totals going at once:
# they share their loads, and do not wait for one another.
MOST_TERMS, TOTALS_AT_ONCE = 64, 8
_REDUCTIONS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "or": "or", "and": "and"}

#: From the totals so far, a result's index and a term's, the new totals.
Fold = Callable[[list[Value], Index, Index], list[Value]]


def _is_written_out(storage: Storage, shape: Shape, terms: Shape) -> bool:
    return storage.is_short(shape) and storage.is_short(terms) and math.prod(shape + terms) <= MOST_TERMS


def _constant(storage: Storage, numbers: np.ndarray[Any, Any]) -> Array:
    type = TYPES[numbers.dtype]

    def at(index: Index) -> Value:
        if all(i.known is not None for i in index):
            return constant(numbers[tuple(i.known for i in index)].item(), type)
        return storage.table(storage.memory.table(numbers), numbers.shape, type).at(index)

    return Array(numbers.shape, type, at)


def _elementwise(storage: Storage, node: Node, args: list[Array]) -> Array:
    code, rule, shape = storage.code, RULES[node.op], node.shape
    if not shape:
        return in_registers((), [rule(code, node, *(arg.at(()) for arg in args))])
    if not storage.is_short(shape):
        args = [storage.indexable(arg, often=arg.shape != shape) for arg in args]

    def at(index: Index) -> Value:
        own = ([i if n > 1 else ZERO for i, n in zip(index, arg.shape, strict=False)] for arg in args)
        return rule(code, node, *(arg.at(tuple(i)) for arg, i in zip(args, own, strict=True)))

    reads = union(arg.reads for arg in args)
    moves = union(arg.moves if arg.shape == shape else arg.reads for arg in args)
    # A pattern of indices, such as an identity matrix, is sooner made than loaded.
    pattern = not reads and all(arg.cheap and arg.type not in REALS for arg in args)
    return storage.placed(Array(shape, TYPES[node.dtype], at, reads, moves, pattern), node.uses)


def _view(storage: Storage, node: Node, args: list[Array]) -> Array:
    starts = (start.at(index) for start in args[1:] for index in indices(start.shape))
    if not storage.is_short(node.shape) or any(start.known is None for start in starts):
        args = [storage.indexable(arg, often=node.op in ("broadcast_in_dim", "gather")) for arg in args]
    at, reads = VIEWS[node.op](storage.code, node, *args), union(arg.reads for arg in args)
    view = Array(node.shape, TYPES[node.dtype], at, reads, reads, all(arg.cheap for arg in args))
    return storage.placed(view, node.uses)


def _joined(storage: Storage, node: Node, parts: list[Array]) -> Array:
    if storage.is_short(node.shape):
        return in_registers(node.shape, [part.at(i) for part in parts for i in indices(part.shape)])
    whole, first, stacked = storage.allocate(node.shape, TYPES[node.dtype]), 0, node.op == "stack"
    axis = node.params["axis" if stacked else "dimension"]

    def place(index: Index) -> Index:
        own = combination(storage.code, [] if stacked else [(index[axis], 1)], first)
        return (*index[:axis], own, *index[axis + (not stacked) :])

    for part in parts:
        storage.write(whole, part, place)
        first += 1 if stacked else part.shape[axis]
    return whole


def _updated(storage: Storage, node: Node, whole: Array, part: Array, *starts: Array) -> Array:
    code = storage.code
    corner = corner_of(code, whole.shape, part.shape, [*starts])
    if not storage.is_short(node.shape):
        whole = storage.to_overwrite(node, 0)
        storage.write(whole, storage.arrays[node.args[1]], lambda index: shifted(code, corner, index))
        return whole
    first, values = combination(code, ((i, 1) for i in corner)), [*map(whole.at, indices(whole.shape))]
    for k, new in enumerate(map(part.at, indices(part.shape))):
        for i in range(k, len(values)):
            values[i] = code.select(code.compare("eq", first, constant(i - k)), new, values[i])
    return in_registers(node.shape, values)


def _folded(storage: Storage, node: Node, terms: Shape, first: list[Value], fold: Fold) -> Array:
    """For each of the node's elements, the first of its totals after all terms."""
    code, shape, type = storage.code, node.shape, TYPES[node.dtype]

    def totals(places: list[Index]) -> list[Value]:
        if _is_written_out(storage, shape, terms):
            states = [first] * len(places)
            for term in indices(terms):
                states = [fold(state, place, term) for state, place in zip(states, places, strict=True)]
            return [convert(code, state[0], type) for state in states]
        held = [[code.variable(value) for value in first] for _ in places]
        with storage.over(terms) as term:
            for state, place in zip(held, places, strict=True):
                for variable, new in zip(state, fold([*map(code.get, state)], place, term), strict=True):
                    code.set(variable, new)
        return [convert(code, code.get(state[0]), type) for state in held]

    if storage.is_short(shape):
        return in_registers(shape, totals(indices(shape)))
    result, (rounds, left) = storage.allocate(shape, type), divmod(shape[-1], TOTALS_AT_ONCE)
    assert result.buffer
    for count, size, begin in ((rounds, TOTALS_AT_ONCE, 0), (int(left > 0), left, shape[-1] - left)):
        if count:
            with storage.over((*shape[:-1], count)) as (*outer, i):
                places = [(*outer, combination(code, [(i, size)], begin + k)) for k in range(size)]
                for place, total in zip(places, totals(places), strict=True):
                    storage.memory.store(result.buffer, place, total)
    return result


def _reduction(storage: Storage, node: Node, x: Array) -> Array:
    code, axes = storage.code, sorted(node.params["axes"])
    terms = tuple(x.shape[axis] for axis in axes)
    x = x if _is_written_out(storage, node.shape, terms) else storage.indexable(x)
    op = _REDUCTIONS.get(node.op.removeprefix("reduce_"), "max")

    def fold(totals: list[Value], place: Index, term: Index) -> list[Value]:
        kept, summed = iter(place), iter(term)
        new = x.at(tuple(next(summed if axis in axes else kept) for axis in range(len(x.shape))))
        if node.op != "argmax":
            return [RULES[op](code, node, totals[0], new)]
        # The first NaN counts as the greatest.
        better = code.binary(
            "and", code.compare("ugt", new, totals[1]), code.compare("ord", totals[1], totals[1])
        )
        return [code.select(better, term[0], totals[0]), extremum(code, "gt", totals[1], new)]

    highest = np.inf if x.type in REALS else 1 if x.type == "i1" else np.iinfo(node.args[0].dtype).max
    lowest = 0 if x.type == "i1" else -highest - 1
    neutral = constant({"mul": 1, "and": 1, "max": lowest, "min": highest}.get(op, 0), x.type)
    assert node.op != "argmax" or x.type in REALS
    return _folded(storage, node, terms, [ZERO, neutral] if node.op == "argmax" else [neutral], fold)


def _product(storage: Storage, node: Node, a: Array, b: Array) -> Array:
    summed, batches = node.params["dimension_numbers"]
    assert not batches[0]
    terms = tuple(a.shape[axis] for axis in summed[0])
    unrolled = _is_written_out(storage, node.shape, terms)
    a, b = (x if unrolled and storage.is_short(x.shape) else storage.indexable(x, often=True) for x in (a, b))

    def fold(totals: list[Value], place: Index, term: Index) -> list[Value]:
        kept = iter(place)
        factors = [
            x.at(tuple(term[axes.index(i)] if i in axes else next(kept) for i in range(len(x.shape))))
            for x, axes in zip((a, b), summed, strict=True)
        ]
        return [storage.code.intrinsic("fmuladd", *factors, totals[0])]

    return _folded(storage, node, terms, [constant(0, a.type)], fold)


def evaluate(storage: Storage, node: Node, args: list[Array]) -> Array:
    op = node.op
    if op in RULES:
        return _elementwise(storage, node, args)
    if op == "constant":
        return _constant(storage, node.params["value"])
    if op in VIEWS:
        return _view(storage, node, args)
    if op in ("concatenate", "stack"):
        return _joined(storage, node, args)
    if op == "dynamic_update_slice":
        return _updated(storage, node, *args)
    if op == "dot_general":
        return _product(storage, node, *args)
    if op == "argmax" or op.removeprefix("reduce_") in _REDUCTIONS:
        return _reduction(storage, node, *args)
    raise NotImplementedError(f"the back end has no rule for JAX's primitive {op}")
