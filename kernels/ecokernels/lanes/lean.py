"""The lane program for long watches: a measured leg without sections, turning points or jumps."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from ecokernels import tolerances as tol
from ecokernels.backend.queues import Program
from ecokernels.lanes.jobs import Leg, LegJob, Measures, Stop
from ecokernels.lanes.jumps import phase_wrapped
from ecokernels.lanes.legs import step_limits
from ecokernels.lanes.observers import Measuring
from ecokernels.lanes.stepping import explicit_step, first_step, growth, squared_error
from ecokernels.lanes.vectors import largest, pick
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


def lean_program(system: System, *, blind: bool) -> Program:
    """A `blind` one, at a third of the cost, carries no tangent and leaves the divergence out.

    It stops as `NOT_FINITE` wherever it will not do, and a measured leg then does the job.
    """
    rates = jax.jit(system.rates)
    observer, parts = Measuring(system, rates, explicit_step), len(system.marks("phase"))

    def start(job: LegJob) -> _Lane:
        f, zero = rates(job.x, job.point), jnp.zeros(())
        h = jnp.where(job.h > 0, job.h, first_step(f))
        return _Lane(job.x, f, h, zero, zero, zero, zero, observer.start(job, f))

    # All that is measured rides along as more coordinates, so a step's last slopes are the next one's first.
    def riders(seen: Measures) -> Vector:
        return seen.integral if blind else (*seen.integral, *seen.tangent, seen.divergence)

    def with_riders(seen: Measures, riders: Vector) -> Measures:
        seen = seen._replace(integral=riders[:parts])
        return seen if blind else seen._replace(tangent=riders[parts:-1], divergence=riders[-1])

    @jax.jit
    def slopes(job: LegJob, state: Vector) -> Vector:
        x, tangent = state[:parts], state[2 * parts : -1]
        if blind:
            return (*rates(x, job.point), *observer.values(x))
        f, change = observer.along(job, x, tangent)
        return (*f, *observer.values(x), *change, observer.divergence(job, x))

    def step(job: LegJob, lane: _Lane) -> _Lane:
        h, state = step_limits(system, job, lane.x, lane.f[:parts], lane.h)[1], (*lane.x, *riders(lane.seen))
        trial = explicit_step(
            lambda state: slopes(job, state), state, lane.f, h, loop=not system.unrolled, own=parts
        )
        error = squared_error(system, trial, lane.x, job.tolerance)
        accepted, finite = error <= 1, jnp.isfinite(error)
        state, f = choose(accepted, (trial.x, trial.f), (state, lane.f))
        x, seen = state[:parts], with_riders(lane.seen, state[parts:])
        return _Lane(
            x,
            f,
            jnp.where(accepted & (h < lane.h), lane.h, h * growth(error)),
            lane.time + jnp.where(accepted, h, 0.0),
            lane.steps,
            lane.stiffness + jnp.where(finite, trial.stiffness, 0.0),
            lane.failures + ~finite,
            observer.widened(seen, x),
        )

    def advance(job: LegJob, lane: _Lane) -> tuple[_Lane, Scalar]:
        lane = lane._replace(f=slopes(job, (*lane.x, *riders(lane.seen))))
        lane = jax.lax.fori_loop(0, STEPS_A_ROUND, lambda _, lane: step(job, lane), lane)
        f = lane.f[:parts]
        seen = lane.seen if blind else observer.round(job, lane.seen, lane.x, f)[0]
        lane = lane._replace(
            x=phase_wrapped(system, lane.x), f=f, steps=lane.steps + STEPS_A_ROUND, seen=seen
        )
        return lane, (lane.steps >= job.budget) | ~sound(lane)

    def sound(lane: _Lane) -> Scalar:
        seen, angles = lane.seen, system.marks("angle", "phase")
        finite = jnp.isfinite(seen.growth + seen.divergence + largest(seen.integral) + lane.h)
        depth = largest(pick(a, 0.0, low) for a, low in zip(angles, seen.low, strict=True))
        peak = largest(pick(a, 0.0, jnp.maximum(high, 0)) for a, high in zip(angles, seen.high, strict=True))
        return (
            finite & (depth < tol.LEAN_DEPTH) & (peak < tol.LEAN_HEIGHT) & (lane.failures <= lane.steps / 16)
        )

    def result(job: LegJob, lane: _Lane) -> Leg:
        stop = jnp.where(sound(lane), float(Stop.BUDGET), float(Stop.NOT_FINITE))
        return Leg(
            stop, lane.x, lane.f, lane.h, lane.time, lane.steps, lane.stiffness, jnp.zeros(()), lane.seen
        )

    return Program(start, advance, result)
