"""Where a lane's arrays are kept: in registers, in its scratch, or nowhere.

An element of a long array is worked out within the loop of its only user, and else stored.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain

from ecokernels.backend.arithmetic import convert
from ecokernels.backend.arrays import ZERO, Array, in_registers, indices
from ecokernels.backend.graph import Node, Shape
from ecokernels.backend.instructions import TRUE, Function, Value, Variable, constant
from ecokernels.backend.memory import Buffer, Index, Memory, combination, strides_of

#: A loop's array: in a buffer, or as a variable for each element.
Slot = Array | list[Variable]


def union(sets: Iterable[frozenset[Buffer]]) -> frozenset[Buffer]:
    return frozenset(chain.from_iterable(sets))


class Storage:
    """A vector of up to `unrolled` numbers is held in registers, and its operations are written out."""

    def __init__(self, lanes: int, unrolled: int) -> None:
        self.code, self._unrolled = Function(lanes), unrolled
        self.memory = Memory(self.code)
        self.arrays: dict[Node, Array] = {}
        #: Buffers that no node holds yet, and those that outlast the nodes: of the loops that are open.
        self.new: list[Buffer] = []
        self.kept: list[Buffer] = []

    def is_short(self, shape: Shape) -> bool:
        return math.prod(shape) == max(shape, default=1) <= self._unrolled

    def allocate(self, shape: Shape, type: str) -> Array:
        taken = {*self.kept, *self.new, *union(array.reads for array in self.arrays.values())}
        self.new.append(buffer := self.memory.allocate(shape, type, taken))
        load = self.memory.load
        return Array(shape, type, lambda index: load(buffer, index), frozenset([buffer]), buffer=buffer)

    def table(self, name: str, shape: Shape, type: str) -> Array:
        def at(index: Index) -> Value:
            return self.memory.read(
                name, type, combination(self.code, zip(index, strides_of(shape), strict=True))
            )

        return Array(shape, type, at)

    @contextmanager
    def over(self, shape: Shape) -> Iterator[Index]:
        with ExitStack() as loops:
            yield tuple(loops.enter_context(self.code.counting(n)) if n > 1 else ZERO for n in shape)

    def write(
        self, target: Array, array: Array, place: Callable[[Index], Index] = lambda index: index
    ) -> None:
        assert target.buffer

        def put(index: Index) -> None:
            assert target.buffer
            self.memory.store(target.buffer, place(index), convert(self.code, array.at(index), target.type))

        if array.unrolled:
            for index in indices(array.shape):
                put(index)
        elif math.prod(array.shape):
            self.memory.version += 1
            with self.over(array.shape) as index:
                put(index)

    def stored(self, array: Array) -> Array:
        self.write(copy := self.allocate(array.shape, array.type), array)
        return copy

    def indexable(self, array: Array, *, often: bool = False) -> Array:
        return self.stored(array) if array.unrolled or (often and not array.cheap) else array

    def placed(self, array: Array, uses: int) -> Array:
        if self.is_short(array.shape):
            return in_registers(array.shape, [*map(array.at, indices(array.shape))])
        return array if array.cheap or uses == 1 else self.stored(array)

    def to_overwrite(self, node: Node, place: int) -> Array:
        """An argument's own buffer if nothing else needs it, and else a copy."""
        arg = node.args[place]
        array, captured = self.arrays[arg], node.params.get("captured", ())
        if not array.buffer or arg not in node.ends or node.args.count(arg) > 1 or arg in captured:
            return self.stored(array)
        others = {n: a for n, a in self.arrays.items() if array.buffer in a.reads and n is not arg}
        size = math.prod(arg.shape)
        if any(n.scope is not node.scope or math.prod(n.shape) >= size for n in others):
            return self.stored(array)
        for other, view in others.items():
            self.arrays[other] = self.stored(view)
        return array

    def slot(self, first: Array, *, varying: bool = True) -> Slot:
        if self.is_short(first.shape):
            return [self.code.variable(first.at(index), varying=varying) for index in indices(first.shape)]
        assert first.buffer
        self.kept.append(first.buffer)
        return first

    def blank(self, shape: Shape, type: str) -> Slot:
        zeros = Array(shape, type, lambda _: constant(0, type))
        return self.slot(zeros if self.is_short(shape) else self.allocate(shape, type))

    def held_in(self, slot: Slot, shape: Shape) -> Array:
        return slot if isinstance(slot, Array) else in_registers(shape, [*map(self.code.get, slot)])

    def assign(self, slots: Sequence[Slot], arrays: Sequence[Array], mask: Value = TRUE) -> None:
        """All at once. Registers change in the lanes of the `mask`, and buffers as `Memory.store` says."""
        code, pending = self.code, {}
        for slot, array in zip(slots, arrays, strict=True):
            if not isinstance(slot, Array):
                for variable, new in zip(slot, map(array.at, indices(array.shape)), strict=True):
                    code.set(
                        variable, code.select(mask, new, code.get(variable)) if variable.varying else new
                    )
            elif array.buffer is not slot.buffer:
                pending[slot] = array

        def is_free(slot: Array) -> bool:
            return all(slot.buffer not in (a.moves if s is slot else a.reads) for s, a in pending.items())

        while pending:
            if free := next(filter(is_free, pending), None):
                self.write(free, pending.pop(free))
            else:
                blocked = {slot.buffer for slot in pending}
                slot = next(slot for slot, array in pending.items() if array.reads & blocked)
                pending[slot] = self.stored(pending[slot])

    @contextmanager
    def only_in(self, mask: Value) -> Iterator[None]:
        memory = self.memory
        outer = memory.mask, memory.level
        if mask.varying:
            memory.mask, memory.level = mask, memory.level + 1
        yield
        memory.mask, memory.level = outer
