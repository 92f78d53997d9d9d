"""Run one kernel, or one function in lanes, without the programs that direct them."""

import math

import jax
import numpy as np

from ecokernels.backend import cpu
from ecokernels.backend.queues import Columns, Kernel, Table, at_once
from ecokernels.compiler import options_for
from ecokernels.kernels import TABLES
from ecokernels.lanes.jobs import Landmarks, Leg, Measures
from ecokernels.layout import Pool
from ecokernels.programs import drain
from ecokernels.tables import spans, unpacked


def pool_for(n, native=True):
    return Pool(n, False, (False,) * n, 8, orbits=4096, points=4096, attractors=1, native=native)


def done(machine, system, queue, job, native=True):
    """Each job has a point of its own, and the queue has them backwards."""
    n, count, (results, jobs) = system.size, len(job.h), TABLES[queue]
    pool = pool_for(n, native)
    program = drain(machine, system, queue, pool)
    arrays = {name: np.zeros(a.shape, a.dtype) for name, a in (program.written | program.read).items()}
    rows = np.vstack([a.reshape(-1, count) for a in jax.tree.leaves(job._replace(point=np.arange(count)))])
    arrays[jobs][:count, : len(rows)], arrays["coefficients"][:count] = rows.T, job.point.T
    arrays["control"][queue] = count
    arrays["queues"][queue * pool.queue :][:count, 0] = np.arange(count)[::-1]
    (executable,) = machine.executables([program])
    executable(arrays, arrays)
    return unpacked(arrays[results][:count].T, spans(Leg, n, Landmarks if jobs == "jobs" else Measures))


def results_of(loaded, kernel, tables, queue, constants=()):
    results = np.full((len(tables[0]), kernel.width), -7.0)
    arrays = [np.array(queue, np.int32), *tables, np.array([*constants, 0], kernel.dtype), results]
    loaded(0, len(queue), *(array.ctypes.data for array in arrays))
    return results


def in_lanes(function, *stacks, lanes=8, dtype=np.float64):
    """What `jax.vmap(function)` should give, as a list of float64 arrays."""
    flat = [np.reshape(stack, (len(stack), -1)) for stack in stacks]
    firsts = np.cumsum([0, *(part.shape[1] for part in flat)]).tolist()
    job = tuple(Columns(0, first, np.shape(stack)[1:]) for first, stack in zip(firsts, stacks, strict=False))
    with jax.enable_x64(dtype is np.float64):
        found = jax.eval_shape(function, *(jax.ShapeDtypeStruct(part.shape, dtype) for part in job))
    shapes = [leaf.shape for leaf in jax.tree.leaves(found)]
    ends = np.cumsum([*map(math.prod, shapes)]).tolist()
    kernel = Kernel(at_once(lambda job: function(*job)), job, (Table(firsts[-1]),), ends[-1], dtype)
    loaded = cpu.Loaded(cpu.build(kernel, lanes, cpu.host()))
    table = np.ascontiguousarray(np.hstack(flat, dtype=float))
    parts = np.split(results_of(loaded, kernel, [table], range(len(table))), ends[:-1], axis=1)
    return [part.reshape(-1, *shape) for part, shape in zip(parts, shapes, strict=True)]


def vmapped(function, *stacks, dtype=np.float64):
    # By default XLA leaves long reductions to a library, whose maximum drops NaN.
    options = options_for(jax.devices("cpu")[0])
    with jax.enable_x64(dtype is np.float64):
        found = jax.jit(jax.vmap(function), compiler_options=options)(
            *(np.asarray(stack, dtype) for stack in stacks)
        )
        return [np.asarray(leaf, float) for leaf in jax.tree.leaves(found)]
