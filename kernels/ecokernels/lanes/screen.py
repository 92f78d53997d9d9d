"""The lane programs for the bulk of the starts: loose steps into a trap, or to a ray from an equilibrium."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ecokernels import tolerances as tol
from ecokernels.backend.queues import Program
from ecokernels.lanes.jobs import AimedJob, Screened
from ecokernels.lanes.observers import in_trap
from ecokernels.lanes.stepping import (
    Method,
    Step,
    explicit_step,
    first_step,
    growth,
    implicit_step,
    squared_error,
    steps_a_round,
)
from ecokernels.lanes.vectors import dot, least, minus
from ecokernels.system import LARGEST_UNROLLED, Field, Scalar, System, Vector
from ecokernels.tables import choose


class _Lane(NamedTuple):
    x: Vector
    f: Vector
    h: Scalar
    #: While its steps are stabilised, the longest that the usual method could take; else 0.
    limit: Scalar
    steps: Scalar
    #: The explicit steps that stability alone would have demanded.
    stiffness: Scalar
    found: Screened


#: Gives a step, whether it is accepted, and the lane with the length of the next.
_Attempt = Callable[[Field, _Lane], tuple[Step, Scalar, _Lane]]


def _crossing(job: AimedJob, lane: _Lane, trial: Step) -> Scalar:
    """How far along the ray a step crosses it, by the Hermite cubic; not positive if it does not."""
    ray = job.ray
    before, after = minus(lane.x, ray.origin), minus(trial.x, ray.origin)
    gap0, gap1 = dot(ray.normal, before), dot(ray.normal, after)
    s = gap0 / (gap0 - gap1)
    r0, r1 = dot(ray.direction, before), dot(ray.direction, after)
    rise0, rise1 = lane.h * dot(ray.direction, lane.f), lane.h * dot(ray.direction, trial.f)
    # A stiff rate magnifies the error of its state, so the slopes of a long step can be far off.
    bulge = jnp.clip((1 - s) * (rise0 - (r1 - r0)) - s * (rise1 - (r1 - r0)), gap0 - gap1, gap1 - gap0)
    return jnp.where((gap0 < 0) & (gap1 >= 0), r0 + s * (r1 - r0 + (1 - s) * bulge), 0.0)


def _program(system: System, attempt: _Attempt, bearable: float, *, implicit: bool) -> Program:
    """An orbit can be stiff only past the `bearable` stiffness. Explicit steps then give it up."""
    rates, steps, most = jax.jit(system.rates), steps_a_round(system), tol.SCREEN_STEPS[system.size > 2]
    share = tol.IMPLICIT_GAIN if implicit else tol.STIFF_SHARE

    def start(job: AimedJob) -> _Lane:
        f, zero = rates(job.x, job.point), jnp.zeros(())
        return _Lane(job.x, f, first_step(f), zero, zero, zero, Screened(zero, zero, zero))

    def step(job: AimedJob, lane: _Lane) -> _Lane:
        trial, accepted, after = attempt(lambda x: rates(x, job.point), lane)
        found, stiffness = lane.found, lane.stiffness + jnp.where(accepted, trial.stiffness, 0.0)
        if system.planar:
            # An orbit may cross twice in a round. The farther crossing is the safer bound.
            distance = jnp.where(accepted, _crossing(job, lane, trial), 0.0)
            found = found._replace(distance=jnp.maximum(found.distance, distance))
        x, f = choose(accepted, (trial.x, trial.f), (lane.x, lane.f))
        h = jnp.minimum(after.h, tol.LONGEST_STEP)
        return after._replace(x=x, f=f, h=h, stiffness=stiffness, found=found)

    def advance(job: AimedJob, lane: _Lane) -> tuple[_Lane, Scalar]:
        lane = jax.lax.fori_loop(0, steps, lambda _, lane: step(job, lane), lane)
        trapped = in_trap(system, job.trap, lane.x)
        cleared = trapped | (lane.found.distance > 0)
        stiff = (lane.stiffness > jnp.maximum(bearable, share * (lane.steps + steps))) & (implicit | ~cleared)
        found = lane.found._replace(trapped=trapped * 1.0, stiff=stiff * 1.0)
        lane = lane._replace(steps=lane.steps + steps, found=found)
        return lane, cleared | (lane.steps >= most) | (stiff & (not implicit))

    return Program(start, advance, lambda _, lane: lane.found)


def _by_one_method(system: System, method: Method, tolerance: float) -> _Attempt:
    def attempt(field: Field, lane: _Lane) -> tuple[Step, Scalar, _Lane]:
        trial = method(field, lane.x, lane.f, lane.h, lambda _: ())
        error = squared_error(system, trial, lane.x, tolerance)
        return trial, error <= 1, lane._replace(h=lane.h * growth(error))

    return attempt


def screen_program(system: System) -> Program:
    def stabilising(field: Field, lane: _Lane) -> tuple[Step, Scalar, _Lane]:
        """A web's slowest mode takes long to die away, and meanwhile its fastest sets the steps."""
        stabilised = lane.limit > 0
        trial = explicit_step(field, lane.x, lane.f, lane.h, stabilised=stabilised)
        error = squared_error(system, trial, lane.x, jnp.where(stabilised, tol.SCREEN, tol.LARGE_SCREEN))
        h, bound = lane.h * growth(error), (error <= 1) & (trial.stiffness > tol.STIFF_SHARE)
        h = jnp.where(stabilised, least([h, 2 * lane.h, tol.STABILISED_GAIN * lane.limit]), h)
        kept, new = (
            jnp.where(h < lane.limit, 0.0, lane.limit),
            jnp.where(bound, lane.h / trial.stiffness, 0.0),
        )
        trial = trial._replace(stiffness=jnp.where(stabilised, 1.0, trial.stiffness))
        return trial, error <= 1, lane._replace(h=h, limit=jnp.where(stabilised, kept, new))

    if system.size <= LARGEST_UNROLLED:
        plain = _by_one_method(system, explicit_step, tol.SCREEN)
        return _program(system, plain, tol.SCREEN_STIFFNESS, implicit=False)
    # A large system's implicit steps are dear, and its screen has none.
    return _program(system, stabilising, tol.STIFF_SHARE * tol.SCREEN_STEPS[1], implicit=False)


def implicit_screen_program(system: System) -> Program:
    attempt = _by_one_method(system, partial(implicit_step, loop=False), tol.LOOSE)
    return _program(system, attempt, tol.STIFF_SHARE * tol.SCREEN_STEPS[0], implicit=True)
