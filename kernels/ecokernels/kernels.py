"""The kernels: the only programs that know a model. Each does the jobs in its queue, in lanes."""

from functools import partial

import jax
import numpy as np

from ecokernels.lanes import inspection, iterates, jobs, lean, legs, roots, screen
from ecokernels.lanes.queue import Program, drain
from ecokernels.layout import LEAN, Queue, Sizes
from ecokernels.library import xp
from ecokernels.system import System, Tree
from ecokernels.tables import Reals, Span, spans, width

Arrays = dict[str, jax.Array]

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


def _is_single(kernel: Queue) -> bool:
    """No verdict rests on these alone: an orbit that leaves the range of float32 is just followed again."""
    return "SCREEN" in kernel.name or "SINGLE" in kernel.name


def written_for(system: System, kernel: Queue, sizes: Sizes) -> System:
    """On a CPU, steps that need no matrix take a fraction of the time in scalars, and longer to compile."""
    explicit = kernel in (Queue.SCREEN, Queue.LEG, *LEAN)
    return system.twin if system.twin and explicit and sizes.written_out else system


def lanes_of(system: System, kernel: Queue, sizes: Sizes) -> int:
    """As many bytes of lanes in either precision."""
    implicit, lanes = "IMPLICIT" in kernel.name, sizes.leg_lanes if "LEG" in kernel.name else sizes.lanes
    lanes = max(2 * lanes, sizes.lanes) if _is_single(kernel) else lanes
    if not system.unrolled and (implicit or kernel in (Queue.ROOT, Queue.INSPECTION, Queue.TRAP)):
        # Each of these lanes holds matrices. Roots all take about as long, so their lanes are seldom idle.
        fewest = 16 if kernel == Queue.ROOT and system.size <= 16 else 4
        return max(sizes.lanes // (16 * system.size) * 4, fewest)
    if not system.unrolled and sizes.native:
        # A library's matrix product rounds all lanes alike only if they fill its panels.
        return lanes * 3 // 2
    if kernel in LEAN and sizes.native and not _is_single(kernel):
        # These have few jobs, and the longest: more lanes would mostly idle.
        return min(lanes, 8)
    return lanes // 2 if implicit and lanes > 32 else lanes


def tail_of(kernel: Queue, lanes: int) -> int:
    """Lanes for a queue's last jobs, or none. A step in a GPU's many lanes is slow, though few have work."""
    return lanes // 32 if "LEG" in kernel.name and lanes >= 1024 else 0


def _in_lanes(system: System, columns: jax.Array, span: Span) -> Tree:
    part, n = columns[span.first : span.end], span.shape[0] if span.shape else 0
    if n and not system.unrolled:
        return (part,) if len(span.shape) == 1 else part.reshape(n, n, -1)
    return (
        tuple(map(tuple, part.reshape(n, n, -1))) if len(span.shape) == 2 else tuple(part) if n else part[0]
    )


def _program(system: System, kernel: Queue, hasty: bool) -> Program:
    if kernel in LEAN:
        return lean.lean_program(system, blind="BLIND" in kernel.name)
    if "LEG" in kernel.name:
        implicit, measured = "IMPLICIT" in kernel.name, TABLES[kernel][1] == "measured jobs"
        if system.discrete:
            return iterates.iterate_program(system, measured=measured)
        return legs.leg_program(system, implicit=implicit, measured=measured, hasty=hasty)
    if kernel == Queue.IMPLICIT_SCREEN:
        return screen.implicit_screen_program(system, hasty=hasty)
    return {
        Queue.ROOT: roots.root_program,
        Queue.INSPECTION: inspection.inspection_program,
        Queue.SCREEN: screen.screen_program,
        Queue.TRAP: roots.trap_program,
    }[kernel](system)


def _jobs_at(system: System, kernel: Queue, tables: Arrays, places: jax.Array) -> tuple[jax.Array, Tree]:
    """The rows at some places in a kernel's queue, and their jobs."""
    dtype, source = np.float32 if _is_single(kernel) else np.float64, TABLES[kernel][1]

    def gather(name: str, rows: jax.Array, count: int) -> jax.Array:
        return tables[name].at[rows, :count].get(mode="promise_in_bounds", wrap_negative_indices=False).T

    def read(name: str, rows: jax.Array, record: type, extra: object = None) -> Tree:
        layout = spans(record, system.size, extra)
        columns = gather(name, rows, width(layout)).astype(dtype)
        return jax.tree.map(lambda span: _in_lanes(system, columns, span), layout)

    rows = gather("queues", int(kernel) * (len(tables["queues"]) // len(Queue)) + places, 1)[0]
    point = gather(source, rows, 1)[0].astype(np.int32)
    usual = jobs.LegJob if "LEG" in kernel.name else jobs.TrapJob if kernel == Queue.TRAP else jobs.RootJob
    record = jobs.ScreenJob if source == "screen jobs" else usual
    job = read(source, rows, record, Reals if source == "measured jobs" else jobs.Trap)
    own = gather("coefficients", point, system.coefficients).astype(dtype)
    constants = tables["constants"].astype(dtype) if system.constants else ()
    job = job._replace(point=(tuple(own), tuple(constants)) if system.unrolled else ((own,), constants))
    if record is jobs.ScreenJob:
        return rows, jobs.AimedJob(*job, *read("goals", point, jobs.Goal))
    return rows, (job, read("results", rows, jobs.Root)) if kernel == Queue.INSPECTION else job


def run(
    system: System, kernel: Queue, written: Arrays, tables: Arrays, *, lanes: int, native: bool, brief: bool
) -> Arrays:
    """Empty a kernel's queue. It also writes `control`, and reads `queues` and the points' numbers."""
    control, target = written["control"], TABLES[kernel][0]
    with np.errstate(over="ignore"):
        results = drain(
            _program(system, kernel, native and brief),
            partial(_jobs_at, system, kernel),
            tables,
            control[int(kernel)],
            written[target],
            lanes=lanes,
            native=native,
            thorough=native and not brief,
            single=_is_single(kernel),
            tail=tail_of(kernel, lanes),
        )
    return {"control": xp.with_entry(control, kernel, 0), target: results}
