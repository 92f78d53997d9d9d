"""A kernel: lanes that each take a job from a queue, work on it in rounds, and take the next when it is done.

A job's rounds start with the job, so its result depends neither on its lane nor on its neighbours.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from ecokernels.backend.arithmetic import convert
from ecokernels.backend.arrays import ZERO, Array
from ecokernels.backend.graph import Scope, Shape, trace
from ecokernels.backend.instructions import TRUE, TYPES, Function, Value, constant
from ecokernels.backend.lowering import run
from ecokernels.backend.memory import Index, combination, strides_of
from ecokernels.backend.storage import Storage
from ecokernels.system import Scalar, Tree


class Program(NamedTuple):
    """What one lane does with its job. Jobs, lanes and results are trees of arrays."""

    start: Callable[[Tree], Tree]
    #: A round of work: the lane afterwards, and whether it is finished.
    advance: Callable[[Tree, Tree], tuple[Tree, Scalar]]
    result: Callable[[Tree, Tree], Tree]


def at_once(function: Callable[[Tree], Tree]) -> Program:
    """For jobs that need no rounds."""
    return Program(lambda _: (), lambda _, lane: (lane, True), lambda job, _: function(job))


@dataclass(frozen=True)
class Columns:
    """Where a part of a job lies: in its row of one of the tables or, with none, among the constants."""

    table: int | None
    first: int
    shape: Shape


class Table(NamedTuple):
    """Rows of float64."""

    width: int
    #: Whether a job's row is not its own, but the one that its first number in the first table names.
    shared: bool = False


class Kernel(NamedTuple):
    program: Program
    #: With `Columns` in place of its arrays.
    job: Tree
    tables: tuple[Table, ...]
    #: Of the table of results. A job's goes to the beginning of its own row, flat.
    width: int
    #: The lanes' precision, and the constants'.
    dtype: type = np.float64
    #: The longest vectors that are held in registers. Their code runs faster, and takes longer to compile.
    unrolled: int = 8


def parameters(tables: int) -> list[str]:
    """A kernel's arrays, as XLA passes them: all that it is given, and then all that it writes.

    `places` has the next place in the `queue`, and the end. The queue has rows, or -1 for no job.
    """
    given = ["given.places", "queue", *(f"table{i}" for i in range(tables)), "constants", "given.results"]
    return [f"%{name}" for name in (*given, "places", "results", "scratch")]


class Source(NamedTuple):
    """A function's body, which needs its `parameters` and the number of its `%thread`."""

    globals: str
    body: str
    #: The bytes of scratch that each lane needs.
    scratch: int


class _Graphs(NamedTuple):
    start: Scope
    advance: Scope
    result: Scope


def _traced(kernel: Kernel) -> _Graphs:
    job = jax.tree.map(lambda part: jax.ShapeDtypeStruct(part.shape, kernel.dtype), kernel.job)
    with jax.enable_x64(kernel.dtype is np.float64):
        start, lane = trace(kernel.program.start, job)
        lane = jax.tree.map(lambda part: jax.ShapeDtypeStruct(part.shape, part.dtype), lane)
        return _Graphs(
            start, trace(kernel.program.advance, job, lane)[0], trace(kernel.program.result, job, lane)[0]
        )


def _is_set(code: Function, bits: Value) -> Value:
    return code.compare("ne", bits, ZERO)


def _lowest(code: Function, bits: Value) -> tuple[Value, Value]:
    """The first lane among these, and its bit."""
    lane = code.emit(code.declared("cttz.i64", "i64", [code.typed(bits), "i1 true"]), "i64")
    return (lane, code.binary("shl", constant(1), lane)) if code.lanes > 1 else (ZERO, constant(1))


