"""Every kernel of every kind of model, on a real sweep's jobs: against `jax.vmap`, and in the GPU's form."""

import math
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ecokernels import classify
from ecokernels.backend import cpu
from ecokernels.kernels import TABLES, kernel, precision
from ecokernels.lanes.jobs import LegJob
from ecokernels.layout import LEAN, Queue
from ecokernels.tables import Reals, spans
from ecosweep import engine
from kernels.queues import results_of
from kinds import KINDS

LEGS = [Queue.LEG, Queue.IMPLICIT_LEG, Queue.MEASURED_LEG, Queue.IMPLICIT_MEASURED_LEG]
RESTS = [Queue.ROOT, Queue.INSPECTION, Queue.TRAP, Queue.SCREEN]
QUEUES = {
    "planar": [*RESTS, Queue.IMPLICIT_SCREEN, *LEGS],
    "chaotic": [*RESTS, Queue.IMPLICIT_SCREEN, *LEGS, *LEAN],
    "forced": [*LEGS[::2], *LEAN[:2]],
    "discrete": LEGS[::2],
    "pulsed": LEGS,
    "8 species": [*RESTS, *LEGS, *LEAN[::3]],
    "32 species": [*RESTS, *LEGS[:2]],
    "a map of 5": LEGS[::2],
    "every function": [Queue.ROOT, *LEGS[::3]],
}
JOBS = 40


@cache
def sweep(kind):
    """The system, and for each kernel the arrays as they were when it had most to do."""
    study, run, seen = KINDS[kind](), classify._Run.run, {}

    def watched(self, names):
        for name in names:
            seen["system"], arrays = self.kernels.system, self.work.arrays
            if name in TABLES and min(count := arrays["control"][name], JOBS) > len(seen.get(name, [()])[0]):
                rows = arrays["queues"][name * self.pool.queue :][: min(count, JOBS), 0].copy()
                used = {*TABLES[name], *TABLES[Queue.MEASURED_LEG], "coefficients", "constants"}
                seen[name] = rows, {key: arrays[key].copy() for key in used}
            result = run(self, [name])
        return result

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(classify._Run, "run", watched)
        engine.classify(study, study.values_at(np.arange(study.size)))
    return seen


def jobs_for(kind, queue):
    """Legs of every sort are made of the plain ones, and are short: rounding grows along an orbit."""
    seen = sweep(kind)
    rows, arrays = seen[
        Queue.LEG if "LEG" in queue.name else Queue.SCREEN if "SCREEN" in queue.name else queue
    ]
    arrays = {name: array.copy() for name, array in arrays.items()}
    if "LEG" in queue.name:
        job = spans(LegJob, seen["system"].size, Reals)
        arrays["jobs"][rows, job.budget.first] = 8 + np.arange(len(rows)) % 2 * 8
        # So coarse that a step's error, which sets the next step, is not mostly rounding.
        arrays["jobs"][rows, job.tolerance.first] = 1e-3
        arrays["measured jobs"][rows, : job.extra.first] = arrays["jobs"][rows, : job.extra.first]
        arrays["measured jobs"][rows, job.extra.first : job.extra.end] = np.cos(
            np.arange(seen["system"].size)
        )
    return seen["system"], rows, arrays


def vmapped(kernel, rows, constants):
    """A function of the tables."""

    def one(own):
        def part(columns):
            numbers = jnp.asarray(constants, kernel.dtype) if columns.table is None else own[columns.table]
            return numbers[columns.first :][: math.prod(columns.shape)].reshape(columns.shape)

        job, program = jax.tree.map(part, kernel.job), kernel.program
        first = jax.tree.map(lambda a: jnp.asarray(a, jnp.result_type(a)), (program.start(job), False))
        lane = jax.lax.while_loop(lambda s: ~s[1], lambda s: program.advance(job, s[0]), first)[0]
        return jnp.concatenate(
            [jnp.ravel(a).astype(float) for a in jax.tree.leaves(program.result(job, lane))]
        )

    compiled = jax.jit(jax.vmap(one), compiler_options={"xla_backend_optimization_level": 0})

    def results(tables):
        points, pairs = tables[0][rows, 0].astype(int), zip(tables, kernel.tables, strict=True)
        with jax.enable_x64(kernel.dtype is np.float64), np.errstate(over="ignore"):
            return np.array(
                compiled([a[points if t.shared else rows].astype(kernel.dtype) for a, t in pairs])
            )

    return results


def rounded_again(system, queue, tables, seed):
    """The coefficients in their last digits, and a start in those that the length of a step keeps."""
    random, (first, *others, coefficients) = np.random.default_rng(seed), map(np.copy, tables)
    if "LEG" in queue.name or queue == Queue.ROOT:
        first[:, 1 : system.size + 1 - system.forced] *= 1 + 2e-5 * random.normal(
            size=system.size - system.forced
        )
    if "LEG" in queue.name:
        first[:, spans(LegJob, system.size, Reals).tolerance.first] *= 1 + 1e-4 * random.normal()
    change = 4 * np.finfo(precision(queue)).eps * random.normal(size=coefficients.shape[1])
    return [first, *others, coefficients * (1 + change)]


@pytest.mark.parametrize(
    ("kind", "queue"), [pytest.param(kind, q, id=f"{kind}-{q.name}") for kind in QUEUES for q in QUEUES[kind]]
)
def test_a_kernel_is_its_function(kind, queue):
    system, rows, arrays = jobs_for(kind, queue)
    own = kernel(system, queue, {name: arrays[name].shape[1] for name in TABLES[queue]})
    tables = [arrays[name] for name in (*TABLES[queue][1:], "coefficients")]
    wide, narrow = (
        results_of(cpu.Loaded(cpu.build(own, lanes, cpu.host())), own, tables, rows, arrays["constants"])
        for lanes in (8, 1)
    )
    # Only the vector form takes subnormal numbers for zero.
    np.testing.assert_allclose(narrow, wide, rtol=0, atol=np.finfo(own.dtype).tiny)
    reference = vmapped(own, rows, arrays["constants"])
    expected = reference(tables)
    found = wide[rows, : expected.shape[1]]
    assert (np.delete(wide, rows, 0) == -7).all() and (wide[:, expected.shape[1] :] == -7).all()
    others = [reference(rounded_again(system, queue, tables, seed)) for seed in range(16)]
    with np.errstate(invalid="ignore"):
        spread = np.nan_to_num(abs(others - expected)).max(axis=0)
    # Newton's method and the traps take logarithms in single precision.
    least = 1e-6 if own.dtype is np.float64 else 1e-4
    agree = np.isclose(found, expected, rtol=least, atol=10 * spread + least**2, equal_nan=True).all(axis=1)
    # In a few, rounding decides whether a step is accepted.
    assert agree.mean() >= 0.9
