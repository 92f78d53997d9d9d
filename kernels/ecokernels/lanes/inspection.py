"""The lane program that gives all that the verdicts on a rest state need to know of the field."""

import jax
import jax.numpy as jnp
import numpy as np

from ecokernels import tolerances as tol
from ecokernels.backend.queues import Program, at_once
from ecokernels.lanes.jobs import Inspection, Linearisation, Root, RootJob
from ecokernels.lanes.vectors import jacobian, largest, minus, moved, solver, total
from ecokernels.system import System, Vector


def inspection_program(system: System) -> Program:
    """Its job is a `RootJob` with its `Root`."""
    rates, n = jax.jit(system.rates), system.size
    populations = system.marks("population")
    aside = system.vector(np.sin(np.arange(1, n + 1) ** 2))
    # The lost populations vanish in equal proportions, and in two uneven ones.
    depths = [
        system.vector(tol.ABSENT * row) for row in (np.ones(n), np.arange(1, n + 1), np.arange(n, 0, -1))
    ]
    trace = system.vector(np.full(n, np.log(tol.TRACE)))

    def result(given: tuple[RootJob, Root]) -> Inspection:
        job, x = given[0], given[1].x

        def linearised(*places: Vector) -> list[Linearisation]:
            # In a loop, so that the field's code is compiled once.
            def at(x: Vector) -> Linearisation:
                return Linearisation(rates(x, job.point), jacobian(lambda x: rates(x, job.point), x))

            found = jax.lax.map(at, tuple(map(jnp.stack, zip(*places, strict=True))))
            return [jax.tree.map(lambda a, i=i: a[i], found) for i in range(len(places))]

        start, end = linearised(job.x, x)
        lost = tuple(
            p & (xi < tol.GONE) & ((fi < 0) | (free == 0))
            for p, xi, fi, free in zip(populations, x, end.f, job.free, strict=True)
        )
        left = tuple(
            jnp.where(p & (xi < tol.FADED), 0.0, 1.0) for p, xi in zip(populations, job.x, strict=True)
        )
        residual = tuple(jnp.where(w > 0, fi, 0.0) for w, fi in zip(left, start.f, strict=True))
        step = solver(start.jacobian, 0.0, left)(residual)
        stepped, one_side, other_side, traces, even, *uneven = linearised(
            moved(job.x, 1.0, step),
            moved(x, tol.SAME_ROOT, aside),
            moved(x, -tol.SAME_ROOT, aside),
            *(tuple(map(jnp.where, lost, depth, x)) for depth in (trace, *depths)),
        )
        change = jnp.maximum(*(largest(minus(field.f, even.f)) for field in uneven))
        regular = (total(gone * 1.0 for gone in lost) < 2) | (change <= tol.ROOT * largest(even.f))
        return Inspection(
            lost, regular, end, one_side, other_side, traces.jacobian, start, step, stepped.jacobian
        )

    return at_once(result)
