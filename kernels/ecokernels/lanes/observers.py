"""What a leg notes on its way: a plain leg a few landmarks, a measured one extents, means and growth."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from ecokernels import tolerances as tol
from ecokernels.lanes.functions import maximum
from ecokernels.lanes.jobs import Landmarks, LegJob, Measures, Trap
from ecokernels.lanes.stepping import Method, Step
from ecokernels.lanes.vectors import (
    apply,
    difference,
    dot,
    jacobian,
    log_determinant,
    moved,
    partial,
    pick,
    scaled,
    times,
)
from ecokernels.system import Field, Point, Scalar, System, Vector
from ecokernels.tables import choose


def density(x: Scalar) -> Scalar:
    # The same expression as in the rates, so that the exponential is shared.
    return jnp.exp(maximum(x, tol.FLOOR))


def in_trap(system: System, trap: Trap, x: Vector) -> Scalar:
    offsets = zip(trap.lost, x, difference(system, x, trap.centre), strict=True)
    modes = apply(trap.form, tuple(jnp.where(lost > 0, jnp.exp(xi), d) for lost, xi, d in offsets))
    return dot(modes, modes) < 1


@dataclass
class _Observer:
    system: System
    rates: Callable[[Vector, Point], Vector]
    method: Method

    def field(self, job: LegJob) -> Field:
        return lambda x: self.rates(x, job.point)


class Scouting(_Observer):
    """Looks up once a round, and stops in the job's trap."""

    def start(self, job: LegJob, f: Vector) -> Landmarks:
        return Landmarks(job.x, job.x, scaled(0.0, f))

    def step(self, job: LegJob, seen: Landmarks, x: Vector, f: Vector, h: Scalar) -> tuple[Step, Landmarks]:
        return self.method(self.field(job), x, f, h, lambda _: ()), seen

    def jump(self, job: LegJob, seen: Landmarks, x: Vector, jump: Field) -> tuple[Vector, Landmarks]:
        return jump(x), seen._replace(high=tuple(map(jnp.maximum, seen.high, x)))

    def round(self, job: LegJob, seen: Landmarks, x: Vector, f: Vector) -> tuple[Landmarks, Scalar]:
        tracked, best = job.section.tracked, seen.fastest_f
        faster = dot(times(tracked, f), f) >= dot(times(tracked, best), best)
        fastest = choose(faster, (x, f), (seen.fastest_x, best))
        marks = Landmarks(tuple(map(jnp.maximum, seen.high, x)), *fastest)
        return marks, in_trap(self.system, job.extra, x)

    def result(self, job: LegJob, seen: Landmarks, x: Vector, lag: Scalar) -> Landmarks:
        return seen


def _turning_point(x0: Scalar, x1: Scalar, rise0: Scalar, rise1: Scalar) -> Scalar:
    """The extremum of the Hermite cubic within a step, or the step's end if it has none."""
    a, b = 3 * (x1 - x0) - 2 * rise0 - rise1, rise0 + rise1 - 2 * (x1 - x0)
    s = rise0 / (rise0 - rise1)
    s = jnp.clip(s - (rise0 + s * (2 * a + 3 * s * b)) / (2 * a + 6 * s * b), 0, 1)
    turn = x0 + s * (rise0 + s * (a + s * b))
    return jnp.where((rise0 * rise1 < 0) & jnp.isfinite(turn), turn, x1)


def _swing(swings: Scalar, crest: Scalar, x: Scalar, margin: Scalar) -> tuple[Scalar, Scalar]:
    """By values and not by slopes: where a coordinate is all but still, the sign of its rate is noise."""
    onward = (x - crest) * swings > 0
    turned = ~onward & (abs(x - crest) > margin)
    begun = jnp.where(x > crest, 1 + abs(swings), -1 - abs(swings))
    return jnp.where(turned, begun, swings), jnp.where(onward | turned, x, crest)


