"""The lane program that follows an orbit for one leg: to a section, into a trap, or for some steps."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ecokernels import tolerances as tol
from ecokernels.backend.queues import Program
from ecokernels.lanes.jobs import Landmarks, Leg, LegJob, Measures, Stop
from ecokernels.lanes.jumps import has_recovered, phase_wrapped, pulsed, turns_to
from ecokernels.lanes.observers import Measuring, Scouting
from ecokernels.lanes.stepping import (
    Method,
    explicit_step,
    first_step,
    growth,
    implicit_step,
    squared_error,
    steps_a_round,
)
from ecokernels.lanes.vectors import (
    anywhere,
    difference,
    dot,
    largest,
    least,
    minus,
    moved,
    pick,
    times,
    total,
)
from ecokernels.system import Scalar, System, Vector
from ecokernels.tables import choose


class _Lane(NamedTuple):
    stop: Scalar
    x: Vector
    f: Vector
    h: Scalar
    #: The time to the section while the orbit is behind it, which also caps the step; 0 while it is not.
    ahead: Scalar
    time: Scalar
    steps: Scalar
    stiffness: Scalar
    squared_excursion: Scalar
    failures: Scalar
    seen: Landmarks | Measures


def _time_ahead(gap: Scalar, speed: Scalar) -> Scalar:
    return jnp.where(gap < -tol.ON_SECTION, jnp.where(speed > 0, -gap / speed, jnp.inf), 0.0)


def _crossing_share(before: Scalar, after: Scalar, slope: Scalar) -> Scalar:
    """Where in a step the parabola through both gaps, with the first slope, is zero."""
    share = -2 * before / (slope + jnp.sqrt(slope**2 - 4 * (after - before - slope) * before))
    return jnp.where((share > 0) & (share < 1), share, 0.5)


def step_limits(system: System, job: LegJob, x: Vector, f: Vector, h: Scalar) -> tuple[Scalar, Scalar]:
    """`h` as far as the angles allow, and that as far as the next landmark of the forcing."""
    # An angle that turns evenly has no error to hold the step down, and would jump over the section.
    angles = ((t, fi) for t, fi in zip(system.marks("angle", "phase"), f, strict=True) if np.any(t))
    natural = least([h, *(pick(t, tol.LARGEST_TURN / abs(fi), np.inf) for t, fi in angles)])
    if not system.landmarks:
        return natural, natural
    frequency = (f if system.unrolled else f[0])[-1]
    return natural, jnp.minimum(natural, least(turns_to(system, job, x)) / frequency)


def leg_program(system: System, *, implicit: bool, measured: bool) -> Program:
    # Stages in a loop compile faster, and a large system's hardly run slower.
    loop = not system.unrolled and (implicit or measured)
    method: Method = partial(implicit_step if implicit else explicit_step, loop=loop)
    rates = jax.jit(system.rates)
    observer: Any = (Measuring if measured else Scouting)(system, rates, method)
    populations = system.marks("population")
    creeps = not measured and not system.forced
    # No straight line leads across a pulse, so its section is met exactly.
    landing = 0.0 if system.jumps else tol.LANDING

    def sunk(x: Vector, depth: float = tol.SUNK) -> Scalar:
        return total(pick(p, (xi < depth) * 1.0, 0.0) for p, xi in zip(populations, x, strict=True))

    def start(job: LegJob) -> _Lane:
        f, section, zero = rates(job.x, job.point), job.section, jnp.zeros(())
        h = jnp.where(job.h > 0, job.h, first_step(f))
        gap = dot(section.normal, difference(system, job.x, section.anchor))
        stop = jnp.where(jnp.isfinite(total(f) + total(job.x)), zero, float(Stop.NOT_FINITE))
        ahead = _time_ahead(gap, dot(section.normal, f))
        return _Lane(stop, job.x, f, h, ahead, zero, zero, zero, zero, zero, observer.start(job, f))

    def step(job: LegJob, lane: _Lane) -> _Lane:
        section, running = job.section, lane.stop == Stop.RUNNING
        natural, h = step_limits(system, job, lane.x, lane.f, lane.h)
        h = jnp.where(lane.ahead > 0, jnp.minimum(h, lane.ahead), h)
        trial, seen = observer.step(job, lane.seen, lane.x, lane.f, h)
        error = squared_error(system, trial, lane.x, job.tolerance)
        if system.jumps:
            x, seen, jumped = pulsed(system, observer, job, seen, lane.x, trial.x)
            trial = trial._replace(x=x, f=rates(x, job.point))
        if creeps:
            # What a faded population does is of no account here.
            pairs = zip(populations, lane.x, strict=True)
            alive = tuple(pick(p, jnp.where(xi > tol.FADED, 1.0, 0.0), 1.0) for p, xi in pairs)
            slip, before, after = (dot(times(alive, v), v) for v in (trial.error, lane.f, trial.f))
            error = jnp.maximum(
                error, slip / (tol.CREEP**2 * h**2 * jnp.maximum(before, after) + tol.FINEST**2)
            )
        accurate = running & (error <= 1)

        offset = difference(system, trial.x, section.anchor)
        gap, speed = dot(section.normal, offset), dot(section.normal, trial.f)
        gap_before = gap - dot(section.normal, minus(trial.x, lane.x))
        behind = accurate & (lane.ahead > 0) & (gap_before < 0)
        landed = behind & (abs(gap) <= jnp.maximum(landing * natural * speed, tol.ON_SECTION))
        overshot = behind & (gap > 0) & ~landed
        accepted = accurate & ~overshot
        squared_distance = dot(times(section.tracked, offset), offset)
        # Where it meets the section. What is left of the way there can be more than two loops are apart.
        miss = moved(offset, jnp.where(landed & (speed > 0), -gap / speed, 0.0), trial.f)
        reach = jnp.maximum(section.radius**2, section.closeness**2 * lane.squared_excursion)
        near = dot(times(section.tracked, miss), miss) < reach

        ahead = jnp.where(accepted, jnp.where(landed, 0.0, _time_ahead(gap, speed)), lane.ahead)
        retry = h * _crossing_share(gap_before, gap, h * dot(section.normal, lane.f))
        next_h = jnp.where(
            accurate & (h < natural), natural, jnp.minimum(h * growth(error), tol.LONGEST_STEP)
        )
        next_h = jnp.where(trial.stiffness > tol.LONGEST_LOOK, jnp.minimum(next_h, h), next_h)
        stop = jnp.where(landed & near, float(Stop.RETURNED), lane.stop)
        if system.jumps:
            # The rates may now be far faster, as that of a population which has been emptied.
            fresh = first_step(trial.f) / tol.FIRST_MOVE
            next_h = jnp.where(accepted & jumped, jnp.minimum(next_h, fresh), next_h)
            stop = jnp.where(accepted & ~jnp.isfinite(total(trial.x)), float(Stop.NOT_FINITE), stop)
        if creeps:
            passed = ((natural**2 * before >= s**2) & (next_h**2 * after < s**2) for s in tol.STALLS)
            stalled = accepted & (job.wary > 0) & (after < 0.8 * before) & anywhere(passed)
            # A population that is on its way back will end the lull.
            stalled &= ~anywhere((a == 0) & (fi > 0) for a, fi in zip(alive, trial.f, strict=True))
            stop = jnp.where(stalled, float(Stop.STALLED), stop)
        return _Lane(
            stop=stop,
            x=choose(accepted, trial.x, lane.x),
            f=choose(accepted, trial.f, lane.f),
            h=jnp.where(running, next_h, lane.h),
            ahead=jnp.where(overshot, retry, ahead),
            time=lane.time + jnp.where(accepted, h, 0.0),
            steps=lane.steps + running,
            stiffness=lane.stiffness + jnp.where(running & jnp.isfinite(error), trial.stiffness, 0.0),
            squared_excursion=jnp.maximum(lane.squared_excursion, jnp.where(accepted, squared_distance, 0.0)),
            failures=lane.failures + (running & ~jnp.isfinite(error)),
            seen=choose(accepted, seen, lane.seen),
        )

    def has_stopped(before: _Lane, lane: _Lane) -> Scalar:
        """Only rounding still moves it. A measured leg knows of no trap, and a neutral rest has none."""
        parts = zip(populations, before.x, lane.x, strict=True)
        change = largest(
            jnp.where(p & (now < tol.FADED) & (now < then), 0.0, now - then) for p, then, now in parts
        )
        span = lane.stiffness - before.stiffness
        return (span > 1 / tol.ROOT) & (change < tol.ROUNDING * span)

    def advance(job: LegJob, lane: _Lane) -> tuple[_Lane, Scalar]:
        before = lane
        lane = jax.lax.fori_loop(0, steps_a_round(system), lambda _, lane: step(job, lane), lane)
        seen, trapped = observer.round(job, lane.seen, lane.x, lane.f)
        parts = list(zip(populations, lane.x, lane.f, strict=True))
        beyond = anywhere(pick(p, xi > tol.DIVERGED_LOG, abs(xi) > tol.DIVERGED) for p, xi, _ in parts)
        recovering = anywhere(p & (xi < tol.HETEROCLINIC_DEPTH) & (fi > 0) for p, xi, fi in parts)
        pause = (lane.steps >= job.budget) | (sunk(lane.x) > jnp.maximum(sunk(job.x), 1))
        pause |= sunk(lane.x, tol.DEEPEST_RATIO) > jnp.maximum(sunk(job.x, tol.DEEPEST_RATIO), 1)
        if implicit and not system.forced:
            pause |= has_stopped(before, lane)
        if system.jumps:
            fed = anywhere(p & (xi < tol.HETEROCLINIC_DEPTH) & (fi > tol.INFLOW) for p, xi, fi in parts)
            pause = lane.steps >= job.budget
            recovering = fed | (pause & has_recovered(system, job, lane.x, lane.steps))
            lane = lane._replace(x=phase_wrapped(system, lane.x))
        stop = jnp.where(pause, float(Stop.BUDGET), 0.0)
        stop = jnp.where(lane.failures > tol.FAILED_STEPS + lane.steps / 4, float(Stop.NOT_FINITE), stop)
        stop = jnp.where(recovering, float(Stop.HETEROCLINIC), stop)
        stop = jnp.where(beyond, float(Stop.DIVERGED), stop)
        stop = jnp.where(lane.stop == Stop.RUNNING, stop, lane.stop)
        stop = jnp.where(trapped, float(Stop.TRAPPED), stop)
        return lane._replace(stop=stop, seen=seen), stop != Stop.RUNNING

    def result(job: LegJob, lane: _Lane) -> Leg:
        # What is left of the way to the section is short enough for a straight line.
        section = job.section
        lag = dot(section.normal, difference(system, lane.x, section.anchor)) / dot(section.normal, lane.f)
        lag = jnp.where((lane.stop == Stop.RETURNED) & (abs(lag) < lane.h), lag, 0.0)
        x, excursion = moved(lane.x, -lag, lane.f), jnp.sqrt(lane.squared_excursion)
        seen = observer.result(job, lane.seen, x, lag)
        return Leg(lane.stop, x, lane.f, lane.h, lane.time - lag, lane.steps, lane.stiffness, excursion, seen)

    return Program(start, advance, result)
