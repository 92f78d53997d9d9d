"""The kernels: the only programs that know a model. Each does the jobs in its queue, in lanes."""

from collections.abc import Mapping

import jax
import numpy as np

from ecokernels.backend.queues import Columns, Kernel, Program, Table
from ecokernels.lanes import inspection, iterates, jobs, lean, legs, roots, screen
from ecokernels.layout import LEAN, Queue
from ecokernels.system import System, Tree
from ecokernels.tables import Reals, Span, spans

# Up to so many states, a web's vectors and those of its links are held in registers, in a third of the time.
# The code of a larger one would not fit in a CPU's cache of instructions.
SMALL_WEB = 8

#: For each kernel: the table that it writes, and those that it reads.
TABLES = {
    Queue.ROOT: ("results", "jobs"),
    Queue.INSPECTION: ("notes", "jobs", "results"),
    Queue.SCREEN: ("screened", "screen jobs", "goals"),
    Queue.IMPLICIT_SCREEN: ("screened", "screen jobs", "goals"),
    Queue.TRAP: ("results", "jobs"),
    Queue.LEG: ("results", "jobs"),
    Queue.IMPLICIT_LEG: ("results", "jobs"),
    Queue.MEASURED_LEG: ("measured results", "measured jobs"),
    Queue.IMPLICIT_MEASURED_LEG: ("measured results", "measured jobs"),
    **dict.fromkeys(LEAN, ("measured results", "measured jobs")),
}


def precision(queue: Queue) -> type:
    """No verdict rests on float32 alone: an orbit that leaves its range is just followed again."""
    return np.float32 if "SCREEN" in queue.name or "SINGLE" in queue.name else np.float64


def registers(system: System, queue: Queue) -> int:
    """How many of a CPU's vector registers its lanes fill.

    A second is nearly free, since a step's operations wait for one another. But past the plane legs are few
    and long, so its lanes would mostly idle; and a web's matrices, or its vectors, would not fit beside it.
    """
    crowded = not system.unrolled and (system.size <= SMALL_WEB or queue in (Queue.ROOT, Queue.INSPECTION))
    return 1 if crowded or ("LEG" in queue.name and system.size > 2) else 2


def _program(system: System, queue: Queue) -> Program:
    if queue in LEAN:
        return lean.lean_program(system, blind="BLIND" in queue.name)
    if "LEG" in queue.name:
        implicit, measured = "IMPLICIT" in queue.name, TABLES[queue][1] == "measured jobs"
        if system.discrete:
            return iterates.iterate_program(system, measured=measured)
        return legs.leg_program(system, implicit=implicit, measured=measured)
    return {
        Queue.ROOT: roots.root_program,
        Queue.INSPECTION: inspection.inspection_program,
        Queue.SCREEN: screen.screen_program,
        Queue.IMPLICIT_SCREEN: screen.implicit_screen_program,
        Queue.TRAP: roots.trap_program,
    }[queue](system)


def _job(system: System, queue: Queue) -> Tree:
    """Where its parts lie: in the tables that the kernel reads, after which come the points' coefficients."""
    source, *more = TABLES[queue][1:]

    def columns(table: int, first: int, shape: tuple[int, ...]) -> Tree:
        if not system.unrolled or not shape:
            return (Columns(table, first, shape),) if len(shape) == 1 else Columns(table, first, shape)
        step = shape[1] if len(shape) == 2 else 1
        return tuple(columns(table, first + i * step, shape[1:]) for i in range(shape[0]))

    def read(table: int, record: type, extra: object = None) -> Tree:
        def field(span: Span) -> Tree:
            return columns(table, span.first, span.shape)

        return jax.tree.map(field, spans(record, system.size, extra))

    usual = jobs.LegJob if "LEG" in queue.name else jobs.TrapJob if queue == Queue.TRAP else jobs.RootJob
    record = jobs.ScreenJob if source == "screen jobs" else usual
    point = columns(1 + len(more), 0, (system.coefficients,)), Columns(None, 0, (system.constants,))
    job = read(0, record, Reals if source == "measured jobs" else jobs.Trap)._replace(point=point)
    if record is jobs.ScreenJob:
        return jobs.AimedJob(*job, *read(1, jobs.Goal))
    return (job, read(1, jobs.Root)) if more else job


def kernel(system: System, queue: Queue, widths: Mapping[str, int]) -> Kernel:
    """For tables of these widths."""
    target, *sources = TABLES[queue]
    tables = [Table(widths[name], shared=name == "goals") for name in sources]
    tables.append(Table(system.coefficients, shared=True))
    program, unrolled = _program(system, queue), SMALL_WEB * (2 if system.size <= SMALL_WEB else 1)
    return Kernel(program, _job(system, queue), tuple(tables), widths[target], precision(queue), unrolled)
