"""From points and starts to attractors and outcomes: the kernels' one entry, and all that the host does.

The host sends a batch, starts programs without waiting for them, and now and then reads the device's counters
to learn whether the batch is done.
"""

from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from ecokernels.eager import EagerWorkspace
from ecokernels.equilibria import Equilibria, describe
from ecokernels.layout import Queue, Register, Settings, power_above
from ecokernels.programs import CONSTANTS, Program, Workspace, cores, director
from ecokernels.records import Given
from ecokernels.repertoire import FEWEST_PLACES, ON_DEMAND, SCREENING, TICK, Kernels
from ecokernels.seeding import refill
from ecokernels.system import Array, Tree
from ecokernels.verdicts import Verdicts, collect

T = TypeVar("T")

# Ticks before the first wait, and how many more there are between two waits for each that has had work.
_FIRST_TICKS, _MORE_TICKS = 4, 0.2
# An orbit's round takes a tick for each leg: ten for each known cycle, and some dozens to seek its own.
LONGEST_ROUND = 10_000


class Numbers(NamedTuple):
    """What a system's rates take: a column of coefficients for each point, and the constants of all."""

    coefficients: Array
    constants: Array

    def of(self, points: slice) -> "Numbers":
        return Numbers(self.coefficients[:, points], self.constants)


class StalledError(Exception):
    """No orbit of a batch gets any further, which a device that computes rightly never lets happen."""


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
        motion = bool(system.jumps), system.discrete, system.landmarks
        settings = Settings(points, count, listed, system.totals, self.doublings, *motion)
        self.work.send(
            {
                "control": np.zeros(len(Queue) + len(Register), np.int32),
                "coefficients": _padded(numbers.coefficients.T, (self.pool.points, system.coefficients)),
                **{name: _constants(numbers, dtype) for dtype, name in CONSTANTS.items()},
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
        """Make ready what serves these queues. If that takes compiling, other cores do what will follow."""
        if cores() > 1 and not self.ready.keys() >= {*map(ON_DEMAND.get, queues), *more}:
            queues = self.kernels.foreseen(control, queues)
        wanted = [name for queue, name in ON_DEMAND.items() if queue in queues]
        self.kernels.needed = self.kernels.needed.union(wanted)
        self.need([*wanted, *more])

    def settle(self) -> Array:
        """Follow all the seeds that are due. Gives the counters."""
        kernels, ticks, progress, idle = self.kernels, _FIRST_TICKS, 0, 0
        self.run([refill])
        while True:
            self.run([*[name for name in TICK if name in self.ready] * ticks, refill])
            if not (control := self.counters())[Register.LOADED]:
                return control
            idle = idle + ticks if control[Register.PROGRESS] == progress else 0
            if idle > LONGEST_ROUND:
                raise StalledError(f"none of {control[Register.LOADED]:,} orbits moved on in {idle:,} turns")
            progress = control[Register.PROGRESS]
            ticks = _FIRST_TICKS + (0 if kernels.sizes.eager else int(_MORE_TICKS * control[Register.TICKS]))
            self.demand(control, {queue for queue in ON_DEMAND if control[queue]})

    def classify(self, numbers: Numbers, given: Array, starts: Array, listed: bool) -> list[Verdicts]:
        kernels = self.kernels
        self.need([*kernels.essential(self.plan), *kernels.needed])
        blocks = self.send(numbers, given, starts, listed)
        self.run(kernels.each_block(self.plan) * blocks)
        if (rescreen := kernels.rescreen(self.plan)) and (control := self.counters())[Register.STIFF]:
            self.demand(control, set(), *rescreen)
            self.run(rescreen * blocks)
        control = self.settle()
        if self.plan.scouts:
            # A web's outriders have now found the traps for its other seeds.
            self.run(SCREENING * blocks)
            control = self.settle()
        places = max(FEWEST_PLACES, power_above(int(control[Register.MOST])))
        if (collect, places) not in self.ready:
            self.prepare(
                {
                    (collect, places): director(
                        kernels.machine, collect, self.pool, self.plan, planned=True, places=places
                    )
                }
            )
        return [self.run([(collect, places)]) for _ in range(blocks)]

    def equilibria(self, numbers: Numbers, given: Array, starts: Array, listed: bool) -> list[Equilibria]:
        names = (*self.kernels.search(self.plan), describe)
        self.need(names)
        found = [self.run(names) for _ in range(self.send(numbers, given, starts, listed))]
        self.counters()
        return found


def _constants(numbers: Numbers, dtype: type) -> Array:
    with np.errstate(over="ignore"):
        return _padded(numbers.constants, (max(len(numbers.constants), 1),)).astype(dtype)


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
