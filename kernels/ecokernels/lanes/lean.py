"""The lane program for the long watches of chaos: a measured leg without sections, in single precision."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ecokernels import tolerances as tol
from ecokernels.lanes.jobs import Leg, LegJob, Measures, Stop
from ecokernels.lanes.jumps import phase_wrapped
from ecokernels.lanes.legs import step_limits
from ecokernels.lanes.observers import Measuring
from ecokernels.lanes.queue import Program
from ecokernels.lanes.stepping import explicit_step, first_step, growth, squared_error
from ecokernels.lanes.vectors import largest, once
from ecokernels.system import Scalar, System, Vector
from ecokernels.tables import choose

# Its jobs are long, so it can look up seldom. A tangent keeps within range for so many steps.
STEPS_A_ROUND = 32


class _Lane(NamedTuple):
    x: Vector
    f: Vector
    h: Scalar
    time: Scalar
    steps: Scalar
    stiffness: Scalar
    failures: Scalar
    seen: Measures


def lean_program(system: System) -> Program:
    """It stops as `NOT_FINITE` wherever its precision will not do, and a measured leg then does the job."""
    rates = jax.jit(system.rates)
    observer = Measuring(
        system, rates, partial(explicit_step, loop=not system.unrolled), turning_points=False
    )

    def start(job: LegJob) -> _Lane:
        f, zero = rates(job.x, job.point), jnp.zeros(())
        h = jnp.where(job.h > 0, job.h, first_step(f))
        return _Lane(job.x, f, h, zero, zero, zero, zero, observer.start(job, f))

    def step(job: LegJob, lane: _Lane) -> _Lane:
        h = step_limits(system, job, lane.x, lane.f, lane.h)[1]
        trial, seen = observer.step(job, lane.seen, lane.x, lane.f, h)
        error = once(squared_error(system, trial, lane.x, job.tolerance))
        accepted, finite = error <= 1, jnp.isfinite(error)
        x, f, seen = choose(accepted, (trial.x, trial.f, seen), (lane.x, lane.f, lane.seen))
        return _Lane(
            x,
            f,
            jnp.where(accepted & (h < lane.h), lane.h, h * growth(error)),
            lane.time + jnp.where(accepted, h, 0.0),
            lane.steps,
            lane.stiffness + jnp.where(finite, trial.stiffness, 0.0),
            lane.failures + ~finite,
            seen,
        )

    def advance(job: LegJob, lane: _Lane) -> tuple[_Lane, Scalar]:
        lane = jax.lax.fori_loop(0, STEPS_A_ROUND, lambda _, lane: step(job, lane), lane)
        lane = lane._replace(
            x=phase_wrapped(system, lane.x),
            steps=lane.steps + STEPS_A_ROUND,
            seen=observer.round(job, lane.seen, lane.x, lane.f)[0],
        )
        return lane, (lane.steps >= job.budget) | ~sound(lane)

    def sound(lane: _Lane) -> Scalar:
        seen = lane.seen
        finite = jnp.isfinite(seen.growth + seen.divergence + largest(seen.integral) + lane.h)
        peak = largest(jnp.maximum(high, 0) for high in seen.high)
        within = (largest(seen.low) < tol.LEAN_DEPTH) & (peak < tol.LEAN_HEIGHT)
        return finite & within & (lane.failures <= lane.steps / 16)

    def result(job: LegJob, lane: _Lane) -> Leg:
        stop = jnp.where(sound(lane), float(Stop.BUDGET), float(Stop.NOT_FINITE))
        return Leg(
            stop, lane.x, lane.f, lane.h, lane.time, lane.steps, lane.stiffness, jnp.zeros(()), lane.seen
        )

    return Program(start, advance, result)