@dataclass
class Measuring(_Observer):
    """Measures at every step. In the plane it needs no tangent: the divergence gives the one multiplier."""

    def values(self, x: Vector) -> Vector:
        pairs = zip(self.system.marks("population"), x, strict=True)
        return tuple(pick(p, density(xi), xi) for p, xi in pairs)

    def start(self, job: LegJob, f: Vector) -> Measures:
        zero, zeros = jnp.zeros(()), tuple(map(jnp.zeros_like, f))
        return Measures(job.x, job.x, zeros, zero, f, job.extra, zero, zeros, job.x)

    def divergence(self, job: LegJob, x: Vector) -> Scalar:
        if self.system.diagonal:
            return dot(job.section.tracked, self.system.diagonal(x, job.point))
        diagonal = tuple(partial(self.field(job), x, i)[i] for i in range(self._perturbed))
        return dot(job.section.tracked[: len(diagonal)], diagonal)

    @property
    def _perturbed(self) -> int:
        """So many parts of a vector. Where the phase is one of its own, the forcing needs no derivative."""
        return self.system.size - self.system.forced if self.system.unrolled else 1

    def along(self, job: LegJob, x: Vector, tangent: Vector) -> tuple[Vector, Vector]:
        """The field and its derivative."""
        field, n = self.field(job), self._perturbed
        return jax.jvp(lambda own: field((*own, *x[n:])), (x[:n],), (tangent[:n],))  # type: ignore[return-value]

    def step(self, job: LegJob, seen: Measures, x: Vector, f: Vector, h: Scalar) -> tuple[Step, Measures]:
        tangent, n = seen.tangent, self._perturbed
        integrand = jax.jit(lambda x: (*self.values(x), self.divergence(job, x)))

        def step(own: Vector, slope: Vector) -> Step:
            return self.method(self.field(job), (*own, *x[n:]), (*slope, *f[n:]), h, integrand)

        if self.system.size > 2:
            trial, change = jax.jvp(step, (x[:n], f[:n]), (tangent[:n], self.along(job, x, tangent)[1][:n]))
            tangent = change.x
        else:
            trial = step(x[:n], f[:n])
        *integral, divergence = moved((*seen.integral, seen.divergence), h, trial.mean)
        turns = tuple(map(_turning_point, x, trial.x, scaled(h, f), scaled(h, trial.f)))
        seen = self._passing(job, seen, turns)
        return trial, seen._replace(integral=tuple(integral), divergence=divergence, tangent=tangent)

    def widened(self, seen: Measures, x: Vector) -> Measures:
        low, high = tuple(map(jnp.minimum, seen.low, x)), tuple(map(jnp.maximum, seen.high, x))
        return seen._replace(low=low, high=high)

    def _passing(self, job: LegJob, seen: Measures, x: Vector) -> Measures:
        margins = (tol.SWING * job.tolerance,) * len(x)
        swings, crest = zip(*map(_swing, seen.swings, seen.crest, x, margins), strict=True)
        return self.widened(seen._replace(swings=swings, crest=crest), x)

    def jump(self, job: LegJob, seen: Measures, x: Vector, jump: Field) -> tuple[Vector, Measures]:
        after, tangent = jax.jvp(jump, (x,), (seen.tangent,))
        own = self.system.vector(np.arange(self.system.size) < self.system.size - 1 - self.system.padded)
        volume = log_determinant(jacobian(jump, x), times(own, job.section.tracked))
        seen = self._passing(job, self._passing(job, seen, x), after)
        return after, seen._replace(tangent=tangent, divergence=seen.divergence + volume)

    def round(self, job: LegJob, seen: Measures, x: Vector, f: Vector) -> tuple[Measures, Scalar]:
        if self.system.size > 2:
            tangent, flow = times(job.section.tracked, seen.tangent), times(job.section.tracked, f)
            if not self.system.forced:
                # Left in, the neutral direction of the flow would swamp a strongly damped multiplier.
                tangent = moved(tangent, -dot(flow, tangent) / (dot(flow, flow) + 1e-300), flow)
            length = jnp.sqrt(dot(tangent, tangent)) + 1e-150
            seen = seen._replace(tangent=scaled(1 / length, tangent), growth=seen.growth + jnp.log(length))
        return seen, jnp.asarray(False)

    def result(self, job: LegJob, seen: Measures, x: Vector, lag: Scalar) -> Measures:
        return seen._replace(integral=moved(seen.integral, -lag, self.values(x)))
