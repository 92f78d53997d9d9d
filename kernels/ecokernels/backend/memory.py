"""Arrays that are not in registers: tables that all lanes read, and scratch that each lane has for itself."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecokernels.backend.arithmetic import convert
from ecokernels.backend.graph import Shape
from ecokernels.backend.instructions import BITS, TRUE, TYPES, Function, Value, constant

#: Threads of a GPU that read memory together, and whose scratch is therefore interleaved.
WARP = 32
Index = tuple[Value, ...]


def _stored_as(type: str) -> str:
    return "i8" if type == "i1" else type


def strides_of(shape: Shape) -> Shape:
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


def combination(code: Function, terms: Iterable[tuple[Value, int]], first: int = 0) -> Value:
    """A sum of indices times whole numbers, worked out now as far as they are known."""
    total = None
    for index, factor in terms:
        if index.known is not None:
            first += index.known * factor
        elif factor:
            term = index if factor == 1 else code.binary("mul nsw", index, constant(factor))
            total = code.binary("add nsw", total, term) if total else term
    if total and first:
        return code.binary("add nsw", total, constant(first))
    return total or constant(first)


@dataclass(eq=False)
class Buffer:
    """A part of each lane's scratch."""

    type: str
    strides: Shape
    #: Among the numbers of its size.
    first: int
    end: int
    #: How many loops that lanes leave at different times it was made in.
    level: int

    @property
    def bytes(self) -> int:
        return BITS[_stored_as(self.type)] // 8


class Memory:
    """A number's lanes lie side by side: those of a vector, or with one lane those of a warp's threads.

    Numbers of different sizes keep apart, or two threads that are not in step could share a byte.
    """

    def __init__(self, code: Function) -> None:
        self._code, self._side_by_side = code, code.lanes if code.lanes > 1 else WARP
        self._room = dict.fromkeys((8, 4, 1), 0)
        self._tables: dict[Any, str] = {}
        #: The lanes whose results count, and in how many loops that some of them may have left.
        self.mask, self.level = TRUE, 0
        #: Changes whenever a load could give another value.
        self.version = 0

    def allocate(self, shape: Shape, type: str, taken: Iterable[Buffer]) -> Buffer:
        # Rows whose length is a power of two would put a column in one set of a CPU's cache.
        padded = (*shape[:-1], shape[-1] + (shape[-1] % 16 == 0)) if len(shape) > 1 else shape
        new = Buffer(type, strides_of(padded), 0, size := math.prod(padded), self.level)
        for other in sorted(taken, key=lambda other: other.first):
            if other.bytes == new.bytes and other.first < new.end and new.first < other.end:
                new.first, new.end = other.end, other.end + size
        self._room[new.bytes] = max(self._room[new.bytes], new.end)
        return new

    def lay_out(self) -> int:
        """Once all is allocated, place it in `%scratch` for this `%thread`. Gives the bytes of each lane."""
        width, total = self._side_by_side, sum(bytes * count for bytes, count in self._room.items())
        total, first = total + -total % 8, 0
        lines = [f"%warp = udiv i64 %thread, {width}", f"%seat = urem i64 %thread, {width}"]
        lines += [f"%own = getelementptr [{width * total} x i8], ptr %scratch, i64 %warp"]
        for bytes, count in self._room.items():
            lines += [f"%all{bytes} = getelementptr i8, ptr %own, i64 {first}"]
            lines += [f"%scratch{bytes} = getelementptr i{8 * bytes}, ptr %all{bytes}, i64 %seat"]
            first += width * bytes * count
        self._code.prologue += lines
        return total

    def _address(self, buffer: Buffer, index: Index, lane: Value | None = None) -> Value:
        code = self._code
        place = combination(code, zip(index, buffer.strides, strict=True), buffer.first)
        if place.varying:
            lane = Value(f"<{', '.join(f'i64 {i}' for i in range(code.lanes))}>", "i64", True)
        row = f"[{self._side_by_side} x {_stored_as(buffer.type)}]"
        text = f"getelementptr {row}, ptr %scratch{buffer.bytes}, {code.typed(place)}"
        return code.emit(f"{text}, {code.typed(lane)}" if lane else text, "ptr", place.varying)

    def _masked(self, verb: str, type: str, *operands: str) -> str:
        code = self._code
        name = f"masked.{verb}.{code.suffix(type, True)}.{code.suffix('ptr', True)}"
        return code.declared(name, code.type_of(type, True) if verb == "gather" else "void", [*operands])

    def _load(self, address: Value, type: str, varying: bool, version: object) -> Value:
        code, stored = self._code, _stored_as(type)
        whole, align = code.type_of(stored, varying), BITS[stored] // 8
        if address.varying:
            operands = (code.typed(address), f"i32 {align}", code.typed(TRUE, True), f"{whole} poison")
            text = self._masked("gather", stored, *operands)
        else:
            text = f"load {whole}, {code.typed(address)}, align {align}"
        return convert(code, code.emit(text, stored, varying, version=version), type)

    def load(self, buffer: Buffer, index: Index, lane: Value | None = None) -> Value:
        """Of all lanes, or of one."""
        varying = self._code.lanes > 1 and not lane
        return self._load(self._address(buffer, index, lane), buffer.type, varying, self.version)

    def store(self, buffer: Buffer, index: Index, value: Value, lane: Value | None = None) -> None:
        """A lane that has left a loop keeps what it had in the buffers from before that loop."""
        code, address, align = self._code, self._address(buffer, index, lane), buffer.bytes
        mask = self.mask if self.level > buffer.level and not lane else TRUE
        if not address.varying and mask is not TRUE:
            value = code.select(mask, value, self.load(buffer, index))
        value = convert(code, value, _stored_as(buffer.type))
        operands = [code.typed(value if lane else code.spread(value)), code.typed(address)]
        if address.varying:
            code.lines.append(
                self._masked("scatter", value.type, *operands, f"i32 {align}", code.typed(mask, True))
            )
        else:
            code.lines.append(f"store {', '.join(operands)}, align {align}")
        self.version += 1

    def entry(self, table: str, type: str, place: Value) -> Value:
        """The address of a number in a table."""
        text = f"getelementptr {_stored_as(type)}, ptr {table}, {self._code.typed(place)}"
        return self._code.emit(text, "ptr", place.varying)

    def read(self, table: str, type: str, place: Value) -> Value:
        """From a table that does not change."""
        return self._load(self.entry(table, type, place), type, place.varying, "")

    def table(self, numbers: np.ndarray[Any, Any]) -> str:
        """The name of these constants in the module."""
        if (key := (numbers.dtype, numbers.tobytes())) not in self._tables:
            name, type = (
                self._tables.setdefault(key, self._code.name("@table")),
                _stored_as(TYPES[numbers.dtype]),
            )
            entries: Sequence[str] = [
                f"{type} {constant(each, type).text}" for each in numbers.ravel().tolist()
            ]
            self._code.globals[name] = (
                f"{name} = private constant [{numbers.size} x {type}] [{', '.join(entries)}]"
            )
        return self._tables[key]
