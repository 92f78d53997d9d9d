"""The lane program for a leg of a map. Its jobs and results are those of a forced flow."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ecokernels import tolerances as tol
from ecokernels.backend.queues import Program
from ecokernels.lanes.jobs import Landmarks, Leg, LegJob, Measures, Stop
from ecokernels.lanes.jumps import has_recovered, phase_wrapped
from ecokernels.lanes.observers import Measuring, Scouting
from ecokernels.lanes.stepping import explicit_step, steps_a_round
from ecokernels.lanes.vectors import anywhere, difference, dot, minus, moved, pick, times, total
from ecokernels.system import Point, Scalar, System, Vector, wrapped
from ecokernels.tables import choose


class _Lane(NamedTuple):
    stop: Scalar
    x: Vector
    #: The first step's change.
    first: Vector
    steps: Scalar
    squared_excursion: Scalar
    seen: Landmarks | Measures


def iterate_program(system: System, *, measured: bool) -> Program:
    observer: Any = (Measuring if measured else Scouting)(system, system.rates, explicit_step)
    populations, angles = system.marks("population"), system.marks("angle")

    @jax.jit
    def image(x: Vector, point: Point) -> Vector:
        """An angle goes the short way round, and the map sees it within half a turn of zero."""
        within = tuple(pick(angle, wrapped(xi, jnp), xi) for angle, xi in zip(angles, x, strict=True))
        parts = zip(angles, x, system.jumps[0](within, point), strict=True)
        return tuple(
            pick(angle, xi + wrapped(new - xi - tol.FORWARD, jnp) + tol.FORWARD, new)
            for angle, xi, new in parts
        )

    def start(job: LegJob) -> _Lane:
        zero, seen = jnp.zeros(()), observer.start(job, system.rates(job.x, job.point))
        stop = jnp.where(jnp.isfinite(total(job.x)), zero, float(Stop.NOT_FINITE))
        return _Lane(stop, job.x, minus(image(job.x, job.point), job.x), zero, zero, seen)

    def step(job: LegJob, lane: _Lane) -> _Lane:
        section, seen = job.section, lane.seen
        if isinstance(seen, Measures):
            seen = seen._replace(integral=moved(seen.integral, 1.0, observer.values(lane.x)))
        x, seen = observer.jump(job, seen, lane.x, lambda x: image(x, job.point))

        offset = difference(system, x, section.anchor)
        squared_distance = dot(times(section.tracked, offset), offset)
        turn = dot(section.normal, system.rates(x, job.point))
        in_phase = abs(dot(section.normal, offset)) < turn * (0.5 + tol.ON_LANDMARK)
        # Faded populations never return, but their fall must: stages may take turns.
        change = minus(minus(image(x, job.point), x), lane.first)
        faded = tuple(p * (1 - tracked) for p, tracked in zip(populations, section.tracked, strict=True))
        near = squared_distance + dot(times(faded, change), change) < jnp.maximum(
            section.radius**2, section.closeness**2 * lane.squared_excursion
        )
        parts = zip(populations, x, strict=True)
        beyond = anywhere(pick(p, xi > tol.DIVERGED_LOG, abs(xi) > tol.DIVERGED) for p, xi in parts)
        stop = jnp.where(in_phase & near, float(Stop.RETURNED), 0.0)
        stop = jnp.where(jnp.isnan(total(x)), float(Stop.NOT_FINITE), stop)
        stop = jnp.where(beyond, float(Stop.DIVERGED), stop)
        after = _Lane(
            stop, x, lane.first, lane.steps + 1, jnp.fmax(lane.squared_excursion, squared_distance), seen
        )
        return choose(lane.stop == Stop.RUNNING, after, lane)

    def has_overshot(job: LegJob, x: Vector) -> Scalar:
        empty = tuple(p & (xi < tol.EMPTY) for p, xi in zip(populations, x, strict=True))
        traces = tuple(jnp.where(none, tol.GONE, xi) for none, xi in zip(empty, x, strict=True))
        parts = zip(empty, job.x, minus(image(traces, job.point), traces), strict=True)
        return anywhere(
            none & (then > tol.EMPTY) & (rise > 0) & (rise < np.log(tol.INFLOW)) for none, then, rise in parts
        )

    def advance(job: LegJob, lane: _Lane) -> tuple[_Lane, Scalar]:
        lane = jax.lax.fori_loop(0, steps_a_round(system), lambda _, lane: step(job, lane), lane)
        seen = observer.round(job, lane.seen, lane.x, system.rates(lane.x, job.point))[0]
        paused = jnp.where(has_recovered(system, job, lane.x, lane.steps), Stop.HETEROCLINIC, Stop.BUDGET)
        stop = jnp.where((lane.stop == Stop.RUNNING) & (lane.steps >= job.budget), paused, lane.stop)
        stop = jnp.where((stop <= Stop.RETURNED) & has_overshot(job, lane.x), float(Stop.OVERSHOT), stop)
        return lane._replace(stop=stop, x=phase_wrapped(system, lane.x), seen=seen), stop != Stop.RUNNING

    def result(job: LegJob, lane: _Lane) -> Leg:
        f, zero, excursion = system.rates(lane.x, job.point), jnp.zeros(()), jnp.sqrt(lane.squared_excursion)
        return Leg(lane.stop, lane.x, f, zero + 1, lane.steps, lane.steps, zero, excursion, lane.seen)

    return Program(start, advance, result)
