"""Do some legs in one kernel, without the programs that direct them."""

import jax
import numpy as np

from ecokernels.kernels import TABLES
from ecokernels.lanes.jobs import Landmarks, Leg, Measures
from ecokernels.layout import Pool
from ecokernels.programs import kernel
from ecokernels.tables import spans, unpacked


def pool_for(n):
    return Pool(n, False, (False,) * n, 8, orbits=4096, points=4096, attractors=1, native=True, brief=False)


def done(machine, system, queue, job, lanes, native=True):
    """Each job has a point of its own, and the queue has them backwards."""
    n, count, (results, jobs) = system.size, len(job.h), TABLES[queue]
    pool = pool_for(n)
    program = kernel(system, queue, pool, lanes, native)
    arrays = {name: np.zeros(a.shape, a.dtype) for name, a in (program.written | program.read).items()}
    rows = np.vstack([a.reshape(-1, count) for a in jax.tree.leaves(job._replace(point=np.arange(count)))])
    arrays[jobs][:count, : len(rows)], arrays["coefficients"][:count] = rows.T, job.point.T
    arrays["control"][queue] = count
    arrays["queues"][queue * pool.queue :][:count, 0] = np.arange(count)[::-1]
    with jax.enable_x64(True):
        (executable,) = machine.executables([program])
        parts = [{name: arrays[name] for name in part} for part in (program.written, program.read)]
        table = np.array(executable(*jax.device_put(parts))[0][results])
    return unpacked(table[:count].T, spans(Leg, n, Landmarks if jobs == "jobs" else Measures))
