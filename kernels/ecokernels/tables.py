"""Records in device arrays. A table has a record in each row, as float64, so one gather fetches it all.

Outside a table, each field of a record is an array with the field's own axes first and the rows last.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, Generic, Literal, TypeVar, get_args, get_type_hints

import jax
import numpy as np

from ecokernels.library import xp
from ecokernels.solvers import loops
from ecokernels.system import Column, Tree

# The fields of records, with their number of axes, each as long as the system, and their type.
Real = Annotated[Column, 0, "float64"]
Whole = Annotated[Column, 0, "int32"]
Flag = Annotated[Column, 0, "bool"]
Reals = Annotated[Column, 1, "float64"]
Flags = Annotated[Column, 1, "bool"]
Square = Annotated[Column, 2, "float64"]

Record = TypeVar("Record", bound=tuple[Any, ...])

# NumPy copies so many in less time than it takes to pick out some.
_FEW_NUMBERS = 4096


class Span:
    """Where a field lies in a row."""

    def __init__(self, first: int, shape: tuple[int, ...], dtype: str) -> None:
        self.first, self.end, self.shape, self.dtype = first, first + math.prod(shape), shape, dtype


@cache
def spans(record: type, size: int, extra: Any = None) -> Tree:
    """The record with a `Span` for each field. `extra` is the type of the field of that name."""
    end = 0

    def place(kind: Any) -> Tree:
        nonlocal end
        if hasattr(kind, "_fields"):
            hints = get_type_hints(kind, include_extras=True)
            return kind(*(place(extra if name == "extra" else hints[name]) for name in kind._fields))
        _, axes, dtype = get_args(kind)
        span = Span(end, (size,) * axes, dtype)
        end = span.end
        return span

    return place(record)


def width(layout: Tree) -> int:
    return int(jax.tree.leaves(layout)[-1].end)


def choose(test: Column, then: Tree, otherwise: Tree) -> Tree:
    """Field by field. Those that are the same array on both sides cost nothing."""
    return jax.tree.map(lambda a, b: a if a is b else xp.where(test, a, b), then, otherwise)


def amend(record: Record, where: Column, **fields: Column) -> Record:
    """The record with new values for some fields, in some rows."""
    where = xp.barrier(where)  # or XLA works it out anew for each field
    new = {name: xp.where(where, value, getattr(record, name)) for name, value in fields.items()}
    return record._replace(**new)  # type: ignore[attr-defined,no-any-return]


def settled(array: jax.Array) -> jax.Array:
    """Computed once, and laid out in the order of its axes. XLA would transpose it anew for every use."""
    return xp.barrier(array.ravel()).reshape(array.shape)  # type: ignore[no-any-return]


def _scatter_in_place(table: Column, index: Column, rows: Column, first: int, how: str) -> Column:
    index = np.minimum(index, len(table) - 1)
    if how == "set":
        table[index, first : first + rows.shape[1]] = rows
    else:
        combine = {"add": np.add, "max": np.maximum, "min": np.minimum}[how]
        for column in range(rows.shape[1]):
            combine.at(table[:, first + column], index, rows[:, column])
    return table


def _write_each(table: jax.Array, index: jax.Array, rows: jax.Array, first: int, how: str) -> jax.Array:
    """A scatter as a loop over rows. On a CPU, XLA's own works out each number's place anew."""

    def write(i: Column, table: jax.Array) -> jax.Array:
        row, corner = loops.row(rows, i)[None], (index[i], np.int32(first))
        if how != "set":
            row = getattr(jax.lax, how)(loops.part(table, corner, row.shape), row)
        return loops.with_part(table, corner, row)

    return jax.lax.fori_loop(0, len(rows), write, table)


def _read_each(table: jax.Array, index: jax.Array, first: int, end: int) -> jax.Array:
    """A gather, likewise."""
    rows = jax.lax.map(
        lambda row: loops.part(table, (row, np.int32(first)), (1, end - first)),
        index.ravel().astype(np.int32),
    )
    return rows.reshape(*index.shape, end - first)  # type: ignore[no-any-return]


class Memory:
    """The device's arrays by name, as a program sees them while it is traced."""

    def __init__(self, arrays: dict[str, jax.Array], native: bool) -> None:
        self.arrays, self.native = dict(arrays), native

    def nowhere_in(self, table: jax.Array) -> int:
        """The row for unwanted writes: the last, or on a GPU none, since its threads would contend for it."""
        return len(table) - self.native

    def scatter(
        self, table: jax.Array, index: Column, rows: Column, first: int = 0, how: str = "set"
    ) -> jax.Array:
        """Set rows, or `add` to them or keep their `max` or `min`, from the column `first` on."""
        if xp.eager:
            return _scatter_in_place(table, index, rows, first, how)
        if self.native:
            return _write_each(table, index.astype("int32"), rows, first, how)
        target = table.at[index, first : first + rows.shape[1]]
        return getattr(target, how)(rows, mode="drop", wrap_negative_indices=False)  # type: ignore[no-any-return]

    def loop(self, going: Callable[[Tree], Column], body: Callable[[Tree], Tree], carry: Tree) -> Tree:
        """`lax.while_loop`, for a body that changes the arrays."""

        def test(state: tuple[dict[str, jax.Array], Tree]) -> Column:
            self.arrays = dict(state[0])
            return going(state[1])

        def step(state: tuple[dict[str, jax.Array], Tree]) -> tuple[dict[str, jax.Array], Tree]:
            self.arrays = dict(state[0])
            carry = body(state[1])
            return self.arrays, carry

        self.arrays, carry = xp.while_loop(test, step, (self.arrays, carry))
        return carry

    def when(self, test: Column, body: Callable[[], None]) -> None:
        # A loop of one trip or none: XLA updates a loop's arrays in place, and copies those of a branch.
        self.loop(lambda due: due, lambda due: (body(), xp.zeros_like(due))[1], test)  # type: ignore[func-returns-value]

    def fetch(self, name: str, gather: Callable[[jax.Array], jax.Array]) -> jax.Array:
        """Read before any later write, so that XLA need not copy the array for the reader's sake."""
        part = gather(self.arrays[name])
        self.arrays[name], flat = xp.barrier((self.arrays[name], part.ravel()))
        return flat.reshape(part.shape)


