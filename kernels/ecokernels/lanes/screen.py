"""The lane program for the bulk of the starts: loose steps into a trap, or to a ray from an equilibrium."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from ecokernels import tolerances as tol
from ecokernels.lanes.jobs import AimedJob, Screened
from ecokernels.lanes.observers import in_trap
from ecokernels.lanes.queue import Program
from ecokernels.lanes.stepping import Step, explicit_step, first_step, growth, squared_error, steps_a_round
from ecokernels.lanes.vectors import dot, minus
from ecokernels.system import Scalar, System, Vector
from ecokernels.tables import choose


class _Lane(NamedTuple):
    x: Vector
    f: Vector
    h: Scalar
    steps: Scalar
    found: Screened


def _crossing(job: AimedJob, lane: _Lane, trial: Step) -> Scalar:
    """How far along the ray a step crosses it, by the Hermite cubic; not positive if it does not."""
    ray = job.ray
    before, after = minus(lane.x, ray.origin), minus(trial.x, ray.origin)
    gap0, gap1 = dot(ray.normal, before), dot(ray.normal, after)
    s = gap0 / (gap0 - gap1)
    r0, r1 = dot(ray.direction, before), dot(ray.direction, after)
    rise0, rise1 = lane.h * dot(ray.direction, lane.f), lane.h * dot(ray.direction, trial.f)
    bulge = (1 - s) * (rise0 - (r1 - r0)) - s * (rise1 - (r1 - r0))
    return jnp.where((gap0 < 0) & (gap1 >= 0), r0 + s * (r1 - r0 + (1 - s) * bulge), 0.0)


def screen_program(system: System) -> Program:
    rates, steps = jax.jit(system.rates), steps_a_round(system)
    most = tol.SCREEN_STEPS if system.unrolled else tol.LARGE_SCREEN_STEPS

    def start(job: AimedJob) -> _Lane:
        f, zero = rates(job.x, job.point), jnp.zeros(())
        return _Lane(job.x, f, first_step(f), zero, Screened(zero, zero, zero))

    def step(job: AimedJob, lane: _Lane) -> _Lane:
        trial = explicit_step(lambda x: rates(x, job.point), lane.x, lane.f, lane.h)
        error = squared_error(system, trial, lane.x, tol.SCREEN if system.unrolled else tol.LARGE_SCREEN)
        stiffness = jnp.where(error <= 1, trial.stiffness, 0.0)
        found = lane.found._replace(stiffness=lane.found.stiffness + stiffness / most)
        if system.planar:
            # An orbit may cross twice in a round. The farther crossing is the safer bound.
            distance = jnp.where(error <= 1, _crossing(job, lane, trial), 0.0)
            found = found._replace(distance=jnp.maximum(found.distance, distance))
        x, f = choose(error <= 1, (trial.x, trial.f), (lane.x, lane.f))
        return _Lane(x, f, jnp.minimum(lane.h * growth(error), tol.LONGEST_STEP), lane.steps, found)

    def advance(job: AimedJob, lane: _Lane) -> tuple[_Lane, Scalar]:
        lane = jax.lax.fori_loop(0, steps, lambda _, lane: step(job, lane), lane)
        trapped = in_trap(system, job.trap, lane.x)
        lane = lane._replace(steps=lane.steps + steps, found=lane.found._replace(trapped=trapped * 1.0))
        return lane, trapped | (lane.found.distance > 0) | (lane.steps >= most)

    return Program(start, advance, lambda _, lane: lane.found)
