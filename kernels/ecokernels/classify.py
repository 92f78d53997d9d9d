"""From points and starts to attractors and outcomes: the kernels' one entry, and all that the host does.

The host sends a batch, starts programs without waiting for them, and now and then reads the device's counters
to learn whether the batch is done.
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from ecokernels import settling
from ecokernels.eager import EagerWorkspace
from ecokernels.equilibria import Equilibria, describe, sift
from ecokernels.guesses import communities, faces, guesses
from ecokernels.layout import Plan, Pool, Queue, Register, Settings, Sizes, lay_out, power_above
from ecokernels.programs import Machine, Program, Ready, Workspace, director, kernel, spare_cores
from ecokernels.records import Given
from ecokernels.screening import aim, aim_again, outride
from ecokernels.seeding import load, refill, survey
from ecokernels.system import Array, System, Tree
from ecokernels.tolerances import MOST_PROBES
from ecokernels.verdicts import Verdicts, collect

T = TypeVar("T")

# A program is named by its function, and a kernel by its queue.
_SCREEN = (aim, Queue.SCREEN, outride)
_RESCREEN = (aim_again, Queue.IMPLICIT_SCREEN, outride)
_TICK = (
    settling.steer,
    settling.shoot,
    settling.watch,
    settling.escape,
    Queue.LEG,
    Queue.IMPLICIT_LEG,
    Queue.MEASURED_LEG,
    Queue.IMPLICIT_MEASURED_LEG,
    Queue.LEAN_LEG,
    Queue.ROOT,
    Queue.INSPECTION,
    settling.look,
    Queue.TRAP,
)
# These are compiled only once their queue has work.
_ON_DEMAND: dict[Queue, Hashable] = {
    Queue.SHOOT: settling.shoot,
    Queue.WATCH: settling.watch,
    Queue.ESCAPE: settling.escape,
    # The slowest to compile come first.
    **{
        queue: queue
        for queue in (Queue.IMPLICIT_MEASURED_LEG, Queue.MEASURED_LEG, Queue.LEAN_LEG, Queue.IMPLICIT_LEG)
    },
}
# Ticks before the first wait, and how many more there are between two waits for each that has had work.
_FIRST_TICKS, _MORE_TICKS = 4, 0.2
_FEWEST_PLACES, _FEWEST_ORBITS = 4, 1024


class Numbers(NamedTuple):
    """What a system's rates take: a column of coefficients for each point, and the constants of all."""

    coefficients: Array
    constants: Array

    def of(self, points: slice) -> "Numbers":
        return Numbers(self.coefficients[:, points], self.constants)


