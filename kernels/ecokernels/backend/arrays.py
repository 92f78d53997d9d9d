"""One lane's arrays, each as a way to get its elements; and the primitives that only rearrange those."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

from ecokernels.backend.arithmetic import convert, extremum
from ecokernels.backend.graph import Node, Shape
from ecokernels.backend.instructions import TYPES, Function, Value, constant
from ecokernels.backend.memory import Buffer, Index, combination, strides_of

ZERO = constant(0)
Element = Callable[[Index], Value]


def indices(shape: Shape) -> list[Index]:
    return list(product(*([*map(constant, range(length))] for length in shape)))


@dataclass(eq=False)
class Array:
    shape: Shape
    type: str
    #: Writes the code for one element.
    at: Element
    #: The buffers that this reads, and those of them that it reads at other indices than its own.
    reads: frozenset[Buffer] = frozenset()
    moves: frozenset[Buffer] = frozenset()
    #: Whether an element costs no more than a load.
    cheap: bool = True
    #: Whether it is in registers, and so needs its indices known.
    unrolled: bool = False
    #: The buffer that it is the whole of.
    buffer: Buffer | None = None

    def value(self) -> Value:
        """Of a scalar."""
        return self.at(())


def in_registers(shape: Shape, values: list[Value]) -> Array:
    if len(values) == 1:
        return Array(shape, values[0].type, lambda _: values[0])
    # Only one axis is longer than 1.
    axis = shape.index(len(values))
    return Array(shape, values[0].type, lambda index: values[index[axis].known], unrolled=True)


def within(code: Function, index: Value, last: int) -> Value:
    """As in XLA, an index out of bounds stands for the nearest. An idle lane's may be anything."""
    if index.known is not None or not last:
        return constant(min(max(index.known or 0, 0), last))
    return extremum(code, "lt", extremum(code, "gt", convert(code, index, "i64"), ZERO), constant(last))


def corner_of(code: Function, whole: Shape, part: Shape, starts: list[Array]) -> Index:
    return tuple(within(code, s.value(), n - m) for s, n, m in zip(starts, whole, part, strict=True))


def shifted(code: Function, corner: Index, index: Index) -> Index:
    return tuple(combination(code, [(a, 1), (b, 1)]) for a, b in zip(corner, index, strict=True))


def _broadcast(code: Function, node: Node, x: Array) -> Element:
    axes = [*zip(node.params["broadcast_dimensions"], x.shape, strict=True)]
    return lambda index: x.at(tuple(index[axis] if length > 1 else ZERO for axis, length in axes))


def _reshape(code: Function, node: Node, x: Array) -> Element:
    assert node.op != "reshape" or node.params.get("dimensions") is None

    def at(index: Index) -> Value:
        own = [(i, n) for i, n in zip(index, node.shape, strict=True) if n > 1]
        if [n for _, n in own] == [n for n in x.shape if n > 1]:
            return x.at(tuple(own.pop(0)[0] if n > 1 else ZERO for n in x.shape))
        flat = combination(code, zip(index, strides_of(node.shape), strict=True))
        parts = zip(strides_of(x.shape), x.shape, strict=True)
        if flat.known is not None:
            return x.at(tuple(constant(flat.known // stride % n) for stride, n in parts))
        return x.at(
            tuple(code.binary("urem", code.binary("udiv", flat, constant(s)), constant(n)) for s, n in parts)
        )

    return at


def _transpose(code: Function, node: Node, x: Array) -> Element:
    order = node.params["permutation"]
    return lambda index: x.at(tuple(index[order.index(axis)] for axis in range(len(order))))


def _slice(code: Function, node: Node, x: Array) -> Element:
    starts, steps = node.params["start_indices"], node.params["strides"] or (1,) * len(x.shape)
    return lambda index: x.at(
        tuple(combination(code, [(i, step)], s) for i, s, step in zip(index, starts, steps, strict=True))
    )


def _dynamic_slice(code: Function, node: Node, x: Array, *starts: Array) -> Element:
    corner = corner_of(code, x.shape, node.shape, [*starts])
    return lambda index: x.at(shifted(code, corner, index))


def _gather(code: Function, node: Node, x: Array, starts: Array) -> Element:
    axes, sizes = node.params["dimension_numbers"], node.params["slice_sizes"]
    assert not axes.operand_batching_dims and node.params["mode"].name != "FILL_OR_DROP"
    table = node.args[1].args[0] if node.args[1].op == "broadcast_in_dim" else node.args[1]
    promised = table.op == "constant" and node.params["mode"].name == "PROMISE_IN_BOUNDS"

    def at(index: Index) -> Value:
        which = tuple(i for axis, i in enumerate(index) if axis not in axes.offset_dims)
        offsets, corner = iter(index[axis] for axis in axes.offset_dims), [ZERO] * len(sizes)
        for k, axis in enumerate(axes.start_index_map):
            start, last = starts.at((*which, constant(k))), x.shape[axis] - sizes[axis]
            corner[axis] = convert(code, start, "i64") if promised else within(code, start, last)
        part = (ZERO if axis in axes.collapsed_slice_dims else next(offsets) for axis in range(len(sizes)))
        return x.at(shifted(code, tuple(corner), tuple(part)))

    return at


def _iota(code: Function, node: Node) -> Element:
    return lambda index: convert(code, index[node.params["dimension"]], TYPES[node.dtype])


#: Each takes the function that is being written, the node, and its arguments.
VIEWS: dict[str, Callable[..., Element]] = {
    "broadcast_in_dim": _broadcast,
    "reshape": _reshape,
    "squeeze": _reshape,
    "transpose": _transpose,
    "slice": _slice,
    "dynamic_slice": _dynamic_slice,
    "gather": _gather,
    "iota": _iota,
    "empty": lambda code, node: lambda _: constant(0, TYPES[node.dtype]),
}
