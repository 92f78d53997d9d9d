"""What a leg does where states jump: at the pulses of a flow, or at every step of a map."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from ecokernels import tolerances as tol
from ecokernels.lanes.jobs import LegJob
from ecokernels.lanes.vectors import anywhere, pick
from ecokernels.system import Scalar, System, Tree, Vector, wrapped
from ecokernels.tables import choose


def turns_to(system: System, job: LegJob, x: Vector) -> list[Scalar]:
    """The phase that is left to each landmark: a whole turn for one that the orbit is on."""
    own, x = (v if system.unrolled else v[0] for v in (job.point[0], x))
    half = np.pi + tol.ON_LANDMARK
    return [wrapped(phase - x[-1] - half, jnp) + half for phase in own[-system.landmarks :]]


def pulsed(
    system: System, observer: Any, job: LegJob, seen: Tree, before: Vector, x: Vector
) -> tuple[Vector, Tree, Scalar]:
    """The end of a step, after the pulses that it has reached; what was seen; and whether there were any.

    An orbit on a pulse's phase has always had that pulse, so a section there sees only one side of it.
    """
    turns = zip(*(turns_to(system, job, end)[-len(system.jumps) :] for end in (before, x)), strict=True)
    reached = [now > then + np.pi for then, now in turns]
    for jump, due in zip(system.jumps, reached, strict=True):
        x, seen = choose(due, observer.jump(job, seen, x, lambda x, jump=jump: jump(x, job.point)), (x, seen))
    return x, seen, anywhere(reached)


def phase_wrapped(system: System, x: Vector) -> Vector:
    """So that the phase keeps its digits: to meet a pulse with, or in single precision."""
    return tuple(
        pick(phase, wrapped(xi, jnp), xi) for phase, xi in zip(system.marks("phase"), x, strict=True)
    )


def has_recovered(system: System, job: LegJob, x: Vector, steps: Scalar) -> Scalar:
    """Whether a population has risen over a long leg, and is still as deep as at a heteroclinic cycle."""
    parts = zip(system.marks("population"), job.x, x, strict=True)
    risen = (p & (then > tol.EMPTY) & (then < now) & (now < tol.HETEROCLINIC_DEPTH) for p, then, now in parts)
    return anywhere(risen) & (steps >= tol.RECOVERY_STEPS)
