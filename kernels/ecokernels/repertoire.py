"""The programs that one system's batches run, in their order, and the room that they are given."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from jax.stages import Compiled

from ecokernels import settling
from ecokernels.equilibria import sift
from ecokernels.guesses import communities, faces, guesses
from ecokernels.layout import LEAN, Plan, Pool, Queue, Register, Sizes, lay_out, power_above
from ecokernels.programs import Machine, Program, Ready, director, drain
from ecokernels.screening import aim, aim_again, outride
from ecokernels.seeding import load, refill, survey
from ecokernels.system import Array, System
from ecokernels.tolerances import MOST_PROBES
from ecokernels.verdicts import collect

# A program is named by its function, and a kernel by its queue.
SCREENING = (aim, Queue.SCREEN, outride)
TICK = (
    settling.steer,
    settling.shoot,
    settling.watch,
    settling.escape,
    Queue.LEG,
    Queue.IMPLICIT_LEG,
    Queue.MEASURED_LEG,
    Queue.IMPLICIT_MEASURED_LEG,
    *LEAN,
    Queue.ROOT,
    Queue.INSPECTION,
    settling.look,
    Queue.TRAP,
)
# These are compiled only once their queue has work, or is about to.
ON_DEMAND: dict[Queue, Hashable] = {
    Queue.SHOOT: settling.shoot,
    Queue.WATCH: settling.watch,
    Queue.ESCAPE: settling.escape,
    # The slowest to compile come first.
    **{
        queue: queue for queue in (Queue.IMPLICIT_MEASURED_LEG, Queue.MEASURED_LEG, Queue.IMPLICIT_LEG, *LEAN)
    },
}
FEWEST_PLACES, _FEWEST_ORBITS = 4, 1024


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
        return (*self.search(plan), survey, Queue.TRAP, *SCREENING) if plan.rests else (load,)

    def essential(self, plan: Plan) -> tuple[Hashable, ...]:
        """The slowest to compile come first."""
        web = (Queue.ROOT, Queue.INSPECTION, Queue.TRAP, *SCREENING) if plan.scouts else ()
        # Under forcing, every attractor is measured.
        turns = (Queue.MEASURED_LEG, settling.shoot) if self.system.forced else ()
        return (*turns, settling.steer, settling.look, Queue.LEG, *web, *self.each_block(plan), refill)

    def rescreen(self, plan: Plan) -> tuple[Hashable, ...]:
        """What is run on each block once more, if the screen met stiff orbits."""
        return (aim_again, Queue.IMPLICIT_SCREEN, outride) if plan.rests and self.system.unrolled else ()

    def foreseen(self, control: Array, queues: set[Queue]) -> set[Queue]:
        """These queues, and those that are likely to have work soon after."""
        stiff = control[Register.STIFF] or Queue.IMPLICIT_LEG in queues
        turning = control[Register.RESTLESS] or Queue.SHOOT in queues
        likely = {
            Queue.IMPLICIT_LEG: stiff,
            Queue.SHOOT: turning,
            Queue.IMPLICIT_MEASURED_LEG: turning and stiff,
            Queue.MEASURED_LEG: turning and (self.system.planar or not stiff),
        }
        return queues | {queue for queue, expected in likely.items() if expected}

    def programs(self, names: Iterable[Hashable], pool: Pool, plan: Plan) -> dict[Hashable, Program]:
        def program(name: Hashable) -> Program:
            if isinstance(name, Queue):
                return drain(self.machine, self.system, name, pool)
            assert callable(name)
            serves = next((queue for queue, server in ON_DEMAND.items() if server is name), None)
            return director(self.machine, name, pool, plan, planned=name not in TICK)._replace(serves=serves)

        return {name: program(name) for name in names}

    def every_program(self) -> dict[Hashable, Program]:
        """That a batch may need, if it has few starts and attractors."""
        pool, plan = self.lay_out(0)
        names = [
            name
            for name in (*self.essential(plan), *TICK, *self.rescreen(plan))
            if (pool.watched or name not in (settling.watch, *LEAN))
            and not (self.system.jumps and name in LEAN)
        ]
        last = director(self.machine, collect, pool, plan, planned=True, places=FEWEST_PLACES)
        return self.programs(names, pool, plan) | {collect: last}

    def peak_bytes(self) -> int:
        """A full batch's arrays and verdicts, and the most that XLA says a program needs besides."""
        plan, every = self.lay_out(0)[1], self.every_program()
        programs = [every[name] for name in (*self.essential(plan), collect)]
        executables = self.machine.executables(programs)
        analyses: list[Any] = [each.memory_analysis() for each in executables if isinstance(each, Compiled)]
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