class _Queue:
    def __init__(self, kernel: Kernel, lanes: int) -> None:
        self._kernel, self._graphs = kernel, _traced(kernel)
        self.storage = storage = Storage(lanes, kernel.unrolled)
        self._code, self._memory, self._type = storage.code, storage.memory, TYPES[np.dtype(kernel.dtype)]
        self._parts: list[Columns] = jax.tree.leaves(kernel.job)
        ends = [(part.table, part.first + math.prod(part.shape)) for part in self._parts]
        counts = (
            max((end for table, end in ends if table == i), default=0) for i in range(len(kernel.tables))
        )
        #: Each lane's row, and what it has copied from each table.
        self._row = self._lasting((), "i64")
        self._copies = [self._lasting((count,), self._type) for count in counts]

    def _lasting(self, shape: Shape, type: str) -> Array:
        array = self.storage.allocate(shape, type)
        self.storage.kept += array.reads
        return array

    def _job(self) -> list[Array]:
        def array(part: Columns) -> Array:
            table = part.table
            whole = (
                self.storage.table("%constants", (1,), self._type) if table is None else self._copies[table]
            )

            def at(index: Index) -> Value:
                return whole.at(
                    (combination(self._code, zip(index, strides_of(part.shape), strict=True), part.first),)
                )

            return Array(part.shape, self._type, at)

        return [*map(array, self._parts)]

    def _next_place(self) -> Value:
        """Threads share the counter. A vector of lanes has it to itself."""
        code, version = self._code, self._code.name("")
        if code.lanes == 1:
            return code.emit("atomicrmw add ptr %places, i32 1 monotonic", "i32", version=version)
        place = code.emit("load i32, ptr %places", "i32", version=version)
        code.lines.append(f"store {code.typed(code.binary('add', place, constant(1, 'i32')))}, ptr %places")
        return place

    def _copy_job(self, row: Value, lane: Value) -> None:
        code, memory, kernel = self._code, self._memory, self._kernel
        assert self._row.buffer
        memory.store(self._row.buffer, (), row, lane)
        named = memory.read("%table0", "double", combination(code, [(row, kernel.tables[0].width)]))
        for number, (table, copy) in enumerate(zip(kernel.tables, self._copies, strict=True)):
            assert copy.buffer
            if copy.shape[0]:
                own = convert(code, named, "i64") if table.shared else row
                with code.counting(copy.shape[0]) as i:
                    value = memory.read(
                        f"%table{number}", "double", combination(code, [(own, table.width), (i, 1)])
                    )
                    memory.store(copy.buffer, (i,), convert(code, value, self._type), lane)

    def _refilled(self, idle: Value, more: Any) -> Value:
        """Give jobs to these lanes, while the queue has `more`. Gives those that got one."""
        code, memory = self._code, self._memory
        left = code.variable(idle, varying=False)
        with code.loop() as go_on:
            go_on(code.binary("and", _is_set(code, lanes := code.get(left)), code.get(more)))
            place = self._next_place()
            code.set(more, due := code.compare("slt", place, memory.read("%places", "i32", constant(1))))
            go_on(due)
            row = convert(code, memory.read("%queue", "i32", convert(code, place, "i64")), "i64")
            with code.when(code.compare("sge", row, ZERO)):
                lane, bit = _lowest(code, lanes)
                self._copy_job(row, lane)
                code.set(left, code.binary("xor", lanes, bit))
        return code.binary("xor", idle, code.get(left))

    @contextmanager
    def _each_lane(self, bits: Value) -> Iterator[Value]:
        code = self._code
        left = code.variable(bits, varying=False)
        with code.loop() as go_on:
            lane, bit = _lowest(code, lanes := code.get(left))
            yield lane
            code.set(left, rest := code.binary("xor", lanes, bit))
            go_on(_is_set(code, rest))

    def _deliver(self, results: list[Array], lanes: Value) -> None:
        code, memory, storage = self._code, self._memory, self.storage
        flat, first = storage.allocate((sum(math.prod(each.shape) for each in results),), self._type), 0
        assert flat.buffer and self._row.buffer and flat.shape[0] <= self._kernel.width

        def place(index: Index) -> Index:
            return (combination(code, zip(index, strides_of(result.shape), strict=True), first),)

        for result in results:
            storage.write(flat, result, place)
            first += math.prod(result.shape)
        with self._each_lane(lanes) as lane:
            row = memory.load(self._row.buffer, (), lane)
            with code.counting(first) as i:
                value = convert(code, memory.load(flat.buffer, (i,), lane), "double")
                entry = memory.entry(
                    "%results", "double", combination(code, [(row, self._kernel.width), (i, 1)])
                )
                code.lines.append(f"store {code.typed(value)}, {code.typed(entry)}")

    def drain(self) -> None:
        code, memory, storage, graphs = self._code, self._memory, self.storage, self._graphs
        shapes = [node.shape for node in graphs.start.outputs]
        slots = [storage.blank(node.shape, TYPES[node.dtype]) for node in graphs.start.outputs]
        busy, more = code.variable(ZERO, varying=False), code.variable(TRUE, varying=False)
        every = constant(2**code.lanes - 1)

        def job_and_lane() -> list[Array]:
            return [*self._job(), *map(storage.held_in, slots, shapes)]

        with code.loop() as go_on:
            fresh = self._refilled(code.binary("xor", before := code.get(busy), every), more)
            go_on(_is_set(code, active := code.binary("or", before, fresh)))
            with code.when(_is_set(code, fresh)), storage.only_in(marks := code.marks(fresh)):
                storage.assign(
                    slots, run(storage, graphs.start, self._job()), marks if marks.varying else TRUE
                )
            memory.mask = code.marks(active) if code.lanes > 1 else TRUE
            *lane, finished = run(storage, graphs.advance, job_and_lane())
            done = code.binary("and", code.bits(finished.value()), active)
            storage.assign(slots, lane)
            code.set(busy, code.binary("xor", active, done))
            with code.when(_is_set(code, done)):
                memory.mask = code.marks(done) if code.lanes > 1 else TRUE
                # Views, since the lanes that go on still need what the result might overwrite.
                views = [
                    Array(each.shape, each.type, each.at, unrolled=each.unrolled) for each in job_and_lane()
                ]
                self._deliver(run(storage, graphs.result, views), done)


def source(kernel: Kernel, lanes: int) -> Source:
    """For one thread with a vector of `lanes`, or with one lane for each of any number of threads."""
    queue = _Queue(kernel, lanes)
    queue.drain()
    code, scratch = queue.storage.code, queue.storage.memory.lay_out()
    return Source("\n".join(code.globals.values()), "\n".join([*code.prologue, *code.lines]), scratch)
