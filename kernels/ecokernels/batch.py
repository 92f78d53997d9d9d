"""A batch of points on the device, as a program sees it while it is traced: its tables and its queues."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numpy as np

from ecokernels import records
from ecokernels import tolerances as tol
from ecokernels.lanes import jobs
from ecokernels.layout import Pool, Queue, Register, Settings
from ecokernels.library import xp
from ecokernels.spectra import Spectra
from ecokernels.system import Column, Coordinate, Tree, wrapped
from ecokernels.tables import Memory, Reals, Record, Table, spans


class Space:
    """A system's coordinates. Which are populations is data, so that many models share their programs."""

    def __init__(self, angles: tuple[bool, ...], forced: bool, populations: Column) -> None:
        self.size, self.forced = len(angles), forced
        angle, phase = np.array(angles)[:, None], np.arange(self.size)[:, None] == self.size - forced
        self._turning = angle | phase
        population = populations[:, None] > 0
        real = ~population & ~self._turning
        self._kinds = {"population": population, "real": real, "angle": angle, "phase": phase}
        #: Whether the states fill a plane, where a closed orbit has an inside and an outside.
        self.planar = self.size == 2 and not self._turning.any()

    def are(self, kind: Coordinate, *others: Coordinate) -> Column:
        """A column that marks the coordinates of these kinds."""
        return self._kinds[kind] | self.are(*others) if others else self._kinds[kind]

    def wrapped(self, x: Column) -> Column:
        """With its angles within half a turn of zero."""
        turning = self._turning.reshape(-1, *[1] * (x.ndim - 1))
        return xp.where(turning, wrapped(x, xp), x) if turning.any() else x

    def difference(self, x: Column, y: Column) -> Column:
        """`x - y`, the short way round for angles."""
        return self.wrapped(x - y)

    def values(self, x: Column) -> Column:
        """Densities in place of their logarithms."""
        return xp.where(self.are("population"), xp.exp(x), x)


@cache
def _others(queues: tuple[Queue, ...]) -> Column:
    return ~np.isin(np.arange(len(Queue) + len(Register)), queues)


class Batch(Memory):
    def __init__(
        self, pool: Pool, arrays: dict[str, jax.Array], inputs: dict[str, jax.Array], spectra: Spectra
    ) -> None:
        super().__init__(arrays, pool.native)
        self.pool, self.inputs, self.spectra, self._capacity = pool, inputs, spectra, pool.queue
        self.system = Space(pool.angles, pool.forced, inputs["settings"][: pool.size])
        self.settings: Any = Settings(*inputs["settings"][pool.size :].astype(np.int32))  # type: ignore[arg-type]
        self.given, self.tallies = self.table("given", records.Given), self.table("tallies", records.Tally)
        self.orbits, self.found = self.table("orbits", records.Orbit), self.table("found", records.Attractor)
        self.leg_jobs = self.table("jobs", jobs.LegJob, jobs.Trap)
        self.legs = self.table("results", jobs.Leg, jobs.Landmarks)
        self.measured_jobs = self.table("measured jobs", jobs.LegJob, Reals)
        self.measured_legs = self.table("measured results", jobs.Leg, jobs.Measures)
        self.root_jobs, self.roots = self.table("jobs", jobs.RootJob), self.table("results", jobs.Root)
        self.trap_jobs = self.table("jobs", jobs.TrapJob)
        self.inspections = self.table("notes", jobs.Inspection)
        self.candidates = self.table("notes", records.Candidate)

    def table(self, name: str, record: type[Record], extra: Any = None) -> Table[Record]:
        return Table(self, name, spans(record, self.pool.size, extra))

    def __getitem__(self, place: Queue | Register) -> Column:
        """A register, or the length of a queue."""
        return self.arrays["control"][int(place)]

    def __setitem__(self, place: Queue | Register, value: Column) -> None:
        self.arrays["control"] = xp.with_entry(self.arrays["control"], int(place), value)

    def are_empty(self, *queues: Queue) -> Column:
        return ((self.arrays["control"] == 0) | _others(queues)).all()

    def push(self, rows: Column, chosen: dict[Queue, Column]) -> None:
        """Append to each queue the rows that it has chosen."""
        control, queues = self.arrays["control"], self.arrays["queues"]
        which, marks = np.array(list(chosen), np.int32), xp.stack(list(chosen.values()))
        lengths = xp.stack([control[queue] for queue in which])
        ends = xp.cumsum(marks, axis=1, dtype=np.int32) + lengths[:, None]
        place = xp.where(marks, which[:, None] * self._capacity + ends - 1, self.nowhere_in(queues))
        rows = xp.broadcast_to(rows.astype(np.int32), place.shape)
        self.arrays["queues"] = self.scatter(queues, place.ravel(), rows.reshape(-1, 1))
        for queue, end in zip(chosen, ends[:, -1], strict=True):
            self[queue] = end

    def in_tiles(
        self, count: Column, body: Callable[[Column, Column, Tree], Tree], carry: Tree = None
    ) -> Tree:
        """Call `body` on the numbers up to `count`, a tile at a time, and say which of them are below it."""

        def one(state: tuple[Column, Tree]) -> tuple[Column, Tree]:
            # Not a single row, whose sums NumPy would take in another order.
            tile = min(max(count - state[0], 2), self.pool.tile) if xp.eager else self.pool.tile
            numbers = state[0] + np.arange(tile, dtype=np.int32)
            return state[0] + tile, body(numbers, numbers < count, state[1])

        return self.loop(lambda state: state[0] < count, one, (xp.int32(0), carry))[1]

    def peek(
        self, queue: Queue, count: Column, body: Callable[[Column, Column, Tree], Tree], carry: Tree
    ) -> Tree:
        """The same for the first rows in a queue."""

        def one(places: Column, valid: Column, carry: Tree) -> Tree:
            first = int(queue) * self._capacity + places[0]
            corner = (first, np.int32(0))
            rows = self.fetch("queues", lambda all: xp.dynamic_slice(all, corner, (len(places), 1))[:, 0])
            return body(xp.where(valid, rows, 0), valid, carry)

        return self.in_tiles(count, one, carry)

    def fold(
        self, queue: Queue, body: Callable[[Column, Column, Tree], Tree], carry: Tree, due: Column = True
    ) -> Tree:
        """Empty a queue through `body`, if that is `due`. `body` may put each of its rows back."""
        count = xp.where(due, self[queue], 0)
        self[queue] -= count
        return self.peek(queue, count, body, carry)

    def serve(self, queue: Queue, body: Callable[[Column, Column], None], due: Column = True) -> None:
        self.fold(queue, lambda rows, valid, _: body(rows, valid), None, due)

    def within_fences(self, given: records.Given, x: Column) -> Column:
        return ~(xp.fmax(given.floor - x, x - given.ceiling) > tol.SAME_ROOT).any(axis=0)