class Table(Generic[Record]):
    """Rows are given as an array of their numbers, or as a slice. The last row is spare."""

    def __init__(self, memory: Memory, name: str, layout: Record) -> None:
        self._memory, self._name, self._layout = memory, name, layout

    def _gather(self, rows: Column, first: int, end: int) -> jax.Array:
        if xp.eager:
            table: Column = self._memory.arrays[self._name]
            if isinstance(rows, slice):
                columns = table[rows, first:end]
            elif 2 * (end - first) > table.shape[1] or np.size(rows) * table.shape[1] < _FEW_NUMBERS:
                columns = table.take(rows, axis=0, mode="clip")[..., first:end]
            else:
                columns = table[np.minimum(np.maximum(rows, 0), len(table) - 1), first:end]
            return columns.transpose(-1, *range(columns.ndim - 1)).copy()  # type: ignore[no-any-return]

        def gather(table: jax.Array) -> jax.Array:
            if self._memory.native and end - first > 4 and not isinstance(rows, slice):
                return _read_each(table, rows, first, end)
            return table.at[rows, first:end].get(mode="clip", wrap_negative_indices=False)

        part = self._memory.fetch(self._name, gather)
        return settled(xp.moveaxis(part, -1, 0)) if end > first + 1 else part.reshape(1, *part.shape[:-1])

    def read(self, rows: Column) -> Record:
        """A negative row gives the first."""
        return unpacked(self._gather(rows, 0, width(self._layout)), self._layout)

    def get(self, field: str, rows: Column) -> Column:
        span = getattr(self._layout, field)
        return _field(self._gather(rows, span.first, span.end), span)

    def _scatter(self, rows: Column, where: Column, layout: Tree, values: Tree, how: str) -> None:
        if xp.eager and not np.count_nonzero(where):
            return
        table, places = self._memory.arrays[self._name], jax.tree.leaves(layout)
        count = rows.stop - rows.start if isinstance(rows, slice) else len(rows)
        part = _packed(places, jax.tree.leaves(values), count).T
        if isinstance(rows, slice):
            table = xp.dynamic_update_slice(table, part, (rows.start, places[0].first))
        else:
            rows = xp.where(where, rows, self._memory.nowhere_in(table))
            table = self._memory.scatter(table, rows, part, places[0].first, how)
        self._memory.arrays[self._name] = table

    def write(self, rows: Column, where: Column, record: Record) -> None:
        self._scatter(rows, where, self._layout, record, "set")

    def put(
        self,
        field: str,
        rows: Column,
        where: Column,
        value: Column,
        how: Literal["set", "add", "max"] = "set",
    ) -> None:
        self._scatter(rows, where, getattr(self._layout, field), value, how)


def _packed(places: list[Span], fields: list[Column], count: int) -> Column:
    """The numbers of `count` records, laid out along the first axis."""
    pairs, first = zip(places, fields, strict=True), places[0].first
    if xp.eager:
        columns = np.empty((places[-1].end - first, count))
        for span, field in pairs:
            if len(span.shape) == 2:
                columns[span.first - first : span.end - first].reshape(*span.shape, count)[...] = field
            else:
                columns[span.first - first : span.end - first] = field
        return columns
    wide = [xp.broadcast_to(field, (*span.shape, count)).astype(float) for span, field in pairs]
    return xp.concatenate(xp.barrier([field.reshape(-1, count) for field in wide]))


def _field(columns: jax.Array, span: Span) -> Column:
    """`columns` begin at the span."""
    if len(span.shape) == 2:
        return columns.reshape(*span.shape, *columns.shape[1:])
    value = columns if span.shape else columns[0]
    return (
        value if span.dtype == "float64" else value > 0 if span.dtype == "bool" else value.astype(span.dtype)
    )


def unpacked(columns: jax.Array, layout: Record) -> Record:
    """The records whose numbers are laid out along the first axis."""
    return jax.tree.map(lambda span: _field(columns[span.first : span.end], span), layout)  # type: ignore[no-any-return]