@dataclass
class Kernels:
    """One system on one machine, and what its batches have needed so far. No result depends on that."""

    system: System
    machine: Machine
    sizes: Sizes
    needed: set[Hashable] = field(default_factory=set)
    ready: dict[tuple[Pool, Plan], Ready] = field(default_factory=dict)
    #: Room for equilibria at each point, and for attractors on average.
    rests: int = 0
    attractors: int = 4

    def __post_init__(self) -> None:
        self._guesses = cache(lambda effort: guesses(self.system, effort))
        self.communities = communities(self.system)
        #: A web's attractors are found without a search for equilibria.
        self.effort = 0 if self.communities.size else 1
        self.rests = max(8, power_above(2 * sum(1 for _ in faces(self.system))))

    def guesses(self, effort: int) -> Array:
        """Padded with NaN, so that more models share a plan."""
        x = self._guesses(effort)
        return np.pad(x, ((0, 0), (0, -x.shape[1] % 16)), constant_values=np.nan)

    def lay_out(self, starts: int, effort: int | None = None) -> tuple[Pool, Plan]:
        effort = self.effort if effort is None else effort
        return lay_out(
            self.system,
            self.sizes,
            starts=starts,
            scouts=0 if effort else self.communities.shape[1] - MOST_PROBES,
            guesses=self.guesses(effort).shape[1],
            rests=0 if self.system.forced or not effort else self.rests,
            attractors=self.attractors,
        )

    def search(self, plan: Plan) -> tuple[Hashable, ...]:
        """What is run on each block, up to the inspection of its equilibria."""
        return (load, *(Queue.ROOT, sift) * (2 if plan.pairs else 1), Queue.INSPECTION)

    def each_block(self, plan: Plan) -> tuple[Hashable, ...]:
        return (*self.search(plan), survey, Queue.TRAP, *_SCREEN) if plan.rests else (load,)

    def essential(self, plan: Plan) -> tuple[Hashable, ...]:
        """The slowest to compile come first."""
        web = (Queue.ROOT, Queue.INSPECTION, Queue.TRAP, *_SCREEN) if plan.scouts else ()
        # Under forcing, every attractor is measured.
        turns = (Queue.MEASURED_LEG, settling.shoot) if self.system.forced else ()
        return (*turns, settling.steer, settling.look, Queue.LEG, *web, *self.each_block(plan), refill)

    def programs(self, names: Iterable[Hashable], pool: Pool, plan: Plan) -> dict[Hashable, Program]:
        def program(name: Hashable) -> Program:
            if isinstance(name, Queue):
                return kernel(self.system, name, pool, self.sizes.lanes, pool.native)
            assert callable(name)
            serves = next((queue for queue, server in _ON_DEMAND.items() if server is name), None)
            return director(name, pool, plan, planned=name not in _TICK)._replace(serves=serves)

        return {name: program(name) for name in names}

    def every_program(self) -> dict[Hashable, Program]:
        """That a batch may need, if it has few starts and attractors."""
        pool, plan = self.lay_out(0)
        names = [
            name
            for name in (
                *self.essential(plan),
                *_TICK,
                *_RESCREEN * bool(plan.rests and self.system.unrolled),
            )
            if (pool.watched or name not in (settling.watch, Queue.LEAN_LEG))
            and not (self.system.jumps and name == Queue.LEAN_LEG)
        ]
        last = director(collect, pool, plan, planned=True, places=_FEWEST_PLACES)
        return self.programs(names, pool, plan) | {collect: last}

    def peak_bytes(self) -> int:
        """A full batch's arrays and verdicts, and the most that XLA says a program needs besides."""
        plan, every = self.lay_out(0)[1], self.every_program()
        programs = [every[name] for name in (*self.essential(plan), collect)]
        analyses: list[Any] = [each.memory_analysis() for each in self.machine.executables(programs)]
        arrays = {name: a for program in programs for name, a in (program.written | program.read).items()}
        # The store's rows, which are made of the verdicts, take about as much again.
        verdicts = 2 * (analyses[-1].output_size_in_bytes - analyses[-1].alias_size_in_bytes)
        held = sum(a.size * a.dtype.itemsize for a in arrays.values()) + verdicts * plan.points // plan.block
        return int(held + max(analysis.temp_size_in_bytes for analysis in analyses))

    def within(self, limit: int) -> "Kernels":
        """With sizes whose batches take no more bytes, if there are such."""
        kernels = self
        while (peak := kernels.peak_bytes()) > limit and kernels.sizes.orbits > _FEWEST_ORBITS:
            factor = min(power_above(-(-peak // limit)), kernels.sizes.orbits // _FEWEST_ORBITS)
            kernels = Kernels(self.system, self.machine, kernels.sizes.shrunk(factor))
        return kernels


class _CrowdedError(Exception):
    """The batch needs more room, which its `Kernels` now allow for."""


class _Run:
    def __init__(self, kernels: Kernels, starts: int, effort: int, doublings: int = 0) -> None:
        self.kernels, self.effort, self.doublings = kernels, effort, doublings
        self.pool, self.plan = kernels.lay_out(starts, effort)
        self.ready = kernels.ready.setdefault((self.pool, self.plan), {})
        self.work = (EagerWorkspace if kernels.sizes.eager else Workspace)(
            kernels.machine, self.pool, self.plan
        )

    def prepare(self, programs: dict[Hashable, Program]) -> None:
        pairs = zip(programs.values(), self.work.executables(programs.values()), strict=True)
        self.ready |= zip(programs, pairs, strict=True)

    def need(self, names: Iterable[Hashable]) -> None:
        self.prepare(
            self.kernels.programs([name for name in names if name not in self.ready], self.pool, self.plan)
        )

    def run(self, names: Iterable[Hashable]) -> Tree:
        """The last one's result."""
        return self.work.run([self.ready[name] for name in names])

    def send(self, numbers: Numbers, given: Array, starts: Array, listed: bool) -> int:
        """Gives the number of blocks."""
        kernels, plan, (_, points, count) = self.kernels, self.plan, starts.shape
        system = kernels.system
        settings = Settings(
            points, count, listed, system.totals, self.doublings, bool(system.jumps), system.discrete
        )
        self.work.send(
            {
                "control": np.zeros(len(Queue) + len(Register), np.int32),
                "coefficients": _padded(numbers.coefficients.T, (self.pool.points, system.coefficients)),
                "constants": numbers.constants,
                "settings": np.array([*system.are("population")[:, 0], *settings], float),
                "guesses": kernels.guesses(self.effort),
                "communities": kernels.communities[:, : None if plan.scouts else 0],
                "points": _padded(given, (len(given), plan.points)),
                "starts": _padded(starts, (system.size, plan.points, plan.starts)),
            }
        )
        return -(-points // plan.block)

    def counters(self) -> Array:
        control = np.array(self.kernels.machine.receive(self.work.arrays["control"]))
        if control[Register.CROWDED]:
            self.kernels.rests = 2 * self.plan.rests
        elif control[Register.FOUND] > self.pool.attractors:
            self.kernels.attractors = 4 * self.pool.attractors // self.pool.points
        else:
            return control
        raise _CrowdedError

    def demand(self, control: Array, queues: set[Queue], *more: Hashable) -> None:
        """Make ready what serves these queues. What is likely to follow compiles beside it, on other cores."""
        kernels = self.kernels
        if spare_cores() and not self.ready.keys() >= {*map(_ON_DEMAND.get, queues), *more}:
            stiff = control[Register.STIFF] or Queue.IMPLICIT_LEG in queues
            queues = queues | ({Queue.IMPLICIT_LEG} if stiff else set())
            if control[Register.RESTLESS] or Queue.SHOOT in queues:
                queues |= {Queue.SHOOT, Queue.IMPLICIT_MEASURED_LEG if stiff else Queue.MEASURED_LEG}
                queues |= {Queue.MEASURED_LEG} if kernels.system.planar else set()
        wanted = [name for queue, name in _ON_DEMAND.items() if queue in queues]
        kernels.needed = kernels.needed.union(wanted)
        self.need([*wanted, *more])

    def settle(self) -> Array:
        """Follow all the seeds that are due. Gives the counters."""
        kernels, ticks = self.kernels, _FIRST_TICKS
        self.run([refill])
        while True:
            self.run([*[name for name in _TICK if name in self.ready] * ticks, refill])
            if not (control := self.counters())[Register.LOADED]:
                return control
            ticks = _FIRST_TICKS + (0 if kernels.sizes.eager else int(_MORE_TICKS * control[Register.TICKS]))
            self.demand(control, {queue for queue in _ON_DEMAND if control[queue]})

    def classify(self, numbers: Numbers, given: Array, starts: Array, listed: bool) -> list[Verdicts]:
        kernels = self.kernels
        self.need([*kernels.essential(self.plan), *kernels.needed])
        blocks = self.send(numbers, given, starts, listed)
        self.run(kernels.each_block(self.plan) * blocks)
        if self.plan.rests and kernels.system.unrolled and (control := self.counters())[Register.STIFF]:
            self.demand(control, set(), *_RESCREEN)
            self.run(_RESCREEN * blocks)
        control = self.settle()
        if self.plan.scouts:
            # A web's outriders have now found the traps for its other seeds.
            self.run(_SCREEN * blocks)
            control = self.settle()
        places = max(_FEWEST_PLACES, power_above(int(control[Register.MOST])))
        if (collect, places) not in self.ready:
            self.prepare(
                {(collect, places): director(collect, self.pool, self.plan, planned=True, places=places)}
            )
        return [self.run([(collect, places)]) for _ in range(blocks)]

    def equilibria(self, numbers: Numbers, given: Array, starts: Array, listed: bool) -> list[Equilibria]:
        names = (*self.kernels.search(self.plan), describe)
        self.need(names)
        found = [self.run(names) for _ in range(self.send(numbers, given, starts, listed))]
        self.counters()
        return found


def _padded(array: Array, shape: tuple[int, ...]) -> Array:
    padded = np.zeros(shape)
    padded[tuple(map(slice, array.shape))] = array
    return padded


def _in_batches(
    task: Callable[[_Run, Numbers, Array, Array, bool], list[T]],
    begin: Callable[[], _Run],
    numbers: Numbers,
    given: Given,
    starts: Array,
    listed: bool,
) -> list[T]:
    """What `task` gives for each block. All blocks are of one size, and all but the last are full."""
    rows = np.vstack([np.atleast_2d(part) for part in given], dtype=float)
    while True:
        run = begin()
        try:
            parts = (
                slice(first, first + run.plan.points) for first in range(0, rows.shape[1], run.plan.points)
            )
            found = [task(run, numbers.of(part), rows[:, part], starts[:, part], listed) for part in parts]
        except _CrowdedError:
            continue
        run.work.close()
        return [block for batch in found for block in batch]


def classify(
    kernels: Kernels, numbers: Numbers, given: Given, starts: Array, *, listed: bool, doublings: int = 0
) -> list[Verdicts]:
    """Find each point's attractors, and the one that each of its starts reaches, in blocks on the device.

    `starts` is shaped (coordinates, points, starts). A forcing begins at the phase zero. The budget of steps
    is doubled `doublings` times.
    """
    with jax.enable_x64(True):
        return _in_batches(
            _Run.classify,
            lambda: _Run(kernels, starts.shape[2], kernels.effort, doublings),
            numbers,
            given,
            starts,
            listed,
        )


def equilibria(kernels: Kernels, numbers: Numbers, given: Given, effort: int) -> Equilibria:
    """`effort` multiplies the number of guesses."""
    points = numbers.coefficients.shape[1]
    none = np.zeros((kernels.system.size, points, 0))
    with jax.enable_x64(True):
        blocks = _in_batches(_Run.equilibria, lambda: _Run(kernels, 0, effort), numbers, given, none, False)
        parts = zip(*kernels.machine.receive(blocks), strict=True)
    return Equilibria(*(np.concatenate(part, axis=-2)[..., :points, :] for part in parts))
